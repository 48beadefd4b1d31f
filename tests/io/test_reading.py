"""What the reader keeps, what it refuses, and how it says so."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from tests.support import ignoring_warnings


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return mf.read_table(io.BytesIO(content), **options)


@pytest.mark.parametrize(
    "text",
    [
        'study,y,se\nA,"1,234",1\nB,"2,500",2\n',
        "study;y;se\nA;1,234;1\nB;2,500;2\n",
        "study\ty\tse\nA\t1,234\t1\nB\t2,500\t2\n",
        "study;y;a;b\nA;1,234;0,5;0.5\nB;2,500;0,25;0.25\n",
    ],
)
def test_an_ambiguous_number_names_the_option_that_settles_it(text):
    with pytest.raises(mf.DataError, match=r"'1,234' in column 'y' is ambiguous.*--decimal"):
        read(text)
    assert read(text, decimal=",").y.tolist() == [1.234, 2.5]
    assert read(text, decimal=".").y.tolist() == [1234, 2500]


@pytest.mark.parametrize(
    "text", ["study;y\nA;1.234\nB;2.500\n", "study;y\nA;112\nB;111,234\nC;113,567\n"]
)
def test_other_ambiguous_numbers(text):
    with pytest.raises(mf.DataError, match="ambiguous"):
        read(text)


@pytest.mark.parametrize(
    ("text", "y"),
    [
        ("study,y\nA,1.234\nB,306\n", [1.234, 306]),
        ("study\ty\nA\t1.234\nB\t2.500\n", [1.234, 2.5]),
        ("study;y\nA;1,234\nB;0,500\n", [1.234, 0.5]),
        ("study;y\nA;1,234\nB;1,234,567\n", [1234, 1234567]),
        ("study;y\nA;1,234\nB;1,23,456\n", [1234, 123456]),
        ("study;y;se\nA;1,234;0.5\nB;2,500;1\n", [1234, 2500]),
        ('study,y,refs\nA,1.234,"1,2"\nB,0.5,3\nC,0.25,4\n', [1.234, 0.5, 0.25]),
        ("study;y\n1.1;1,234\n1.2;2,5\n", [1.234, 2.5]),
    ],
)
def test_clues_to_the_decimal_mark(text, y):
    assert read(text).y.tolist() == y


@pytest.mark.parametrize(
    "labels",
    [["007", "7", "12"], ["1.10", "1.1", "1e3"], ["NA", "NR", "None"], ["1,234", "+5", "TRUE"]],
)
def test_labels_stay_as_typed(labels):
    text = pd.DataFrame({"Trial": labels, "y": [0.5, 1, 2]}).to_csv(index=False)
    assert read(text, study="trial").Trial.tolist() == labels
    assert read(text.replace("Trial", "Study")).Study.tolist() == labels


def test_types_of_other_columns():
    frame = read("id,arm,er,open,site\n007,None,+,TRUE,1\n012,NR,-,false,2\n")
    assert (frame.id.tolist(), frame.er.tolist()) == (["007", "012"], ["+", "-"])
    assert frame.arm[0] == "None" and pd.isna(frame.arm[1])
    assert (frame.open.dtype, frame.site.dtype) == (bool, np.int64)


def test_a_participant_with_no_study_is_not_a_study_called_na():
    assert read("study,y\nA,1\nA,2\nNA,3\n").study.isna().tolist() == [False, False, True]


def test_a_stray_word_is_refused_and_leaves_the_other_numbers_right():
    frame = read("study;y;se\nA;1.234;0,5\nB;about 3;0,5\nC;2,5;0,5\n")
    with pytest.raises(mf.DataError, match="has 'about 3' for study 'B'"):
        mf.MetaModel("effect(y, se=se) ~ 1", frame)
    assert mf.MetaModel("effect(y, se=se) ~ 1", frame.drop(1)).data.y.tolist() == [1234, 2.5]


@pytest.mark.parametrize(
    "text",
    [
        "study,y,se\nA,NR,NR\nB,1,2\n",
        "study,y,se\nAdults,,\nB,1,2\n",
        "study,y,se\n,mm,mm\nB,1,2\n",
        "Trials of BCG, 1950, final\nstudy,y,se\nB,1,2\n",
        "Trials of A, B, C, and D\nstudy,y,se\nB,1,2\n",
        "Table 1,Outcome,Mortality\nstudy,y,se\nB,1,2\n",
        "Author,Smith\nYear,2020\nstudy,y,se\nB,1,2\n",
        "One, two, three\n\nstudy,y,se\nB,1,2\n",
        "study,y,se\nB,1,2\n\nstudy,y,se\nC,3,4\n",
        "study,y,se\nSmith; Jones; Lee; Roy,1,2\nKim; Ali; Fox; Wu,3,4\n",
    ],
)
def test_the_header_is_found(text):
    frame = read(text)
    assert frame.columns.tolist() == ["study", "y", "se"]
    assert len(frame) == len(text.partition("se\n")[2].replace("\n\n", "\n").splitlines())


def test_options_settle_the_layout():
    frame = read(
        "a b c d\nstudy y\nИванов 1.5\n".encode("cp1251"),
        separator=" ",
        header_row=2,
        encoding="cp1251",
    )
    assert frame.to_dict("list") == {"study": ["Иванов"], "y": [1.5]}
    assert read('"","y"\n"1",0.5\n').columns.tolist() == ["column 1", "y"]


@pytest.mark.parametrize(
    ("label", "encoding", "shown"),
    [("Müller 2019", "cp1252", "Müller 2019"), ("Иванов", "cp1251", "Èâàíîâ")],
)
def test_the_summary_quotes_a_label_of_a_file_that_is_not_unicode(label, encoding, shown):
    def summary(content, **options):
        model = mf.MetaModel("effect(y, se=1) ~ 1", read(content, **options))
        return " ".join(str(model.where("y > 0").fit(mf.Wald(tau2=0)).summary()).split())

    text = f"study,y\nLee,1\n{label},2\n"
    assert f"Windows-1252, which gives '{shown}'" in summary(text.encode(encoding))
    assert "Windows-1252" not in summary(text.encode(encoding), encoding=encoding)
    assert "Windows-1252" not in summary(text.encode("utf-16"))


@pytest.mark.parametrize("label", ["−0.5 2019", "Иванов ≥", "Şahin 田中", "±"])
def test_utf8_is_never_taken_for_windows_1252(label):
    assert read(f"Study ID\tevents_treat\tn\r\n{label}\t2\t1\r\nAli\t9\t0\n").iloc[0, 0] == label


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("study,y\n", "no rows of data"),
        ("study,e,n\nA,1,20\nB,2,16,913\n", "line 3 has 4 cells, but the header has 3"),
        ("study,n,note\nA,20,\nB,16,913,\n", "line 3 has 4 cells"),
        ("study,y,se\nA,1,5,0,3\nB,2,5,0,4\n", "line 2 has 5 cells"),
        ('study;y\nA;1\n"B;2\nC;3\n', "line 3 has a quotation mark"),
        ("study,y\nMüller,1\n".encode("cp850"), "--encoding"),
        (b"\xd0\xcf\x11\xe0rest", r"not an \.xls workbook"),
        (b"PK\x03\x04rest", "damaged"),
        (b"study,y\nA,1\x002\n", "NUL"),
    ],
)
def test_unreadable_files(content, message):
    with pytest.raises(mf.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"separator": "ab"}, {"encoding": "x"}, {"header_row": 0}, {"sheet": "A"}],
)
def test_bad_options(options):
    with pytest.raises(mf.OptionError, match=next(iter(options))):
        read("study,y\nA,1\n", **options)


def test_paths_that_are_no_file(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(mf.DataError, match="Cannot read"):
            mf.read_table(path)
    with pytest.raises(mf.ArgumentTypeError):
        mf.read_table(3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [("A,1,2,x\nB,2,3\n", "fewer cells.*line 3"), ('A,1,2,"\nB,2,3,"\n', "Lines 2 to 3")],
)
def test_doubtful_rows_are_warned_of_once_and_reach_the_summary(rows, message):
    with pytest.warns(mf.MetaframeWarning, match=message):
        frame = read(f"study,y,se,note\n{rows}C,3,4,z\n")
    assert "of the file" in mf.MetaModel("effect(y, se=se) ~ 1", frame).fit(mf.Wald()).warnings[0]


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.text('ab01,;.\t\n\r" -e−', max_size=40))
def test_any_content_gives_a_table_or_a_clear_error(content):
    with ignoring_warnings(), contextlib.suppress(mf.DataError):
        assert len(read(content)) > 0


@pytest.mark.parametrize("label", ["Šťastný", "Šťastnýs"])
def test_another_code_page_is_not_taken_for_utf_16(label):
    content = f"study,y\nLee,1\n{label},2\n".encode("cp1250")
    with pytest.raises(mf.DataError, match="name its encoding"):
        read(content)
    assert read(content, encoding="cp1250")["study"][1] == label
