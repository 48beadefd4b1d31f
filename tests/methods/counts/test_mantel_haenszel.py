import numpy as np
import pytest
from pytest import approx

import metaframe as mf
from tests.count_support import tables_model
from tests.support import reference

TABLES = reference("rare_events")["tables"]
LI_RICE = mf.MantelHaenszel(variance="heterogeneous")


@pytest.mark.parametrize("name", ["catheters", "bcg", "zeros", "common"])
@pytest.mark.parametrize("key", ["odds_ratio", "risk_ratio", "risk_difference", "peto"])
def test_heterogeneity_is_metafors(name, key):
    model = tables_model(**TABLES[name]["data"], measure="odds_ratio" if key == "peto" else key)
    fit = model.fit(mf.Peto() if key == "peto" else mf.MantelHaenszel())
    found, expected = fit.heterogeneity, TABLES[name][key]
    assert (found.q, found.p_value, found.i2) == approx([expected[k] for k in ("q", "q_p", "i2")])
    assert f"I² = {expected['i2']:.1f}%" in str(fit.summary())


def test_heterogeneity_needs_two_informative_tables():
    model = tables_model([3, 0], 20, [5, 0], 20)
    assert model.fit(mf.Peto()).heterogeneity is None
    assert model.fit(mf.MantelHaenszel()).heterogeneity is None


def log_odds_ratio(p1, n1, p0, n0):
    weights = n1 * n0 / (n1 + n0)
    return np.log((p1 * (1 - p0)) @ weights / ((p0 * (1 - p1)) @ weights))


def test_li_rice_variance_by_finite_differences():
    e1, n1, e0, n0 = (np.array(column) for column in TABLES["bcg"]["data"].values())
    p1, p0, steps = e1 / n1, e0 / n0, 1e-7 * np.eye(len(n1))
    slopes1 = log_odds_ratio(p1 + steps, n1, p0, n0) - log_odds_ratio(p1 - steps, n1, p0, n0)
    slopes0 = log_odds_ratio(p1, n1, p0 + steps, n0) - log_odds_ratio(p1, n1, p0 - steps, n0)
    variance = (slopes1**2 @ (p1 * (1 - p1) / n1) + slopes0**2 @ (p0 * (1 - p0) / n0)) / 2e-7**2
    model = tables_model(e1, n1, e0, n0)
    fit = model.fit(LI_RICE)
    assert fit.tidy().std_error[0] ** 2 == approx(variance, rel=1e-6)
    assert fit.estimate == model.fit(mf.MantelHaenszel()).estimate
    assert fit.estimand == "overall odds ratio in these studies"


def test_li_rice_variance_is_the_true_one_when_odds_ratios_differ():
    n1, n0 = np.array([4000, 500]), np.array([400, 3000])
    p1, p0, rng = np.array([0.9, 0.05]), np.array([0.2, 0.6]), np.random.default_rng(0)
    draws = [rng.binomial(n, p, (40_000, 2)) / n for n, p in ((n1, p1), (n0, p0))]
    true = log_odds_ratio(draws[0], n1, draws[1], n0).std()
    model = tables_model(n1 * p1, n1, n0 * p0, n0)
    assert model.fit(LI_RICE).tidy().std_error[0] == approx(true, rel=0.015)
    assert model.fit(mf.MantelHaenszel()).tidy().std_error[0] != approx(true, rel=0.1)


def test_li_rice_refusals_and_tiny_arms():
    with pytest.raises(mf.OptionError, match="heterogeneous"):
        mf.MantelHaenszel(variance="robust")
    with pytest.raises(mf.NotApplicableError, match="needs odds_ratio"):
        tables_model(3, 20, 5, 20, "risk_ratio").fit(LI_RICE)
    with pytest.raises(mf.DataError, match=r"no standard error.*Blaker"):
        tables_model([1, 0], 1, [0, 1], 1).fit(LI_RICE)
    with pytest.warns(mf.MetaframeWarning, match="too small"):
        tables_model([1, 2, 1], 3, [2, 1, 1], 3).fit(LI_RICE)


def test_the_summary_counts_real_events_in_cluster_trials():
    formula = "odds_ratio(e1, 200, 40, 200, icc=0.02, cluster_size=20) ~ 1"
    fit = mf.MetaModel(formula, {"e1": [30]}).fit(mf.MantelHaenszel())
    assert "30 of 200 treated, 40 of 200 controls" in str(fit.summary())
