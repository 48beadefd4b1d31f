"""REML for any participant-data model: quasi-Newton descents from several starts.

Models and parameters are laid out as in `mixed_deviance`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import deferred_kernel, kernel
from metaframe.kernels.numerics import orthogonalise

# The restricted deviance of any participant-data model, and its gradient.
#
# A model is the tuple (design, loadings, edges, counts). Study i owns the coordinates from
# ``edges[i]`` to ``edges[i + 1]``; its random effects reach the first two, through the 2×2 matrix
# ``loadings[i]``. `design` has one row per fixed effect, the treatment last, and ``counts[i]`` is
# the study's size less the fixed effects that are its alone.
#
# The parameters are the lower triangle of the Cholesky factor of the random effects' covariance,
# then log σ², once or for each study. Every value is allowed, so the search needs no bounds.

Floats = NDArray[np.float64]
Model = tuple[Floats, Floats, NDArray[np.int64], Floats]


def steps_per_deviance(model: Model) -> int:
    """Roughly how many inner-loop passes one evaluation takes."""
    (g, size), k = model[0].shape, len(model[3])
    return (g + 2) ** 2 * size + 60 * k


@deferred_kernel(lambda _, model, *__: steps_per_deviance(model))
def deviance(
    parameters: Floats,
    model: Model,
    response: Floats,
    within: Floats,
    gradient: Floats,
    work: Floats,
    blocks: Floats,
) -> tuple[float, float, float]:
    """The deviance up to a constant, the last fixed effect, and its standard error.

    With g fixed effects, `work` has g + 1 rows. It is left holding an orthonormal basis of the
    whitened design, then the residuals times the inverse covariance. `blocks` is k×8 scratch.
    """
    design, loadings, edges, counts = model
    g = len(design)
    common = len(parameters) == 4
    total, variance = 0.0, math.exp(parameters[3])
    for i in range(len(counts)):
        log_variance = parameters[3 if common else 3 + i]
        if not common:
            variance = math.exp(log_variance)
        a = loadings[i, 0, 0] * parameters[0] + loadings[i, 0, 1] * parameters[1]
        c = loadings[i, 1, 0] * parameters[0] + loadings[i, 1, 1] * parameters[1]
        b, d = loadings[i, 0, 1] * parameters[2], loadings[i, 1, 1] * parameters[2]
        first = variance + a * a + b * b
        determinant = variance * (first + c * c + d * d) + (a * d - b * c) ** 2
        total += math.log(determinant) + (counts[i] - 2) * log_variance + within[i] / variance
        # The inverse Cholesky factor of the block is [[top, 0], [cross, low]].
        top, low = 1 / math.sqrt(first), math.sqrt(first / determinant)
        cross, plain = -(a * c + b * d) / first * low, 1 / math.sqrt(variance)
        blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3] = a, b, c, d
        blocks[i, 4], blocks[i, 5], blocks[i, 6], blocks[i, 7] = top, cross, low, plain
        at = edges[i]
        for row in range(g + 1):
            for j in range(at, edges[i + 1]):
                work[row, j] = design[row, j] if row < g else response[j]
            work[row, at + 1] = cross * work[row, at] + low * work[row, at + 1]
            work[row, at] *= top
            for j in range(at + 2, edges[i + 1]):
                work[row, j] *= plain

    overlap, error = 0.0, 1.0
    for row in range(g + 1):
        square, overlap = orthogonalise(work, row, row < g)
        total += math.log(square) if row < g else square
        if row < g:
            error = 1 / math.sqrt(square)

    for j in range(len(gradient)):
        gradient[j] = 0.0
    for i in range(len(counts)):
        a, b, c, d = blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3]
        top, cross, low, plain = blocks[i, 4], blocks[i, 5], blocks[i, 6], blocks[i, 7]
        at = edges[i]
        # [[n00, n01], [n01, n11]] becomes the derivative by the study's 2×2 covariance block.
        n00, n01, n11 = top * top + cross * cross, cross * low, low * low
        others = counts[i] - 2 - within[i] * plain * plain
        upper = lower = 0.0
        for row in range(g + 1):
            upper, lower = top * work[row, at] + cross * work[row, at + 1], low * work[row, at + 1]
            n00, n01, n11 = n00 - upper * upper, n01 - upper * lower, n11 - lower * lower
            for j in range(at + 2, edges[i + 1]):
                others -= work[row, j] * work[row, j]
        work[g, at], work[g, at + 1] = upper, lower
        for j in range(at + 2, edges[i + 1]):
            work[g, j] *= plain
        gradient[3 if common else 3 + i] += others + (n00 + n11) / (plain * plain)
        upper, lower = 2 * (n00 * a + n01 * c), 2 * (n01 * a + n11 * c)
        gradient[0] += loadings[i, 0, 0] * upper + loadings[i, 1, 0] * lower
        gradient[1] += loadings[i, 0, 1] * upper + loadings[i, 1, 1] * lower
        upper, lower = 2 * (n00 * b + n01 * d), 2 * (n01 * b + n11 * d)
        gradient[2] += loadings[i, 0, 1] * upper + loadings[i, 1, 1] * lower
    return total, overlap * error, error


_MAX_STEPS = 1_000
# A descent ends when it expects to gain less deviance than this.
_CONVERGED = 1e-15
# A later start must gain this much to count as another mode.
SAME_MODE = 1e-7


# With more parameters than this, BFGS keeps its latest updates in place of a square matrix.
_MOST_DENSE, _UPDATES = 24, 40


@kernel
def times_inverse(inverse: Floats, used: int, vector: Floats, out: Floats) -> None:
    """Multiply by BFGS's matrix: a square one, or a diagonal above `used` pairs of rows a, b.

    Each pair adds ab′ + ba′.
    """
    n = len(vector)
    for j in range(n):
        total = 0.0
        for m in range(n if n <= _MOST_DENSE else 0):
            total += inverse[j, m] * vector[m]
        out[j] = total if n <= _MOST_DENSE else inverse[0, j] * vector[j]
    for row in range(1, 2 * used, 2):
        first = second = 0.0
        for j in range(n):
            first += inverse[row, j] * vector[j]
            second += inverse[row + 1, j] * vector[j]
        for j in range(n):
            out[j] += inverse[row, j] * second + inverse[row + 1, j] * first


@deferred_kernel(lambda point, model, *_: steps_per_fit(model, len(point)) / 10)
def descend(
    point: Floats, model: Model, response: Floats, within: Floats, work: Floats, blocks: Floats
) -> tuple[float, float]:
    """Move `point` to a minimum by BFGS. Return the deviance and t there, or infinity and NaN."""
    counts, n = model[3], len(point)
    gradient, trial, trial_gradient = np.empty(n), np.empty(n), np.empty(n)
    step, image, change = np.empty(n), np.empty(n), np.zeros(n)
    dense, used = n <= _MOST_DENSE, 0
    inverse = np.zeros((n, n)) if dense else np.empty((1 + 2 * _UPDATES, n))
    typical = 0.0
    for i in range(len(counts)):
        j = 3 if n == 4 else 3 + i
        change[j] += counts[i]
        typical += math.exp(point[j]) / len(counts)
    for j in range(n):
        spread = typical + point[0] ** 2 if j == 0 else typical + point[1] ** 2 + point[2] ** 2
        inverse[j if dense else 0, j] = spread / (2 * len(counts)) if j < 3 else 1 / change[j]

    value, estimate, error = deviance(point, model, response, within, gradient, work, blocks)
    for _ in range(_MAX_STEPS):
        gain = 0.0
        times_inverse(inverse, used, gradient, step)
        for j in range(n):
            gain += step[j] * gradient[j]
            step[j] = -step[j]
        if abs(gain) < _CONVERGED:
            return value, estimate / error
        # Near the minimum the deviance is flat to rounding, and the gradient alone leads.
        length, rounding = 1.0, 1e-12 * (1 + abs(value))
        while True:
            for j in range(n):
                trial[j] = point[j] + length * step[j]
            found = deviance(trial, model, response, within, trial_gradient, work, blocks)
            if -math.inf < found[0] <= value - 1e-4 * length * gain + rounding:
                break
            length *= 0.3
            if length < 1e-12:
                return (value, estimate / error) if abs(gain) < 1e-8 else (math.inf, math.nan)
        value, estimate, error = found
        curvature = weighted = 0.0
        used %= _UPDATES
        for j in range(n):
            step[j], change[j] = length * step[j], trial_gradient[j] - gradient[j]
            point[j], gradient[j] = trial[j], trial_gradient[j]
        times_inverse(inverse, used, change, image)
        for j in range(n):
            curvature += step[j] * change[j]
            weighted += image[j] * change[j]
        for j in range(n):
            if curvature > 1e-3 * length * length * gain:
                image[j] = ((1 + weighted / curvature) * step[j] / 2 - image[j]) / curvature
            else:
                # The surface is flat or concave along this step: go further next time.
                image[j] = step[j] / (2 * length * length * gain)
        for j in range(n):
            for m in range(n if dense else 0):
                inverse[j, m] += step[j] * image[m] + image[j] * step[m]
            if not dense:
                inverse[1 + 2 * used, j], inverse[2 + 2 * used, j] = step[j], image[j]
        used += 0 if dense else 1
    return math.inf, math.nan


def steps_per_fit(model: Model, n_parameters: int) -> int:
    """Roughly how many inner-loop passes the descents of one fit take."""
    return 100 * (steps_per_deviance(model) + 3 * n_parameters * min(n_parameters, _MOST_DENSE))


@deferred_kernel(lambda rows, _, model, *rest: len(rows) * steps_per_fit(model, rest[-1].shape[1]))
def fit_many(
    coordinates: Floats, within: Floats, model: Model, df: Floats, starts: Floats, out: Floats
) -> None:
    """Fit each row of `coordinates` and `within`; write t and the parameters to that row of `out`.

    `df` are the degrees of freedom of `within`. A row of `starts` is a Cholesky factor, and the
    power of the response's own spread that scales it: 0 for σ, 1 for the spread between studies.
    A fit that fails gives NaN.
    """
    design, edges, k = model[0], model[2], len(df)
    point = np.empty(out.shape[1] - 1)
    work, blocks = np.empty((len(design) + 1, design.shape[1])), np.empty((k, 8))
    for row in range(len(coordinates)):
        response, squares = coordinates[row], within[row]
        for j in range(design.shape[1]):
            work[0, j] = response[j]
        for effect in range(len(design)):
            overlap = 0.0
            for j in range(design.shape[1]):
                overlap += design[effect, j] * response[j]
            for j in range(design.shape[1]):
                work[0, j] -= overlap * design[effect, j]
        pooled = total_df = between = 0.0
        for i in range(k):
            pooled, total_df = pooled + squares[i], total_df + df[i]
            between += (work[0, edges[i]] ** 2 + work[0, edges[i] + 1] ** 2) / (k - 1)
        pooled /= total_df
        for j in range(out.shape[1]):
            out[row, j] = math.nan
        best = math.inf
        for start in range(len(starts)):
            scale = math.sqrt(pooled * (1 + between / pooled) ** starts[start, 3])
            for j in range(len(point)):
                if j < 3:
                    point[j] = scale * starts[start, j]
                else:
                    point[j] = math.log(pooled if len(point) == 4 else squares[j - 3] / df[j - 3])
            value, statistic = descend(point, model, response, squares, work, blocks)
            if value < best - SAME_MODE:
                best, out[row, 0] = value, statistic
                for j in range(len(point)):
                    out[row, 1 + j] = point[j]
