"""The linear mixed model's likelihood with all its constants, and its unrestricted maximum."""

import math

import numpy as np
from scipy import optimize

from metaframe._support.types import Floats
from metaframe.designs.participants.reduction import Reduction


def deviance(reduction: Reduction, factor: Floats, variances: Floats, restricted: bool) -> float:
    """−2 log-likelihood, as lme4 has it. The parameters are those of a `Solution`."""
    spans, unit = reduction.spans, reduction.unit
    loadings = spans.random @ reduction.rescaling @ factor
    identity = np.eye(spans.real.shape[1])
    covariance = variances[:, None, None] * identity + loadings @ loadings.swapaxes(1, 2)

    def root_over(coordinates: np.ndarray) -> Floats:
        both = coordinates[:, :, None] & coordinates[:, None, :]
        return np.linalg.cholesky(np.where(both, covariance, identity))

    # Beyond a study's own columns, where its own coefficients are eliminated.
    root = root_over(spans.free)
    columns = np.dstack([spans.shared, spans.response / unit]) * spans.free[:, :, None]
    whitened = np.linalg.solve(root, columns).reshape(-1, columns.shape[2])
    padding = np.zeros((columns.shape[2], columns.shape[2]))
    diagonal = abs(np.diag(np.linalg.qr(np.r_[whitened, padding], mode="r")))
    total = diagonal[-1] ** 2 + reduction.within @ (1 / variances)
    total += reduction.within_df @ np.log(variances)
    n = len(reduction.order)
    if restricted:
        n -= len(spans.home)
        total += 2 * np.log(diagonal[:-1]).sum() + _log_size_of_own_columns(reduction)
    else:
        root = root_over(spans.real)
    total += 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum()
    return float(total + n * math.log(2 * math.pi * unit**2))


def _log_size_of_own_columns(reduction: Reduction) -> float:
    """Log |X′X| over the columns that belong to single studies."""
    spans = reduction.spans
    own = np.delete(np.arange(len(spans.home)), spans.positions)
    total = 0.0
    for study in np.unique(spans.home[own]):
        weights = spans.own_weights[own[spans.home[own] == study]]
        total -= 2 * np.linalg.slogdet(weights[:, : len(weights)])[1]
    return total


def maximum_likelihood(reduction: Reduction, restricted: Floats) -> Floats:
    """The parameters at the unrestricted maximum, in the form of those at the `restricted` one."""
    free = np.ones(len(restricted), dtype=bool)
    free[1:3] = len(reduction.rescaling) == 2

    def at(values: Floats) -> float:
        parameters = np.zeros(len(restricted))
        parameters[free] = values
        factor = np.array([[parameters[0], 0], parameters[1:3]])
        variances = np.exp(parameters[3:]) * np.ones(len(reduction.counts))
        return deviance(reduction, factor, variances, restricted=False)

    # There may be a second mode, at or away from a variance of 0.
    starts = [restricted.copy(), restricted.copy(), restricted.copy()]
    starts[1][:3] = 0.05, 0, 0.05
    starts[2][:3] += 1, 0, 1
    options = {"ftol": 1e-14, "gtol": 1e-7}
    bounds = [(None, None)] * free[:3].sum() + [(-40, 40)] * free[3:].sum()
    found = [
        optimize.minimize(at, start[free], jac="3-point", bounds=bounds, options=options)
        for start in starts
    ]
    best = np.zeros(len(restricted))
    best[free] = min(found, key=lambda each: each.fun).x
    return best
