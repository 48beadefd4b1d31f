"""Weighted least squares at many values of τ² at once."""

from typing import Any, NamedTuple

import numpy as np

from metaframe._support.types import Floats

_NUMBERS_AT_ONCE = 500_000


class WeightedFits(NamedTuple):
    """For each τ²: the deviance, and the last coefficient with its variance."""

    deviance: Floats
    estimate: Floats
    variance: Floats


def weighted_fits(y: Floats, v: Floats, matrix: Floats, tau2: Floats) -> WeightedFits:
    """Fit with weights 1 / (v + τ²), to one `y` or to a row of it for each τ².

    The deviance is −2 log-likelihood, up to a constant.
    """
    size = max(_NUMBERS_AT_ONCE // matrix.size, 1)
    if len(tau2) > size:
        y = np.broadcast_to(y, (len(tau2), len(v)))
        parts = [
            weighted_fits(y[i : i + size], v, matrix, tau2[i : i + size])
            for i in range(0, len(tau2), size)
        ]
        return WeightedFits(*np.hstack(parts))
    total = v + tau2[:, None]
    log_variance = np.log(total).sum(axis=1)
    if matrix.shape[1] == 1:
        weights, x = 1 / total, matrix[:, 0]
        variance = 1 / (weights @ (x * x))
        estimate = variance * ((weights * y) @ x)
        squares = (weights * (y - estimate[:, None] * x) ** 2).sum(axis=1)
        return WeightedFits(log_variance + squares, estimate, variance)
    stacked = np.empty((*total.shape, matrix.shape[1] + 1))
    stacked[:, :, :-1], stacked[:, :, -1] = matrix, y
    triangle: Any = np.linalg.qr(stacked / np.sqrt(total)[:, :, None], mode="r")
    pivot, along, left = triangle[:, -2, -2], triangle[:, -2, -1], triangle[:, -1, -1]
    return WeightedFits(log_variance + left**2, along / pivot, 1 / pivot**2)
