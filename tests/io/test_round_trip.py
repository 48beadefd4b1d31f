"""Random tables in random dialects read back as written."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.io import cells

LABELS = ["007", "1.10", "Müller, 2019", "a;b", 'the "big" one', "<b>A&B</b>", "=1+1", "a|b", "Lee"]


def random_table(rng):
    k = rng.integers(2, len(LABELS) + 1)
    table = pd.DataFrame(
        {
            "study": rng.choice(LABELS, k, replace=False).tolist(),
            "y": rng.normal(0, 10.0 ** rng.integers(0, 5), k).round(rng.integers(1, 5)),
            "se": rng.uniform(0.1, 0.9, k).round(3),
            "n": rng.integers(1, 10 ** rng.integers(2, 8), k),
            "design": rng.choice(["open", "double blind"], k).tolist(),
        }
    )
    table.loc[rng.integers(k), "y"] = rng.choice([np.nan, 0.5])
    return table[rng.permutation(table.columns)]


def written(table, rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    mark, encoding = pick(".", ","), pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    gap = pick("", "", "\xa0", "." if mark == "," else ",")
    minus = pick("-", "–" if encoding == "cp1252" else "−")
    space, margin = pick("", "", " "), [""] * pick(0, 0, 1)

    def cell(value):
        if isinstance(value, str):
            return value
        if np.isnan(value):
            return pick("", "NA", "NR", "n/a", ".", "-")
        return f"{value:,}".translate(str.maketrans({",": gap, ".": mark, "-": minus}))

    rows = [
        [*margin, *(space + cell(value) + space for value in row), *margin]
        for row in [table.columns, *table.to_dict("split")["data"]]
    ]
    rows[2:2] = pick([], [[]], [[""] * len(rows[0])])
    rows[:0] = pick([], [["Table 2; trials, by year"]], [["Exported", "2020"], []])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(",", ";", "\t"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(rows)
    return text.getvalue().encode(encoding)


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_random_dialects(seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    frame = mf.read_table(io.BytesIO(written(table, rng)))
    pd.testing.assert_frame_equal(frame, table, check_dtype=False, rtol=1e-15, atol=0)


def long_file(last_row):
    rows = [f"{i % 7},{i},{i % 2},{i / 8}" for i in range(2_500)]
    return io.StringIO("\n".join(["study,id,treated,y", *rows, last_row]))


def test_a_long_plain_file_is_read_as_pandas_reads_it():
    frame = mf.read_table(long_file("1,2,1,NR"))
    pd.testing.assert_frame_equal(frame, pd.read_csv(long_file("1,2,1,NR"), na_values="NR"))


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("007,2,1,0.5", ["007", 2, 1, 0.5]),
        ("1,2,1,−0.5", [1, 2, 1, -0.5]),
        ('1,"16,913",1,0.5', [1, 16913, 1, 0.5]),
        ("1,2,1,about 3", [1, 2, 1, "about 3"]),
        ("1,2,1,0.00000000000000000125", [1, 2, 1, 1.25e-18]),
    ],
)
def test_a_surprise_at_the_end_of_a_long_file_is_read(row, expected):
    assert mf.read_table(long_file(row)).iloc[-1].tolist() == expected


def test_a_ragged_row_at_the_end_of_a_long_file_is_named():
    line = 2_502
    with pytest.raises(mf.DataError, match=f"line {line} has 5 cells"):
        mf.read_table(long_file("1,16,913,1,0.5"))
    with pytest.warns(mf.MetaframeWarning, match=f"line {line} "):
        mf.read_table(long_file("1,2,0.5"))


@pytest.mark.parametrize("code", ["P{}", "{:07}", "Å {}"])
def test_identifiers_are_trimmed_in_a_frame_that_can_be_edited(code):
    rows = [f"{code.format(i)} ,{1 + i / 1000:.3f}" for i in range(300)]
    frame = mf.read_table(io.StringIO("\n".join(["id,y", *rows, "nr ,NA", "NR,2.5"])))
    frame.loc[0, ["id", "y"]] = "new", 0.5
    assert frame.id[:2].tolist() == ["new", code.format(1)]


def test_a_long_frame_can_be_edited():
    frame = mf.read_table(long_file("1,2,1,0.5"))
    frame.loc[0, ["study", "id", "treated", "y"]] = 9
    assert frame.iloc[0].tolist() == [9] * 4


@pytest.mark.parametrize(
    ("usual", "last", "expected"),
    [("{},5", "1.234", 1234), ("{}.5", "1,234", 1234), ("{}", "0,5", 0.5), ("{}.5", "1_0", "1_0")],
)
def test_the_other_mark_at_the_end_of_a_long_file(usual, last, expected):
    rows = [f"A;{usual.format(i)}" for i in range(2_500)]
    text = "\n".join(["study;y", *rows, f"B;{last}"])
    assert mf.read_table(io.StringIO(text)).y.iloc[-1] == expected


@given(st.lists(st.text("01.,' e-−·\nif", max_size=7).map(cells.trim)), st.sampled_from(".,"))
def test_a_column_is_read_as_its_cells_are(texts, mark):
    each = np.array([cells.read_number(text, mark) for text in texts], dtype=float)
    np.testing.assert_array_equal(cells.read_numbers(texts)[mark], each)
    assert cells.has_code(texts) == any(map(cells.is_code, texts))
