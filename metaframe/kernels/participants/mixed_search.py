"""REML for any participant-data model: quasi-Newton descents from several starts.

Models and parameters are laid out as in `mixed_deviance`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel, patient_kernel
from metaframe.kernels.participants.mixed_deviance import Model, deviance, steps_per_deviance

Floats = NDArray[np.float64]

_MAX_STEPS = 1_000
# A descent ends when it expects to gain less deviance than this.
_CONVERGED = 1e-15
# A later start must gain this much to count as another mode.
_SAME_MODE = 1e-7


@kernel
def descend(
    point: Floats, model: Model, response: Floats, within: Floats, work: Floats, blocks: Floats
) -> tuple[float, float]:
    """Move `point` to a minimum by BFGS. Return the deviance and t there, or infinity and NaN."""
    counts, n = model[3], len(point)
    gradient, trial, trial_gradient = np.empty(n), np.empty(n), np.empty(n)
    step, image, inverse = np.empty(n), np.empty(n), np.zeros((n, n))
    typical = 0.0
    for i in range(len(counts)):
        j = 3 if n == 4 else 3 + i
        inverse[j, j] += counts[i]
        typical += math.exp(point[j]) / len(counts)
    for j in range(n):
        spread = typical + point[0] ** 2 if j == 0 else typical + point[1] ** 2 + point[2] ** 2
        inverse[j, j] = spread / (2 * len(counts)) if j < 3 else 1 / inverse[j, j]

    value, estimate, error = deviance(point, model, response, within, gradient, work, blocks)
    for _ in range(_MAX_STEPS):
        gain = 0.0
        for j in range(n):
            total = 0.0
            for m in range(n):
                total -= inverse[j, m] * gradient[m]
            step[j] = total
            gain -= total * gradient[j]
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
        for j in range(n):
            step[j] *= length
            total = 0.0
            for m in range(n):
                total += inverse[j, m] * (trial_gradient[m] - gradient[m])
            image[j] = total
            curvature += step[j] * (trial_gradient[j] - gradient[j])
            weighted += total * (trial_gradient[j] - gradient[j])
        for j in range(n):
            point[j], gradient[j] = trial[j], trial_gradient[j]
            for m in range(n):
                if curvature > 1e-3 * length * length * gain:
                    outer = (1 + weighted / curvature) * step[j] * step[m]
                    inverse[j, m] += (outer - image[j] * step[m] - step[j] * image[m]) / curvature
                else:
                    # The surface is flat or concave along this step: go further next time.
                    inverse[j, m] += step[j] * step[m] / (length * length * gain)
    return math.inf, math.nan


def steps_per_fit(model: Model, n_parameters: int) -> int:
    """Roughly how many inner-loop passes the descents of one fit take."""
    return 100 * (steps_per_deviance(model) + 3 * n_parameters**2)


@patient_kernel(lambda rows, _, model, *rest: len(rows) * steps_per_fit(model, rest[-1].shape[1]))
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
            if value < best - _SAME_MODE:
                best, out[row, 0] = value, statistic
                for j in range(len(point)):
                    out[row, 1 + j] = point[j]
