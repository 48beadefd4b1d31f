import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import metaframe as mf
from metaframe.data import scales as freeman_tukey
from tests.support import ignoring_warnings, reference

R = reference("left_sides")
STUDIES = pd.DataFrame(R["data"])
LEFT_SIDES = {
    "OR": "odds_ratio(e1, n1, e0, n0)",
    "RR": "risk_ratio(e1, n1, e0, n0)",
    "RD": "risk_difference(e1, n1, e0, n0)",
    "IRR": "rate_ratio(e1, t1, e0, t0)",
    "IRLN": "rate(e1, t1)",
    "ROM": "ratio_of_means(m1, sd1, n1, m0, sd0, n0)",
    "MN": "mean(m1, sd1, n1)",
    "COR": "correlation(r, n1, scale='raw')",
    "ZCOR": "correlation(r, n1)",
    "PLO": "proportion(e1, n1, scale='logit')",
    "PR": "proportion(e1, n1, scale='raw')",
    "PLN": "proportion(e1, n1, scale='log')",
    "PAS": "proportion(e1, n1, scale='arcsine')",
    "PFT": "proportion(e1, n1, scale='freeman-tukey')",
}
SCALED = ["PR", "PLN", "PAS", "PFT"]


def model_of(measure, studies=STUDIES, **options):
    with ignoring_warnings():
        return mf.MetaModel(f"{LEFT_SIDES[measure]} ~ 1", studies, **options)


def assert_as_escalc(model, expected):
    assert model.data.y == approx(expected["y"], rel=1e-9, abs=1e-14)
    assert model.data.v == approx(expected["v"], rel=1e-9)
    with ignoring_warnings():
        fit = model.fit(mf.Wald(tau2="DL"))
    assert (fit.estimate, *fit.conf_int()) == approx(expected["pooled"], rel=1e-9)


@pytest.mark.parametrize("measure", LEFT_SIDES)
def test_left_sides_agree_with_escalc(measure):
    assert_as_escalc(model_of(measure, double_zero="keep"), R["default"][measure])


@pytest.mark.parametrize("measure", LEFT_SIDES)
def test_like_keeps_the_left_side_and_is_centred(measure):
    large = STUDIES.assign(**{c: 2000 * STUDIES[c] for c in ("e1", "n1", "e0", "n0", "t1", "t0")})
    model = model_of(measure, large.iloc[[3, 4, 6]])
    effect = 0.1 if measure == "RD" else 0.6
    drawn, truth = mf.scenarios.Like(model, effect, tau2=0)(np.random.default_rng(1))
    assert (drawn.data.scale, drawn.data.measure) == (model.data.scale, model.data.measure)
    errors = (drawn.data.y - model.data.scale.to_analysis(truth)) / np.sqrt(drawn.data.v)
    assert truth == effect and 0 < abs(errors).max() < 4


@pytest.mark.parametrize("measure", SCALED)
def test_exact_intervals_do_not_depend_on_the_scale(measure):
    fit, usual = (model_of(m, STUDIES[:6]).fit(mf.Blaker()) for m in (measure, "PLO"))
    assert (fit.estimate, *fit.conf_int()) == approx((usual.estimate, *usual.conf_int()))
    assert fit.pvalue(0.1) == approx(usual.pvalue(0.1))
    columns = ["estimate", "conf_low", "conf_high", "weight"]
    assert fit.study_table()[columns].values == approx(usual.study_table()[columns].values)
    assert fit.coverage_table([0.2]).values == approx(usual.coverage_table([0.2]).values)


@given(st.floats(0, 1), st.floats(1, 1e6))
def test_freeman_tukey_is_inverted(proportion, n):
    angle = freeman_tukey.to_double_arcsine(proportion, n)
    assert freeman_tukey.from_double_arcsine(angle, n) == approx(proportion, abs=1e-9)


def test_freeman_tukey_studies_have_their_own_sizes_and_subsets_their_own_mean():
    data = model_of("PFT").data
    assert data.studies_to_natural(data.y) == approx(STUDIES.e1 / STUDIES.n1, abs=1e-12)
    upper = data.studies_to_natural(data.y + 1.959963984540054 * np.sqrt(data.v))
    assert upper == approx(R["freeman_tukey_upper"], rel=1e-9)
    assert data.take(np.arange(3)).scale == model_of("PFT", STUDIES[:3]).data.scale


def test_freeman_tukey_names_its_size_and_warns_when_it_matters():
    formula = f"{LEFT_SIDES['PFT']} ~ 1"
    # The hepatitis C surveys of Schwarzer and others (2019), whose pooled proportion comes out 0.
    surveys = pd.DataFrame({"e1": [422, 32, 1, 1, 1], "n1": [217154, 16557, 676, 44, 29]})
    with pytest.warns(mf.MetaframeWarning, match="harmonic mean, 85.1.*proportion is 0 "):
        mf.MetaModel(formula, surveys)
    alike = mf.MetaModel(formula, pd.DataFrame({"e1": [12, 30, 19], "n1": [60, 120, 90]}))
    assert "harmonic mean of the sizes, 83.08" in str(alike.fit(mf.Wald()).summary())


def test_split_control_arms():
    split = {"e1": [17, 14, 23], "n1": [96, 102, 215], "e0": [13.5, 13.5, 35]}
    model = mf.MetaModel(f"{LEFT_SIDES['OR']} ~ 1", pd.DataFrame(split | {"n0": [50.5, 50.5, 218]}))
    fit = model.fit(mf.Wald())
    assert (fit.estimate, *fit.conf_int()) == approx((0.5671, 0.3779, 0.8510), abs=5e-5)
    assert model.fit(mf.MantelHaenszel()).estimate == approx(0.567, abs=0.005)
    assert model.data.display_columns()["Control (events/n)"][0] == "13.5/50.5"
    for exact in (mf.Blaker(), mf.ClopperPearson(), mf.ConditionalExact(), mf.ConditionalML()):
        with pytest.raises(mf.NotApplicableError, match=r"whole counts, but e0 is 13.5.*Peto"):
            model.fit(exact)


def test_shares_given_for_counts_are_warned_of():
    shares = pd.DataFrame({"e": [0.12, 0.31], "n": [50, 80]})
    for left in ("proportion(e, n)", "rate(e, n)"):
        with pytest.warns(mf.MetaframeWarning, match="'e' is 0.12.*a rate or a percent"):
            mf.MetaModel(f"{left} ~ 1", shares)


@pytest.mark.parametrize(
    ("left", "error", "message"),
    [
        ("proportion(e1, n1, scale='arcsin')", mf.FormulaError, "Did you mean 'arcsine'"),
        ("proportion(e1, n1, scale=raw)", mf.FormulaError, "in quotes"),
        ("odds_ratio(e1, n1, e0, n0, scale='raw')", mf.FormulaError, "no argument 'scale'"),
        ("rate(e1, 0 * t1)", mf.DataError, "time at risk must be above 0"),
        ("rate_ratio(-e1, t1, e0, t0)", mf.DataError, "at least 0"),
        ("ratio_of_means(m1, sd1, n1, -m0, sd0, n0)", mf.DataError, "one sign"),
        ("mean(m1, 0, n1)", mf.DataError, "standard deviation must be above 0"),
    ],
)
def test_bad_input(left, error, message):
    with pytest.raises(error, match=message):
        mf.MetaModel(f"{left} ~ 1", STUDIES)
