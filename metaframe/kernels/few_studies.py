"""Simulated residuals, their estimates of τ², and how often their intervals would miss."""

import math

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.kernels.jit import kernel, vector_kernel
from metaframe.kernels.random import next_normals, open_stream
from metaframe.kernels.weighted import estimate_variance

# Simulated residuals, and what each value of τ² makes of them.
#
# Tables have a column per value of τ², called a node. A draw is judged only at the band of nodes
# that starts at ``first[draw]``, which keeps the work linear in the number of studies.


@kernel
def draw_residuals(
    seed: int,
    weights: Floats,
    loadings: Floats,
    nodes: Ints,
    normals: Floats,
    squares: Floats,
    out: Floats,
) -> None:
    """Residuals as each draw's node gives them, with the weighted sum of squares asked for.

    Here the tables have the node first. ``loadings[node, j]`` takes estimates to their coordinate j
    in an orthonormal basis of the weighted design. The first studies' errors are `normals`, and the
    rest are random.
    """
    columns, k = loadings.shape[1], loadings.shape[2]
    for draw in range(len(nodes)):
        state, node, y = open_stream(seed, draw), nodes[draw], out[draw]
        spare = 0.0
        for i in range(k):
            if i < normals.shape[1]:
                normal = normals[draw, i]
            elif i % 2 == 0:
                state, normal, spare = next_normals(state)
            else:
                normal = spare
            y[i] = normal / math.sqrt(weights[node, i])
        # The second fit, with no heterogeneity, spares later sums from cancelling.
        for at in (node, np.int64(0)):
            for j in range(columns):
                along = 0.0
                for i in range(k):
                    along += loadings[at, j, i] * y[i]
                for i in range(k):
                    y[i] -= along * loadings[at, j, i] / weights[at, i]
            if at == node:
                total = 0.0
                for i in range(k):
                    total += weights[at, i] * y[i] * y[i]
                factor = math.sqrt(squares[draw] / total)
                for i in range(k):
                    y[i] *= factor


@vector_kernel
def fit_at_nodes(
    residuals: Floats,
    weights: Floats,
    loadings: Floats,
    first: Ints,
    squares: Floats,
    scores: Floats,
) -> None:
    """Each draw's weighted sum of squares, and its last coefficient in standard errors."""
    band = squares.shape[1]
    for draw in range(len(first)):
        y, start, total, along = residuals[draw], first[draw], squares[draw], scores[draw]
        for g in range(band):
            total[g] = 0.0
        for i in range(len(y)):
            row, square = weights[i, start : start + band], y[i] * y[i]
            for g in range(band):
                total[g] += row[g] * square
        for j in range(loadings.shape[0]):
            for g in range(band):
                along[g] = 0.0
            for i in range(len(y)):
                row, value = loadings[j, i, start : start + band], y[i]
                for g in range(band):
                    along[g] += row[g] * value
            for g in range(band):
                total[g] -= along[g] * along[g]


@kernel
def compare_nodes(
    squares: Floats, first: Ints, log_variance: Floats, log_information: Floats, out: Floats
) -> None:
    """Each draw's restricted log-likelihood, less its greatest.

    `squares` becomes the deviance of the full likelihood, less its least.
    """
    for draw in range(len(first)):
        deviance, restricted = squares[draw], out[draw]
        variance, information = log_variance[first[draw] :], log_information[first[draw] :]
        least = peak = math.inf
        for g in range(len(deviance)):
            deviance[g] += variance[g]
            least = min(least, deviance[g])
            peak = min(peak, deviance[g] + information[g])
        for g in range(len(deviance)):
            # The floor keeps the exponential away from numbers so small that they are slow.
            restricted[g] = max((peak - deviance[g] - information[g]) / 2, -100.0)
            deviance[g] -= least


@vector_kernel
def weigh(likelihoods: Floats, first: Ints, counts: Floats, totals: Floats) -> None:
    """Turn likelihoods into importance weights, given the number of draws made at each node."""
    for draw in range(len(first)):
        likelihood, count, total = likelihoods[draw], counts[first[draw] :], totals[first[draw] :]
        mixture = 0.0
        for g in range(len(likelihood)):
            mixture += count[g] * likelihood[g]
        factor = 1 / mixture
        for g in range(len(likelihood)):
            likelihood[g] *= factor
            total[g] += likelihood[g]


_FAR = 7.0
# The normal tail to the power −1/16 is so smooth that a short polynomial gives it.
_POINTS = _FAR / 2 * (1 + np.cos(np.linspace(0, np.pi, 50)))
_ROOT_OF_TAIL = tuple(map(float, np.polyfit(_POINTS, special.ndtr(-_POINTS) ** (-1 / 16), 12)))


@kernel
def likelihood_limits(
    excess: Floats, scores: Floats, first: Ints, errors: Floats, critical: float, limits: Floats
) -> None:
    """The least and greatest coefficient whose likelihood ratio is within `critical`."""
    for draw in range(len(first)):
        low, high = math.inf, -math.inf
        deviance, score, error = excess[draw], scores[draw], errors[first[draw] :]
        for g in range(len(deviance)):
            if deviance[g] <= critical:
                margin = math.sqrt(critical - deviance[g])
                low = min(low, (score[g] - margin) * error[g])
                high = max(high, (score[g] + margin) * error[g])
        limits[draw, 0], limits[draw, 1] = low, high


@vector_kernel
def normal_tail(z: float) -> float:
    """The chance above `z`, to a relative error of 1e-7, and 0 beyond 7. Loops over it use SIMD."""
    size, root = min(abs(z), _FAR), 0.0
    for power in range(len(_ROOT_OF_TAIL)):
        root = root * size + _ROOT_OF_TAIL[power]
    tail = 1 / root**16 if size < _FAR else 0.0
    return tail if z > 0 else 1 - tail


@vector_kernel
def add_misses(
    limits: Floats,
    scores: Floats,
    importance: Floats,
    first: Ints,
    precisions: Floats,
    misses: Floats,
) -> None:
    """Sum each draw's chance of a miss, for a true τ² at each node.

    Given the residuals, the weighted estimate at the true τ² is normal, and it carries the interval
    with it. So the chance is two normal tails.
    """
    for draw in range(len(first)):
        low, high, score, weight = limits[draw, 0], limits[draw, 1], scores[draw], importance[draw]
        precision, total = precisions[first[draw] :], misses[first[draw] :]
        for g in range(len(score)):
            below, above = score[g] - low * precision[g], high * precision[g] - score[g]
            total[g] += weight[g] * (normal_tail(below) + normal_tail(above))


@kernel
def estimate_each(
    residuals: Floats, v: Floats, design: Floats, estimator: int, work: Floats, out: Floats
) -> None:
    """Each row's estimate of τ²."""
    for draw in range(len(residuals)):
        out[draw] = estimate_variance(residuals[draw], v, design, estimator, work)
