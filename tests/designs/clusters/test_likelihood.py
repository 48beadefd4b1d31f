"""The cluster-by-cluster likelihood and sandwich against whole matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import metaframe as mf
from metaframe.designs.clusters.likelihood import Deviance, SortedEffects
from tests.cluster_support import (
    direct_deviance,
    model,
    quiet_fit,
    random_table,
    sampling_covariance,
)
from tests.support import ignoring_warnings

TERMS = [
    "(1 | paper)",
    "(1 | paper/sample)",
    "(0 + outcome | paper)",
    "(1 | paper) + (0 + outcome | paper:sample)",
    "(0 + outcome | paper) + (1 | id)",
]
seeds = st.integers(0, 10**6)


def built(seed, terms, rho, given_in_full=False, fixed="x"):
    frame = random_table(seed).sample(frac=1, random_state=seed).rename_axis("id")
    errors = sampling_covariance(frame, rho)
    options = {"covariance": errors} if given_in_full else {"rho": rho}
    with ignoring_warnings():
        return model(f"{fixed} + {terms}", frame, **options), errors


def whole_covariance(data, errors, factors):
    total = errors.copy()
    for level, factor in zip(data.components, factors, strict=True):
        loadings = level.indicators().T @ factor
        total += np.equal.outer(level.groups, level.groups) * (loadings @ loadings.T)
    return total


@given(seeds, st.sampled_from(TERMS), st.sampled_from([-0.2, 0, 0.7]), st.booleans())
def test_the_deviance_and_its_slopes_are_those_of_the_whole_matrix(seed, terms, rho, in_full):
    fitted, errors = built(seed, terms, rho, in_full)
    data, rng = fitted.data, np.random.default_rng(seed)
    sizes = [len(level.indicators()) for level in data.components]
    first, second, step = ([rng.normal(size=(n, n)) for n in sizes] for _ in range(3))

    def direct(factors):
        whole = whole_covariance(data, errors, factors)
        return direct_deviance(data.effects.y, data.design.matrix, whole)

    deviance = Deviance(SortedEffects(data), restricted=True)
    value, slopes = deviance.with_slopes(first)
    assert_allclose(value - deviance.value(second), direct(first) - direct(second), atol=1e-8)
    up, down = ([f + h * s for f, s in zip(first, step, strict=True)] for h in (1e-6, -1e-6))
    found = sum(np.sum(2 * g @ f * s) for g, f, s in zip(slopes, first, step, strict=True))
    assert_allclose(found, (direct(up) - direct(down)) / 2e-6, rtol=1e-5, atol=1e-5)


@settings(max_examples=15)
@given(seeds, st.sampled_from(TERMS))
def test_no_direct_search_finds_a_higher_likelihood(seed, terms):
    fitted, errors = built(seed, terms, 0.5)
    data, factors = fitted.data, quiet_fit(fitted, mf.Wald())._components.factors
    cuts = np.cumsum([factor.size for factor in factors])

    def direct(point):
        parts = [p.reshape(f.shape) for p, f in zip(np.split(point, cuts), factors, strict=False)]
        whole = whole_covariance(data, errors, parts)
        return direct_deviance(data.effects.y, data.design.matrix, whole)

    other = optimize.minimize(direct, np.random.default_rng(seed).normal(size=cuts[-1]))
    assert direct(np.concatenate([factor.ravel() for factor in factors])) <= other.fun + 1e-7


@pytest.mark.parametrize("heavy", [1, 1e-6], ids=["balanced", "one cluster swamps the rest"])
def test_the_sandwich_is_that_of_the_whole_matrix(heavy):
    frame = random_table(3)
    frame.loc[frame["paper"] == 0, "vi"] *= heavy
    fit = quiet_fit(model("x + (1 | paper)", frame, rho=0.4), mf.Robust(0))
    covariance, design = sampling_covariance(frame, 0.4), fit.data.design.matrix
    root = linalg.cholesky(covariance, lower=True)
    white = np.linalg.solve(root, design)
    leftover = np.eye(len(frame)) - white @ np.linalg.pinv(white)
    weights = []
    for rows in fit.data.members:
        block = root[np.ix_(rows, rows)]
        vectors, sizes, _ = np.linalg.svd(block.T @ block @ leftover[rows], full_matrices=False)
        adjust = vectors / sizes @ vectors.T @ block.T @ block
        weights.append(np.linalg.pinv(white)[1, rows] @ adjust @ leftover[rows])
    scores, products = weights @ np.linalg.solve(root, frame["yi"]), np.inner(weights, weights)
    assert_allclose(fit.tidy()["std_error"][1], np.linalg.norm(scores), rtol=1e-6)
    assert_allclose(fit.coefficient_df["x"], products.trace() ** 2 / np.sum(products**2), rtol=1e-6)


def test_many_predictions_have_the_limits_of_single_ones():
    fit, x = quiet_fit(model("x + (1 | paper)", random_table(5), rho=0.3)), np.linspace(-3, 3, 300)
    assert_allclose(fit.predict({"x": x}).iloc[::50], fit.predict({"x": x[::50]}), rtol=1e-9)


def test_robust_inference_on_equal_studies_is_the_t_test():
    y = np.array([0.1, 0.5, -0.2, 0.9, 0.4, 0.3])
    fit = model("1", {"yi": y, "vi": [0.04] * 6}).fit(mf.Robust())
    assert_allclose(fit.conf_int(), stats.ttest_1samp(y, 0).confidence_interval())


@settings(max_examples=15)
@given(seeds, st.sampled_from(TERMS[:3]), st.sampled_from([1e-12, 3, 1e12]))
def test_order_shift_and_scale_change_nothing(seed, terms, unit):
    frame = random_table(seed)
    moved = frame.assign(yi=(frame["yi"] + 100) * unit, vi=frame["vi"] * unit**2)
    with ignoring_warnings():
        first, second = (
            model(f"1 + {terms}", each, rho=0.5).fit()
            for each in (frame, moved.sample(frac=1, random_state=seed))
        )
    assert_allclose(np.array(second.conf_int()) / unit - 100, first.conf_int(), atol=1e-5)


@settings(max_examples=15)
@given(seeds, st.sampled_from([mf.Wald(), mf.HartungKnapp(), mf.Robust()]))
def test_intervals_are_nested_and_agree_with_the_p_value(seed, strategy):
    fit = quiet_fit(model("1 + (1 | paper)", random_table(seed), rho=0.5), strategy)
    (low, high), (inner_low, inner_high) = fit.conf_int(), fit.conf_int(0.8)
    assert low < inner_low < fit.estimate < inner_high < high
    assert_allclose([fit.pvalue(low), fit.pvalue(high)], 0.05)
