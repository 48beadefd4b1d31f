import math
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import metaframe as mf
from tests import count_support as plain
from tests.count_support import tables_model
from tests.support import reference

EXACT = (mf.Blaker(), mf.ClopperPearson(), mf.ConditionalExact())
EVERY = (*EXACT, mf.ConditionalML(), mf.MantelHaenszel(), mf.Peto())
FROM_R = reference("rare_events")["tables"]


def r_model(case, measure="odds_ratio"):
    return tables_model(**case["data"], measure=measure)


@pytest.mark.parametrize("name", FROM_R)
@pytest.mark.parametrize("key", ["odds_ratio", "risk_ratio", "risk_difference", "peto"])
def test_mantel_haenszel_and_peto_match_metafor(name, key):
    case, peto = FROM_R[name], key == "peto"
    fit = r_model(case, "odds_ratio" if peto else key).fit(
        mf.Peto() if peto else mf.MantelHaenszel()
    )
    row, expected = fit.tidy().iloc[0], case[key]
    assert [row.estimate, row.std_error, row.p_value, row.conf_low, row.conf_high] == pytest.approx(
        [expected["estimate"], expected["std_error"], expected["p"], *expected["interval"]],
        rel=1e-9,
    )
    assert fit.study_table().weight.tolist() == pytest.approx(np.atleast_1d(expected["weights"]))


@pytest.mark.parametrize("name", FROM_R)
def test_conditional_methods_match_r(name):
    case = FROM_R[name]
    row = r_model(case).fit(mf.ConditionalML()).tidy().iloc[0]
    assert [row.estimate, row.std_error] == pytest.approx(list(case["ml"].values()), rel=1e-7)
    fit = r_model(case).fit(mf.ConditionalExact())
    # R finds these limits only to about four decimals.
    assert fit.conf_int() == pytest.approx(case["exact"]["interval"], rel=1e-3, abs=1e-4)
    for side in ("less", "greater"):
        assert fit.pvalue(alternative=side) == pytest.approx(case["exact"][side], rel=1e-9, abs=0)


@pytest.mark.parametrize("outcome", ["mi", "d"])
def test_rosiglitazone(outcome):
    if "METAFRAME_ROSIGLITAZONE" not in os.environ:
        pytest.skip("METAFRAME_ROSIGLITAZONE does not give the path of the rosiglitazone table")
    model = mf.MetaModel(
        f"odds_ratio(`rosi.{outcome}`, `rosi.n`, `cont.{outcome}`, `cont.n`) ~ 1",
        pd.read_csv(os.environ["METAFRAME_ROSIGLITAZONE"]),
    )
    blaker, central, exact, ml, mh, peto = map(model.fit, EVERY)
    found = {
        "estimate": blaker.estimate,
        "blaker": blaker.conf_int(),
        "blaker_p": blaker.pvalue(),
        "clopper_pearson": central.conf_int(),
        "mantel_haenszel": (mh.estimate, *mh.conf_int()),
        "peto": (peto.estimate, *peto.conf_int()),
        "delta": blaker.conservatism().delta,
    }
    expected = reference("exact_intervals")["rosiglitazone"][outcome]
    for key, value in found.items():
        assert value == pytest.approx(expected[key], abs=1e-6), key
    assert exact.conf_int() == pytest.approx(expected["conditional_exact"], abs=1e-3)
    assert [ml.estimate, exact.estimate] == pytest.approx([blaker.estimate] * 2)


@given(plain.tables)
def test_exact_methods_match_direct_summation(counts):
    e1, n1, e0, n0 = counts
    events, model = e1 + e0, tables_model(*counts)
    least, most = np.maximum(events - n0, 0).sum(), np.minimum(events, n1).sum()
    x, n = e1.sum() - least, most - least

    def chance(odds_ratio):
        mass = plain.total_mass(n1, n0, events, odds_ratio)
        return (mass @ np.arange(len(mass)) - least) / n

    for strategy in EXACT[:2]:
        fit, pooled = model.fit(strategy), plain.proportions_model(x, n).fit(strategy)
        mapped = [chance(value) for value in (fit.estimate, *fit.conf_int())]
        assert mapped == pytest.approx([x / n, *pooled.conf_int()], rel=1e-9)
    expected = plain.blaker_by_definition(x, n, chance(1.3))[0]
    assert model.fit(mf.Blaker()).pvalue(1.3) == pytest.approx(expected)
    low, high = model.fit(mf.ConditionalExact()).conf_int()
    assert plain.total_mass(n1, n0, events, low)[e1.sum() :].sum() == pytest.approx(0.025)
    assert plain.total_mass(n1, n0, events, high)[: e1.sum() + 1].sum() == pytest.approx(0.025)


@given(plain.tables, st.sampled_from(EVERY))
def test_swapping_arms_or_outcomes_inverts_and_row_order_is_idle(counts, strategy):
    e1, n1, e0, n0 = counts
    fit = tables_model(*counts).fit(strategy)
    low, high = fit.conf_int()
    for swapped in ((e0, n0, e1, n1), (n1 - e1, n1, n0 - e0, n0)):
        other = tables_model(*swapped).fit(strategy)
        assert other.conf_int() == pytest.approx((1 / high, 1 / low), rel=1e-9)
        assert other.estimate == pytest.approx(1 / fit.estimate, rel=1e-9)
        assert other.pvalue(1 / 1.7) == pytest.approx(fit.pvalue(1.7), rel=1e-9)
    backwards = tables_model(*(column[::-1] for column in counts)).fit(strategy)
    assert backwards.conf_int() == pytest.approx((low, high), rel=1e-9)


@given(plain.tables, st.sampled_from(EVERY))
def test_pvalue_and_interval_agree_and_intervals_nest(counts, strategy):
    fit = tables_model(*counts).fit(strategy)
    low, high = fit.conf_int()
    for limit, inward in ((low, 1 + 1e-7), (high, 1 - 1e-7)):
        assert fit.pvalue(limit / inward) <= 0.05 < fit.pvalue(limit * inward)
    assert fit.conf_int(0.99)[0] < low < fit.estimate < high < fit.conf_int(0.99)[1]
    tails = [fit.pvalue(null, "greater") for null in np.geomspace(1e-3, 1e3, 25)]
    assert fit.monotone
    assert (np.diff(tails) > -1e-15).all()


def test_a_trial_with_100_000_events():
    counts = ([52_000, 3], [400_000, 50], [48_000, 0], [400_000, 50])
    wald = tables_model(*counts).fit(mf.MantelHaenszel())
    fits = {strategy: tables_model(*counts).fit(strategy) for strategy in EVERY}
    for fit in fits.values():
        assert fit.estimate == pytest.approx(wald.estimate, rel=1e-4)
    for strategy in (mf.ConditionalExact(), mf.ConditionalML()):
        assert fits[strategy].conf_int() == pytest.approx(wald.conf_int(), rel=1e-4)
    widths = [np.ptp(np.log(fit.conf_int())) for fit in (fits[mf.Blaker()], wald)]
    xi = fits[mf.Blaker()].conservatism().xi["common"]
    assert widths[0] / widths[1] == pytest.approx(xi, rel=3e-3)


def test_a_far_tail_of_the_conditional_test_keeps_its_digits():
    fit = tables_model(300, 1000, 100, 1000).fit(mf.ConditionalExact())
    expected = stats.hypergeom.sf(299, 2000, 1000, 400)
    assert expected < 1e-29
    assert fit.pvalue(alternative="greater") == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("strategy", EVERY)
def test_extreme_nulls_are_rejected(strategy):
    fit = tables_model([5, 9], [30, 12], [8, 7], [30, 9]).fit(strategy)
    for null in (5e-324, 1e-200, 1e200, 1.7e308):
        assert 0 <= fit.pvalue(null) < 1e-50


def test_too_many_events_to_convolve_leave_the_other_methods():
    model = tables_model(2e7, 1e8, 2.001e7, 1e8)
    with pytest.raises(mf.DataError, match=r"too many events.*ConditionalML"):
        model.fit(mf.ConditionalExact())
    assert math.isclose(model.fit(mf.Blaker()).estimate, model.fit(mf.MantelHaenszel()).estimate)
