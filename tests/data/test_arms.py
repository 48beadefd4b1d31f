import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.data.arms import pair_arms

pytestmark = pytest.mark.filterwarnings("error")

ARMS = pd.DataFrame(
    {
        "Study": list("AAABB"),
        "arm": ["low", "Placebo", "high", "Placebo", "low"],
        "Events": [17, 27, 14, 35, 23],
        "Total": [96, 101, 102, 218, 215],
        "year": [2001, None, None, 2005, 2005],
        "dose": [5, 0, 20, 0, 10],
    }
)
COUNTS = ["e1", "n1", "e0", "n0"]


def paired(frame=ARMS, **options):
    return pair_arms(frame, **{"study": "study", "arm": "arm", "control": "placebo"} | options)


def test_three_arms_need_a_decision():
    with pytest.raises(mf.OptionError, match=r"study 'A'.*counted twice.*'combine'.*'split'"):
        paired()


def test_combining_adds_the_treated_arms():
    table = paired(multi_arm="combine")
    assert table[COUNTS].values.tolist() == [[31, 198, 27, 101], [23, 215, 35, 218]]
    assert table.treated.tolist() == ["low + high", "low"]
    assert table.year.tolist() == [2001, 2005]
    assert table.dose_1.isna().tolist() == [True, False]


def test_splitting_shares_out_the_control():
    table = paired(multi_arm="split")
    assert table.study.tolist() == ["A (low)", "A (high)", "B"]
    assert table.dose_1.tolist() == [5, 20, 10]
    fit = mf.MetaModel("odds_ratio(e1, n1, e0, n0) ~ 1", table).fit(mf.Wald())
    assert [fit.estimate, *fit.conf_int()] == pytest.approx([0.5671, 0.3779, 0.8510], abs=5e-5)


@settings(max_examples=25)
@given(st.lists(st.integers(2, 30), min_size=2, max_size=5), st.randoms(use_true_random=False))
def test_means_are_those_of_the_participants_and_each_counts_once(sizes, random):
    rng = np.random.default_rng(sum(sizes))
    people = [rng.normal(i, 1 + i, size) for i, size in enumerate(sizes)]
    rows = [["A", i, x.mean(), x.std(ddof=1), len(x)] for i, x in enumerate(people)]
    random.shuffle(rows)
    frame = pd.DataFrame(rows, columns=["study", "arm", "mean", "SD", "N"])
    treated = np.concatenate(people[1:])
    one = paired(frame, control=0, multi_arm="combine").iloc[0]
    assert [one.m1, one.sd1, one.n1] == pytest.approx(
        [treated.mean(), treated.std(ddof=1), len(treated)]
    )
    split = paired(frame, control=0, multi_arm="split")
    assert split.n0.sum() + split.n1.sum() == pytest.approx(sum(sizes))
    assert split.sd0.tolist() == pytest.approx([people[0].std(ddof=1)] * len(split))


def test_a_study_without_the_control_is_named_and_other_names_can_be_given():
    frame = ARMS[1:].assign(arm=["Placebo", "high", "Usual care", "low"])
    with pytest.warns(mf.MetaframeWarning, match="Left out study 'B'"):
        assert len(paired(frame)) == 1
    assert paired(frame, control=["Placebo", "Usual care"]).e0.tolist() == [27, 35]


def test_a_missing_number_is_not_summed_as_zero():
    table = paired(ARMS.assign(Events=[17, 27, None, 35, 23]), multi_arm="combine")
    assert table.e1.isna().tolist() == [True, False]


def test_studies_from_two_columns_and_named_numbers():
    frame = ARMS[1:].rename(columns={"Study": "author", "Events": "strokes"}).fillna(2001)
    table = paired(frame, study=["author", "year"], events="strokes")
    assert table.study.tolist() == ["A 2001", "B 2005"]
    assert table.e1.tolist() == [14, 23]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arm": ["low", "Placebo", "low", "Placebo", "low"]}, "more than one row of study 'A'"),
        ({"arm": ["low", "Placebo", None, "Placebo", "low"]}, "no value in 'arm' for study 'A'"),
        ({"arm": ["low", "none", "high", "none", "low"]}, "not one of the arms"),
        ({"Study": ["A", None, None, "B", None]}, "no merged cells"),
        ({"Events": [97, 27, 14, 35, 23]}, "above the group size in an arm of study 'A'"),
        ({"Events": [-1, 27, 14, 35, 23]}, "negative"),
        ({"size": 1}, "could each be n="),
        ({"mean": 1}, "mean=, sd="),
    ],
)
def test_slips_are_refused(change, message):
    with pytest.raises(mf.MetaframeError, match=message):
        paired(ARMS.assign(**change), multi_arm="combine")
