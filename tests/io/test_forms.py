"""Each way of saving a table gives the clean file's numbers."""

import codecs
import io
import re

import pandas as pd
import pytest

import metaframe as mf

FORMULA = "mean_difference(m1, sd1, n1, m0, sd0, n0) ~ 1"
CLEAN = """study,m1,sd1,n1,m0,sd0,n0
Müller 2019,-1.25,2.5,16913,0.5,2.25,17854
007,-0.125,1.75,306,-0.25,2.125,303
O’Neil,1.5,3,1716,2.75,3.5,1665
1.10,-2,2.875,85,-1.125,2.5,88
Lee,0.75,,120,1.5,2,118
"""
SEMICOLONS = re.sub(r"(?<!\n1)\.", ",", CLEAN.replace(",", ";"))


def grouped(text, gap, quote=""):
    return re.sub(r"(?<=[,;])(\d+)(\d{3})(?=[,;\n])", rf"{quote}\1{gap}\2{quote}", text)


def each_line(template):
    return "".join(template.format(line) + "\n" for line in CLEAN.splitlines())


FORMS = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "accents stored apart": CLEAN.replace("ü", "u\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', SEMICOLONS).replace(";", ","),
    "a line that names the separator": "sep=;\n" + SEMICOLONS,
    "thousands commas": grouped(CLEAN, ",", '"'),
    "thousands points": grouped(SEMICOLONS, "."),
    "thousands spaces": grouped(SEMICOLONS, "\u202f"),
    "thousands apostrophes": grouped(CLEAN, "’"),
    "Unicode minus": CLEAN.replace("-", "−"),
    "en dash as minus": CLEAN.replace("-", "–").encode("cp1252"),
    "raised decimal point": re.sub(r"(?<!\n1)\.", "·", CLEAN),
    "spaces around cells": each_line(" {} ").replace(",", " , "),
    "no-break spaces around cells": CLEAN.replace(",", "\xa0,"),
    "headers in capitals": CLEAN[:26].upper() + CLEAN[26:],
    "title rows": 'Table 1, trials\n"Searched on\n1 May",2020\n\n' + CLEAN,
    "padded title rows": "Review 12;;;;;;\n;;;;;;\n" + SEMICOLONS,
    "group names above the header": ",Treated,,,Control,,\n" + CLEAN,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n,,,,,,\n  \n"),
    "empty columns": each_line(",{},,").replace(",", ",,"),
    "a separator after each row of data": each_line("{},").replace(",\n", "\n", 1),
    "code fence": f"```csv\n{CLEAN}```\n",
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2).replace("5\n", "5\r"),
    "no last line end": CLEAN.rstrip(),
    **{
        f"missing as {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "NR", "n/a", ".", "-", "N/A", " nr ", "–", "#N/A")
    },
}


def fitted(frame):
    with pytest.warns(mf.MetaframeWarning, match=r"'Lee' \(no value in '(sd1|SD1)'"):
        fit = mf.MetaModel(FORMULA, frame).fit(mf.Wald())
    return fit.data.labels, fit.estimate, fit.conf_int(), fit.tau2


@pytest.fixture(scope="module")
def clean():
    return pd.read_csv(io.StringIO(CLEAN), dtype={"study": str})


@pytest.mark.parametrize("form", FORMS)
def test_text_files(form, clean, tmp_path):
    content = FORMS[form]
    content = content.encode() if isinstance(content, str) else content
    assert content != CLEAN.encode()
    (tmp_path / "trials.csv").write_bytes(content)
    frame = mf.read_table(tmp_path / "trials.csv")
    assert fitted(frame) == fitted(clean)
    pd.testing.assert_frame_equal(frame.rename(columns=str.lower), clean)


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("offset", [0, 3])
def test_workbooks(as_text, offset, clean, tmp_path):
    typed = pd.read_csv(io.StringIO(SEMICOLONS), sep=";", dtype=str) if as_text else clean
    with pd.ExcelWriter(tmp_path / "review.xlsx", engine="openpyxl") as writer:
        typed.to_excel(writer, index=False, startrow=offset, startcol=offset, na_rep="NR")
        if offset:
            writer.book.active["A1"] = "Extraction sheet"
    assert fitted(mf.read_table(tmp_path / "review.xlsx")) == fitted(clean)


@pytest.mark.parametrize(("separator", "gap"), [(",", ","), ("\t", ","), (";", "."), ("\t", ".")])
def test_counts_with_thousands_separators_and_no_decimals(separator, gap):
    typed = mf.datasets.bcg().map(lambda x: x if isinstance(x, str) else f"{x:,}".replace(",", gap))
    text = typed.to_csv(index=False, sep=separator)
    assert f"16{gap}913" in text
    pd.testing.assert_frame_equal(mf.read_table(io.StringIO(text)), mf.datasets.bcg())
