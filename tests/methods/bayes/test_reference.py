"""The reference posterior, against direct integration and the t and F tests that are its limits."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import metaframe as mf
from metaframe.numerics.mixtures import NormalMixture, NormalMixtures
from tests.support import effects_model, random_effects, studies

REFERENCE = mf.Bayes(tau_prior="reference")


def chance_below(y, v, matrix, normal_at):
    """By adaptive quadrature over log τ. `normal_at` gives a standard score at each τ²."""

    def parts(log_tau):
        tau2 = math.exp(2 * log_tau)
        total = v + tau2
        covariance = np.linalg.inv(matrix.T / total @ matrix)
        coefficients = covariance @ (matrix.T @ (y / total))
        deviance = np.log(total).sum() - np.linalg.slogdet(covariance)[1]
        deviance += ((y - matrix @ coefficients) ** 2 / total).sum()
        weight = math.exp(2 * log_tau - np.log(total).mean() - deviance / 2)
        return weight * np.array([1, stats.norm.cdf(normal_at(tau2, coefficients, covariance))])

    total, below = integrate.quad_vec(parts, -16, 30, epsabs=0, epsrel=1e-9, points=[-3, 0, 3])[0]
    return below / total


@pytest.mark.parametrize(("k", "slope"), [(2, False), (3, True), (7, False), (9, True)])
def test_limits_match_direct_integration(k, slope):
    y, v = random_effects(k, k)
    x = np.arange(k) ** 2 / k
    matrix = np.column_stack([np.ones(k), x][: 1 + slope])
    formula = f"effect(y, var=v) ~ {'x' if slope else 1}"
    fit = mf.MetaModel(formula, {"y": y, "v": v, "x": x}).fit(REFERENCE)
    row = matrix[1]
    found = fit.predict().iloc[1]
    shrunken = fit.shrunken_estimates().iloc[1]

    def of_mean(tau2, coefficients, covariance):
        return (found.conf_low - row @ coefficients) / math.sqrt(row @ covariance @ row)

    def of_new(tau2, coefficients, covariance):
        return (found.pred_high - row @ coefficients) / math.sqrt(row @ covariance @ row + tau2)

    def of_study(tau2, coefficients, covariance):
        pull = v[1] / (v[1] + tau2)
        centre = y[1] + pull * (row @ coefficients - y[1])
        variance = pull * tau2 + pull**2 * row @ covariance @ row
        return (shrunken.conf_low - centre) / math.sqrt(variance)

    chances = [chance_below(y, v, matrix, each) for each in (of_mean, of_new, of_study)]
    assert chances == pytest.approx([0.025, 0.975, 0.025], abs=1e-8)


@pytest.mark.parametrize("k", [2, 5])
@pytest.mark.parametrize("level", [0.95, 0.9999])
def test_it_is_students_interval_when_the_errors_are_negligible(k, level):
    y = random_effects(3, k)[0]
    fit = effects_model(y, np.geomspace(1e-22, 1e-20, k)).fit(REFERENCE)
    student = stats.t.interval(level, k - 1, y.mean(), stats.sem(y))
    assert fit.conf_int(level) == pytest.approx(student, rel=1e-6)


def test_the_joint_test_is_then_the_f_test():
    y = random_effects(4, 9)[0]
    frame = {"y": y, "v": np.full(9, 1e-14), "g": list("aaabbbccc")}
    fit = mf.MetaModel("effect(y, var=v) ~ g", frame).fit(REFERENCE)
    assert fit.omnibus.p_value == pytest.approx(stats.f_oneway(*y.reshape(3, 3)).pvalue, rel=1e-6)
    assert "Moderators" in str(fit.summary())


def test_with_very_many_studies_it_agrees_with_reml():
    rng = np.random.default_rng(0)
    v = rng.uniform(0.1, 2, 100_000)
    model = effects_model(rng.normal(1, np.sqrt(v + 0.3)), v)
    fit = model.fit(REFERENCE)
    wald = model.fit(mf.Wald())
    assert fit.conf_int() == pytest.approx(wald.conf_int(), abs=1e-6)
    assert fit.prediction_interval() == pytest.approx(wald.prediction_interval(), abs=1e-4)
    assert fit.bse.iloc[0] == pytest.approx(wald.bse.iloc[0], rel=1e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(studies(2, 30), st.sampled_from([1e-9, 1e7]))
def test_it_has_no_scale_and_is_wider_than_a_common_effect(data, unit):
    y, v = data
    limits = np.array(effects_model(y, v).fit(REFERENCE).conf_int())
    rescaled = effects_model(y * unit, v * unit**2).fit(REFERENCE).conf_int()
    assert np.divide(rescaled, unit) == pytest.approx(limits, abs=1e-6 * np.ptp(limits))
    assert np.ptp(limits) > np.ptp(effects_model(y, v).fit(mf.Wald(0)).conf_int())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([1e-6, 0.025, 0.5]), st.sampled_from([-1, 1]))
def test_many_mixtures_limits_are_each_ones_own(seed, tail, side):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(6, 0.3))
    means = rng.normal(0, 5, (4, 6))
    sds = np.exp(rng.normal(0, 2, (4, 6)))
    for i, limit in enumerate(NormalMixtures(weights, means, sds).limits(tail, side)):
        own = NormalMixture(weights, means[i], sds[i] ** 2)
        assert own.tail(limit, side) == pytest.approx(tail, rel=1e-7)


def test_many_groups_at_once_give_each_groups_own_fit():
    parts = []
    for group, k in enumerate([3, 6, 12, 12, 12, 12, 40, 300]):
        y, v = random_effects(group, k)
        v[0] *= 10.0 ** (-group)
        parts.append(pd.DataFrame({"y": y + 100 * (group == 4), "v": v, "group": group}))
    table = mf.fit_by("effect(y, var=v) ~ 1", pd.concat(parts), "group", REFERENCE)
    each = pd.concat([effects_model(part.y, part.v).fit(REFERENCE).tidy() for part in parts])
    columns = each.columns[1:]
    np.testing.assert_allclose(table[columns], each[columns], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("k", [2, 14])
def test_it_prints_draws_and_pickles(k):
    fit = effects_model(*random_effects(1, k)).fit(REFERENCE)
    assert "reference posterior" in str(fit.summary())
    for kind in ("posterior", "shrunken"):
        assert fit.plot(kind).axes
    assert pickle.loads(pickle.dumps(fit)).conf_int() == fit.conf_int()


def test_a_bound_cuts_the_prior_off_and_adds_a_mass_there():
    y, v = np.array([0.41, -0.05, 0.77]), np.array([0.01, 0.09, 0.2])
    fit = effects_model(y, v).fit(mf.Bayes(tau_prior="reference", max_tau=0.5))
    tau = np.append((np.arange(20_000) + 0.5) / 40_000, 0.5)
    widths = np.append(np.full(20_000, 1 / 40_000), 20 * 0.5)
    weights = 1 / (v + tau[:, None] ** 2)
    totals = weights.sum(axis=1)
    means = weights @ y / totals
    squares = (weights * (y - means[:, None]) ** 2).sum(axis=1)
    masses = widths * tau * weights.prod(axis=1) ** (1 / 3 + 1 / 2) * np.exp(-squares / 2)
    masses /= np.sqrt(totals)
    scores = (fit.conf_int()[0] - means) * np.sqrt(totals)
    assert masses @ stats.norm.cdf(scores) / masses.sum() == pytest.approx(0.025, abs=1e-8)
    assert masses[tau < fit.tau].sum() / masses[:-1].sum() == pytest.approx(0.5, abs=1e-4)
    assert "at most 0.5" in " ".join(str(fit.summary()).split())


def test_a_bound_that_the_data_contradict_is_warned_of():
    model = effects_model([0.0, 3.0, -2.0], [0.01, 0.01, 0.02])
    with pytest.warns(mf.MetaframeWarning, match="contradict max_tau=0.001"):
        fit = model.fit(mf.Bayes(tau_prior="reference", max_tau=0.001))
    assert fit.tau <= 0.001
