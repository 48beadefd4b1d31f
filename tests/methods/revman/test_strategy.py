import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metaframe as mf
from tests.support import ignoring_warnings, reference

REFERENCE = reference("revman")
COUNTS, MEANS = pd.DataFrame(REFERENCE["counts"]), pd.DataFrame(REFERENCE["means"])
SIDES = {
    "OR": ("odds_ratio(e1, n1, e0, n0) ~ 1", COUNTS),
    "RR": ("risk_ratio(e1, n1, e0, n0) ~ 1", COUNTS),
    "RD": ("risk_difference(e1, n1, e0, n0) ~ 1", COUNTS),
    "MD": ("mean_difference(m1, sd1, n1, m0, sd0, n0) ~ 1", MEANS),
    "SMD": ("smd(m1, sd1, n1, m0, sd0, n0) ~ 1", MEANS),
}
STRATEGIES = {
    "MH": mf.RevMan(),
    "MH_random": mf.RevMan(random=True),
    "IV": mf.RevMan("IV"),
    "IV_random": mf.RevMan("IV", random=True),
    "REML_knapp": mf.RevMan("IV", random=True, tau2="REML", hartung_knapp=True),
    "Peto": mf.RevMan("Peto"),
}


def fit_of(measure, inference, rows=None, **options):
    formula, frame = SIDES[measure]
    frame = frame if rows is None else pd.DataFrame(rows, columns=frame.columns)
    with ignoring_warnings():
        return mf.MetaModel(formula, frame, **options).fit(inference)


@pytest.mark.parametrize(
    ("measure", "method"),
    [(m, name) for m, found in REFERENCE["results"].items() for name in found],
)
def test_totals_match_the_same_rules_in_metafor(measure, method):
    fit, expected = fit_of(measure, STRATEGIES[method]), REFERENCE["results"][measure][method]
    row, weights = fit.tidy().iloc[0], fit.study_table()["weight"]
    ours = [row.estimate, row.conf_low, row.conf_high, row.p_value]
    ours += [fit.heterogeneity.q, fit.heterogeneity.tau2, *weights[weights > 0]]
    names = ("estimate", "low", "high", "p", "q", "tau2")
    assert ours == pytest.approx([*map(expected.get, names), *expected["weights"]], rel=1e-7)


def test_the_models_rules_for_zero_cells_do_not_enter():
    other = fit_of("RR", mf.RevMan(random=True), correction=0.1, correct="all", double_zero="drop")
    assert other.conf_int() == fit_of("RR", mf.RevMan(random=True)).conf_int()
    assert other.data.k == len(COUNTS)
    page = other.report()
    assert "0.5 was added to each cell of the 3 studies with a zero cell" in page
    assert "1 study left out as not estimable" in page and "has no correction" not in page


def test_what_is_left_out_or_corrected_is_named():
    frame = COUNTS.assign(study=list("ABCDEFG"))
    with ignoring_warnings():
        fit = mf.MetaModel(SIDES["RR"][0], frame).fit(mf.RevMan())
    assert fit.notes() == [
        "RevMan leaves out a table with no events: study 'D'.",
        "RevMan adds 0.5 to each cell of studies 'B', 'F' and 'G'.",
    ]
    assert fit.study_table().iloc[3, 1:].fillna(-1).tolist() == [-1, -1, -1, 0]
    assert fit.heterogeneity.df == 5


def test_a_table_with_only_events_has_a_risk_ratio_of_one_and_no_odds_ratio():
    rows = [(4, 4, 9, 9), (5, 10, 2, 10)]
    first = fit_of("RR", mf.RevMan(), rows).study_table().iloc[0]
    assert first.estimate == 1
    assert np.log(first.conf_high) == pytest.approx(1.959964 * (0.5 / 22.5 + 0.5 / 95) ** 0.5)
    assert fit_of("OR", mf.RevMan(), rows).estimate == pytest.approx(4)


def test_a_study_with_an_sd_of_zero_is_left_out():
    fit = fit_of("MD", mf.RevMan(), [(9, 0, 10, 1, 2, 10), (3, 1, 10, 1, 1, 10)])
    assert (fit.estimate, fit.heterogeneity) == (2, None)
    assert "an SD of 0" in fit.notes()[0]


def test_with_nothing_estimable_the_error_says_why():
    with pytest.raises(mf.DataError, match="not estimable: RevMan leaves out a table with no ev"):
        fit_of("RR", mf.RevMan(), [(0, 9, 0, 8), (0, 5, 0, 7)])


def test_subgroups_are_compared_by_their_totals():
    frame = COUNTS.assign(group=list("aabbbab"))
    with ignoring_warnings():
        groups = mf.MetaModel(SIDES["RR"][0], frame).subgroups("group", mf.RevMan(random=True))
    a, b = (fit.tidy().iloc[0] for fit in groups.groups.values())
    expected = (a.estimate - b.estimate) ** 2 / (a.std_error**2 + b.std_error**2)
    assert groups.test.statistic == pytest.approx(expected)
    assert groups.tested_with == mf.RevMan(random=True)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mh"},
        {"method": "Peto", "random": True},
        {"random": "yes"},
        {"tau2": "REML"},
        {"hartung_knapp": True},
        {"random": True, "tau2": "PM"},
    ],
)
def test_what_revman_does_not_offer_is_refused(options):
    with pytest.raises(mf.OptionError):
        mf.RevMan(**options)


def test_peto_needs_an_odds_ratio():
    with pytest.raises(mf.NotApplicableError, match="needs odds_ratio"):
        fit_of("RR", mf.RevMan("Peto"))


arms = st.integers(2, 60).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))
tables = st.lists(st.tuples(arms, arms).map(lambda pair: (*pair[0], *pair[1])), max_size=6)


@given(tables, st.sampled_from(["OR", "RD"]), st.sampled_from(["MH", "MH_random", "IV_random"]))
def test_exchanging_the_arms_and_the_rows_order_mirrors_the_total(rows, measure, method):
    rows = [*rows, (3, 10, 5, 12)]
    mirrored = [(*row[2:], *row[:2]) for row in reversed(rows)]
    one, other = (fit_of(measure, STRATEGIES[method], r).tidy().iloc[0] for r in (rows, mirrored))
    assert (one.conf_low, one.conf_high) == pytest.approx((-other.conf_high, -other.conf_low))
    assert (one.p_value < 0.05) == (one.conf_low * one.conf_high > 0)
