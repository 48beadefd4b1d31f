import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx

import metaframe as mf
from metaframe.methods.refitting import aggregate_permutation
from metaframe.methods.refitting.aggregate_permutation import outermost_accepted
from tests.moderator_support import METAFOR, estimator, latitude_model, metadat_model
from tests.support import bcg_model, effects_model, ignoring_warnings, random_effects, studies


def regression(y, v, x, right="x"):
    return mf.MetaModel(f"effect(y, var=v) ~ {right}", pd.DataFrame({"y": y, "v": v, "x": x}))


@pytest.mark.parametrize("case", METAFOR["permutations"], ids=lambda c: c["right"] + c["method"])
def test_exact_p_values_equal_metafor(case):
    model = metadat_model(case["table"], case["right"], case["k"])
    with ignoring_warnings():
        fit = model.fit(mf.Permutation(tau2=estimator(case["method"])))
    assert fit.tidy()["p_value"].tolist() == approx(case["p_value"], abs=1e-9)
    if model.data.has_moderators:
        assert fit.omnibus.p_value == approx(case["omnibus"], abs=1e-9)


def test_bcg():
    fit = pickle.loads(pickle.dumps(bcg_model().fit(mf.Permutation())))
    assert fit.pvalue() == 0.046875
    assert (fit.pvalue(alternative="less"), fit.guarantee) == (0.046875 / 2, "exact")
    values, observed = fit.null_distribution(), fit.observed_statistic()
    assert observed == approx(bcg_model().fit(mf.Wald()).tidy()["statistic"][0])
    assert len(values) == 256
    assert fit.pvalue(alternative="greater") == np.mean(values >= observed)


def test_enumeration_starts_when_n_allows_it():
    for model, total in ((bcg_model(), 256), (metadat_model("teachers", "tester", 10), 120)):
        assert "all " in dict(model.fit(mf.Permutation(total)).details())["Null distribution"]
        assert "random" in dict(model.fit(mf.Permutation(total - 1)).details())["Null distribution"]


@pytest.mark.parametrize("tau2", ["REML", "DL", 0])
@pytest.mark.parametrize(("shift", "unit"), [(0, 0.1), (0.7, 0.1), (1e6, 0.1), (0, 1e-9 / 3)])
def test_ties_count_whatever_the_rounding(tau2, shift, unit):
    # With equal variances the statistics are ordered as whole-number sums are.
    whole, x = np.array([1, 2, 3, -3, 4, 1, 0, -1]), np.array([1, 0, 1, 0, 1, 1, 0, 0])
    y, v = shift + unit * whole, 0.3 * unit**2
    sums = np.abs(np.array(list(itertools.product([1, -1], repeat=8))) @ whole)
    assert effects_model(y, v).fit(mf.Permutation(tau2=tau2)).pvalue(shift) == np.mean(sums >= 7)
    gaps = np.array([abs(2 * sum(part) - 7) for part in itertools.combinations(whole, 4)])
    shuffled = regression(y, v, x).fit(mf.Permutation(tau2=tau2))
    assert shuffled.omnibus.p_value == np.mean(gaps >= abs(2 * whole @ x - 7))


@settings(max_examples=20)
@given(studies(6, 12))
def test_the_interval_inverts_the_test_and_follows_units(data):
    y, v = data
    fit = effects_model(y, v).fit(mf.Permutation(300))
    (low, high), (inner_low, inner_high) = fit.conf_int(), fit.conf_int(0.7)
    assert min(fit.pvalue(low), fit.pvalue(high)) > 0.05
    for beyond in np.geomspace(1e-7, 100, 12):
        assert max(fit.pvalue(low - beyond), fit.pvalue(high + beyond)) <= 0.05
    assert low <= inner_low <= fit.estimate <= inner_high <= high
    moved = effects_model(7 + 3 * y[::-1], 9 * v[::-1]).fit(mf.Permutation(300))
    assert moved.conf_int() == approx((7 + 3 * low, 7 + 3 * high), abs=1e-6)


def test_with_known_tau2_it_is_the_sign_flip_test():
    model = effects_model(*random_effects(3, 11))
    assert model.fit(mf.Permutation(tau2=2)).conf_int() == approx(
        model.fit(mf.SignFlip(tau2=2)).conf_int(), abs=1e-7
    )


@settings(max_examples=10)
@given(studies(8, 12))
def test_a_slopes_interval_inverts_its_test(data):
    (y, v), strategy = data, mf.Permutation(400, tau2="DL")
    x = np.arange(len(y)) % 5 / 2
    slope = regression(y, v, x).fit(strategy).tidy().iloc[1]
    turned = regression(y[::-1], v[::-1], x[::-1]).fit(strategy).tidy().iloc[1]
    assert turned.tolist()[1:] == approx(slope.tolist()[1:])
    for limit, outward in ((slope.conf_low, -1e-6), (slope.conf_high, 1e-6)):
        inside, outside = (
            regression(y - (limit + step) * x, v, x).fit(strategy).omnibus.p_value
            for step in (-outward, outward)
        )
        assert inside > 0.05 >= outside


def test_sampling_is_seeded_unbiased_and_the_same_on_any_threads(monkeypatch):
    def p_values(n, seed=0):
        strategy = mf.Permutation(n, tau2="DL", seed=seed)
        return [
            metadat_model("teachers", "1", 15).fit(strategy).pvalue(),
            metadat_model("teachers", "year", 8).fit(strategy).omnibus.p_value,
        ]

    exact, sampled = p_values(40_320), p_values(6_000)
    assert sampled == approx(exact, abs=4 * np.sqrt(0.25 / 6_000))
    assert sampled != p_values(6_000, seed=1)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert sampled == p_values(6_000)


def test_the_search_looks_past_a_rejected_stretch():
    spans = np.array([[0, 1.2], [0, 1.7], [0, 0.4], [2.2, 3.3]])

    def extreme(distance, which):
        inside = (spans[:, 0] <= distance) & (distance <= spans[:, 1])
        return np.append(True, inside | (distance < 0.1))[which]

    assert outermost_accepted(extreme, 5, 2, 1e4) == approx(3.3)


def test_one_very_precise_study_does_not_make_the_interval_infinite():
    y, v = [0, 0.3, -0.2, 0.5, 0.1, -0.4, 0.2], [1e-12, 1, 1, 1, 1, 1, 1]
    fit = effects_model(y, v).fit(mf.Permutation(tau2="PM"))
    low, high = fit.conf_int()
    assert min(fit.pvalue(low), fit.pvalue(high)) > 0.05 >= fit.pvalue(high + 1e-6)


def test_too_few_rearrangements_warn():
    y, v = random_effects(0, 6)
    with pytest.warns(mf.MetaframeWarning, match="93.75%"):
        assert effects_model(y[:5], v[:5]).fit(mf.Permutation()).conf_int() == (-np.inf, np.inf)
    with pytest.warns(mf.MetaframeWarning, match="only 20 distinct orders.*'x' is unbounded"):
        assert regression(y, v, [0, 1] * 3).fit(mf.Permutation()).tidy().conf_high[1] == np.inf
    with pytest.warns(mf.MetaframeWarning, match="Raise n"):
        assert effects_model(y, v).fit(mf.Permutation(10)).conf_int() == (-np.inf, np.inf)


def test_terms_are_tested_and_the_intercept_is_explained():
    model = latitude_model("latitude + allocation")
    fit = pickle.loads(pickle.dumps(model.fit(mf.Permutation(300, tau2="DL"))))
    terms = fit.anova()
    assert terms.statistic.tolist() == approx(model.fit(mf.Wald("DL")).anova().statistic.tolist())
    assert terms.p_value[0] == fit.tidy().p_value[1]
    assert "Shuffling leaves the overall level" in str(fit.summary())
    with pytest.raises(mf.NotApplicableError, match=r"model\.fit\(\) for means"):
        fit.predict({"latitude": 1, "allocation": "random"})


@pytest.mark.parametrize("seed", range(4))
def test_screening_many_studies_leaves_the_limits_as_they_are(seed, monkeypatch):
    model, strategy = effects_model(*random_effects(seed, 45)), mf.Permutation(500)
    screened = model.fit(strategy).conf_int()
    monkeypatch.setattr(aggregate_permutation, "_FEWEST_FOR_ROUGH", 1_000)
    assert screened == pytest.approx(model.fit(strategy).conf_int(), abs=1e-8)
