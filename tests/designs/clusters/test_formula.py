"""Random terms on aggregate data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from tests.cluster_support import model, random_table, table
from tests.support import ignoring_warnings


def levels(terms, frame):
    return [(level.name, level.n_groups) for level in model(terms, frame).data.components]


@pytest.mark.parametrize(
    ("terms", "inner"),
    [
        ("(1 | district/school)", "district/school"),
        ("1 + (1|district) + (1|district:school)", "district:school"),
        ("(1 | id) + (1 | `district`)", "id"),
        ("(1 | district)", "effect"),
    ],
)
def test_a_level_that_identifies_the_rows_is_their_own_effect(terms, inner):
    frame = table("schools").rename_axis("id")
    assert levels(terms, frame) == [("district", 11), (inner, 56)]


def test_inner_labels_reused_across_outer_ones_are_different_groups():
    frame = random_table(1)
    pairs = len(frame.groupby(["paper", "sample"]))
    assert levels("(1 | paper/sample)", frame)[1] == ("paper/sample", pairs)


def test_crossed_terms_say_how_to_nest_labels_that_are_reused():
    summary = model("(1 | paper) + (1 | sample)", random_table(1)).fit().summary()
    assert "write (1 | paper/sample)" in " ".join(str(summary).split())


def test_one_cluster_is_refused():
    with pytest.raises(mf.DataError, match=r"one cluster \(paper 'A'\)"):
        model("(1 | paper)", random_table(1).assign(paper="A"))


def test_levels_that_group_alike_share_one_variance():
    with pytest.warns(mf.MetaframeWarning, match="cannot be told apart"):
        found = levels("(1 | paper/sample)", random_table(1).assign(sample=1))
    assert [name for name, _ in found] == ["paper", "effect"]


def test_rows_without_a_cluster_are_dropped_by_name():
    frame = random_table(1).astype({"paper": float})
    frame.loc[0, "paper"] = frame.loc[frame["paper"] == 7, "yi"] = np.nan
    with pytest.warns(mf.MetaframeWarning, match="no value in 'paper'"):
        data = model("(1 | paper)", frame).data
    assert (data.k, data.n_given, data.labels[0]) == (7, 8, "0")


def test_slips_in_the_clusters_labels_are_caught():
    columns = {"yi": [1, 2, 3], "vi": 1}
    spellings = ["Li", "li ", "Wu"]
    assert model("(1 | paper)", columns | {"paper": spellings}).data.labels == ("Li", "Wu")
    with pytest.warns(mf.MetaframeWarning, match="differ only in letter case"):
        declared = model("(1 | paper)", columns | {"paper": pd.Categorical(spellings)})
    assert declared.data.k == 3
    with pytest.raises(mf.DataError, match="'#REF!'"):
        model("(1 | paper)", columns | {"paper": ["Li", "#REF!", "Wu"]})


def test_a_blank_cluster_is_refused():
    with pytest.raises(mf.DataError, match="'paper' is blank at position 3"):
        model("(1 | paper)", {"yi": [1, 2, 3], "vi": 1, "paper": ["a", "b", " "]})


@pytest.mark.parametrize(
    "inside", ["0 + outcome", "outcome - 1", "-1 + outcome", "0+factor(outcome)"]
)
def test_outcomes_replace_the_rows_own_effect(inside):
    assert levels(f"0 + outcome + ({inside} | trial)", table("berkey")) == [("trial", 5)]


def test_repeated_outcomes_in_a_cluster_are_pointed_out():
    with pytest.warns(mf.MetaframeWarning, match="several effects for one 'outcome'"):
        model("(0 + outcome | paper)", random_table(1))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(outcome | paper)", r"not supported.*\(0 \+ outcome \| trial\)"),
        ("(1 + x | paper)", "not supported"),
        ("(1 || paper)", "not supported"),
        ("(1 | paper + sample)", "not supported"),
        ("(0 + x | paper)", r"random slopes.*C\(x\)"),
        ("(1 | papr)", "Did you mean 'paper'"),
        ("(0 + outcome | paper/sample)", "Only one level"),
        ("(1 | paper) + (0 + outcome | paper)", "already include"),
    ],
)
def test_other_terms_are_refused(terms, message):
    with pytest.raises(mf.FormulaError, match=message):
        model(terms, random_table(1))


def test_a_misspelt_left_side_is_not_taken_for_participant_data():
    with pytest.raises(mf.FormulaError, match="Did you mean 'effect'"):
        mf.MetaModel("efect(yi, var=vi) ~ (1 | paper)", random_table(1))


def test_any_header_can_name_the_clusters():
    frame = random_table(1).rename(columns={"paper": "paper.id", "sample": "a/b: c"})
    assert levels("(1 | paper.id/`a/b: c`)", frame)[0] == ("paper.id", 8)


pieces = st.lists(
    st.sampled_from([*"01+-/:|() ", "`paper`", "paper", "sample", "outcome", "C("]), max_size=6
)


@settings(max_examples=100)
@given(pieces, pieces)
def test_any_term_is_read_or_refused_clearly(left, right):
    try:
        with ignoring_warnings():
            data = model(f"1 + ({''.join(left) or 1} | {''.join(right)})", random_table(1)).data
    except (mf.FormulaError, mf.DataError):
        return
    assert data.clustered
