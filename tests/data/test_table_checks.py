"""Labels, repeats, totals and debris: rows and cells that are not what they seem."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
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
