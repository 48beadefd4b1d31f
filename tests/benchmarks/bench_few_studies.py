"""ExactLikelihood and Bayes beside a plain fit in metafor, and time against the studies."""

import itertools

import numpy as np

import metaframe as mf
from tests.benchmarks.harness import best_time, cost, r_numbers
from tests.support import effects_model

METAFOR = """
y <- c(0.41, -0.05, 0.77, 0.3, 0.12); v <- c(0.12, 0.3, 0.45, 0.2, 0.6)^2
best <- function(k) min(replicate(3, system.time(for (i in 1:100) rma(y[1:k], v[1:k]))[[3]])) / 100
cat(best(2), best(3), best(5))
"""
Y, SE = np.array([0.41, -0.05, 0.77, 0.3, 0.12]), np.array([0.12, 0.3, 0.45, 0.2, 0.6])


def exact_seconds(y, v, repeats):
    """Every run has variances of its own, so that no calibration is remembered."""
    growth = np.linspace(0, 1e-6, len(v))
    models = iter([effects_model(y, v * (1 + i * growth)) for i in range(repeats + 1)])
    return best_time(lambda: next(models).fit(mf.ExactLikelihood()).conf_int(), repeats)


def against_metafor():
    for k, rma in zip((2, 3, 5), r_numbers(METAFOR, "metafor") or (), strict=False):
        y, v = Y[:k], SE[:k] ** 2
        work = f"`ExactLikelihood` interval with its calibration, K = {k}"
        yield cost(work, exact_seconds(y, v, 20), rma, "`rma`")
        model = effects_model(y, v)
        seconds = best_time(lambda m=model: m.fit(mf.Bayes(0.5)).tidy(), 20)
        yield cost(f"`Bayes` interval, K = {k}", seconds, rma, "`rma`", at_most=1)


def growth():
    rng = np.random.default_rng(0)
    seconds = {
        k: exact_seconds(rng.normal(size=k), rng.uniform(0.1, 1, k), 2) for k in (10, 100, 1_000)
    }
    for small, large in itertools.pairwise(seconds):
        work = f"`ExactLikelihood` interval, K = {large:,}"
        yield cost(work, seconds[large], seconds[small], f"K = {small}", at_most=12)


def run():
    return [*against_metafor(), *growth()]
