"""Whole sign tests of many groups of studies."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.signs.estimate_search import most_plausible
from metaframe.kernels.signs.limit_search import first_accepted
from metaframe.kernels.signs.sign_scores import ROOT_WEIGHT
from metaframe.kernels.signs.tails import Floats, side_of, tail_over


@kernel
def fit_groups(
    y: Floats,
    v: Floats,
    fixed: Floats,
    edges: NDArray[np.int64],
    kind: int,
    tau2: float,
    thresholds: tuple[float, float],
    out: Floats,
) -> None:
    """Fill each group's row of `out` with its estimate, limits, and two tails at 0.

    Group i has the studies from ``edges[i]`` to ``edges[i + 1]``. They must suit `tails`.
    """
    for group in range(len(out)):
        rows = slice(edges[group], edges[group + 1])
        sides = (
            side_of(y[rows], v[rows], fixed[rows], kind, tau2, 1.0),
            side_of(y[rows], v[rows], fixed[rows], kind, tau2, -1.0),
        )
        out[group, 0] = most_plausible(sides, None, sides[0][0][0], kind == ROOT_WEIGHT)
        for i in range(2):
            side, limit = sides[i], -math.inf
            if 1 / (1 << side[0].shape[1]) <= thresholds[i]:
                limit = first_accepted(side, None, thresholds[i], side[0][0])
            out[group, 1 + i], out[group, 3 + i] = (1 - 2 * i) * limit, tail_over(side, 0.0, 0.0)
