"""Wald and Hartung–Knapp for many groups of studies at once."""

import math

import numpy as np
from scipy import special

from metaframe.data.groups import StudyGroups
from metaframe.inference.group_fits import GroupFits
from metaframe.inference.heterogeneity import estimator_code
from metaframe.inference.normal import critical_value
from metaframe.inference.sparse import sparse_groups
from metaframe.kernels.weighted.groups import fit_groups


def weighted_groups(
    tau2: str | float, rescaled: bool, modified: bool, level: float, groups: StudyGroups
) -> GroupFits:
    """The rows of `InverseVarianceFit`, for the groups of which it would not warn."""
    method, known = (estimator_code(tau2), 0.0) if isinstance(tau2, str) else (-1, float(tau2))
    sizes = groups.sizes
    mean, variance, squares = out = np.empty((3, len(sizes)))
    fit_groups(groups.y, groups.v, groups.edges, method, known, out)
    done, normal = (sizes > 1) & ~sparse_groups(groups), critical_value(level, math.inf)
    factor, critical, df = (
        np.ones(len(sizes)),
        np.full(len(sizes), normal),
        np.maximum(sizes - 1, 1),
    )
    if rescaled:
        distinct, which = np.unique(df, return_inverse=True)
        critical = np.array([critical_value(level, each) for each in distinct])[which]
        factor = np.maximum(squares / df, float(modified))
        done &= np.sqrt(factor) * critical >= normal
    error = np.sqrt(variance * factor)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = mean / error if groups.left_side.scale.null is not None else mean * math.nan
    tail = special.stdtr(df, -np.abs(statistic)) if rescaled else special.ndtr(-np.abs(statistic))
    margin = critical * error
    return GroupFits(
        np.array([mean, error, statistic, 2 * tail, mean - margin, mean + margin]).T, done, {}
    )
