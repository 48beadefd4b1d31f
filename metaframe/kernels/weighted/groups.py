"""Inverse-variance fits of many groups of studies."""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import patient_kernel
from metaframe.kernels.weighted.tau2 import Floats, estimate


@patient_kernel(lambda y, *_: 250 * len(y))
def fit_groups(
    y: Floats, v: Floats, edges: NDArray[np.int64], method: int, known: float, out: Floats
) -> None:
    """Fill each group's column of `out` with its mean, that mean's variance, and Q at its τ².

    Group i has the studies from ``edges[i]`` to ``edges[i + 1]``. A negative `method` keeps τ² at
    `known`, as does a lone study.
    """
    design, work = np.empty((1, 0)), np.empty((3, 0))
    for group in range(len(edges) - 1):
        first, last, tau2 = edges[group], edges[group + 1], known
        if design.shape[1] != last - first:
            design, work = np.empty((1, last - first)), np.empty((3, last - first))
            for i in range(last - first):
                design[0, i] = 1.0
        if method >= 0 and last - first > 1:
            tau2 = estimate(y[first:last], v[first:last], design, method, work)
        weights = shift = squares = 0.0
        for i in range(first, last):
            work[0, i - first] = weight = 1 / (v[i] + tau2)
            weights += weight
            shift += weight * (y[i] - y[first])
        shift /= weights
        for i in range(first, last):
            residual = y[i] - y[first] - shift
            squares += work[0, i - first] * residual * residual
        out[0, group], out[1, group], out[2, group] = y[first] + shift, 1 / weights, squares
