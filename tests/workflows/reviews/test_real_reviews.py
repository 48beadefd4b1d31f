"""Real files, which the project may not ship. METAFRAME_REVMAN names their folder."""

import io
import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.workflows.reviews.reproduction import agreement
from tests.real_designs import ROWS
from tests.review_files import checked

FOLDER = os.environ.get("METAFRAME_REVMAN")
needs_files = pytest.mark.skipif(not FOLDER, reason="needs METAFRAME_REVMAN")
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def stored(element, *names):
    return pytest.approx([float(element.get(name)) for name in names], rel=1e-6, abs=1e-9)


def stored_chi_squared_tail(element, name):
    # RevMan's own tail is approximate: on 2 df it misses exp(-Q/2) in the ninth decimal.
    return pytest.approx(float(element.get(name)), abs=1e-6)


def check_total(analysis, element):
    if element.get("ESTIMABLE") == "NO":
        with pytest.raises(mf.DataError):
            analysis.fit()
        return 0
    fit = analysis.model.fit(analysis.inference)
    ours = [fit.estimate, *fit.conf_int(), abs(fit.tidy()["statistic"][0]), fit.pvalue(), fit.tau2]
    assert ours == stored(element, "EFFECT_SIZE", "CI_START", "CI_END", "Z", "P_Z", "TAU2")
    if found := fit.heterogeneity:
        assert [found.q, found.df, found.i2] == stored(element, "CHI2", "DF", "I2")
        assert found.p_value == stored_chi_squared_tail(element, "P_CHI2")
    return 1


@needs_files
def test_every_stored_result_of_the_sore_throat_review():
    path = Path(FOLDER) / "sore_throat.rm5"
    review, n_totals, n_tests = mf.read_review(path), 0, 0
    outcomes = ElementTree.parse(path).findall(".//DICH_OUTCOME")
    for analysis, outcome in zip(review.analyses.values(), outcomes, strict=True):
        groups = list(zip(analysis.subgroups.values(), outcome.iter("DICH_SUBGROUP"), strict=True))
        n_totals += sum(check_total(*pair) for pair in [(analysis, outcome), *groups])
        if analysis.published is None:
            continue
        table = analysis.fit().study_table().fillna(0).set_index("study")
        for ours, row in zip(table.to_numpy(), outcome.iter("DICH_DATA"), strict=True):
            assert ours == stored(row, "EFFECT_SIZE", "CI_START", "CI_END", "WEIGHT")
        if test := analysis.subgroup_test:
            assert [test.statistic] == stored(outcome, "Q")
            assert test.p_value == stored_chi_squared_tail(outcome, "P_Q")
            n_tests += 1
        else:
            assert float(outcome.get("Q")) == 0
    assert (len(outcomes), n_totals, n_tests) == (21, 41, 9)
    assert checked(review).tidy()["reproduced"].sum() == 20


@needs_files
def test_the_three_fleiss_files_agree():
    names = "fleiss.rm5", "fleiss_data_package.zip", "fleiss_revman5.csv"
    reviews = [mf.read_review(Path(FOLDER) / name) for name in names]
    assert all(checked(review).tidy()["reproduced"].dropna().all() for review in reviews)
    for number in ("1.1", "1.2"):
        analyses = [review.analyses[number] for review in reviews]
        tables = [a.table.filter(regex="^(?!published)").sort_values("study") for a in analyses]
        assert tables[0].values.tolist() == tables[1].values.tolist() == tables[2].values.tolist()
        # The CSV was exported while the second analysis was set to mean differences.
        intervals = [a.fit().conf_int() for a in analyses if a.measure == analyses[0].measure]
        assert len(intervals) == (3 if number == "1.1" else 2)
        assert np.ptp(intervals, axis=0).max() < 1e-12


@pytest.mark.skipif(not ROWS, reason="needs METAFRAME_COCHRANE_ROWS")
def test_rows_tables_give_their_stored_results_and_weights():
    """A tenth of the reviews. vignettes/07_cochrane_reviews.py runs them all."""
    rows = pd.read_csv(ROWS, dtype=str, keep_default_na=False)
    # These two have tables in which everybody had the event.
    chosen = {*rows["Review"].unique()[::10], "CD012623_pub2", "CD015584_pub2"}
    found = []
    for _, part in rows[rows["Review"].isin(chosen)].groupby("Review"):
        review = mf.read_review(io.StringIO(part.to_csv(index=False)))
        found += [agreement(analysis) for analysis in review.analyses.values()]
    assert sum("weights" in each.compared for each in found) > 300
    assert [each.differences for each in found if each.differences] == []


@needs_files
def test_every_analysis_of_the_cholera_review_is_reproduced():
    table = mf.read_review(Path(FOLDER) / "cholera.rm5").reanalyse(mf.Wald()).tidy()
    assert table["reproduced"].notna().sum() > 40
    assert table["reproduced"].dropna().all()


@needs_files
def test_a_file_cut_at_the_end_of_a_row_warns_in_every_fit():
    content = (Path(FOLDER) / "fleiss_revman5.csv").read_bytes()[:802]
    fit = mf.read_review(io.BytesIO(content)).analyses["1.1"].fit()
    assert "missing-rows" in [warning.code for warning in fit.warnings]
