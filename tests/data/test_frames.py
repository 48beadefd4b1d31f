"""Frames of every kind give the same model, and slips in them are named."""

import decimal

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from tests.support import ignoring_warnings

FORMULA = "effect(y, se=se, n=n) ~ design + n + blind"
PARTICIPANTS = "y ~ 0 + C(study) + treated + (0 + treated | study)"


def studies(**changes):
    columns = {
        "study": list("ABCDEFGH"),
        "y": [0.5, 1.25, np.nan, -0.5, 2.0, 0.75, 1.0, 0.25],
        "se": [0.5, 0.25, 0.5, 1.0, 0.75, 0.5, 0.25, 1.0],
        "n": [10, 25, 30, 45, 50, 65, 70, 85],
        "design": ["open", "closed"] * 3 + [None, "open"],
        "blind": [True, True, False, False, True, False, True, True],
    }
    return pd.DataFrame(columns | changes)


def participants():
    rng = np.random.default_rng(0)
    y = np.r_[np.nan, rng.normal(size=1199)]
    return pd.DataFrame({"study": np.repeat(list("ABC"), 400), "treated": [0, 1] * 600, "y": y})


def arrow(frame):
    pytest.importorskip("pyarrow")
    return frame.convert_dtypes(dtype_backend="pyarrow")


def arrow_with_nan(frame):
    pa = pytest.importorskip("pyarrow")
    values = pa.array(frame.y.to_numpy(), from_pandas=False)
    return arrow(frame).assign(y=pd.arrays.ArrowExtensionArray(values))


def arrow_dictionary(frame):
    pa = pytest.importorskip("pyarrow")
    text = [name for name in ("study", "design") if name in frame]
    table = pa.table(frame.astype(dict.fromkeys(text, "category")))
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def polars(frame):
    pytest.importorskip("pyarrow")
    return pytest.importorskip("polars").from_pandas(frame)


def polars_enum(frame):
    pl = pytest.importorskip("polars")
    return polars(frame).with_columns(pl.col("study").cast(pl.Enum(list("ABCDEFGHZ"))))


KINDS = {
    "nullable": pd.DataFrame.convert_dtypes,
    "object": lambda frame: frame.astype(object),
    "categorical": lambda frame: frame.astype(
        dict.fromkeys({"study", "design", "y"} & set(frame), "category")
    ),
    "decimal": lambda frame: frame.assign(
        y=[None if np.isnan(y) else decimal.Decimal(y) for y in frame.y]
    ),
    "duplicated index": lambda frame: frame.set_axis([0] * len(frame)),
    "multi-level index": lambda frame: frame.set_index([frame.index // 2, frame.index % 2]),
    "study as the index": lambda frame: frame.set_index("study"),
    "headers in capitals, with spaces": lambda frame: frame.rename(
        columns=lambda c: f" {c.upper()} "
    ),
    "dict": lambda frame: frame.to_dict("list"),
    "Arrow": arrow,
    "Arrow with NaN": arrow_with_nan,
    "Arrow dictionary": arrow_dictionary,
    "Arrow table": lambda frame: pytest.importorskip("pyarrow").table(frame),
    "polars": polars,
    "polars, lazy": lambda frame: polars(frame).lazy(),
    "polars enum": polars_enum,
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("formula", "make"), [(FORMULA, studies), (PARTICIPANTS, participants)])
def test_every_kind_of_frame_gives_the_same_model(kind, formula, make):
    with ignoring_warnings():
        plain, other = (mf.MetaModel(formula, f).data for f in (make(), KINDS[kind](make())))
    assert (other.labels, other.design.columns) == (plain.labels, plain.design.columns)
    assert [row.study for row in other.dropped] == [row.study for row in plain.dropped] != []
    np.testing.assert_array_equal(other.design.matrix, plain.design.matrix)
    np.testing.assert_array_equal(other.study_effects(), plain.study_effects())


def test_index_levels_label_the_rows_and_serve_as_columns():
    frame = studies().dropna().set_index(["study", "n"])
    data = mf.MetaModel("effect(y, se=se) ~ n", frame).data
    assert (data.labels[0], data.design.matrix[0, 1]) == ("A / 10", 10)
    assert mf.MetaModel("effect(y, se=se) ~ 1", frame, study="study").data.labels[0] == "A"
    assert frame.columns.tolist() == ["y", "se", "design", "blind"]


def test_a_loose_match_must_be_unique():
    frame = pd.DataFrame({"y": [1.0], "Se": [2.0], "SE ": [3.0], "µ": [4.0]})
    assert mf.MetaModel("effect(µ, se=SE) ~ 1", frame).data.v[0] == 9
    with pytest.raises(mf.FormulaError, match="could mean the columns 'Se' and 'SE '"):
        mf.MetaModel("effect(y, se=se) ~ 1", frame)


def test_a_repeated_label_is_warned_of():
    frame = studies(y=range(8), study=[*"ABCDEFG", "a "])
    with pytest.warns(mf.MetaframeWarning, match=r"Duplicate study labels: 'A' \(2 rows\)"):
        assert mf.MetaModel("effect(y, se=se) ~ 1", frame).data.k == 8


@pytest.mark.parametrize("label", ["TOTAL", "Subtotal (95% CI)"])
def test_a_row_labelled_as_a_total_is_left_out(label):
    frame = studies(y=range(8), study=[*"ABCDEFG", label])
    with pytest.warns(mf.MetaframeWarning, match="Left out .* as a total"):
        assert mf.MetaModel("effect(y, se=se) ~ 1", frame).data.labels == tuple("ABCDEFG")


def test_a_total_is_found_without_a_label_column_and_a_trial_called_total_is_not_one():
    frame = pd.DataFrame({"paper": ["TOTAL 2015", "B", "Total"], "y": [1, 2, 3]})
    with pytest.warns(mf.MetaframeWarning, match="Left out 'Total' as"):
        assert mf.MetaModel("effect(y, se=1) ~ 1", frame).data.y.tolist() == [1, 2]


def test_slips_in_participants_study_labels():
    frame = participants().dropna()
    with pytest.warns(mf.MetaframeWarning, match="labelled 'Total'"):
        mf.MetaModel(PARTICIPANTS, frame.replace({"study": {"C": "Total"}}))
    slipped = frame.assign(study=frame["study"].mask(frame.index < 50, "a "))
    clean, found = (mf.MetaModel(PARTICIPANTS, each).fit() for each in (frame, slipped))
    assert (found.data.labels, found.conf_int()) == (clean.data.labels, clean.conf_int())
