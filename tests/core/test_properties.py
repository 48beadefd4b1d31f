"""Properties that every strategy for an overall effect must have."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import metaframe as mf
from tests.support import effects_model, studies

STRATEGIES = st.sampled_from(
    [
        *(mf.Wald(tau2) for tau2 in ("REML", "ML", "DL", "HE", "HS", "SJ", "PM", 0)),
        mf.HartungKnapp(),
        mf.ExactSign("precision"),
        mf.ExactSign(),
        mf.HodgesLehmann(),
        mf.SignFlip(),
        mf.SignFlip("bounded", tau2="median"),
    ]
)
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def results(y, v, strategy):
    fit = effects_model(y, v).fit(strategy)
    return np.array([fit.estimate, *fit.conf_int()])


@given(studies(most=40), STRATEGIES, st.floats(-1e3, 1e3))
def test_shift(data, strategy, shift):
    y, v = data
    assert results(y + shift, v, strategy) - shift == approx(results(y, v, strategy), abs=1e-7)


@given(studies(most=40), STRATEGIES, st.sampled_from([1e-8, 1e8]))
def test_scale(data, strategy, factor):
    y, v = data
    scaled = results(y * factor, v * factor**2, strategy)
    assert scaled / factor == approx(results(y, v, strategy), abs=1e-7)


@given(studies(most=40), STRATEGIES)
def test_reflection_and_row_order(data, strategy):
    y, v = data
    expected, order = results(y, v, strategy), np.random.default_rng(0).permutation(len(y))
    assert results(y[order], v[order], strategy) == approx(expected, abs=1e-10)
    assert -results(-y, v, strategy)[[0, 2, 1]] == approx(expected, abs=1e-7)


@given(studies(most=40), STRATEGIES)
def test_intervals_nest(data, strategy):
    fit = effects_model(*data).fit(strategy)
    lows, highs = zip(*(fit.conf_int(level) for level in (0.5, 0.8, 0.95, 0.99)), strict=True)
    ordered = [*lows[::-1], fit.estimate, *highs]
    assert ordered == sorted(ordered)


@given(studies(most=40), STRATEGIES, st.floats(1e-6, 3))
def test_p_value_and_interval_agree(data, strategy, distance):
    fit = effects_model(*data).fit(strategy)
    low, high = fit.conf_int()
    assert min(fit.pvalue(low), fit.pvalue(high)) >= 0.05 - 1e-12
    assert max(fit.pvalue(low - distance), fit.pvalue(high + distance)) <= 0.05
