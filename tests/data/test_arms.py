import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf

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
    return mf.pair_arms(frame, **{"study": "study", "arm": "arm", "control": "placebo"} | options)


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
        (
            {"arm": ["low", "Placebo", "Placebo", "Placebo", "low"]},
            "more than one row of study 'A'",
        ),
        ({"arm": ["low", "Placebo", None, "Placebo", "low"]}, "no value in 'arm' for study 'A'"),
        ({"arm": ["low", "none", "high", "none", "low"]}, "not one of the arms"),
        ({"Study": ["A", "A", None, "B", None]}, "Name the study on every row"),
        ({"Events": [97, 27, 14, 35, 23]}, "above the group size in an arm of study 'A'"),
        ({"Events": [-1, 27, 14, 35, 23]}, "negative"),
        ({"size": 1}, "could each be n="),
        ({"mean": 1}, "mean=, sd="),
    ],
)
def test_slips_are_refused(change, message):
    with pytest.raises(mf.MetaframeError, match=message):
        paired(ARMS.assign(**change), multi_arm="combine")


DOSES = pd.DataFrame(
    {
        "study": "A",
        "arm": ["placebo", "low", "high"],
        "n": [76, 75, 78],
        "resp": [48, 49, 60],
        "drop": [19, 23, 23],
        "se": [1.0, 1.1, 1.1],
    }
)


@pytest.mark.parametrize(("multi_arm", "side"), [("combine", "1"), ("split", "0")])
def test_a_column_that_no_longer_fits_its_size_is_not_carried(multi_arm, side):
    table = paired(DOSES, events="resp", multi_arm=multi_arm)
    assert table[[f"drop_{side}", f"se_{side}"]].isna().all(axis=None)
    with pytest.raises(mf.DataError, match=r"'A.*events='drop'"):
        mf.MetaModel("risk_ratio(drop_1, n1, drop_0, n0) ~ 1", table)


def test_outcomes_side_by_side_and_in_rows():
    wide = paired(DOSES, events=["resp", "drop"], multi_arm="combine")
    assert wide[["outcome", *COUNTS]].values.tolist() == [
        ["resp", 109, 153, 48, 76],
        ["drop", 46, 153, 19, 76],
    ]
    model = mf.MetaModel("risk_ratio(e1, n1, e0, n0) ~ 1", wide[wide.outcome == "drop"])
    assert np.exp(model.data.y) == pytest.approx([1.20], abs=0.005)
    assert "combined arms" in " ".join(model.data.methods_sentences([]))
    long = DOSES.melt(["study", "arm", "n", "se"], var_name="what", value_name="events")
    long.loc[[1, 2, 4, 5], "what"] = None
    pd.testing.assert_frame_equal(paired(long, outcome="what", multi_arm="combine"), wide)


def test_outcomes_of_two_kinds():
    options = {"events": {"response": "resp"}, "mean": {"pain": "drop"}, "se": {"pain": "se"}}
    table = paired(DOSES[:2], **options).set_index("outcome")
    assert table.loc["response", COUNTS].tolist() == [49, 75, 48, 76]
    assert table.loc["pain", ["m1", "sd1"]].tolist() == pytest.approx([23, 1.1 * 75**0.5])


def test_two_doses_under_one_name_are_combined_or_split():
    frame = DOSES.assign(arm=["Placebo", "drug", "Drug"])
    assert paired(frame, events="resp")[COUNTS].values.tolist() == [[109, 153, 48, 76]]
    split = paired(frame, events="resp", multi_arm="split")
    assert (split.study.nunique(), split.n0.tolist()) == (2, [38, 38])


def test_two_visits_are_not_two_arms():
    frame = pd.concat([DOSES[:2].assign(week=4), DOSES[:2].assign(week=12)], ignore_index=True)
    for rows in (frame, frame[1:]):
        with pytest.raises(mf.DataError, match="outcome='week'"):
            paired(rows, events="resp", multi_arm="combine")
    assert paired(frame, events="resp", outcome="week").outcome.tolist() == [4, 12]
    with pytest.raises(mf.DataError, match="Remove the repeat"):
        paired(DOSES.iloc[[0, 1, 1]], events="resp")


def test_a_study_named_on_its_first_row_only_and_totals():
    expected = paired(multi_arm="combine")
    once = ARMS.assign(Study=["A", None, None, "B", None])
    pd.testing.assert_frame_equal(paired(once, multi_arm="combine"), expected)
    once.loc[5] = [None, "Total", 58, 433, None, 0]
    with pytest.warns(mf.MetaframeWarning, match="Left out 'B Total'"):
        assert paired(once, multi_arm="combine")[COUNTS].equals(expected[COUNTS])


def test_each_arm_is_converted_as_in_a_formula_and_its_model_says_so():
    frame = pd.DataFrame(
        {
            "study": list("AABBCC"),
            "arm": ["drug", "placebo"] * 3,
            "n": [30, 31, 40, 41, 50, 51],
            "typed": ["4,1 (2,0)", "5,2 (2,1)", None, None, "3 (1)", None],
            "middle": [None, None, "4 [3–6]", "5 [4–7]", None, "5 [3–7]"],
        }
    )
    table = paired(frame, mean_sd="typed", median_iqr="middle")
    model = mf.MetaModel("smd(m1, sd1, n1, m0, sd0, n0) ~ 1", table[::-1].reset_index(drop=True))
    wide = frame[::2].merge(frame[1::2], on="study")[::-1]
    arms = (f"arm(n_{x}, mean_sd=typed_{x}, median_iqr=middle_{x})" for x in "xy")
    direct = mf.MetaModel(f"smd({', '.join(arms)}) ~ 1", wide)
    assert model.data.y == pytest.approx(direct.data.y)
    pd.testing.assert_frame_equal(model.derivations.iloc[:, :4], direct.derivations.iloc[:, :4])
    assert model.without_derived().data.labels == ("A",)


def test_percentages_changes_and_rates():
    percent = paired(DOSES[:2].assign(p=["63.2%", "65.3"]), percent="p")
    assert percent[COUNTS].values.tolist() == [[49, 75, 48, 76]]
    changes = {"before": "resp", "sd_before": "se", "after": "drop", "sd_after": "se", "r": 0.5}
    assert paired(DOSES[:2], **changes).loc[0, ["m1", "sd1"]].tolist() == pytest.approx([-26, 1.1])
    rates = paired(DOSES.rename(columns={"n": "years"})[:2], events="resp", time="years")
    assert rates[["e1", "t1"]].values.tolist() == [[49, 75]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"medain": "se"}, "Did you mean 'median'"),
        ({"events": ["resp", "drop"], "n": ["n"]}, "lists of one length"),
        ({"events": "resp", "q1": "se"}, "what else arm"),
    ],
)
def test_options_that_cannot_act_are_refused(options, message):
    with pytest.raises(mf.OptionError, match=message):
        paired(DOSES[:2], **options)


def test_the_control_may_be_spelt_in_another_way():
    assert len(paired(DOSES[:2].replace("placebo", "Placebo."), events="resp")) == 1
