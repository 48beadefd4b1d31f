"""The least coverage, over τ², of a Wald or Hartung–Knapp interval."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError
from metaframe.inference.few.layout import Layout
from metaframe.inference.few.residual_sample import MOST_CELLS, ResidualSample
from metaframe.inference.few.weighted_fits import weighted_fits
from metaframe.inference.heterogeneity import estimator_code
from metaframe.kernels.few.conventional import estimate_each
from metaframe.kernels.weighted.tau2 import workspace

_DRAWS, _FEWEST_DRAWS = 8_192, 2_048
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
    return min(_least(Layout(data, row), recipe) for row in np.eye(len(data.design.columns)))


@lru_cache(maxsize=256)
def _least(layout: Layout, recipe: Recipe) -> float:
    draws = _DRAWS if layout.k < 50 else _FEWEST_DRAWS
    sample = ResidualSample(layout, np.inf, draws, _SEED)
    tau2 = np.empty(draws)
    if isinstance(recipe.tau2, str):
        design, code = layout.matrix.T.copy(), estimator_code(recipe.tau2)
        estimate_each(sample.residuals, layout.v, design, code, workspace(design), tau2)
    else:
        tau2[:] = recipe.tau2
    deviance, centre, variance = weighted_fits(sample.residuals, layout.v, layout.matrix, tau2)
    if recipe.least_factor is not None:
        squares = deviance - np.log(layout.v + tau2[:, None]).sum(axis=1)
        variance *= np.maximum(squares / layout.df, recipe.least_factor)
    margin = recipe.critical * np.sqrt(variance)
    return 1 - float(sample.miss_rates(np.column_stack([centre - margin, centre + margin])).max())
