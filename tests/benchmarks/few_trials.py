"""Many data sets at one design, and each method's verdict on them, for the sim_few_* modules."""

import math
from types import SimpleNamespace

import numpy as np
from scipy import special

from metaframe.kernels import weighted as estimators
from metaframe.methods.few_studies.likelihood_test import DRAWS, LikelihoodTest


def trial_means(design, tau2, n_sim, rng):
    """Mean differences round 0, and their variances from estimated SDs; a row per data set."""
    shape = (n_sim, len(design))
    y, v = rng.normal(0, math.sqrt(tau2), shape), 0
    for sd, n in ((design.sd1, design.n1), (design.sd0, design.n0)):
        sd, n = sd.to_numpy(float), n.to_numpy(float)
        y += rng.normal(0, sd / np.sqrt(n), shape)
        v = v + sd**2 * rng.chisquare(n - 1, shape) / (n - 1) / n
    return y, v


def trial_smds(design, tau2, n_sim, rng, truth=0.5):
    """Hedges' g less its true mean, and its usual variance; a row per data set."""
    n1, n0 = design.n1.to_numpy(float), design.n0.to_numpy(float)
    df, spread, shape = n1 + n0 - 2, 1 / n1 + 1 / n0, (n_sim, len(design))
    factor = np.exp(special.gammaln(df / 2) - special.gammaln((df - 1) / 2)) / np.sqrt(df / 2)
    g = factor * rng.normal(truth, np.sqrt(tau2 + spread), shape)
    g /= np.sqrt(rng.chisquare(df, shape) / df)
    return g - truth, spread + g**2 / (2 * (n1 + n0))


def likelihood_test(y, v, matrix, draws=DRAWS, seed=0, max_tau=None):
    """The test of the last coefficient, without the cost of building a model."""
    data = SimpleNamespace(y=y, v=v, design=SimpleNamespace(matrix=matrix))
    return LikelihoodTest(data, np.eye(matrix.shape[1])[-1], max_tau, draws, seed)


def damped(v, n_coefficients):
    """A variance under 1/25 of the typical one counts as up to an eighth."""
    typical = np.sort(v, axis=-1)[..., [min(v.shape[-1] // 2, n_coefficients + 2)]]
    depth = np.clip(np.log(typical / 25 / v) / np.log(4), 0, 1)
    return np.where((depth > 0) & (v.shape[-1] > 2), typical / 25 * (25 / 8) ** depth, v)


def direct_ratios(y, v, matrix, points=80):
    """The signed likelihood ratio for a last coefficient of 0, by brute force on a grid of τ²."""
    v = np.broadcast_to(v, y.shape)
    least = v.min(axis=1, keepdims=True)
    span = 3 * (v.max(axis=1, keepdims=True) + (y**2).max(axis=1, keepdims=True)) / least
    best = np.full((2, len(y)), np.inf)
    sign = np.zeros(len(y))
    for share in np.linspace(0, 1, points):
        total = v + least * (span**share - 1)
        columns = [x / np.sqrt(total) for x in matrix.T]
        left, base = y / np.sqrt(total), np.log(total - v + damped(v, matrix.shape[1])).sum(axis=1)
        for j, column in enumerate(columns):
            null = base + (left**2).sum(axis=1)
            unit = column / np.linalg.norm(column, axis=1, keepdims=True)
            along = (unit * left).sum(axis=1)
            left = left - unit * along[:, None]
            for later in columns[j + 1 :]:
                later -= unit * (unit * later).sum(axis=1, keepdims=True)
        full = base + (left**2).sum(axis=1)
        sign = np.where(full < best[1], np.sign(along), sign)
        best = np.minimum(best, [null, full])
    return sign * (best[0] - best[1])


def exact_verdicts(y, v, draws, matrix=None):
    """−1, 0 or 1 as the last coefficient's exact 95% interval is below 0, holds it or is above."""
    k = y.shape[1]
    matrix = np.ones((k, 1)) if matrix is None else matrix
    df = k - matrix.shape[1]
    verdicts = np.zeros(len(y))
    # No critical value is below Student's, so most data sets need no calibration.
    floor = k * math.log1p(special.stdtrit(df, 0.975) ** 2 / df)
    ratios = direct_ratios(y, v, matrix, 40)
    if (v == v[0]).all():
        critical = likelihood_test(y[0], v[0], matrix).critical(0.95)
        near = np.flatnonzero(np.abs(ratios) > 0.9 * critical)
        ratios[near] = direct_ratios(y[near], v[near], matrix, 400)
        return np.sign(ratios) * (np.abs(ratios) > critical)
    for i in np.flatnonzero(np.abs(ratios) > 0.9 * floor):
        test = likelihood_test(y[i], v[i], matrix, draws, seed=i % 16)
        if test.signed_root(0) ** 2 > floor and test.pvalue(0, "two-sided") <= 0.05:
            verdicts[i] = np.sign(test.estimate)
    return verdicts


def conventional_intervals(y, v):
    """Each closed-form method's estimates and 95% margins."""
    k = y.shape[1]
    design = np.ones((1, k))
    work, reml = estimators.workspace(design), estimators.estimate_variance.compiled
    tau2 = np.array([reml(*row, design, estimators.REML, work) for row in zip(y, v, strict=True)])
    weights = 1 / (v + tau2[:, None])
    mean, error = (weights * y).sum(axis=1) / weights.sum(axis=1), weights.sum(axis=1) ** -0.5
    factor = np.sqrt((weights * (y - mean[:, None]) ** 2).sum(axis=1) / (k - 1))
    t = special.stdtrit(k - 1, 0.975)
    return {
        "Wald": (mean, special.ndtri(0.975) * error),
        "Hartung–Knapp": (mean, t * error * factor),
        "Modified Hartung–Knapp": (mean, t * error * np.maximum(factor, 1)),
        "Unweighted t": (y.mean(axis=1), t * y.std(axis=1, ddof=1) / math.sqrt(k)),
    }
