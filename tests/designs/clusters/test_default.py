"""The default for dependent effects: its posterior by brute force, and what it guarantees."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import metaframe as mf
from tests.cluster_support import (
    assink,
    model,
    published,
    quiet_fit,
    random_table,
    sampling_covariance,
    table,
)


def brute_force(frame, rho, log_prior):
    """The central limits of the mean and of a new effect, on a grid of the two variances."""
    logs = np.linspace(-14, 12, 90)
    between, within = (each.ravel() for each in np.meshgrid(np.exp(logs), np.exp(logs)))
    same = np.equal.outer(*[frame["paper"].to_numpy()] * 2)
    covariances = (
        sampling_covariance(frame, rho)
        + between[:, None, None] * same
        + within[:, None, None] * np.eye(len(frame))
    )
    y = frame["yi"].to_numpy()
    precisions = np.linalg.inv(covariances)
    total = precisions.sum(axis=(1, 2))
    means = (precisions @ y).sum(axis=1) / total
    deviance = np.linalg.slogdet(covariances)[1] + np.log(total)
    deviance += precisions @ y @ y - total * means**2
    weights = special.softmax(log_prior(between, within) + np.log(between * within) - deviance / 2)

    def limits(variances):
        def below(x, chance):
            return weights @ special.ndtr((x - means) / np.sqrt(variances)) - chance

        return [optimize.brentq(below, -1e3, 1e3, (chance,)) for chance in (0.025, 0.975)]

    return np.array([limits(1 / total), limits(1 / total + between + within)])


@pytest.mark.parametrize(("seed", "clusters"), [(1, 3), (2, 5), (3, 8)])
def test_the_posterior_is_that_of_a_fine_grid(seed, clusters):
    frame = random_table(seed, clusters, most=3)
    clustered = model("1 + (1 | paper)", frame, rho=0.5)
    of_means = stats.gmean(clustered.data.study_effects()[1])
    of_effects = stats.gmean(frame["vi"])

    def log_prior(between, within):
        return -np.log(
            (between + of_means + within * clusters / len(frame)) * (within + of_effects)
        )

    posterior = clustered.fit()._posterior
    every = np.ones(len(frame), dtype=bool)
    mixtures = posterior.of_rows(np.eye(1)), posterior.of_new_effects(np.eye(1), every)
    found = [[each.limits(0.025, side)[0] for side in (-1, 1)] for each in mixtures]
    expected = brute_force(frame, 0.5, log_prior)
    assert (abs(found - expected) < 0.01 * np.diff(expected)).all()


@pytest.mark.filterwarnings("ignore:The data contradict the prior")
def test_the_informed_posterior_is_that_of_a_fine_grid():
    frame = random_table(2, 5, most=3)
    clustered = model("1 + (1 | paper)", frame, rho=0.5)
    strategy = mf.InformedBayes("psychology", scale=1.0)
    prior = strategy.prior_for(clustered.data.effects)

    def log_prior(between, within):
        return prior.log_density(np.sqrt(between + within)) - 1.5 * np.log(between + within)

    expected = brute_force(frame, 0.5, log_prior)[1]
    found = clustered.fit(field="psychology", scale=1.0).prediction_interval()
    assert (abs(found - expected) < 0.01 * np.diff(expected)).all()


def test_a_field_acts_on_crossed_terms_or_is_refused_for_unknown_units():
    crossed = published("knapp2017")
    limits = {crossed.fit(field=each, scale=1.0).conf_int() for each in ("health", "psychology")}
    assert len(limits | {crossed.fit().conf_int()}) == 3
    with pytest.raises(mf.NotApplicableError, match="scale="):
        crossed.fit(field="health")


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.integers(2, 9), st.sampled_from(["1", "x"]))
def test_it_spans_the_usual_intervals_and_inverts_its_test(seed, clusters, fixed):
    clustered = model(f"{fixed} + (1 | paper)", random_table(seed, clusters), rho=0.3)
    name = clustered.data.targets[-1].name
    fit = quiet_fit(clustered)[name]
    low, high = fit.conf_int()
    for other in mf.Wald(), mf.Robust():
        inner = quiet_fit(clustered, other)[name].conf_int()
        assert low - 1e-9 <= inner[0] <= inner[1] <= high + 1e-9
    assert_allclose([fit.pvalue(low, "greater"), fit.pvalue(high, "less")], 0.025, atol=1e-6)


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from([1e-6, 1e5]))
def test_units_and_the_order_of_rows_do_not_matter(seed, unit):
    frame = random_table(seed, 6)
    other = frame.assign(yi=frame["yi"] * 10, vi=frame["vi"] * 100, x=frame["x"] * unit)[::-1]
    fits = [model("x + (1 | paper)", each, rho=0.3).fit()["x"] for each in (frame, other)]
    limits = fits[0].conf_int()
    assert_allclose(np.multiply(fits[1].conf_int(), unit / 10), limits, atol=1e-3 * np.ptp(limits))


def test_a_joint_test_keeps_its_power_where_hotellings_has_none():
    fit = assink("deltype").fit()
    assert quiet_fit(assink("deltype"), mf.Robust()).omnibus.p_value > 0.1
    assert assink("deltype").fit(mf.Wald()).omnibus.p_value < fit.omnibus.p_value < 0.01
    sloped = assink("year").fit()
    assert sloped.omnibus.p_value == pytest.approx(sloped["year"].pvalue(), rel=1e-6)


def test_one_row_in_every_cluster_gets_the_default_of_independent_studies():
    fit = model("1 + (1 | trial)", table("bcg")).fit()
    usual = model("1", table("bcg")).fit()
    assert_allclose(fit.conf_int(), usual.conf_int())
    assert_allclose(fit.prediction_interval(), usual.prediction_interval())


def test_splitting_an_effect_in_two_adds_no_cluster():
    frame = random_table(1)
    split = pd.concat([frame, frame[:3].assign(yi=0.1)], ignore_index=True)
    for each in frame, split:
        fit = model("1 + (1 | paper)", each).fit()
        assert len(fit.study_table()) == len(fit.shrunken_estimates()) == fit.data.k == 8


def test_spellings_of_one_paper_and_names_on_first_rows_only():
    frame = random_table(1)
    frame["paper"] = [f"Paper {i}" for i in frame["paper"]]
    expected = model("1 + (1 | paper)", frame).fit().conf_int()
    later = frame["paper"].duplicated()
    for names in frame["paper"].str.lower() + " ", None, "":
        changed = model("1 + (1 | paper)", frame.assign(paper=frame["paper"].mask(later, names)))
        assert changed.data.k == 8
        assert changed.fit().conf_int() == expected


def test_it_pickles_after_use():
    fit = assink("deltype").fit()
    expected = fit.means("deltype").tidy()
    assert fit.inference == mf.Multilevel()
    assert pickle.loads(pickle.dumps(fit)).means("deltype").tidy().equals(expected)


def small_trials_of_one_smd(n_papers, each):
    rng = np.random.default_rng(0)
    k = n_papers * each
    sds = np.sqrt(rng.chisquare(9, (2, k)) / 9)
    table = {"paper": np.arange(k) // each, "m1": rng.normal(1, 0.2**0.5, k), "m0": 0, "n": 10}
    return table | {"s1": sds[0], "s0": sds[1]}


def test_many_small_smds_are_not_pulled_towards_no_effect():
    formula = "smd(m1, s1, n, m0, s0, n) ~ 1 + (1 | paper)"
    model = mf.MetaModel(formula, small_trials_of_one_smd(300, 4))
    # With equal sizes, the plain mean of Hedges' g is the unbiased estimate.
    unbiased = model.data.effects.y.mean()
    assert model.fit().estimate == pytest.approx(unbiased)
    assert model.fit(mf.Wald()).conf_int()[1] < unbiased


def test_smds_in_clusters_of_one_get_the_result_of_independent_studies():
    table = small_trials_of_one_smd(8, 1)
    plain, clustered = (
        mf.MetaModel(f"smd(m1, s1, n, m0, s0, n) ~ {right}", table).fit()
        for right in ("1", "1 + (1 | paper)")
    )
    assert clustered.conf_int() == pytest.approx(plain.conf_int())
