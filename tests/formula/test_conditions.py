import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.formula.conditions import pick_rows

pytestmark = pytest.mark.filterwarnings("error")

TRIALS = pd.DataFrame(
    {
        "study": list("ABCD"),
        "year": [1999, 2010, 2015, 2021],
        "design": ["RCT", "cohort", "RCT", "RCT"],
        "Risk of bias": pd.Categorical(
            ["low", "high", "some", "low"], ["low", "some", "high"], True
        ),
        "n": pd.array([10, None, 300, 9], dtype="Int64"),
        "code": ["9", "10", "007", "100"],
        "ended": ["12/03/2020", "01/04/2022", "15/01/2021", "23/11/2019"],
        "began": pd.to_datetime(["2018-01-01", "2019-06-01", "2020-01-01", "2017-01-01"]),
        "blind": [True, False, True, False],
    },
    index=[5, 6, 7, 8],
)


@pytest.mark.parametrize(
    ("condition", "picked"),
    [
        ("year >= 2010 & design == 'RCT'", "CD"),
        ('year < 2000 or not design == "RCT"', "AB"),
        ("2000 < year < 2020", "BC"),
        ("study in ['A', 'D']", "AD"),
        ("!(study %in% c('A', 'D'))", "BC"),
        ("`risk of bias` <= 'some'", "ACD"),
        ("is.na(n) | n > 100", "BC"),
        ("year != 2010 & n < 100", "AD"),
        ("code > 9", "BD"),
        ("code > '9'", "BD"),
        ("code == '007'", "C"),
        ("ended >= '2021-01-01'", "BC"),
        ("began > '2019-01-01'", "BC"),
        ("blind", "AC"),
        ("design == 'rct'", "ACD"),
        ("design.str.startswith('co')", "B"),
    ],
)
def test_rows_are_picked_and_keep_their_index(condition, picked):
    found = pick_rows(TRIALS, condition)
    pd.testing.assert_frame_equal(found, TRIALS[TRIALS.study.isin(list(picked))])


@pytest.mark.parametrize(("condition", "picked"), [("n > 100", "C"), ("!(n > 100)", "AD")])
def test_an_undecided_row_is_left_out_by_name(condition, picked):
    with pytest.warns(mf.MetaframeWarning, match="1 row .* study 'B'.*is.na"):
        assert "".join(pick_rows(TRIALS, condition).study) == picked


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("design = 'RCT'", "write =="),
        ("design == RCT", "no column 'RCT'.*in quotes"),
        ("design == 'survey'", "No row .* 'RCT' and 'cohort'"),
        ("year > 2030", "from 1999 to 2021"),
        ("year", "true or false"),
        ("design == 1", "compared with a number"),
        ("ended > 2020", "in quotes"),
        ("began > '01/02/2019'", "could be 02 January 2019 or 01 February 2019"),
    ],
)
def test_slips_are_explained(condition, message):
    with pytest.raises(mf.MetaframeError, match=message):
        pick_rows(TRIALS, condition)


WORDS = ["year", "n", "code", "ended", "began", "blind", "'RCT'", "2", "2:3", "c(", "is.na(", "NA"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*WORDS, *"()[]!&|<^*,.`'", "==", "%in%", "%%", "in"]), max_size=7))
@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning", "ignore::SyntaxWarning")
def test_any_text_picks_rows_or_is_refused(tokens):
    with contextlib.suppress(mf.MetaframeError):
        assert np.isin(pick_rows(TRIALS, " ".join(tokens)).index, TRIALS.index).all()
