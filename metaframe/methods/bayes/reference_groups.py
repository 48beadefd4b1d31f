"""The reference posterior of many groups' mean effects at once, for `fit_by`."""

import math

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.sparse import sparse_groups
from metaframe.core.strategy import GroupFits
from metaframe.data.studies import StudyGroups
from metaframe.methods import pooled_variances
from metaframe.methods.bayes.reference import LEAST_DF_FOR_SD, summary_rows
from metaframe.numerics.mixtures import NormalMixtures
from metaframe.numerics.quadrature import panel_rule

_NODES = 8
# The integral is over log(1 + τ² / the least variance), whose posterior SD is at least √(2 / df).
_PANEL_IN_SDS = 3.0
_LOG_OF_TAIL = 23.0
# A group that is larger, or whose variances span more, is quicker by itself.
_MOST_STUDIES = 1_000
_WIDEST = 40.0
_NUMBERS_AT_ONCE = 200_000


def reference_groups(variances: str, level: float, groups: StudyGroups) -> GroupFits:
    """The rows of `ReferenceFit`, for the groups that have a posterior SD and no warning."""
    sizes = groups.sizes
    numbers = np.full((len(sizes), 6), math.nan)
    suitable = (sizes > LEAST_DF_FOR_SD) & (sizes <= _MOST_STUDIES) & ~sparse_groups(groups)
    done = np.zeros(len(sizes), dtype=bool)
    pooled = variances == pooled_variances.POOLED
    if pooled and groups.left_side.name != "smd":
        # Each group's own fit gives the refusal.
        return GroupFits(numbers, done, {})
    null = math.nan if groups.left_side.scale.null is None else 0.0
    for k in np.unique(sizes[suitable]).tolist():
        which = np.flatnonzero(suitable & (sizes == k))
        rows = groups.edges[which, None] + np.arange(k)
        y = groups.y[rows]
        v = groups.v[rows]
        if pooled:
            arms = groups.raw["n1"][rows], groups.raw["n0"][rows]
            v = pooled_variances.pooled_in_rows(y, v, *arms)
        panels = _panels_needed(y, v)
        for n_panels in np.unique(panels[panels > 0]).tolist():
            alike = np.flatnonzero(panels == n_panels)
            n_parts = 1 + len(alike) * k * n_panels * _NODES // _NUMBERS_AT_ONCE
            for part in np.array_split(alike, min(n_parts, len(alike))):
                posteriors = _posteriors(y[part], v[part], n_panels)
                numbers[which[part]] = summary_rows(posteriors, level, np.full(len(part), null))
            done[which[alike]] = True
    return GroupFits(numbers, done, {})


def _panel_width(k: int) -> float:
    return _PANEL_IN_SDS * math.sqrt(2 / (k - 1))


def _panels_needed(y: Floats, v: Floats) -> np.ndarray:
    """How many panels reach the far tail of each group's τ; 0 where that is too far."""
    k = y.shape[1]
    spread = (y.var(axis=1, ddof=1) + v.max(axis=1)) / v.min(axis=1)
    reach = np.log1p(spread) + 1 + 2 * _LOG_OF_TAIL / (k - 3)
    return np.where(reach < _WIDEST, np.ceil(reach / _panel_width(k)), 0).astype(int)


def _posteriors(y: Floats, v: Floats, n_panels: int) -> NormalMixtures:
    k = y.shape[1]
    edges = _panel_width(k) * np.arange(n_panels + 1, dtype=float)
    logs, rule = map(np.ravel, panel_rule(edges[:-1], edges[1:], _NODES))
    tau2 = v.min(axis=1, keepdims=True) * np.expm1(logs)
    weights = 1 / (v[:, None, :] + tau2[:, :, None])
    origins = np.average(y, axis=1, weights=1 / v, keepdims=True)
    left = y - origins
    sums = weights @ np.stack([np.ones_like(left), left, left**2], axis=2)
    totals = sums[:, :, 0]
    means = sums[:, :, 1] / totals
    squares = sums[:, :, 2] - totals * means**2
    log_weights = np.log(weights).sum(axis=2)
    log_density = logs + log_weights / k + (log_weights - np.log(totals) - squares) / 2
    masses = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    masses *= rule
    masses /= masses.sum(axis=1, keepdims=True)
    return NormalMixtures(masses, origins + means, totals**-0.5)
