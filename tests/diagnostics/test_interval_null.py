import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import metaframe as mf
from metaframe.core.strategy import built_in_strategies, run
from tests.support import bcg_model, effects_model, ignoring_warnings, studies

ends = st.lists(st.floats(-6, 6), min_size=4, max_size=4, unique=True).map(sorted)
coherent_deltas = st.floats(0, 1) | st.sampled_from([0, 1])


def binomial_fit(events, n, strategy=mf.ClopperPearson):
    model = mf.MetaModel("proportion(e, n) ~ 1", pd.DataFrame({"e": [events], "n": [n]}))
    return run(strategy(), model.data, 0.95)


@pytest.mark.parametrize(
    ("estimate", "null", "expected"),
    [
        (2.18, (-0.5, 0.5), (0.050160, 0.046479, 0.042798)),
        (2.18, (-0.82, 0.52), (0.049807, 0.048457, 0.047107)),
        (-0.83, (-0.25, 0.25), (0.421028, 0.280957, 0.140886)),
        (-0.83, (-0.4, 1.1), (0.360401, 0.333598, 0.306794)),
    ],
)
def test_published_examples(estimate, null, expected):
    with pytest.warns(mf.MetaframeWarning, match="not coherent"):
        usual = mf.interval_test(estimate, 1, *null, delta=-1)
    tests = [usual, *(mf.interval_test(estimate, 1, *null, delta) for delta in (0, 1))]
    assert [test.pvalue for test in tests] == pytest.approx(expected, abs=5e-7)
    assert [test.coherent for test in tests] == [False, True, True]


@given(st.floats(-8, 8), st.floats(0.1, 5), ends, coherent_deltas)
def test_widening_never_lowers_p(estimate, se, ends, delta):
    narrow = mf.interval_test(estimate, se, ends[1], ends[2], delta)
    assert mf.interval_test(estimate, se, ends[0], ends[3], delta).pvalue >= narrow.pvalue - 1e-15


@given(studies(), st.data(), coherent_deltas)
def test_widening_never_lowers_p_at_the_jumps_of_a_discrete_test(effects, data, delta):
    fit = effects_model(*effects).fit(mf.ExactSign(weights="precision"))
    a, b, c, d = sorted(data.draw(st.permutations(list(effects[0])))[:4])
    narrow = fit.test_interval(b, c, delta).pvalue
    for wider in ((a, c), (b, d), (a, d), (b - 1e-9, c + 1e-9)):
        assert narrow - 1e-15 <= fit.test_interval(*wider, delta).pvalue <= 1


@pytest.mark.parametrize("strategy", [mf.ClopperPearson, mf.Blaker])
@pytest.mark.parametrize("null", [(0.3, 0.31), (0.1, 0.5), (0.02, 0.05)])
def test_discrete_errors_are_controlled_by_enumeration(strategy, null):
    fits = [binomial_fit(events, 20, strategy) for events in range(21)]
    for delta in (0, 0.5, 1):
        decisions = np.array([fit.test_interval(*null, delta).decision for fit in fits])
        for truth in np.linspace(*null, 9):
            masses = stats.binom.pmf(range(21), 20, truth)
            above, below = (masses[decisions == side].sum() for side in ("above", "below"))
            assert (1 - delta) * max(above, below) + delta * abs(above - below) <= 0.05


def test_mass_on_the_ends_of_a_discrete_null_counts_for_it():
    fit = binomial_fit(9, 20)
    near, far = stats.binom.sf(8, 20, 0.3), stats.binom.sf(9, 20, 0.2)
    assert fit.test_interval(0.2, 0.3, 1).pvalue == pytest.approx(near - far)
    with ignoring_warnings():
        assert fit.test_interval(0.3, 0.3 + 1e-12, -1).pvalue == pytest.approx(fit.pvalue(0.3))


@given(st.floats(-4, 4), ends, st.floats(0, 4), st.floats(0.01, 2), st.floats(0.01, 2))
def test_losses_give_the_bayes_rule(estimate, ends, l1, l2, l3):
    with ignoring_warnings():
        test = mf.interval_test(estimate, 1, ends[1], ends[2], losses=(l1, l2, l3))
    below, above = stats.norm.cdf([ends[1] - estimate, estimate - ends[2]])
    inside = 1 - above - below
    risks = {
        "above": l1 * below + l3 * inside,
        "below": l1 * above + l3 * inside,
        "inside": l2 * (above + below),
    }
    assert risks[test.decision] <= min(risks.values()) + 1e-10


@pytest.mark.parametrize(
    ("losses", "coherent", "null_support"),
    [
        ((2, 0.4, 0.6), False, False),
        ((1.2, 0.7, 0.3), False, True),
        ((0.8, 0.1, 0.7), True, False),
        ((1, 0.5, 0.5), True, False),
        ((1, 6, 4), True, True),
    ],
)
def test_properties_of_losses(losses, coherent, null_support):
    with ignoring_warnings():
        test = mf.interval_test(0, 1, -1, 1, losses=losses)
    assert (test.coherent, test.null_support) == (coherent, null_support)


@pytest.mark.parametrize("delta", [0, 0.5, 1])
@pytest.mark.parametrize(("estimate", "side"), [(12, "above"), (-12, "below")])
def test_far_tails_keep_their_digits_and_their_side(delta, estimate, side):
    test = mf.interval_test(estimate, 1, -0.1, 0.1, delta)
    expected = stats.norm.sf(11.9) - delta * stats.norm.sf(12.1)
    assert (test.pvalue, test.decision) == (pytest.approx(expected, rel=1e-9, abs=0), side)


def test_a_fit_is_tested_on_the_natural_scale_at_its_own_level():
    fit = bcg_model().fit(mf.Wald(), level=0.8)
    row, test = fit.tidy().iloc[0], pickle.loads(pickle.dumps(fit.test_interval(0.7, 1.25, 0.5)))
    bare = mf.interval_test(row.estimate, row.std_error, math.log(0.7), math.log(1.25), 0.5)
    assert test.pvalue == pytest.approx(bare.pvalue)
    assert (test.gamma, test.decision, bare.decision) == (0.2, "below", "inside")
    assert "0.7 to 1.25" in str(test)
    assert fit.test_interval(0, 0.3).pvalue == pytest.approx(fit.pvalue(0.3, "greater"))
    assert fit.test_interval(0, math.inf).pvalue == 1


def test_other_fits_name_the_strategies_that_work():
    model = bcg_model()
    with pytest.raises(mf.NotApplicableError, match=r"SignFlip\(\) need not be") as caught:
        model.fit(mf.SignFlip()).test_interval(0.8, 1.25)
    for cls in built_in_strategies():
        strategy = cls.monotone_form()
        if cls is not mf.Selection and strategy.obstacle(model.data) is None:
            named = strategy.label in str(caught.value).partition("Use")[2]
            assert named == run(strategy, model.data, 0.95).monotone, strategy.label


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"se": 0}, "se=0"),
        ({"estimate": math.nan}, "estimate"),
        ({"lower": 2}, "less than"),
        ({"lower": 1}, "single null value"),
        ({"upper": "1"}, "upper"),
        ({"delta": 1.5}, "delta"),
        ({"level": 95}, "0.95"),
        ({"losses": (1, 2)}, "three"),
        ({"losses": (1, 0, 1)}, "above 0"),
        ({"losses": (1, 1, 1), "delta": 0.5}, "Leave those out"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(mf.OptionError, match=message):
        mf.interval_test(**{"estimate": 0, "se": 1, "lower": -1, "upper": 1} | changes)


def test_a_log_scale_range_is_refused_for_a_ratio():
    with pytest.raises(mf.OptionError, match="natural scale"):
        bcg_model().fit(mf.Wald()).test_interval(-0.2, 0.2)
