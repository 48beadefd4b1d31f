import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from tests.support import bcg_model, effects_model, ignoring_warnings, reference

CASES = reference("aggregate")["cases"]


def as_in_metafor(case):
    """metafor keeps a trial with no events in a ratio."""
    options = {"double_zero": "keep"} if "_ratio(e" in case["left"] else {}
    return mf.MetaModel(f"{case['left']} ~ 1", pd.DataFrame(case["data"]), **options)


@pytest.mark.parametrize("name", CASES)
def test_effect_sizes_equal_metafor(name):
    case = CASES[name]
    data = as_in_metafor(case).data
    assert data.y == approx(case["y"], rel=1e-9, abs=1e-12)
    assert data.v == approx(case["v"], rel=1e-9, abs=0)


@pytest.mark.parametrize(("test", "strategy"), [("z", mf.Wald), ("knha", mf.HartungKnapp)])
@pytest.mark.parametrize("name", CASES)
def test_fits_equal_metafor(name, test, strategy):
    case = CASES[name]
    model = as_in_metafor(case)
    scale = model.data.scale
    for method, expected in case[test].items():
        with ignoring_warnings():
            fit = model.fit(strategy(tau2=0 if method == "EE" else method))
        row, found = fit.tidy().iloc[0], fit.heterogeneity
        ours = {
            "estimate": row.estimate,
            "se": row.std_error,
            "interval": [row.conf_low, row.conf_high],
            "p": fit.pvalue(float(scale.to_natural(0.0))),
            "tau2": fit.tau2,
            "q": found.q,
            "q_p": found.p_value,
            "i2": found.i2,
            "prediction": list(scale.to_analysis(np.array(fit.prediction_interval()))),
        }
        for key, value in expected.items():
            assert ours[key] == approx(value, rel=1e-6, abs=1e-11), (method, key)
        assert found.tau2_interval == approx(case["tau2_interval"], rel=1e-6, abs=1e-11)


def test_reml_converges_where_fisher_scoring_cycles():
    y = [1.30, 1.94, 0.70, 0.36, 1.31, 0.46, 1.24, 0.71, 0.35, 0.77]
    v = [0.640, 0.421, 0.992, 0.058, 0.756, 0.634, 0.790, 0.596, 0.457, 0.935]
    fit = effects_model(y, v).fit(mf.Wald())
    assert (fit.tau2, fit.estimate) == approx((0.0819731, 0.7673660), abs=1e-6)


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_likelihood_estimators_find_the_highest_mode(method):
    def log_likelihood(tau2, y, v):
        w = 1 / (v + tau2[:, None])
        mean = (w @ y / w.sum(1))[:, None]
        full = (np.log(w) - w * (y - mean) ** 2).sum(1)
        return full - (np.log(w.sum(1)) if method == "REML" else 0)

    rng, grid = np.random.default_rng(0), np.append(0, np.geomspace(1e-6, 1e5, 3000))
    for _ in range(400):
        v = np.exp(rng.normal(0, 2.5, rng.integers(2, 8)))
        y = rng.standard_t(2, len(v)) * np.sqrt(v)
        found = effects_model(y, v).fit(mf.Wald(method)).tau2
        assert log_likelihood(np.array([found]), y, v)[0] >= log_likelihood(grid, y, v).max() - 1e-9


def test_hartung_knapps_summary_is_complete():
    fit = bcg_model().fit(mf.HartungKnapp())
    for part in ("Q = 118.5", "I² = 91.6%", "Q-profile", "Prediction", "8 used of 8", "log scale"):
        assert part in str(fit.summary())


def test_hartung_knapp_warns_when_narrower_than_wald():
    with pytest.warns(mf.MetaframeWarning, match="narrower than Wald"):
        fit = effects_model([0.1, 0.11, 0.12, 0.1], 1.0).fit(mf.HartungKnapp())
    assert "narrower than Wald" in str(fit.summary())


@pytest.mark.parametrize("tau2", ["REML", "ML", "DL", "HE", "HS", "SJ", "PM"])
def test_identical_effects(tau2):
    model = effects_model([0.3] * 4, [0.1, 0.2, 0.3, 0.7])
    assert model.fit(mf.Wald(tau2)).tau2 == approx(0, abs=1e-25)
    with pytest.warns(mf.MetaframeWarning, match="narrower than Wald"):
        fit = model.fit(mf.HartungKnapp(tau2))
    assert (fit.conf_int(), fit.pvalue(), fit.pvalue(0.3)) == ((0.3, 0.3), 0, 1)


def test_one_study():
    model = effects_model([1.0], [0.25])
    with pytest.raises(mf.NotApplicableError, match=r"at least 2 studies.*Wald"):
        model.fit(mf.HartungKnapp())
    with pytest.warns(mf.MetaframeWarning, match="cannot be estimated from 1 study"):
        fit = model.fit(mf.Wald())
    assert fit.conf_int() == approx((0.020018, 1.979982), abs=1e-6)
    assert "not estimable" in str(fit.summary())


def test_two_studies_use_one_degree_of_freedom():
    assert effects_model([0.0, 2.0], 0.5).fit(mf.HartungKnapp()).conf_int() == approx(
        (-11.706205, 13.706205)
    )


@pytest.mark.parametrize("tau2", ["reml", -1, None, float("nan"), True])
def test_unknown_tau2_is_refused(tau2):
    with pytest.raises(mf.OptionError, match="'REML'"):
        mf.Wald(tau2)
