"""The least that a conventional interval covers, over every τ², at some standard errors."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.core.heterogeneity import estimator_code
from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError
from metaframe.kernels.few_studies import estimate_each
from metaframe.kernels.weighted import workspace
from metaframe.methods.few_studies.residual_sample import MOST_CELLS, orthonormal_loadings
from metaframe.methods.few_studies.weighted_fits import StudyPrecisions, weighted_fits

_DRAWS, _FEWEST_DRAWS = 4_096, 1_024
# The nodes' spacing in the log of 1 + τ², with τ² in units of the least variance.
_TAU2_STEP = 0.4
_SEED = 0


class Recipe(NamedTuple):
    """How an interval is made. `least_factor` bounds the variance's rescaling; None is none."""

    tau2: str | float
    least_factor: float | None
    critical: float


def worst_coverage(data: StudyData, recipe: Recipe) -> float:
    """The least over τ² and the coefficients, for normal effects and these variances."""
    if data.design.matrix.size > MOST_CELLS:
        raise NotApplicableError(
            f"worst_coverage() takes at most {MOST_CELLS:,} studies times coefficients. "
            "Use simulate() with scenarios.Like(model)."
        )
    if data.residual_df == 0 or (recipe.least_factor is None and not isinstance(recipe.tau2, str)):
        # The width is fixed, and the estimate's spread grows with τ².
        return 0.0
    if not isinstance(recipe.tau2, str):
        recipe = recipe._replace(tau2=recipe.tau2 / data.v.min())
    return min(
        _least(StudyPrecisions(data, row), recipe) for row in np.eye(len(data.design.columns))
    )


@lru_cache(maxsize=256)
def _least(layout: StudyPrecisions, recipe: Recipe) -> float:
    """By plain simulation in numpy, so that the summary of a small fit waits for no compiler."""
    draws, v = _DRAWS if layout.k < 50 else _FEWEST_DRAWS, layout.v
    errors = np.random.default_rng(_SEED).standard_normal((draws, layout.k))
    # Sums of squares that are spread evenly over their distribution leave little to chance.
    squares = special.chdtri(layout.df, (np.arange(draws) + 0.5) / draws)
    truths = [0.0, *_doubling(0.25, 16 * v[-1]), 300 * v[-1], 1e5 * v[-1]]
    estimate, worst = _estimator(layout, recipe.tau2, 100 * truths[-1]), 0.0
    for truth in truths:
        spread = np.sqrt(v + truth)
        basis, triangle = np.linalg.qr(layout.matrix / spread[:, None])
        residuals = errors - errors @ basis @ basis.T
        residuals *= np.sqrt(squares / (residuals**2).sum(axis=1))[:, None] * spread
        tau2 = estimate(residuals)
        deviance, centre, variance = weighted_fits(residuals, v, layout.matrix, tau2)
        if recipe.least_factor is not None:
            q = deviance - np.log(v + tau2[:, None]).sum(axis=1)
            variance *= np.maximum(q / layout.df, recipe.least_factor)
        # Given the residuals, the estimate at the true τ² is normal and carries the interval along.
        margin, precision = recipe.critical * np.sqrt(variance), abs(triangle[-1, -1])
        misses = special.ndtr(np.array([centre - margin, -centre - margin]) * precision)
        worst = max(worst, float(misses.sum()) / draws)
    return 1 - worst


def _doubling(start: float, stop: float) -> Floats:
    return np.geomspace(start, stop, math.ceil(math.log2(stop / start)) + 1)


def _estimator(
    layout: StudyPrecisions, tau2: str | float, most: float
) -> Callable[[Floats], Floats]:
    """From rows of residuals to each row's τ²."""
    if not isinstance(tau2, str):
        return lambda residuals: np.full(len(residuals), tau2)
    if tau2 in ("REML", "ML"):
        return _likelihood_peaks(layout, tau2 == "REML", most)
    design, code = layout.matrix.T.copy(), estimator_code(tau2)

    def estimates(residuals: Floats) -> Floats:
        found = np.empty(len(residuals))
        estimate_each(residuals, layout.v, design, code, workspace(design), found)
        return found

    return estimates


def _likelihood_peaks(
    layout: StudyPrecisions, restricted: bool, most: float
) -> Callable[[Floats], Floats]:
    """Read each peak off a table of the likelihood, by a parabola through its best three nodes."""
    logs = np.arange(0, math.log1p(most), _TAU2_STEP)
    weights = 1 / (layout.v[:, None] + np.expm1(logs))
    loadings, diagonal = orthonormal_loadings(layout.matrix, weights)
    penalty = -np.log(weights).sum(axis=0) + 2 * restricted * np.log(diagonal).sum(axis=1)

    def peaks(residuals: Floats) -> Floats:
        deviance = residuals**2 @ weights + penalty
        for loading in loadings:
            deviance -= np.square(residuals @ loading)
        best = deviance.argmin(axis=1)
        middle, rows = best.clip(1, len(logs) - 2), np.arange(len(best))
        before, at, after = (deviance[rows, middle + step] for step in (-1, 0, 1))
        bend = before - 2 * at + after
        vertex = middle + (before - after) / (2 * np.maximum(bend, 1e-12))
        place = np.where(bend > 0, vertex.clip(best - 1, best + 1), best)
        return np.expm1(_TAU2_STEP * place.clip(0))

    return peaks
