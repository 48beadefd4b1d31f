"""How far each study moves the targets of any design, found by fitting again without it."""

import math

import numpy as np
import pandas as pd
from scipy import linalg, special

from metaframe._support.parallel import with_progress
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.normal import critical_value
from metaframe.data.targets import Target
from metaframe.diagnostics import subsets
from metaframe.errors import NotApplicableError


def refit_influence_table(fit: Fit) -> pd.DataFrame:
    """One row per study: Cook's distance, τ² and each target's DFBETAS; NaN if it is needed."""
    targets, every = fit.data.targets, np.arange(fit.data.k)
    estimates = np.array([fit.test_of(target).estimate for target in targets])
    errors = np.array([_error(fit, target) for target in targets])
    without = np.full((len(every), len(targets)), math.nan)
    tau2 = np.full(len(every), math.nan)
    for i in with_progress(every, len(every), "Refits"):
        refit = subsets.refit_whole(fit, np.delete(every, i))
        if isinstance(refit, str):
            continue
        tau2[i] = math.nan if refit.tau2 is None else refit.tau2
        for j, target in enumerate(targets):
            one = subsets.one_target(refit, target.name)
            without[i, j] = math.nan if isinstance(one, str) else one.analysis_estimate()
    with np.errstate(invalid="ignore"):
        dfbetas = (estimates - without) / errors
    distances, rank = _cooks_distances(fit, dfbetas, errors)
    table = pd.DataFrame(
        {"study": fit.data.labels, "cooks_distance": distances, "tau2_without": tau2}
    )
    table["influential"] = (distances > special.chdtri(rank, 0.5)) | (abs(dfbetas) > 1).any(axis=1)
    names = [f"dfbetas_{target.name}" for target in targets]
    return pd.concat([table, pd.DataFrame(dfbetas, columns=names)], axis=1)


def _error(fit: Fit, target: Target) -> float:
    """The standard error, or that of a normal interval as wide as the method's own."""
    test = fit.test_of(target)
    if not math.isnan(test.std_error):
        return test.std_error
    low, high = test.interval(0.95)
    return (high - low) / (2 * critical_value(0.95, math.inf))


def _cooks_distances(fit: Fit, dfbetas: Floats, errors: Floats) -> tuple[Floats, int]:
    """Over the first targets that determine the rest; and how many those are."""
    targets = fit.data.targets
    kept: list[int] = []
    for j in np.flatnonzero(np.isfinite(errors) & (errors > 0)).tolist():
        if np.linalg.matrix_rank([targets[i].contrast for i in (*kept, j)]) > len(kept):
            kept.append(j)
    correlations = np.eye(len(kept))
    try:
        for a, b in zip(*np.triu_indices(len(kept), 1), strict=True):
            i, j = kept[a], kept[b]
            weights = 1 / errors[i], -1 / errors[j]
            apart = _error(fit, fit.data.combine("", weights, (targets[i], targets[j])))
            correlations[a, b] = correlations[b, a] = 1 - apart**2 / 2
    except NotApplicableError:
        return np.full(len(dfbetas), math.nan), max(len(kept), 1)
    changes = dfbetas[:, kept]
    with np.errstate(invalid="ignore"):
        distances = (changes @ linalg.pinvh(correlations) * changes).sum(axis=1)
    return distances, max(len(kept), 1)
