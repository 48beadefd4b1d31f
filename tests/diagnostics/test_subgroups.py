import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from tests.diagnostics.test_refits import ONE_STAGE, participants
from tests.moderator_support import BCG_RATIO, METAFOR, latitude_model, metadat_model
from tests.support import ignoring_warnings


@pytest.mark.parametrize("name", METAFOR["diagnostics"])
def test_subgroups_equal_metafor(name):
    expected = METAFOR["diagnostics"][name]
    result = metadat_model(name).subgroups(expected["column"], mf.Wald())
    found = result.tidy()[["estimate", "conf_low", "tau2"]].to_numpy().ravel()
    assert found == approx(expected["groups"], rel=1e-6, abs=1e-9)
    assert [result.test.statistic, result.test.p_value] == approx(expected["differences"], rel=1e-6)


@pytest.mark.parametrize(
    ("strategy", "tested_with"),
    [
        (mf.HartungKnapp("DL"), mf.Wald("DL")),
        (mf.SignFlip(), mf.Wald()),
        (mf.MantelHaenszel(), mf.MantelHaenszel()),
    ],
)
def test_any_strategy_runs_within_groups(strategy, tested_with):
    trials, model = mf.datasets.bcg_latitude(), latitude_model()
    with ignoring_warnings():
        result = pickle.loads(pickle.dumps(model.subgroups("allocation", strategy)))
        direct = mf.MetaModel(BCG_RATIO + "1", trials[trials.allocation == "random"]).fit(strategy)
    assert result.groups["random"].conf_int() == direct.conf_int()
    assert result.test == model.subgroups("allocation", tested_with).test
    assert tested_with.label in " ".join(str(result).split()).split("Test for differences")[1]


@pytest.mark.parametrize("strategy", [mf.HartungKnapp(), mf.Wald()])
def test_a_group_of_one_is_its_own_study(strategy):
    model = latitude_model(first=lambda d: np.where(d.index == 0, "one", "rest"))
    with pytest.warns(mf.MetaframeWarning, match="'one': With one study τ² is not estimable"):
        result = model.subgroups("first", strategy)
    row, study = result.tidy().iloc[0], model.fit(strategy).study_table().iloc[0]
    assert (row.estimate, row.conf_low) == approx((study.estimate, study.conf_low))
    assert np.isnan(row.tau2)
    assert "Subtotal (τ² not estimable)" in [
        text.get_text() for text in result.plot().axes[0].texts
    ]


def test_studies_without_a_group_are_named_and_drawn():
    model = latitude_model(g=[None, " ", *["a"] * 5, *["b"] * 6])
    with pytest.warns(mf.MetaframeWarning) as caught:
        result = model.subgroups("g", mf.Wald())
    assert "'Aronson 1948' and 'Ferguson & Simes 1949'" in str(caught[0].message)
    assert (result.tidy().k.sum(), result.overall.data.k) == (11, 13)
    assert "Aronson 1948" in [text.get_text() for text in result.plot().axes[0].texts]


def test_groups_keep_their_order():
    ordered = pd.Categorical(["low"] * 6 + ["high"] * 7, ["low", "unused", "high"])
    model = latitude_model(ordered=ordered, dose=[10.0] * 6 + [2.0] * 7)
    assert list(model.subgroups("ordered", mf.Wald()).groups) == ["low", "high"]
    assert list(model.subgroups("dose", mf.Wald()).groups) == ["2", "10"]


def test_participant_data():
    frame = participants().assign(early=lambda d: d.study == 0)
    with pytest.warns(mf.MetaframeWarning, match="With one study"):
        result = mf.MetaModel(ONE_STAGE, frame).subgroups("early")
    rest = mf.MetaModel(ONE_STAGE, frame[~frame.early]).fit()
    means = frame[frame.early].groupby("treated").y.mean()
    assert result.tidy().estimate.tolist() == approx([rest.estimate, means[1] - means[0]])
    assert result.test.df == 1


def test_refusals():
    with pytest.raises(mf.DataError, match="gives 1 group"):
        latitude_model(same="a").subgroups("same")
    with pytest.raises(mf.FormulaError, match="Did you mean 'allocation'"):
        latitude_model().subgroups("alocation")


def grouped(groups):
    columns = {"y": [0.1, 0.4, 0.2, 0.9], "v": 0.04, "group": groups}
    return mf.MetaModel("effect(y, var=v) ~ 1", columns).subgroups("group", mf.Wald())


def test_a_negative_group_is_a_number_in_csv():
    rows = grouped([-1, -1, 1, 1]).to_csv().splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == ["-1", "1"]


def test_a_spreadsheets_error_is_no_group():
    with pytest.raises(mf.DataError, match="'#REF!'"):
        grouped(["a", "a", "b", "#REF!"])


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
def test_a_method_for_raw_counts_keeps_the_studies_that_others_drop():
    trials = mf.datasets.catheters().assign(half=["a", "b"] * 9)
    formula = "risk_difference(events_treat, n_treat, events_control, n_control) ~ 1"
    kept, dropped = (
        mf.MetaModel(formula, trials, double_zero=choice).subgroups("half", mf.MantelHaenszel())
        for choice in ("keep", "drop")
    )
    assert dropped.tidy()["k"].tolist() == [9, 9]
    assert dropped.tidy()["estimate"].tolist() == kept.tidy()["estimate"].tolist()
