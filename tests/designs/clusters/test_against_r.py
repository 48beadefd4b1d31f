"""Agreement with metafor's rma.mv and with clubSandwich."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metaframe as mf
from tests.cluster_support import REFERENCE, berkey_blocks, model, quiet_fit, table
from tests.support import ignoring_warnings

CASES = REFERENCE["models"]
each_model = pytest.mark.parametrize(
    "i", range(len(CASES)), ids=[f"{c['table']} {c['fixed']} {c['terms']}" for c in CASES]
)
METAFOR, CLUB = {"rtol": 1e-5, "atol": 1e-8}, {"rtol": 1e-4, "atol": 1e-12}


@functools.cache
def fit_of(i, strategy):
    case = CASES[i]
    errors = {"covariance": berkey_blocks()} if case["rho"] == "given" else {"rho": case["rho"]}
    built = model(f"{case['fixed']} + {case['terms']}", table(case["table"]), **errors)
    return quiet_fit(built, strategy(case["method"]))


def check_robust(fit, expected):
    found = fit.tidy()
    assert_allclose(found["std_error"], expected["se"], **CLUB)
    assert_allclose(fit.coefficient_df, expected["df"], **CLUB)
    assert_allclose(found["p_value"], expected["p"], **CLUB)
    row = fit.predict_encoded(np.ones((1, len(found)))).iloc[0]
    error, df = expected["sum"]
    assert_allclose(row.conf_high - row.estimate, stats.t.ppf(0.975, df) * error, **CLUB)
    if expected["joint"]:
        test = fit.omnibus
        assert_allclose([test.statistic, test.df_residual, test.p_value], expected["joint"], **CLUB)


@each_model
def test_wald_is_rma_mv(i):
    fit, case = fit_of(i, mf.Wald), CASES[i]
    found = fit.tidy()
    assert_allclose(found["estimate"], case["estimate"], **METAFOR)
    assert_allclose(found["std_error"], case["se"], **METAFOR)
    assert_allclose(found["p_value"], case["p"], **METAFOR)
    assert_allclose(fit._components.table(None)["estimate"], case["components"], **METAFOR)
    assert_allclose(fit.heterogeneity.q, case["q"], **METAFOR)
    if case["prediction"]:
        assert_allclose(fit.prediction_interval(), case["prediction"], **METAFOR)
    else:
        assert_allclose(fit.omnibus.statistic, case["qm"], **METAFOR)


@each_model
def test_hartung_knapp_is_a_t_test_on_the_clusters(i):
    assert_allclose(fit_of(i, mf.HartungKnapp).tidy()["conf_low"], CASES[i]["t_low"], **METAFOR)


@each_model
def test_robust_is_club_sandwich(i):
    check_robust(fit_of(i, mf.Robust), CASES[i]["robust"])


@pytest.mark.parametrize("i", [i for i, case in enumerate(CASES) if case["limits"]])
def test_profile_intervals_are_those_of_confint(i):
    found = fit_of(i, mf.Wald).variance_components[["conf_low", "conf_high"]]
    assert_allclose(found, CASES[i]["limits"], **METAFOR)


@pytest.mark.parametrize("case", REFERENCE["independent"], ids=lambda case: case["fixed"])
def test_robust_serves_independent_studies(case):
    check_robust(quiet_fit(model(case["fixed"], table("bcg")), mf.Robust()), case["robust"])


def test_i2_by_level_is_its_share_beside_the_typical_variance():
    fit = fit_of(0, mf.Wald)
    w = 1 / table("schools")["vi"]
    typical = (len(w) - 1) * w.sum() / (w.sum() ** 2 - (w**2).sum())
    variances = np.array(CASES[0]["components"])
    expected = 100 * variances / (variances.sum() + typical)
    assert_allclose(fit.variance_components["i2"], expected, **METAFOR)
    assert_allclose(fit.heterogeneity.i2, expected.sum(), **METAFOR)


@pytest.mark.parametrize("method", ["classical", "meta-regression"])
def test_the_funnel_test_allows_for_clusters(method):
    test = fit_of(4, mf.Robust).egger_test(method)
    expected = REFERENCE["egger"][method.removeprefix("meta-")]
    found = test.tidy()["std_error"].iloc[-1], test.df, test.pvalue
    assert_allclose(found, [expected[key][-1] for key in ("se", "df", "p")], **CLUB)


def test_subgroups_are_compared_by_the_hotelling_test():
    frame = table("assink")
    frame["era"] = np.digitize(frame.groupby("study")["year"].transform("mean"), [-2, 4], True)
    with ignoring_warnings():
        test = model("1 + (1 | study)", frame).subgroups("era", mf.Robust()).test
    found = test.statistic, test.df_residual, test.p_value
    assert_allclose(found, REFERENCE["subgroups"], **CLUB)
