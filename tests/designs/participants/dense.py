"""Test data, and the mixed model written out with N×N matrices to check the kernels against."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import metaframe as mf

PAPER = "y ~ 0 + C(study) + C(study):baseline + treated + (0 + treated | study)"
BOTH = "y ~ baseline + treated + (1 + treated | study)"
INTERCEPTS = "y ~ baseline + treated + (1 | study)"
SHARED = "y ~ C(study) + baseline + treated + (0 + treated | study)"
MODELS = [
    (PAPER, "common"),
    (PAPER, "study"),
    (SHARED, "common"),
    (BOTH, "common"),
    (BOTH, "study"),
    (INTERCEPTS, "common"),
]


def table(name):
    if name != "periodontal":
        return pd.read_csv(Path(__file__).parents[2] / "reference" / f"{name}.csv")
    names = {"clinic": "study", "depth": "y", "depth_baseline": "baseline"}
    return mf.datasets.periodontal().rename(columns=names).dropna(subset="y")


def simulated(seed, k=4, sizes=(10, 20), tau=0.5, effect=0.4):
    rng = np.random.default_rng(seed)
    parts = []
    for i in range(k):
        n = rng.integers(sizes[0], sizes[1] + 1)
        treated = (rng.permutation(n) < n * rng.uniform(0.45, 0.65)).astype(int)
        baseline = rng.normal(4, 1, n)
        y = rng.normal(1, 0.7) + 0.8 * baseline + rng.normal(effect, tau) * treated
        y += rng.normal(0, rng.uniform(0.8, 1.3), n)
        columns = {"study": f"S{i + 1:02}", "treated": treated, "baseline": baseline, "y": y}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def model_of(frame, formula=PAPER, residual="common"):
    return mf.MetaModel(formula, frame, treatment="treated", residual=residual)


def covariance(data, random, variances):
    z, study = data.random_design, data.study_index
    same = study[:, None] == study
    return z @ random @ z.T * same + np.diag(np.broadcast_to(variances, data.k)[study])


def gls(x, y, v):
    """The restricted deviance, the coefficients and their covariance."""
    inverse = np.linalg.inv(v)
    information = x.T @ inverse @ x
    coefficients = np.linalg.solve(information, x.T @ inverse @ y)
    residuals = y - x @ coefficients
    deviance = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
    deviance += residuals @ inverse @ residuals + (len(y) - x.shape[1]) * np.log(2 * np.pi)
    return deviance, coefficients, np.linalg.inv(information)


def deviance_of(fit):
    data = fit.data
    v = covariance(data, fit.random_covariance.to_numpy(), np.asarray(fit.sigma2))
    return gls(data.design.matrix, data.y, v)[0]


def reml(data, x, y):
    """The covariance matrix at the best of several searches by a general optimiser."""
    q = data.random_design.shape[1]
    lower = np.tril_indices(q)
    size = len(lower[0])

    def matrix(point):
        factor = np.zeros((q, q))
        factor[lower] = point[:size]
        return covariance(data, factor @ factor.T, np.exp(point[size:]))

    logs = np.zeros(data.k if data.residual == "study" else 1)
    found = [
        optimize.minimize(
            lambda point: gls(x, y, matrix(point))[0],
            np.append(scale * np.eye(q)[lower], logs),
            method="BFGS",
            jac="3-point",
            options={"gtol": 1e-6},
        )
        for scale in (0.2, 1.5)
    ]
    return matrix(min(found, key=lambda result: result.fun).x)
