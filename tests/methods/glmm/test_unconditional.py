"""The check that keeps ExactGLMM's level when the totals of events depend on the effects."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special

import metaframe as mf
from metaframe.methods.glmm import estimates as profile
from metaframe.methods.glmm.estimates import Estimates
from metaframe.methods.glmm.unconditional import AnchoredModel, Arms, ConditioningCheck
from tests.methods.glmm import direct
from tests.methods.glmm.direct import model_of, unchecked
from tests.support import reference

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning"),
]
TABLES = reference("glmm")["tables"]
COUNTS = {"e1": [0, 0, 3, 12], "e0": [0, 2, 0, 5]}
SMALL = {
    "odds_ratio": {**COUNTS, "n1": [20, 45, 30, 12], "n0": [25, 40, 90, 14]},
    "rate_ratio": {**COUNTS, "t1": [2.5, 45, 30, 12], "t0": [2.0, 40, 90, 14]},
}


def anchored(measure, table, anchor, max_tau=None):
    data = model_of(measure, table).data.for_counts()
    return AnchoredModel(Arms(data), anchor, Estimates(data, max_tau), max_tau)


@pytest.mark.parametrize("anchor", [0, 1])
@pytest.mark.parametrize("measure", SMALL)
def test_the_likelihood_is_that_of_direct_integration(measure, anchor):
    model = anchored(measure, SMALL[measure], anchor)
    points = np.array(
        [[1, 0.8, 0.3, 1, 0], [0, 0, -1, 2, 1], [0.5, 2.5, 1, 0, -2], [-1, 1, 2, 5, 0]]
    )
    found = np.array([model.log_likelihood(point)[0] for point in points])
    expected = [direct.unconditional_log_likelihood(SMALL[measure], anchor, *p) for p in points]
    assert found - found[0] == approx(np.subtract(expected, expected[0]), abs=2e-3)
    for point in points:
        slopes = direct.derivatives(lambda at: model.log_likelihood(at)[0], point, 0.02)[0]
        assert model.log_likelihood(point)[1] == approx(slopes, abs=0.02)


@pytest.mark.parametrize("max_tau", [None, 0.5])
@pytest.mark.parametrize("anchor", [0, 1])
def test_the_gain_is_that_of_a_search_without_gradients(anchor, max_tau):
    model = anchored("odds_ratio", TABLES["nielweise2007"], anchor, max_tau)

    def best(means):
        bounds = [(-3, 4), (0, 3), means, (0, max_tau or 4), (-3, 3)]
        found = optimize.minimize(
            lambda at: -model.log_likelihood(at)[0],
            [1, 1, means[1], 0.4, 0],
            method="Nelder-Mead",
            bounds=bounds,
            options={"fatol": 1e-8, "maxfev": 5000},
        )
        return -found.fun

    assert model.gain(0.0, -1) == approx(best((-4, -1)) - best((0, 0)), abs=5e-3)
    assert model.gain(0.0, 1) == 0


@pytest.mark.parametrize("size", [10_000, 10_000_000])
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_with_ample_counts_conditioning_makes_no_difference(measure, size):
    risks = np.array([[0.11, 0.32, 0.05, 0.23, 0.14], [0.1, 0.25, 0.052, 0.17, 0.13]])
    e1, e0 = np.round(size * risks)
    table = {"e1": e1, "n1": size, "e0": e0, "n0": size}
    fitted = Estimates(model_of(measure, table).data)
    for null, side in ((-0.1, 1), (0.5, -1)):
        conditional = profile.likelihood_ratio(fitted, [0], null) / 2
        for anchor in (0, 1):
            assert anchored(measure, table, anchor).gain(null, side) == approx(
                conditional, rel=0.03
            )


@st.composite
def tables(draw):
    rows = st.tuples(st.integers(0, 6), st.integers(7, 200), st.integers(1, 6), st.integers(7, 200))
    return pd.DataFrame(
        draw(st.lists(rows, min_size=2, max_size=8)), columns=["e1", "n1", "e0", "n0"]
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(tables(), st.floats(-3, 3), st.sampled_from([-1, 1]), st.floats(0, 12))
def test_the_discount_ignores_labels_order_and_units(table, null, side, gain):
    def root(table, turn=1, measure="odds_ratio"):
        data = model_of(measure, table).data.for_counts()
        check = ConditioningCheck(data, Estimates(data), None)
        return math.sqrt(check.discounted(gain, turn * null, turn * side))

    expected = root(table)
    assert 0 <= expected <= math.sqrt(gain)
    assert root(table[::-1]) == expected
    swapped = table.set_axis(["e0", "n0", "e1", "n1"], axis=1)
    others = table.assign(e1=table.n1 - table.e1, e0=table.n0 - table.e0)
    assert [root(swapped, -1), root(others, -1)] == approx([expected] * 2, abs=0.02)
    years, days = (table.assign(t1=unit * table.n1, t0=unit * table.n0) for unit in (1, 365.25))
    assert root(days, 1, "rate_ratio") == approx(root(years, 1, "rate_ratio"), abs=0.02)


@pytest.mark.parametrize("max_tau", [None, 1])
def test_the_check_only_raises_a_p_value(max_tau):
    data, options = (
        model_of("odds_ratio", TABLES["hine1989"]).data,
        {"max_tau": max_tau, "draws": 999},
    )
    fits = unchecked(data, **options), mf.ExactGLMM(**options).fit(data, 0.95)
    pairs = np.array([[fit.pvalue(null) for fit in fits] for null in np.geomspace(0.5, 6, 9)])
    assert (pairs[:, 0] <= pairs[:, 1]).all() and (pairs[:, 0] < pairs[:, 1]).any()


@pytest.mark.parametrize("moved", ["e1", "e0"])
def test_effects_that_move_one_arm_do_not_break_a_tail(moved):
    rng, k, sets = np.random.default_rng(0), 30, 60
    misses = np.zeros(2)
    for seed in range(sets):
        table = {
            "e1": rng.binomial(50, 0.015, k),
            "n1": 50,
            "e0": rng.binomial(50, 0.015, k),
            "n0": 50,
        }
        table[moved] = rng.binomial(50, special.expit(rng.normal(special.logit(0.015), 2, k)))
        data, options = model_of("odds_ratio", table).data, {"draws": 199, "seed": seed}
        fits = unchecked(data, **options), mf.ExactGLMM(**options).fit(data, 0.95)
        misses += [fit.pvalue(1, "greater" if moved == "e1" else "less") <= 0.025 for fit in fits]
    # At 2.5%, more than 5 of 60 has a chance of 0.004.
    assert misses[1] <= 5 < misses[0]


@pytest.mark.parametrize("anchor", [0, 1])
def test_risks_near_0_and_near_1_are_the_same_baseline(anchor):
    # Counting one table's other outcome negates its effect, which a mean of 0 cannot notice.
    rare = {"e1": [9, 3, 2, 60, 30], "n1": 500, "e0": [4, 3, 1, 3, 5], "n0": 400}
    mixed = {**rare, "e1": [491, 3, 2, 60, 30], "e0": [396, 3, 1, 3, 5]}
    found, expected = (anchored("odds_ratio", t, anchor).maximum(0.0) for t in (mixed, rare))
    assert found.value == approx(expected.value, abs=5e-3)


def test_the_summary_says_where_the_check_is_used():
    model = model_of("odds_ratio", SMALL["odds_ratio"])
    checked, common = (model.fit(mf.ExactGLMM(bound, draws=199)) for bound in (1, 0))
    assert checked.guarantee == "exact" and "baseline risks" in checked.notes()[0]
    assert "unconditional" in checked.inference.methods_phrase(model.data)
    assert "widen" not in str(common.summary())
    assert "unconditional" not in common.inference.methods_phrase(model.data)


@pytest.mark.parametrize(("anchored_root", "left"), [(3, 3), (4, 3), (2, 1.5), (1, 0.5), (0, 0)])
def test_the_margin_takes_off_half_as_much_again(anchored_root, left, monkeypatch):
    data = model_of("odds_ratio", SMALL["odds_ratio"]).data.for_counts()
    check = ConditioningCheck(data, Estimates(data, None), None)
    monkeypatch.setattr(AnchoredModel, "gain", lambda *_: anchored_root**2)
    assert math.sqrt(check.discounted(9.0, 0.0, 1)) == approx(left)
