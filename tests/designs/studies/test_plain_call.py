"""The plain call on independent estimates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from tests.support import effects_model, random_effects, studies

SMD = "smd(m1, 1, n1, 0, 1, n0)"
REFERENCE = mf.Bayes(tau_prior="reference")


def smds(k, seed=0):
    rng = np.random.default_rng(seed)
    n1, n0 = rng.integers(6, 40, (2, k))
    table = {"m1": rng.normal(0.9, 0.5, k), "n1": n1, "n0": n0, "x": rng.normal(size=k)}
    return pd.DataFrame(table)


def test_two_trials_that_agree_by_chance_get_no_narrow_interval():
    trials = {"e1": [30, 45], "n1": [200, 300], "e0": [40, 60], "n0": [200, 299]}
    model = mf.MetaModel("risk_ratio(e1, n1, e0, n0) ~ 1", trials)
    fit = model.fit()
    limits = [fit.prediction_interval(), fit.conf_int(), model.fit(mf.Wald(0)).conf_int()]
    lows, highs = np.transpose(limits)
    assert (np.diff(lows) > 0).all() and (np.diff(highs) < 0).all()
    assert limits[2] == pytest.approx((0.57, 0.98), abs=0.005)
    assert fit.worst_coverage() == pytest.approx(0.95, abs=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(studies(2, 16), st.sampled_from([0.0, 0.1, 1.0]))
def test_it_is_never_narrower_than_a_common_effect(data, spread):
    model = effects_model(data[0] * spread, data[1])
    assert np.ptp(model.fit().conf_int()) > np.ptp(model.fit(mf.Wald(0)).conf_int())


def test_one_study_gets_its_own_interval_and_no_prediction():
    model = effects_model([0.3], [0.01])
    fit = model.fit()
    assert fit.conf_int() == pytest.approx((0.1040036, 0.4959964))
    assert "for that study alone" in " ".join(str(fit.summary()).split())
    assert "pred_low" not in fit.predict()
    with pytest.raises(mf.NotApplicableError, match=r'field="health", scale='):
        fit.prediction_interval()
    assert model.fit(field="health", scale="smd").prediction_interval()[0] < 0


@pytest.mark.parametrize("k", [9, 24])
def test_nothing_is_lost_with_moderators(k):
    y, v = random_effects(1, k)
    table = {"y": y + 3 * (np.arange(k) % 3), "v": v, "g": list("abc") * (k // 3)}
    model = mf.MetaModel("effect(y, var=v) ~ g", table)
    fit = pickle.loads(pickle.dumps(model.fit()))
    assert fit.omnibus.p_value == model.fit(REFERENCE).omnibus.p_value
    assert fit.r2 == model.fit(mf.Wald()).r2
    assert len(fit.shrunken_estimates()) == len(fit.influence().tidy()) == k
    limits = ["conf_low", "conf_high"]
    predicted = fit.predict({"g": list("abc")})
    assert (predicted.pred_low < predicted.conf_low).all()
    means = fit.means("g")
    np.testing.assert_allclose(means.tidy()[limits], predicted[limits])
    assert means["b"].prediction_interval()[1] == pytest.approx(predicted.pred_high[1])
    alone = fit.contrast({"g[T.c]": 1, "g[T.b]": -1}).tidy().iloc[0, 1:]
    together = fit.pairwise("g").tidy().iloc[2, 1:]
    np.testing.assert_allclose(alone.astype(float), together.astype(float), rtol=1e-8)


@pytest.mark.parametrize(("k", "right"), [(6, "1"), (8, "x"), (14, "1"), (14, "x")])
def test_smds_are_weighted_by_variances_at_the_fitted_effects(k, right):
    table = smds(k)
    model = mf.MetaModel(f"{SMD} ~ {right}", table)
    g = model.data.y
    at_zero = 1 / table.n1 + 1 / table.n0
    fitted = np.polyval(np.polyfit(table.x, g, int(right == "x"), w=at_zero**-0.5), table.x)
    squares = fitted**2 + np.average((g - fitted) ** 2, weights=1 / at_zero)
    by_hand = table.assign(g=g, v=at_zero + squares / (2 * (table.n1 + table.n0)))
    expected = mf.MetaModel(f"effect(g, var=v) ~ {right}", by_hand).fit()
    fit = model.fit()
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy(), rtol=1e-5)
    assert fit.predict().pred_low.tolist() == pytest.approx(expected.predict().pred_low, rel=1e-5)
    # The studies' own rows, and the test of heterogeneity, stay the usual ones.
    usual = model.fit(mf.Wald())
    assert fit.study_table().conf_low.tolist() == usual.study_table().conf_low.tolist()
    assert fit.heterogeneity.q == usual.heterogeneity.q


def test_many_small_trials_do_not_pull_an_smd_towards_zero():
    rng = np.random.default_rng(0)
    sd = np.sqrt(rng.chisquare(18, 5_000) / 18)
    table = {"m": rng.normal(0.8, np.sqrt(0.2), 5_000), "sd": sd}
    model = mf.MetaModel("smd(m, sd, 10, 0, sd, 10) ~ 1", table)
    assert model.fit().pvalue(0.8) > 0.01
    assert model.fit(field="health").pvalue(0.8) > 0.01
    assert model.fit(REFERENCE).pvalue(0.8) < 0.001


def test_pooled_variances_are_refused_where_they_would_do_nothing():
    with pytest.raises(mf.NotApplicableError, match=r"is for smd"):
        effects_model(*random_effects(0, 4)).fit(mf.ExactLikelihood(variances="pooled"))
    with pytest.raises(mf.OptionError, match="tau_prior='reference'"):
        mf.Bayes(0.5, variances="pooled")
    with pytest.raises(mf.OptionError, match="'own' or 'pooled'"):
        mf.ExactLikelihood(variances="mean")


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
@pytest.mark.parametrize(
    "left", [SMD, "mean_difference(m1, 1, n1, 0, 1, n0)", "odds_ratio(n1 * n, 900, n0 * n, 900)"]
)
def test_fit_by_gives_each_group_its_own_default(left):
    parts = [smds(k, k).assign(group=k, n=k - 11 if k > 12 else 1) for k in (1, 3, 11, 12, 13, 20)]
    table = mf.fit_by(f"{left} ~ 1", pd.concat(parts), "group")
    each = pd.concat([mf.MetaModel(f"{left} ~ 1", part).fit().tidy() for part in parts])
    columns = each.columns[1:]
    np.testing.assert_allclose(table[columns], each[columns], rtol=1e-6, atol=1e-8)


def test_a_risk_difference_has_possible_limits():
    trials = {"e1": [100, 200], "n1": [500, 500], "e0": [200, 150], "n0": [500, 500]}
    fit = mf.MetaModel("risk_difference(e1, n1, e0, n0) ~ 1", trials).fit()
    assert fit.conf_int() == fit.prediction_interval() == (-1, 1)


def test_the_default_has_a_standard_error_that_gives_back_its_width():
    fit = mf.MetaModel("effect(y, se=se) ~ 1", {"y": [0.1, 0.5, 0.2], "se": 0.1}).fit()
    low, high = fit.conf_int()
    assert 2 * 1.959964 * fit.bse.iloc[0] == pytest.approx(high - low)


def test_an_informed_summary_shows_the_heterogeneity():
    formula = "odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1"
    model = mf.MetaModel(formula, mf.datasets.catheters())
    informed = model.fit(field="health")
    assert informed.heterogeneity.q == pytest.approx(model.fit().heterogeneity.q)
    assert "I² =" in str(informed.summary())


def test_a_regression_with_no_studies_to_spare_says_that_it_ignores_tau():
    model = mf.MetaModel("effect(y, se=se) ~ x", {"y": [1, 2], "se": 0.1, "x": [0, 1]})
    with pytest.warns(mf.MetaframeWarning, match="τ²"):
        model.fit()
