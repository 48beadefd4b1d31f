import csv
import gzip
import io
import re
import struct
import tracemalloc
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe._support import limits
from metaframe.io.revman.recognise import review_kind
from tests.review_files import WRITERS, checked, package_tables, read, small_review, zipped

FILES = {form: write(small_review()) for form, write in WRITERS.items()}
TABLES = package_tables(small_review())


def content_of(review):
    return [
        (a.id, a.name, a.inference, repr(a.published), a.table.to_csv())
        for a in review.analyses.values()
    ]


def european(text):
    saved = io.StringIO()
    rows = (
        [cell.replace(".", ",") if re.fullmatch(r"-?[\d.]+", cell) else cell for cell in row]
        for row in csv.reader(io.StringIO(text))
    )
    csv.writer(saved, delimiter=";").writerows(rows)
    return saved.getvalue().encode("cp1252")


@pytest.mark.parametrize("form", ["csv", "rows"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\r\n", "\r").encode(),
        lambda text: f"Exported today\n\n{text}\n,,,\n".encode(),
        european,
    ],
)
def test_a_table_saved_again_reads_the_same(form, save):
    again = save(FILES[form].decode("utf-8-sig"))
    assert content_of(read(again)) == content_of(read(FILES[form]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_rm5_file_saved_as_unicode_reads_the_same(encoding):
    again = FILES["rm5"].decode("latin-1").encode(encoding)
    assert content_of(read(again)) == content_of(read(FILES["rm5"]))


def test_another_code_page_is_shown_and_can_be_named():
    saved = FILES["rows"].decode("utf-8-sig").replace("Müller", "Иванов").encode("cp1251")
    assert "Windows-1252, which gives 'Èâàíîâ 1990'" in read(saved).warnings[-1]
    review = read(gzip.compress(saved), encoding="cp1251")
    assert review.analyses["1.1"].table["study"][0] == "Иванов 1990"


def test_the_kind_is_told_from_the_content():
    assert [*map(review_kind, FILES.values())] == ["rm5", "csv", "package", "package", "rows"]
    others = b"study,y\nA,1", b"<html>", b"", zipped({"a.csv": b"1"}), FILES["package"][:200]
    assert [*map(review_kind, others)] == [None] * 5
    assert read(zipped({"review.rm5": FILES["rm5"]})).title == "A small review"


ROWS = FILES["rows"]
LAUGHS = b'<!DOCTYPE r [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><COCHRANE_REVIEW>&b;'
OUTSIDE = b'<!DOCTYPE r [<!ENTITY a SYSTEM "other.txt">]><COCHRANE_REVIEW>&a;'
BAD_FILES = {
    "it is empty": b" \n",
    "not a RevMan review: an .rm5": b"study,y,se\nA,1,2\n",
    "holds <html>": b"<html><body>Sign in</body></html>",
    "no data-rows.csv": zipped({"article.pdf": b"%PDF"}),
    "no analyses": b"<COCHRANE_REVIEW/>",
    "cut off at line": FILES["rm5"][:3000],
    "XML is damaged": FILES["rm5"].replace(b"</NAME>", b"</NAM>", 1),
    "1.1, EVENTS_1 of study 'S0' is 'x'": FILES["rm5"].replace(b'TS_1="12"', b'TS_1="x"'),
    "same number": FILES["rm5"].replace(b'OUTCOME NO="2"', b'OUTCOME NO="1"'),
    "so it is cut off": ROWS[:-12],
    "cells.*is cut off": FILES["csv"][:-12],
    "damaged or cut-off zip": FILES["package"][:-30],
    "line 2, '8O' in column 'Experimental N'": ROWS.replace(b",80,", b",8O,", 1),
    "lacks quotation marks": ROWS.replace(b"B 1991", b"B, 1991"),
    "Applicability 'BOTH'": ROWS.replace(b"SUBGROUP_AND_OVERALL", b"BOTH", 1),
    "names 2 reviews": b"Review,Analysis group,Analysis number,Study\na,1,1,A\nb,1,1,B",
    "in its data-rows table, line": zipped({"x-data-rows.csv": ROWS[:-12]}),
    "more than one review": zipped({**TABLES, "other-data-rows.csv": ROWS + b"\n"}),
    "DOCTYPE, which can define XML entities": LAUGHS,
    "DOCTYPE": OUTSIDE.decode().encode("utf-16"),
    "nested more than 100": b"<COCHRANE_REVIEW>" + b"<a>" * 10_000,
    "more than 2,000,000 tags": b"<COCHRANE_REVIEW>" + b"<a/>" * 2_000_000,
    "more than 1 MB": b'<COCHRANE_REVIEW a="' + b"a" * 4_000_000,
    "'../x.txt', a path that leads out": zipped({**TABLES, "../x.txt": b""}),
    "'/x', a path": zipped({"in.zip": zipped({**TABLES, "/x": b""})}),
    "'C:.*a path": zipped({**TABLES, "C:\\x": b""}),
    "nested more than 3": zipped({"a.zip": zipped({"b.zip": FILES["nested"]})}),
    "unusual method": zipped(TABLES, zipfile.ZIP_BZIP2),
    "limit of 200,000 rows": ROWS + b"\n" * 300_000,
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_gets_a_clear_error(message):
    with pytest.raises(mf.DataError, match=f"^Cannot read the input: .*{message}"):
        read(BAD_FILES[message])


@pytest.mark.parametrize("trick", ["plain", "nested", "understated"])
def test_a_zip_that_unpacks_past_the_limit_is_refused_without_unpacking(trick, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1_000_000)
    bomb, message = zipped({"x-data-rows.csv": b"\n" * 20_000_000}), "larger than the limit"
    if trick == "nested":
        inner = zipped({"a.txt": b"\n" * 600_000})
        bomb = zipped({"a.zip": inner, "b.zip": inner})
    elif trick == "understated":
        bomb = bomb.replace(struct.pack("<I", 20_000_000), struct.pack("<I", 100))
        message = "damaged"
    tracemalloc.start()
    try:
        with pytest.raises(mf.DataError, match=message):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 3_000_000
    finally:
        tracemalloc.stop()


SHORT = {form: WRITERS[form](small_review()[1:4]) for form in ("rm5", "csv", "rows", "package")}
JUNK = [b"", b"0", b"-1", b"1e308", b"1e-320", b"inf", b"NaN", b"0.5", b'"', b",", b"\n", b"\xff"]


@settings(max_examples=50)
@given(
    st.sampled_from(sorted(SHORT)),
    st.lists(st.tuples(st.integers(0, 10**6), st.sampled_from(JUNK)), min_size=1, max_size=3),
)
def test_a_damaged_file_is_refused_or_reanalysed(form, edits):
    pieces = re.split(rb"([\w.-]+)", SHORT[form])
    for place, junk in edits:
        pieces[place % len(pieces) | 1 if place % len(pieces) < len(pieces) - 1 else 1] = junk
    try:
        review = read(b"".join(pieces))
    except mf.DataError as error:
        assert str(error).startswith("Cannot read the input: ")
        return
    result = checked(review)
    assert not result.tidy()["error"].str.match(r"\w+(Error|Warning): ").any()
    assert result.report().count("<article") == len(review.analyses)


def test_a_quotation_mark_that_is_never_closed_is_named():
    header, first, *others = FILES["rows"].decode("utf-8-sig").replace('"', "").splitlines()
    opened = first.rpartition(",")[0] + ',"'
    with pytest.raises(mf.DataError, match="never closed"):
        read("\n".join([header, opened, *others]).encode())
