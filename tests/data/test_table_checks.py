"""Labels, repeats, totals and debris: rows and cells that are not what they seem."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.data.long_sheets import named_on_every_row
from metaframe.data.row_checks import possible_totals, sum_warnings
from tests.io.test_reading import read

pytestmark = pytest.mark.filterwarnings("error")

EFFECT, ODDS = "effect(y, se=1) ~ 1", "odds_ratio(e1, n1, e0, n0) ~ 1"
COUNTS = [[49, 615, 67, 624], [44, 758, 64, 771], [102, 832, 126, 850], [32, 317, 38, 309]]


@pytest.mark.parametrize("header", ["study_id", "Study ID", "Study.Name", "studlab", "Trial"])
def test_the_usual_headers_give_labels_and_their_repeats_warn(header):
    frame = pd.DataFrame({header: ["A", "A", "B"], "y": [1, 2, 3]})
    with pytest.warns(mf.MetaframeWarning, match=rf"'A' \(2 rows\).*\(1 \| `?{header}`?\)"):
        assert mf.MetaModel(EFFECT, frame).data.labels == ("A", "A", "B")


def test_repeated_studies_warn_though_each_row_has_its_own_label():
    frame = pd.DataFrame({"study_id": [1, 1, 2], "y": [1, 2, 3]}, index=list("abc"))
    with pytest.warns(mf.MetaframeWarning, match=r"'study_id' has repeats.*\(1 \| study_id\)"):
        assert mf.MetaModel(EFFECT, frame).data.labels == ("a", "b", "c")


def test_labels_from_several_columns():
    frame = read("author,year,y\nLee,2001,1\nLee,2005,2\n007,,3\n,,4\n", study=["author", "year"])
    model = mf.MetaModel(EFFECT, frame, study=["Author", "year"])
    assert model.data.labels == ("Lee 2001", "Lee 2005", "007", "row 5")


def test_hundreds_of_dropped_rows_give_a_short_warning():
    frame = pd.DataFrame({"study": [f"Author {i}" for i in range(700)], "y": [1, 2] + [None] * 698})
    with pytest.warns(mf.MetaframeWarning, match=r"Dropped 698 .* 693 more") as caught:
        assert len(mf.MetaModel(EFFECT, frame).data.dropped) == 698
    assert len(str(caught[0].message)) < 300


@pytest.mark.parametrize(("place", "summed"), [(0, 4), (4, 4), (2, 4), (0, 2), (3, 3)])
def test_a_row_that_sums_others_warns(place, summed):
    rows = [*COUNTS[:place], np.sum(COUNTS[:summed], axis=0).tolist(), *COUNTS[place:]]
    frame = pd.DataFrame(rows, list("ABCDE"), ["e1", "n1", "e0", "n0"])
    with pytest.warns(mf.MetaframeWarning, match=f"study '{'ABCDE'[place]}' are the sum.*read_rev"):
        mf.MetaModel(ODDS, frame)


def test_a_pooled_estimate_among_estimates_warns():
    y, v = np.array([0.1, 0.5, 0.3]), np.array([0.01, 0.04, 0.09])
    pooled = {"y": [*y, round((y / v).sum() / (1 / v).sum(), 3)], "v": [*v, 1 / (1 / v).sum()]}
    with pytest.warns(mf.MetaframeWarning, match="study '3' are the sum"):
        mf.MetaModel("effect(y, var=v) ~ 1", pooled)


def test_the_screen_for_many_groups_misses_no_total():
    rng, groups = np.random.default_rng(0), []
    for place in range(60):
        rows = rng.integers(1, 500, (4, 4)).tolist()
        total = np.sum(rows[: rng.integers(2, 5)], axis=0) if place % 2 else rng.integers(1, 500, 4)
        groups.append(np.insert(rows, place % 5, total, axis=0).astype(float))
    names, ones = ("e1", "n1", "e0", "n0"), np.ones(300)
    every = dict(zip(names, np.vstack(groups).T, strict=True))
    screened = possible_totals(every, ones, np.arange(0, 301, 5)).reshape(60, 5).any(axis=1)
    warned = [
        bool(sum_warnings("ABCDE", dict(zip(names, rows.T, strict=True)), ones[:5], ones[:5]))
        for rows in groups
    ]
    assert screened.tolist() == warned and 10 < sum(warned) <= 30


def test_small_round_numbers_that_add_up_are_no_total():
    frame = pd.DataFrame({"e1": [1, 1, 2], "n1": [20, 20, 40], "e0": [2, 3, 5], "n0": [20, 20, 40]})
    assert mf.MetaModel(ODDS, frame).data.warnings == ()


@pytest.mark.skipif("METAFRAME_REVMAN" not in os.environ, reason="needs RevMan's files")
def test_revman_files_name_read_review():
    folder = Path(os.environ["METAFRAME_REVMAN"])
    for name in ("fleiss.rm5", "fleiss_data_package.zip"):
        with pytest.raises(mf.DataError, match="read_review"):
            mf.read_table(folder / name)
    with pytest.warns(mf.MetaframeWarning, match="read_review"):
        frame = mf.read_table(folder / "fleiss_revman5.csv").dropna(subset="Total 1")
    with pytest.warns(mf.MetaframeWarning, match="Left out 'row 3' and 'row 11' as"):
        mf.MetaModel("odds_ratio(`Events 1`, `Total 1`, `Events 2`, `Total 2`) ~ 1", frame)


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "#¡VALOR!", "#NAME?", "Err:502", "=B2&C2"])
@pytest.mark.parametrize("formula", ["effect(y, se=1) ~ C(g)", "effect(y * (g == 'a'), se=1) ~ 1"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_debris_is_refused_by_cell(cell, formula, dtype):
    frame = pd.DataFrame({"study": list("ABCD"), "y": 1, "g": ["a", "b", cell, "a"]})
    with pytest.raises(mf.DataError, match=r"Column 'g' has .* for study 'C'"):
        mf.MetaModel(formula, frame.astype({"g": dtype}))


def test_groups_that_only_resemble_debris_are_kept():
    frame = pd.DataFrame({"y": range(5), "g": ["#1", "=65", ">=65", "=<5", "#hashtag"]})
    assert len(mf.MetaModel("effect(y, se=1) ~ g", frame).data.design.columns) == 5


def test_dates_as_a_moderator_warn():
    frame = pd.DataFrame({"y": range(4), "day": ["13/01/2020", "14/02/2020"] * 2})
    with pytest.warns(mf.MetaframeWarning, match="dates as text"):
        mf.MetaModel("effect(y, se=1) ~ day", frame)


TRIALS = "study,e1,n1,e0,n0\nA,30,200,40,200\nB,45,300,50,299\nC,12,90,20,95\n"
RISKS = "risk_ratio(e1, n1, e0, n0) ~ 1"


@pytest.mark.parametrize("label", ["Total", "TOTAL", "All trials", ""])
def test_a_total_is_left_out_and_reported(label):
    with pytest.warns(mf.MetaframeWarning, match="Left out .* as a total"):
        model = mf.MetaModel(RISKS, read(f"{TRIALS}{label},87,590,110,594\n"))
    assert model.data.y.tolist() == mf.MetaModel(RISKS, read(TRIALS)).data.y.tolist()
    assert "left out 1 row of totals" in model.data.methods_sentences([])[0]


def test_a_trial_called_total_is_kept():
    with pytest.warns(mf.MetaframeWarning, match="'TOTAL' was analysed as a study"):
        assert mf.MetaModel(RISKS, read(f"{TRIALS}TOTAL,50,400,61,410\n")).data.k == 4


@pytest.mark.parametrize("serial", [{}, {"number": range(4)}])
def test_a_row_entered_twice_is_refused(serial):
    frame = read(f"{TRIALS}a,30,200,40,200\n").assign(**serial)
    with pytest.raises(mf.DataError, match="study 'a' is entered twice"):
        mf.MetaModel(RISKS, frame)
    assert mf.MetaModel(RISKS, frame.assign(study=list("ABCD"))).data.k == 4


LONG = "study,year,y\nA,2001,1\n,,2\nB,2005,3\n,,5\nC,2009,4\n"


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
def test_a_sheet_that_names_each_study_once_is_not_taken_for_more_studies():
    with pytest.raises(mf.DataError, match=r"below studies 'A' and 'B'.*\(1 \| study\)"):
        mf.MetaModel(EFFECT, read(LONG))
    assert mf.MetaModel(f"{EFFECT} + (1 | study)", read(LONG)).data.labels == ("A", "B", "C")


def test_names_are_filled_down_only_while_the_rows_are_in_order():
    filled = named_on_every_row(read(LONG), None, also=["year"])
    assert filled[["study", "year"]].values.tolist()[1::2] == [["A", 2001], ["B", 2005]]
    with pytest.raises(mf.DataError, match="straight below"):
        named_on_every_row(read(LONG).sort_values("y"), None)


@pytest.mark.parametrize("option", [{"correction": 0.1}, {"double_zero": "drop"}])
def test_an_option_for_zero_cells_that_cannot_act_is_refused(option):
    with pytest.raises(mf.OptionError, match=next(iter(option))):
        mf.MetaModel(EFFECT, {"y": [1, 2]}, **option)
