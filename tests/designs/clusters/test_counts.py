"""Small counts in clusters, which the default reads as they are."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import metaframe as mf
from tests.cluster_support import quiet_fit
from tests.support import reference

R = reference("cluster_questions")["counts"]
TABLE = pd.DataFrame(R["table"])
ARMS = TABLE.assign(other=TABLE["events"].to_numpy()[::-1], size=TABLE["n"].to_numpy()[::-1])
COUNTS = mf.Multilevel(likelihood="counts")


def proportions(right="1", table=TABLE, **options):
    return mf.MetaModel(f"proportion(events, n) ~ {right} + (1 | paper)", table, **options)


def test_the_default_reads_small_counts_and_does_not_warn():
    fit = proportions().fit()
    assert fit.inference == COUNTS
    assert not fit.warnings
    assert "0.5" not in " ".join(fit.notes())
    assert pickle.loads(pickle.dumps(fit)).conf_int() == fit.conf_int()
    many = TABLE.assign(events=1000 * TABLE["events"] + 500, n=1000 * TABLE["n"])
    assert proportions(table=many).recommended() == mf.Multilevel()


def test_it_is_near_lme4_where_normal_estimates_are_not():
    # lme4 makes Laplace's approximation, so the two agree only to a share of a standard error.
    fit = proportions("x").fit(mf.Multilevel("ML", "counts"))
    assert (abs(fit.params - R["estimate"]) < 0.1 * np.array(R["se"])).all()
    assert_allclose(np.ravel(fit._components.variances), R["variances"], rtol=0.1)
    with pytest.warns(mf.MetaframeWarning, match="sparse"):
        normal = proportions("x").fit(mf.Wald("ML"))
    assert normal.params.iloc[0] - R["estimate"][0] > R["se"][0]


@pytest.mark.parametrize("left", ["odds_ratio", "rate_ratio"])
def test_with_one_row_in_each_cluster_it_is_near_the_mixed_model(left):
    formula = f"{left}(events, n, other, size) ~ 1"
    fit = mf.MetaModel(f"{formula} + (1 | row)", ARMS).fit(mf.Multilevel("ML", "counts"))
    exact = quiet_fit(mf.MetaModel(formula, ARMS), mf.GLMM())
    assert abs(fit.analysis_estimate() - exact.analysis_estimate()) < 0.01
    assert fit.tau2 == pytest.approx(exact.tau2, rel=0.05)


def test_a_common_effect_is_the_posterior_mean_of_the_summed_counts():
    table = TABLE.assign(events=TABLE["events"] + 1)
    fit = proportions(table=table).fit(estimand="common")
    events, n = table[["events", "n"]].sum()
    expected = special.digamma(events) - special.digamma(n - events)
    assert fit.analysis_estimate() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("field", [None, "health"])
def test_a_group_with_no_events_has_no_lower_limit(field):
    table = TABLE.assign(g=np.where(TABLE["paper"] < 4, "none", "some"))
    table.loc[table["g"] == "none", "events"] = 0
    means = proportions("g", table).fit(field=field).means("g")
    low, high = means["none"].conf_int()
    people = table.loc[table["g"] == "none", "n"].sum()
    assert low == 0 < 2 / people < high < 20 / people
    assert means["none"].pvalue(1e-12, "greater") == 1
    assert np.isfinite(special.logit(means["some"].conf_int())).all()
    assert proportions("g", table).fit().tidy().loc[1, "conf_high"] == math.inf


def test_crossed_terms_and_row_order_change_nothing_else():
    formula = "proportion(events, n) ~ 1 + (1 | paper) + (1 | site)"
    table = TABLE.assign(site=np.arange(75) % 7)
    tables = table, table.sample(frac=1, random_state=0)
    first, second = (mf.MetaModel(formula, each).fit() for each in tables)
    assert first.inference == COUNTS
    assert_allclose(first.conf_int(), second.conf_int(), rtol=1e-3)


def test_what_cannot_be_read_as_counts_is_refused():
    with pytest.raises(mf.NotApplicableError, match="leave out correction="):
        proportions(correction=0.1).fit(COUNTS)
    with pytest.raises(mf.NotApplicableError, match="on its usual scale"):
        mf.MetaModel("proportion(events, n, scale='log') ~ (1 | paper)", TABLE).fit(COUNTS)


def test_a_common_risk_difference_is_weighted_by_size_alone():
    table = ARMS.assign(size=ARMS["n"], other=ARMS["other"].clip(upper=ARMS["n"]) // 2)
    model = mf.MetaModel("risk_difference(events, n, other, size) ~ (1 | paper)", table)
    expected = (table["events"] - table["other"]).sum() / table["n"].sum()
    assert model.fit(estimand="common").estimate == pytest.approx(expected)
    assert not model.fit().warnings


def test_with_large_counts_of_a_common_event_it_gives_the_normal_risk_ratio():
    rng = np.random.default_rng(0)
    n1, n0 = rng.integers(2_000, 9_000, (2, 12))
    risks = rng.uniform(0.3, 0.9, 12)
    table = {"paper": np.arange(12) // 2, "n1": n1, "n0": n0}
    table |= {"e1": rng.binomial(n1, 0.6 * risks), "e0": rng.binomial(n0, risks)}
    model = mf.MetaModel("risk_ratio(e1, n1, e0, n0) ~ (1 | paper)", table)
    counted, normal = (model.fit(mf.Multilevel(0, each)) for each in ("counts", "normal"))
    assert_allclose(counted.model_covariance, normal.model_covariance, rtol=0.02)
    assert abs(counted.params - normal.params).item() < 0.1 * normal.bse.item()


def test_like_draws_new_counts():
    scenario = mf.scenarios.Like(proportions(), effect=0.3, tau2=0)
    raw = scenario(np.random.default_rng(0))[0].data.effects.raw
    assert raw["events"].sum() / raw["n"].sum() == pytest.approx(0.3, abs=0.02)


def test_a_ratio_with_no_events_at_all_is_refused():
    model = mf.MetaModel(
        "risk_ratio(0, n, 0, n) ~ 1 + (1 | p)", {"p": [*"AABC"], "n": [9, 8, 7, 6]}
    )
    with pytest.raises(mf.DataError, match="risk_difference"):
        model.fit()
