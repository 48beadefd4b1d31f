import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from tests.moderator_support import BCG_RATIO, METAFOR, latitude_model, metadat_model
from tests.support import bcg_model, effects_model, ignoring_warnings

ONE_STAGE = "y ~ 0 + C(study) + treated + (0 + treated | study)"


def participants():
    rng, study = np.random.default_rng(0), np.repeat(np.arange(5), 20)
    treated = np.tile([0, 1], 50)
    y = rng.normal(study + treated * rng.normal(1, 1, 5)[study])
    return pd.DataFrame({"y": y, "study": study, "treated": treated, "year": 2000 - study})


@pytest.mark.parametrize("name", METAFOR["diagnostics"])
def test_refits_equal_metafor(name):
    model = metadat_model(name)
    with ignoring_warnings():
        wald, knha = model.fit(mf.Wald()), model.fit(mf.HartungKnapp())
    for key, refits in (
        ("leave_one_out", wald.leave_one_out()),
        ("leave_one_out_knha", knha.leave_one_out()),
        ("cumulative", wald.cumulative("year")),
    ):
        table = refits.tidy().fillna({"tau2": 0})
        for column, values in METAFOR["diagnostics"][name][key].items():
            assert table[column].tolist() == approx(values, rel=1e-6, abs=1e-9), (key, column)


@pytest.mark.parametrize("strategy", [mf.SignFlip(), mf.Permutation(), mf.MantelHaenszel()])
def test_any_strategy_is_refitted(strategy):
    row = latitude_model().fit(strategy, 0.9).leave_one_out().tidy().iloc[3]
    direct = mf.MetaModel(BCG_RATIO + "1", mf.datasets.bcg_latitude().drop(3)).fit(strategy, 0.9)
    assert (row.study, row.k, row.estimate) == ("Hart & Sutherland 1977", 12, direct.estimate)
    assert (row.conf_low, row.conf_high, row.p_value) == (*direct.conf_int(), direct.pvalue())


def test_participant_data_are_refitted():
    frame = participants()
    fit = mf.MetaModel(ONE_STAGE, frame).fit()
    direct = mf.MetaModel(ONE_STAGE, frame[frame.study != 0]).fit().conf_int()
    table = fit.cumulative("year").tidy()
    assert table.study.tolist() == ["4", "3", "2", "1", "0"]
    assert table.estimate[0] == approx(fit.study_table().estimate[4])
    named = mf.MetaModel(ONE_STAGE, frame).fit(mf.Satterthwaite())
    assert "at least 2 studies" in named.cumulative("year").tidy().note[0]
    for row in (table.iloc[3], fit.leave_one_out().tidy().iloc[0]):
        assert (row.conf_low, row.conf_high) == approx(direct)
    with pytest.raises(mf.DataError, match="varies within"):
        fit.cumulative("treated")


def test_a_refit_that_cannot_be_made_keeps_its_row():
    refits = pickle.loads(pickle.dumps(bcg_model().fit(mf.HartungKnapp()).cumulative()))
    assert refits.tidy().k.tolist() == list(range(1, 9))
    assert refits.tidy().estimate.isna().tolist() == [True] + [False] * 7
    assert "Adding 'Canada': Not fitted by HartungKnapp()" in str(refits)
    assert "unbounded" in bcg_model().fit(mf.SignFlip()).cumulative().tidy().note[4]


def test_moderators_give_a_row_per_term_and_collinear_refits_say_so():
    refits = latitude_model("latitude + first", first=lambda d: d.index == 0).fit().leave_one_out()
    table = refits.tidy()
    assert table.term.tolist() == ["Intercept", "latitude", "first"] * 13
    assert table.estimate.isna().tolist() == [True] * 3 + [False] * 36
    assert "collinear" in str(refits)


def test_orders():
    fit = effects_model([1, 2, 4], 1.0, year=["10", "9", "10"], gap=[1, None, 2]).fit(mf.Wald())
    for order in ("year", [2, 1, 2], pd.to_datetime(["2001", "2000", "2002"]), ["b", "a", "c"]):
        assert fit.cumulative(order).tidy().study.tolist() == ["1", "0", "2"]
    with pytest.raises(mf.DataError, match="no value for study '1'"):
        fit.cumulative("gap")
    for order in ([1, 2], 3):
        with pytest.raises(mf.OptionError, match="each of the 3 studies"):
            fit.cumulative(order)
    with pytest.raises(mf.NotApplicableError, match="at least 2"):
        effects_model([1.0], 1.0).fit(mf.Wald(0)).leave_one_out()


def test_dates_as_text_are_added_in_date_order():
    dates = ["12/03/2020", "01/04/2022", "15/01/2021", "23/11/2019"]
    fit = effects_model([0.1, 0.4, 0.2, 0.9], 0.04, date=dates, study=dates).fit(mf.Wald())
    assert fit.cumulative("date").tidy()["study"].tolist() == [dates[i] for i in (3, 0, 2, 1)]


def test_a_series_of_keys_is_aligned_by_its_index():
    fit = effects_model([0.1, 0.4, 0.2], 0.04, study=[*"abc"]).fit(mf.Wald())
    keys = pd.Series([1, 2, 3], index=[2, 0, 1])
    assert fit.cumulative(keys).tidy()["study"].tolist() == [*"cab"]


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
def test_the_default_takes_rows_with_one_label_as_one_study():
    table = mf.datasets.statins().head(9).assign(study=list("AaBCDEFFF"), sex=list("mfmfmfmfm"))
    formula = "effect(md, lower=lower, upper=upper) ~ 1"
    model = mf.MetaModel(formula, table)
    fit = model.fit()
    assert fit.conf_int() == mf.MetaModel(f"{formula} + (1 | study)", table).fit().conf_int()
    assert fit.conf_int() == model.fit(model.recommended()).conf_int()
    assert fit.leave_one_out().tidy()["k"].tolist() == [5] * 6
    assert model.data.size_in_words == "9 rows from 6 studies"
    groups = model.subgroups("sex")
    assert groups.tidy()["k"].tolist() == [4, 4]
    assert groups.overall.conf_int() == fit.conf_int()
    assert "multilevel" in groups.report()


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
def test_row_numbers_of_stacked_tables_are_not_studies():
    table = mf.datasets.statins().drop(columns="study").set_axis([*range(7), *range(7)])
    assert mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", table).data.n_studies == 14
