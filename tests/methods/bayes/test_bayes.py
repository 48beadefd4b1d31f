import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

import metaframe as mf
from tests.support import bcg_model, effects_model, random_effects, reference, studies


@pytest.mark.parametrize("case", reference("bayes")["cases"].values())
def test_agrees_with_bayesmeta(case):
    fit = effects_model(case["y"], np.square(case["se"])).fit(mf.Bayes(case["tau_scale"]))
    ours = [fit.estimate, *fit.conf_int(), fit.tau, *fit.prediction_interval()]
    theirs = [case["estimate"], *case["interval"], case["tau_median"], *case["prediction"]]
    assert ours == approx(theirs, abs=2e-3)
    assert fit.pvalue(alternative="greater") == approx(case["below_zero"], abs=2e-3)


@pytest.mark.parametrize(
    ("prior", "k"),
    [
        (stats.halfcauchy(scale=0.5), 2),
        (stats.uniform(0.2, 3), 3),
        (stats.lognorm(1.2, scale=0.3), 5),
        (stats.gamma(0.5), 4),
        (stats.halfnorm(scale=0.01), 6),
        (stats.halfnorm(scale=5), 3_000),
    ],
)
def test_agrees_with_direct_integration(prior, k):
    y, v = random_effects(k, k)
    fit = effects_model(y, v).fit(mf.Bayes(tau_prior=prior))
    start = prior.support()[0]
    tau = start + np.geomspace(1e-14, min(prior.isf(1e-9), 1e5) - start, 3_001)
    if k > 100:
        tau = np.linspace(max(fit.tau - 0.6, 0), fit.tau + 0.6, 1_001)
    w = 1 / (v + tau[:, None] ** 2)
    mean, error = w @ y / w.sum(axis=1), w.sum(axis=1) ** -0.5
    logs = stats.norm.logpdf(y, mean[:, None], w**-0.5).sum(axis=1) + prior.logpdf(tau)
    density = np.exp(logs - logs.max()) * error
    below = integrate.cumulative_simpson(density, x=tau, initial=0)
    for limit, share in zip((*fit.conf_int(), fit.estimate), (0.025, 0.975, 0.5), strict=True):
        found = integrate.simpson(density * stats.norm.cdf(limit, mean, error), x=tau)
        assert found / below[-1] == approx(share, abs=1e-5)
    shares = np.interp([*fit.tau_interval(), fit.tau], tau, below / below[-1])
    assert shares == approx([0.025, 0.975, 0.5], abs=1e-4)


def test_with_one_study_tau_keeps_its_prior():
    fit = effects_model([0.4], [0.04]).fit(mf.Bayes(0.5))
    assert (fit.estimate, fit.tau) == approx((0.4, stats.halfnorm(scale=0.5).median()))
    assert "posterior is its prior" in " ".join(str(fit.summary()).split())


def test_data_far_beyond_the_prior_and_identical_data():
    far = effects_model([-500, 500], [1, 1]).fit(mf.Bayes(0.5))
    # The log posterior is about −250,000/τ² − 2τ², which peaks at τ⁴ = 125,000.
    assert far.tau == approx(125_000**0.25, rel=0.01)
    low, high = effects_model([2, 2, 2], [1, 1, 1]).fit(mf.Bayes(0.5)).conf_int()
    assert low + high == approx(4) and high - 2 > 1.96 / math.sqrt(3)


@given(studies(1, 8), st.sampled_from([1e-8, 3.0, 1e10]), st.floats(-1e3, 1e3))
def test_invariance_and_agreement_of_tail_and_interval(data, factor, shift):
    y, v = data
    fit = effects_model(y, v).fit(mf.Bayes(1))
    moved = effects_model(factor * (y[::-1] + shift), factor**2 * v[::-1]).fit(mf.Bayes(factor))
    assert np.array(moved.conf_int()) / factor - shift == approx(fit.conf_int(), abs=1e-7)
    assert [fit.pvalue(limit) for limit in fit.conf_int()] == approx([0.05, 0.05])
    assert fit.study_weights().sum() == approx(1)


def test_only_ratios_have_a_default_prior():
    assert bcg_model().fit(mf.Bayes()).conf_int() == bcg_model().fit(mf.Bayes(0.5)).conf_int()
    arms = pd.DataFrame({"m1": [3, 4], "m0": [1, 3], "sd": [2, 2], "n": [30, 40]})
    model = mf.MetaModel("mean_difference(m1, sd, n, m0, sd, n) ~ 1", arms)
    with pytest.raises(mf.NotApplicableError, match=r"give tau_scale=.*own units"):
        model.fit(mf.Bayes())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau_scale": 0}, "above 0"),
        ({"tau_scale": -1}, "above 0"),
        ({"tau_scale": 1, "tau_prior": stats.halfnorm()}, "not both"),
        ({"tau_prior": stats.norm()}, "no negative values"),
        ({"tau_prior": stats.halfnorm(scale=-1)}, "valid distribution"),
        ({"tau_prior": stats.halfnorm}, "frozen, continuous"),
        ({"tau_prior": stats.poisson(1)}, "frozen, continuous"),
        ({"tau_prior": "halfnorm"}, "Use 'reference'"),
    ],
)
def test_bad_priors_are_refused(options, message):
    with pytest.raises(mf.MetaframeError, match=message):
        mf.Bayes(**options)


def test_a_prior_is_named_and_its_fit_pickles():
    fit = bcg_model().fit(mf.Bayes(tau_prior=stats.halfcauchy(scale=0.5)))
    assert fit.inference.label == "Bayes(tau_prior=halfcauchy(scale=0.5))"
    assert pickle.loads(pickle.dumps(fit)).conf_int(0.9) == fit.conf_int(0.9)
    assert "A Bayesian p is twice" in " ".join(str(fit.summary()).split())


def test_the_plotted_posteriors_are_densities():
    fit = effects_model(*random_effects(1, 5)).fit(mf.Bayes(1))
    for ax in fit.plot("posterior").axes:
        x, density = ax.lines[0].get_data()
        assert 0.97 < integrate.trapezoid(density, x) <= 1.0001
    assert "τ" in fit.plot("posterior", parameter="tau").axes[0].get_xlabel()
