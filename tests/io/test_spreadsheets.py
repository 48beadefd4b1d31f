"""Workbooks as other programs than Excel write them: xlsx, xls and ods."""

import datetime
import io
import re
import zipfile

import pytest

import metaframe as mf
from tests.io.test_workbook import HEADER, workbook

pytestmark = pytest.mark.filterwarnings("error::metaframe.MetaframeWarning")

ROWS = [HEADER, ["A", 1.5, 1], ["B", 2, 3]]


def rewritten(file, change):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(result := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return io.BytesIO(result.getvalue())


def xlsxwriter_book(write):
    book = pytest.importorskip("xlsxwriter").Workbook(file := io.BytesIO())
    page = book.add_worksheet()
    for at, row in enumerate([["study", "a", "b", "y"], ["A", 5, 1], ["B", 7, 2]]):
        page.write_row(at, 0, row)
    write(page)
    book.close()
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    "write",
    [
        lambda page: page.write_column("D2", ["=B2-C2", "=B3-C3"]),
        lambda page: page.write_array_formula("D2:D3", "{=B2:B3-C2:C3}"),
    ],
)
@pytest.mark.parametrize("formula", ["effect(y, se=1) ~ 1", "effect(a, se=1) ~ y"])
def test_formulas_that_await_calculation_are_not_zeros(write, formula):
    frame = mf.read_table(xlsxwriter_book(write))
    with pytest.raises(mf.DataError, match=r"'=B2.* 'A' and 'B'.*calculation on load"):
        mf.MetaModel(formula, frame)
    assert mf.MetaModel("effect(a - b, se=1) ~ 1", frame).data.y.tolist() == [4, 5]


def test_calculated_formulas_give_their_values():
    def write(page):
        page.write_formula("D2", "=B2-C2", None, 4)
        page.write_formula("D3", "=B3-B3", None, 0)

    saved = rewritten(xlsxwriter_book(write), lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""))
    assert mf.read_table(saved).y.tolist() == [4, 0]


def test_escapes_for_control_characters_are_decoded():
    book = xlsxwriter_book(lambda page: page.write_column("D2", ["open\r", "open"]))
    assert mf.read_table(book).y.tolist() == ["open", "open"]


def test_formatted_empty_cells_far_away():
    def colour(book):
        for address in ("XFD1", "A7001", "XFD7001"):
            book["Data"][address].number_format = "0.00"

    assert mf.read_table(workbook(colour, Data=ROWS)).values.tolist() == ROWS[1:]


def test_strict_open_xml():
    def strict(xml):
        usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
        xml = re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", xml)
        return xml.replace(b"<workbook ", b'<workbook conformance="strict" ')

    assert mf.read_table(rewritten(workbook(Data=ROWS), strict)).values.tolist() == ROWS[1:]


def xls():
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Read me")
    page = book.add_sheet("Data")
    for at, name in enumerate(["study", "y", "day", "g"]):
        page.write(1, at, name)
    page.write(2, 0, 7, xlwt.easyxf(num_format_str="000"))
    page.write(2, 1, 1.5)
    page.write(2, 2, datetime.date(2020, 5, 1), xlwt.easyxf(num_format_str="D/M/YY"))
    page.row(2).set_cell_error(3, "#REF!")
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(rows=None):
    def text(*words):
        cell = '<t:table-cell o:value-type="string"><x:p>{}</x:p></t:table-cell>'
        return "".join(map(cell.format, words))

    rows = rows or (
        "<t:table-row/>"
        f"<t:table-row>{text('study', 'y', 'd<x:span>ay</x:span>', 'g')}</t:table-row>"
        '<t:table-row><t:table-cell o:value-type="float" o:value="7"><x:p>007</x:p></t:table-cell>'
        '<t:table-cell o:value-type="float" o:value="1.5"><x:p>2</x:p></t:table-cell>'
        '<t:table-cell o:value-type="date" o:date-value="2020-05-01"/>'
        '<t:table-cell t:formula="of:=#REF!" o:value-type="string" o:string-value="">'
        "<o:annotation><x:p>a comment</x:p></o:annotation><x:p>#REF!</x:p></t:table-cell>"
        '<t:table-cell t:number-columns-repeated="16380"/></t:table-row>'
        '<t:table-row t:number-rows-repeated="1048000"><t:table-cell/></t:table-row>'
    )
    spaces = " ".join(
        f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for short, name in (("o", "office"), ("t", "table"), ("x", "text"))
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<o:document-content {spaces}><o:body><o:spreadsheet>"
            f'<t:table t:name="Data">{rows}</t:table>'
            "</o:spreadsheet></o:body></o:document-content>",
        )
    return file.getvalue()


@pytest.mark.parametrize("make", [xls, ods])
def test_other_workbooks_read_as_xlsx_does(make):
    frame = mf.read_table(io.BytesIO(make()))
    assert frame.to_dict("records") == [
        {"study": "007", "y": 1.5, "day": "2020-05-01", "g": "#REF!"}
    ]
    assert mf.read_table(io.BytesIO(make()), sheet="data", header_row=2).equals(frame)


@pytest.mark.parametrize("make", [xls, ods, lambda: workbook(Data=ROWS).getvalue()])
def test_a_workbook_that_is_cut_off_is_refused(make):
    content = make()
    for size in range(40, len(content), len(content) // 20):
        with pytest.raises(mf.DataError, match="cut off"):
            mf.read_table(io.BytesIO(content[:size]))


def test_repeated_cells_are_counted_before_they_are_made():
    row = (
        '<t:table-row t:number-rows-repeated="1000000"><t:table-cell o:value-type="float" '
        'o:value="1" t:number-columns-repeated="10000"/></t:table-row>'
    )
    with pytest.raises(mf.DataError, match="limit"):
        mf.read_table(io.BytesIO(ods(row)))
