"""Between-study variance, and the statistics that describe it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core.hooks import LogLikelihood
from metaframe.data.studies import StudyData
from metaframe.kernels import weighted as kernels

NORMAL_ESTIMATES = "normal estimates"
ESTIMATORS = {
    "REML": "restricted maximum likelihood",
    "ML": "maximum likelihood",
    "DL": "DerSimonian–Laird",
    "HE": "Hedges",
    "HS": "Hunter–Schmidt",
    "SJ": "Sidik–Jonkman",
    "PM": "Paule–Mandel",
    "EB": "empirical Bayes, the same as Paule–Mandel",
}


@dataclass(frozen=True)
class Heterogeneity:
    """Heterogeneity beyond what the model explains, on the analysis scale.

    Attributes
    ----------
    q, df, p_value : float
        Cochran's test.
    i2 : float
        I², in percent.
    tau2 : float
    tau2_interval : tuple of float
        The Q-profile interval.
    """

    q: float
    df: int
    p_value: float
    i2: float
    tau2: float
    tau2_interval: tuple[float, float]


def q_and_i2(found: Any) -> str:
    """Cochran's test and I², of studies or of clustered effects, as summaries give them."""
    test = f"Q = {wording.number(found.q)} on {found.df} df, {wording.p_clause(found.p_value)}"
    return f"{test}; I² = {found.i2:.1f}%"


def heterogeneity_line(fit: Any, ending: str = "") -> tuple[str, str]:
    """A summary's heading, and the fit's Q and I² followed by `ending`."""
    heading = "Residual heterogeneity" if fit.data.has_moderators else "Heterogeneity"
    return heading, q_and_i2(fit.heterogeneity) + ending


def estimator_code(name: str) -> int:
    """The kernel's number for an estimator."""
    return getattr(kernels, "PM" if name == "EB" else name)


def kernel_inputs(data: StudyData) -> tuple[Floats, Floats, Floats]:
    """Estimates, variances and the transposed design, as the kernels take them.

    They are fresh copies because numba would compile again for read-only arrays.
    """
    return data.y.copy(), data.v.copy(), data.design.matrix.T.copy()


def estimate_tau2(data: StudyData, tau2: str | float) -> float:
    """Estimate τ² by name, or pass a known value through. With no residual df it is 0."""
    if not isinstance(tau2, str):
        return float(tau2)
    if data.residual_df == 0:
        return 0.0

    y, v, design = kernel_inputs(data)
    return kernels.estimate_variance(y, v, design, estimator_code(tau2), kernels.workspace(design))


def without_rounding(q: float, y: Floats, v: Floats) -> float:
    """Q, or 0 where the estimates agree but for rounding."""
    return 0.0 if q <= (64 * math.ulp(float(np.abs(y).max()))) ** 2 * (1 / v).sum() else q


def describe_heterogeneity(
    data: StudyData, tau2: float, common: bool, level: float
) -> Heterogeneity:
    """Q, I² and the Q-profile interval. As in metafor, a common-effect model takes I² from Q."""
    y, v, design = kernel_inputs(data)
    work, df = kernels.workspace(design), data.residual_df
    q = without_rounding(kernels.project(y, v, design, 0.0, work), y, v)
    if common:
        i2 = (q - df) / q if q > df else 0.0
    else:
        i2 = tau2 / (tau2 + df / kernels.residual_trace(work))
    low, high = (
        kernels.solve(y, v, design, kernels.PM, float(special.chdtri(df, tail)), work)
        for tail in ((1 - level) / 2, (1 + level) / 2)
    )
    return Heterogeneity(q, df, float(special.chdtrc(df, q)), 100 * i2, tau2, (low, high))


def weighted_regression(data: StudyData, tau2: float) -> tuple[Floats, Floats, float]:
    """Coefficients, their covariance, and the weighted residual sum of squares."""
    weights = 1 / (data.v + tau2)
    if not data.has_moderators:
        # Centring on one study keeps identical effects exactly identical.
        shifted, total = data.y - data.y[0], weights.sum()
        mean = weights @ shifted / total
        squares = float(weights @ (shifted - mean) ** 2)
        return np.array([data.y[0] + mean]), np.array([[1 / total]]), squares
    roots = np.sqrt(weights)
    basis, triangle = np.linalg.qr(data.design.matrix * roots[:, None])
    inverse = np.linalg.inv(triangle)
    coefficients = inverse @ (basis.T @ (data.y * roots))
    squares = math.fsum(weights * (data.y - data.design.matrix @ coefficients) ** 2)
    return coefficients, inverse @ inverse.T, squares


def contrast_roots(data: StudyData, tau2: float, rows: Floats) -> Floats:
    """A matrix whose product with its transpose is the covariance of these contrasts."""
    # Going through the covariance would square the design's condition number.
    triangle = np.linalg.qr(data.design.matrix / np.sqrt(data.v + tau2)[:, None], mode="r")
    return rows @ np.linalg.inv(triangle)


def fitted_variances(data: StudyData, tau2: float, rows: Floats) -> Floats:
    """The variance of the fitted effect at each of these rows of a model matrix."""
    return np.sum(contrast_roots(data, tau2, rows) ** 2, axis=1)


def normal_likelihood(data: StudyData, tau2: float, estimator: str | float) -> LogLikelihood:
    """The likelihood at this τ², with metafor's constants. It is restricted for REML alone."""
    matrix, variances = data.design.matrix, data.v + tau2
    restricted = estimator == "REML"
    n = data.residual_df if restricted else data.k
    squares = weighted_regression(data, tau2)[2]
    deviance = n * math.log(2 * math.pi) + np.log(variances).sum() + squares
    if restricted:
        weighted = np.diag(np.linalg.qr(matrix / np.sqrt(variances)[:, None], mode="r"))
        plain = np.diag(np.linalg.qr(matrix, mode="r"))
        deviance += 2 * np.log(np.abs(weighted / plain)).sum()
    n_variances = int(isinstance(estimator, str))
    value = -float(deviance) / 2
    return LogLikelihood(value, matrix.shape[1], n_variances, n, restricted, NORMAL_ESTIMATES)


def estimator_phrase(tau2: str | float) -> str:
    """How τ² was found, for a methods paragraph."""
    if isinstance(tau2, str):
        name = ESTIMATORS[tau2].split(",")[0]
        return f"τ² estimated by {name if tau2.endswith('ML') else f'the {name} method'}"
    return f"τ² fixed at {tau2:g}" if tau2 else ""
