import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx

import metaframe as mf
from tests.moderator_support import METAFOR, estimator, latitude_model, metadat_model
from tests.support import ignoring_warnings, studies


@pytest.mark.parametrize(("test", "strategy"), [("z", mf.Wald), ("knha", mf.HartungKnapp)])
@pytest.mark.parametrize("case", METAFOR["regressions"], ids=lambda case: case["right"])
def test_regressions_equal_metafor(case, test, strategy):
    model, rows = metadat_model(case["table"], case["right"]), [0, 4, 8]
    for method, expected in case[test].items():
        with ignoring_warnings():
            fit = model.fit(strategy(estimator(method)))
        predicted = fit.predict(model.data.frame.iloc[rows])
        shrunken = fit.shrunken_estimates().iloc[rows]
        ours = {
            **fit.tidy().to_dict("list"),
            "tau2": fit.tau2,
            "q": fit.heterogeneity.q,
            "i2": fit.heterogeneity.i2,
            "r2": fit.r2,
            "omnibus": [fit.omnibus.statistic, fit.omnibus.p_value],
            "terms": fit.anova()[["statistic", "p_value"]].to_numpy().ravel(),
            "predicted": predicted[["estimate", "conf_high", "pred_low"]].to_numpy().T.ravel(),
            "shrunken": shrunken[["estimate", "conf_low"]].to_numpy().T.ravel(),
        }
        for key, value in expected.items():
            assert ours[key] == approx(value, rel=1e-6, abs=1e-9), (method, key)


def test_the_shipped_trials_are_metadats():
    shipped, theirs = latitude_model("latitude + allocation + year"), metadat_model("bcg")
    assert shipped.data.y == approx(theirs.data.y, rel=1e-9)
    assert shipped.data.v == approx(theirs.data.v, rel=1e-9)
    for column in ("latitude", "allocation", "year"):
        assert shipped.data.frame[column].tolist() == theirs.data.frame[column].tolist()


def test_summary_has_the_tests_and_the_heterogeneity():
    text = str(latitude_model("latitude + allocation").fit(mf.HartungKnapp()).summary())
    for part in ("allocation[T.random]", "F = 3.447 on 3 and 9 df", "Residual heterogeneity"):
        assert part in text
    assert "53.8% of τ²" in text
    assert "0.6007   2  0.5690" in text


def test_predictions_are_on_the_natural_scale_and_keep_the_index():
    fit = pickle.loads(
        pickle.dumps(latitude_model("center(latitude) + allocation").fit(mf.HartungKnapp()))
    )
    new = pd.DataFrame({"Latitude": [0, 44], "allocation": "random"}, index=["a", "b"])
    found, b = fit.predict(new), fit.coefficients
    centred = new["Latitude"] - fit.data.column("latitude").mean()
    assert found["estimate"].to_dict() == approx(np.exp(b[0] + b[1] * centred + b[2]).to_dict())
    assert found.loc["b"].tolist() == approx(fit.predict().loc[0].tolist())
    narrow = fit.predict({"latitude": 44, "allocation": "random"}, level=0.5).iloc[0]
    assert found.pred_low["b"] < found.conf_low["b"] < narrow.conf_low < narrow.estimate


def test_without_moderators_predict_repeats_the_fit():
    fit = latitude_model().fit()
    row = fit.predict().iloc[0]
    assert (row.conf_low, row.conf_high) == approx(fit.conf_int())
    assert (row.pred_low, row.pred_high) == approx(fit.prediction_interval())
    assert (fit.omnibus, fit.r2) == (None, None)
    with pytest.raises(mf.NotApplicableError, match="has none"):
        fit.anova()


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"latitude": 1, "allocation": "coin"}, "'coin', but the fit has only seen 'alternate'"),
        ({"latitude": [1, None], "allocation": "random"}, "'latitude' has no value in row 1"),
        ({"latitude": "north", "allocation": "random"}, "must hold numbers"),
        ({"latitude": -1, "allocation": "random"}, "not a finite number"),
        ({"latitude": 1}, "no column 'allocation'"),
    ],
)
def test_bad_new_data_are_refused(new, message):
    with pytest.raises(mf.MetaframeError, match=message):
        latitude_model("np.log(latitude) + allocation").fit().predict(new)


def test_r2_does_not_depend_on_how_the_mean_is_written():
    assert latitude_model("0 + allocation + latitude").fit().r2 == approx(
        latitude_model("allocation + latitude").fit().r2
    )
    assert latitude_model("0 + latitude").fit().r2 is None


def test_models_that_cannot_be_fitted_say_why():
    with pytest.raises(mf.DataError, match=r"collinear: 'twice'"):
        latitude_model("latitude + twice", twice=lambda d: 2 * d.latitude + 1)
    with pytest.raises(mf.DataError, match="14 coefficients, but there are only 13"):
        latitude_model("study + year")
    with pytest.raises(mf.NotApplicableError, match=r"no moderators\. Use .*Permutation"):
        latitude_model("year").fit(mf.SignFlip())
    with pytest.warns(mf.MetaframeWarning, match="'Aronson 1948' .no value in 'year'"):
        assert latitude_model("year", year=lambda d: d.year.mask(d.index == 0)).data.k == 12


def test_a_saturated_model_warns():
    model = latitude_model("study")
    with pytest.raises(mf.NotApplicableError, match="more studies than coefficients"):
        model.fit(mf.HartungKnapp())
    with pytest.warns(mf.MetaframeWarning, match="as many coefficients"):
        assert "not estimable" in str(model.fit(mf.Wald()).summary())


@given(studies())
def test_tests_ignore_units_and_row_order(data):
    y, v = data
    frame = pd.DataFrame({"y": y, "v": v, "x": np.sin(np.arange(len(y)))})
    moved = frame.assign(y=5 * y - 3, v=25 * v, x=1e4 - 20 * frame.x).iloc[::-1]
    with ignoring_warnings():
        first, second = (
            mf.MetaModel("effect(y, var=v) ~ x", d).fit(mf.HartungKnapp()) for d in (frame, moved)
        )
    assert second.omnibus.p_value == approx(first.tidy().p_value[1], rel=1e-6)
    assert second.coefficients[1] == approx(-first.coefficients[1] / 4, rel=1e-6)


def test_no_matrix_is_square_in_the_studies():
    rng, k = np.random.default_rng(0), 5_000
    frame = pd.DataFrame({"y": rng.normal(size=k), "x": rng.normal(size=k), "v": 0.5})
    model = mf.MetaModel("effect(y, var=v) ~ x", frame)
    model.fit(mf.Wald()).summary()
    tracemalloc.start()
    fit = model.fit(mf.Wald())
    fit.summary(), fit.predict(), fit.shrunken_estimates()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000 * k
