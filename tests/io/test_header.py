"""Headers of two rows, and what a model learns of the file: its rows and its missing words."""

import io

import pandas as pd
import pytest

import metaframe as mf
from tests.io.test_reading import read
from tests.io.test_workbook import workbook

pytestmark = pytest.mark.filterwarnings("error")

ARMS = ["Study", "Drug Events", "Drug Total", "Control Events", "Control Total", "Year"]
BODY = "A,1,10,2,20,2001\nB,3,30,4,40,2002\n"


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Study,Drug,,Control,,Year\n,Events,Total,Events,Total,\n", ARMS),
        (",Drug,,Control,,\nStudy,Events,Total,Events,Total,Year\n", ARMS),
        ("Study,Drug,Drug,Control,Control,Year\n,Events,Total,Events,Total,\n", ARMS),
        ("Deaths\n\nStudy,Drug,,Control,,Year\n,Events,Total,Events,Total,\n", ARMS),
        (",Drug,,Control,,\nStudy,e1,n1,e0,n0,Year\n", ["Study", "e1", "n1", "e0", "n0", "Year"]),
        ("Study,Drug,,Control,,\n,e1,n1,e0,n0,Year\n", ["Study", "e1", "n1", "e0", "n0", "Year"]),
        ("Study,n,OR,CI,,Year\n,,,low,high,\n", ["Study", "n", "OR", "CI low", "CI high", "Year"]),
    ],
)
def test_a_header_of_two_rows(header, names):
    rows = [[cell or None for cell in line.split(",")] for line in (header + BODY).splitlines()]
    for frame in (read(header + BODY), mf.read_table(workbook(Data=rows))):
        assert frame.columns.tolist() == names
        assert frame.iloc[:, 2].tolist() == [10, 30]


def test_the_rows_of_a_header_can_be_given():
    text = "Study,Deaths,\n,2019,2020\nA,1,2\n"
    assert read(text, header_row=[1, 2]).columns.tolist() == ["Study", "Deaths 2019", "Deaths 2020"]
    with pytest.raises(mf.OptionError, match="two in turn"):
        read(text, header_row=[1, 3])


def test_a_first_study_without_numbers_is_no_header():
    assert len(read("study,y,se,\nA,unclear,unclear,unclear\nB,1,2,5\nC,3,4,6\n")) == 3


def test_without_labels_a_study_is_its_row_in_the_file():
    frame = read("Trials\n\ny,se\n0.1,1\n0.2,2\n0.3,-1\n")
    for table in (frame, frame[1:], frame[::-1], frame.assign(w=1)):
        with pytest.raises(mf.DataError, match="'row 6'"):
            mf.MetaModel("effect(y, se=se) ~ 1", table)
    # With a new index the rows cannot be traced, and are not given wrong numbers.
    renumbered = frame[::-1].reset_index(drop=True)
    assert mf.MetaModel("effect(y, se=1) ~ 1", renumbered).data.labels == ("0", "1", "2")


def test_rows_are_counted_with_the_empty_ones():
    rows = [["study", "y"], ["A", 1], [], [None, 2]]
    for frame in (read("study,y\nA,1\n\n,2\n"), mf.read_table(workbook(Data=rows))):
        assert mf.MetaModel("effect(y, se=1) ~ 1", frame).data.labels == ("A", "row 4")


DRUGS = "study,drug,y,n\nA,NMN,1,NR\nB,NR,2,999\nC,Niacin,3,30\nD,NMN,4,40\nE,?,5,50\n"


def test_a_group_that_looks_missing_is_quoted():
    with pytest.warns(mf.MetaframeWarning, match="study 'B'.*'NR' in 'drug'.*missing_words"):
        mf.MetaModel("effect(y, se=1) ~ drug", read(DRUGS))


def test_the_words_for_missing_can_be_given():
    assert read(DRUGS, missing_words=[]).drug.notna().all()
    frame = read(DRUGS, missing_words=["?", 999])
    assert frame.drug.fillna("").tolist() == ["NMN", "NR", "Niacin", "NMN", ""]
    assert frame.n.fillna(0).tolist() == [0, 0, 30, 40, 50]


@pytest.mark.parametrize("code", ["007", '"007"', " 007", "12345678901234567"])
@pytest.mark.parametrize("form", ["{},a,0.5", "a,0.5,{}", '"a,b",{},0.5', "01/02/2020,{},05"])
def test_a_code_far_down_stays_as_typed(code, form):
    ids = [*range(1000, 3500), code, 4000]
    text = "p,q,r\n" + "".join(form.format(value) + "\n" for value in ids)
    assert (read(text).iloc[2500] == code.strip('" ')).any()


def test_a_frame_with_its_notes_can_be_saved_as_parquet():
    pytest.importorskip("pyarrow")
    read(DRUGS).to_parquet(file := io.BytesIO())
    assert len(pd.read_parquet(file)) == 5
