import datetime
import io

import pytest
from openpyxl import Workbook

import metaframe as mf

HEADER = ["study", "y", "se"]


def workbook(change=None, **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    if change:
        change(book)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def review():
    return workbook(
        Notes=[["Read me"], [2020]], Pain=[HEADER, ["A", 1, 2]], Death=[HEADER, ["B", 3, 4]]
    )


@pytest.mark.parametrize("sheet", ["Death", " death", 3, "3"])
def test_a_sheet_is_chosen_by_name_or_position(sheet):
    assert mf.read_table(review(), sheet=sheet).y.tolist() == [3]


def test_the_default_sheet_is_the_first_table_and_others_are_named():
    with pytest.warns(mf.MetaframeWarning, match="sheet 'Pain'.*also a table on 'Death'.*--sheet"):
        assert mf.read_table(review()).y.tolist() == [1]


@pytest.mark.parametrize("sheet", ["Deaths", 0, 4])
def test_an_unknown_sheet_lists_those_there_are(sheet):
    with pytest.raises(mf.OptionError, match="'Notes', 'Pain' and 'Death'"):
        mf.read_table(review(), sheet=sheet)


def test_labels_are_what_the_sheet_shows():
    def pad(book):
        book["Data"]["A2"].number_format = "000"

    rows = [HEADER, [7, 1.234, 1], [2019, 1, 1], ["Lee", 2, 1]]
    frame = mf.read_table(workbook(pad, Data=rows))
    assert (frame.study.tolist(), frame.y[0]) == (["007", "2019", "Lee"], 1.234)


@pytest.mark.parametrize(
    ("cell", "shown"),
    [(datetime.date(2020, 5, 1), "2020-05-01"), ("=B2*2", r"=B2\*2"), ("#DIV/0!", "#DIV/0!")],
)
def test_dates_errors_and_uncalculated_formulas_are_not_taken_for_numbers_or_gaps(cell, shown):
    frame = mf.read_table(workbook(Data=[HEADER, ["A", 1, 1], ["B", cell, 1]]))
    with pytest.raises(mf.DataError, match=f"'{shown}' for study 'B'"):
        mf.MetaModel("effect(y, se=se) ~ 1", frame)


def test_numbers_stored_as_text_can_be_ambiguous():
    with pytest.raises(mf.DataError, match="ambiguous"):
        mf.read_table(workbook(Data=[HEADER, ["A", "1,234", 0.5], ["B", 2.5, 0.5]]))


def test_an_empty_sheet():
    with pytest.raises(mf.DataError, match="sheet is empty"):
        mf.read_table(workbook(Data=[]))
