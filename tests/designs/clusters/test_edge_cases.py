"""Designs at the edge of what can be estimated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import metaframe as mf
from tests.cluster_support import assink, berkey_blocks, model, quiet_fit, random_table, table
from tests.support import ignoring_warnings


def berkey(right="0 + outcome"):
    return model(f"{right} + (0 + outcome | trial)", table("berkey"), covariance=berkey_blocks())


@pytest.mark.parametrize("strategy", [mf.Wald(), mf.Wald("ML"), mf.Robust()], ids=repr)
def test_one_row_in_every_cluster_is_the_usual_model(strategy):
    fit = model("1 + (1 | trial)", table("bcg"), rho=0.5).fit(strategy)
    usual = quiet_fit(model("1", table("bcg")), strategy)
    assert_allclose([*fit.conf_int(), fit.tau2], [*usual.conf_int(), usual.tau2], rtol=1e-6)
    assert_allclose(fit.heterogeneity.i2, usual.heterogeneity.i2, rtol=1e-6)
    assert fit.variance_components["component"].tolist() == ["trial"]
    assert "Every cluster has one effect" in str(fit.summary())


def test_a_variance_at_zero_is_exactly_zero_and_noted():
    y = np.tile([-1.0, 0, 1], 6) + np.repeat(np.linspace(0, 0.05, 6), 3)
    frame = pd.DataFrame({"yi": y, "vi": 0.05, "paper": np.arange(18) // 3})
    fit = model("1 + (1 | paper)", frame).fit(mf.Wald())
    paper, effect = fit.variance_components.itertuples()
    assert paper.estimate == paper.conf_low == paper.i2 == 0 < paper.conf_high
    assert_allclose(effect.estimate, y.var(ddof=1) - 0.05, rtol=1e-6)
    assert "The variance for 'paper' is estimated at 0" in fit.notes()[0]


def test_identical_effects_leave_robust_no_width():
    same = model("1 + (1 | paper)", random_table(1).assign(yi=0.3))
    fit = quiet_fit(same, mf.Robust())
    assert fit.conf_int() == (0.3, 0.3)
    assert "agree exactly" in fit.warnings[-1]
    assert same.fit(mf.Wald()).variance_components["estimate"].tolist() == [0, 0]


def test_identical_outcomes_have_no_correlation():
    with ignoring_warnings():
        fit = model("1 + (0 + outcome | paper)", random_table(1).assign(yi=0.3)).fit(mf.Wald())
    assert_allclose(fit.variance_components["estimate"], [0, 0, np.nan])
    assert "is not defined" in fit.notes()[-1]


def test_a_moderator_that_is_the_cluster_leaves_its_variance_unknown():
    confounded = model("C(paper) + (1 | paper)", random_table(1))
    with pytest.warns(mf.MetaframeWarning, match="every group of 'paper' its own mean"):
        fit = confounded.fit(mf.Wald())
    assert fit.variance_components["conf_high"][0] == np.inf
    with pytest.raises(mf.NotApplicableError, match="more clusters than coefficients"):
        confounded.fit(mf.HartungKnapp())


def test_robust_warns_below_four_degrees_of_freedom():
    with pytest.warns(mf.MetaframeWarning, match=r"under 4 degrees.*mean effect \(3\.0\)"):
        model("1 + (1 | paper)", random_table(1, clusters=4)).fit(mf.Robust())


def test_a_group_in_one_cluster_has_no_robust_error():
    frame = random_table(1).assign(site="rest")
    frame.loc[0, ["paper", "site"]] = 99, "lone"
    with pytest.warns(mf.MetaframeWarning) as caught:
        fit = model("0 + site + (1 | paper)", frame).fit(mf.Robust())
    assert "One cluster alone determines part of 'site[lone]'" in str(caught[0].message)
    assert fit.tidy().loc[0, ["conf_low", "conf_high", "p_value"]].tolist() == [-np.inf, np.inf, 1]
    assert np.isfinite(fit.tidy().loc[1, "conf_low"])


def test_a_joint_test_with_too_few_clusters_says_so():
    frame = random_table(1, clusters=3, most=12).assign(kind=lambda d: d.index % 5)
    fit = quiet_fit(model("C(kind) + (1 | paper)", frame), mf.Robust())
    assert fit.anova()["p_value"].isna().all()
    assert "too few clusters for a robust joint test of 'C(kind)'" in " ".join(fit.warnings)
    assert "too few clusters" in str(fit.summary())


def test_robust_refuses_a_huge_cluster_that_the_model_can_take():
    rng = np.random.default_rng(0)
    huge = model(
        "1 + (1 | paper)", {"yi": rng.normal(size=9000), "vi": 0.5, "paper": [1, 2, 3] * 3000}
    )
    with pytest.raises(mf.NotApplicableError, match=r"at most 2,500 effects.*HartungKnapp"):
        huge.fit(mf.Robust())
    assert huge.fit(mf.HartungKnapp()).tau2 == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "strategy", [mf.Wald("DL"), mf.HartungKnapp(0.1), mf.Robust("PM")], ids=repr
)
def test_other_estimators_are_refused(strategy):
    with pytest.raises(mf.NotApplicableError, match="tau2='REML', 'ML' or 0"):
        assink().fit(strategy)


def test_predictions_use_each_outcomes_own_variance():
    fit = berkey().fit(mf.Wald())
    found, variances = fit.predict({"outcome": ["PD", "AL"]}), fit.variance_components["estimate"]
    spread = np.sqrt(found["std_error"].to_numpy() ** 2 + variances[[1, 0]].to_numpy())
    assert_allclose(found["pred_high"] - found["estimate"], 1.959963985 * spread)
    assert_allclose(fit.predict().iloc[:2], found)


def test_a_prediction_needs_the_outcome_where_the_variances_differ_by_it():
    with pytest.raises(mf.DataError, match=r"differs by 'outcome'.*'AL' or 'PD'"):
        berkey("year").fit(mf.Wald()).predict({"year": [1985]})


def test_anova_tests_each_term():
    fit = quiet_fit(assink("year + deltype"), mf.Robust())
    terms = fit.anova().set_index("term")
    slope = fit.tidy().set_index("term").loc["year"]
    assert_allclose(
        terms.loc["year", ["statistic", "p_value"]], [slope.statistic**2, slope.p_value]
    )
    assert terms.loc["deltype", "df"] == 2
    assert "Residual df" in str(fit.summary())
