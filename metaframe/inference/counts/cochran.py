"""Heterogeneity for methods that read raw counts."""

from dataclasses import replace

import numpy as np
from scipy import special

from metaframe.data.studies import StudyData
from metaframe.data.zero_cells import double_zeros
from metaframe.inference.heterogeneity import Heterogeneity, describe_heterogeneity, estimate_tau2


def without_double_zeros(data: StudyData) -> StudyData:
    """The studies that enter Q in metafor's ``rma.mh`` and ``rma.peto``."""
    return data.take(np.flatnonzero(~double_zeros(data.raw)))


def heterogeneity_of(
    data: StudyData, level: float, centre: float | None = None
) -> Heterogeneity | None:
    """Q, around `centre` if that is given, with the I² and DerSimonian–Laird τ² of that Q."""
    if data.residual_df < 1:
        return None
    found = describe_heterogeneity(data, estimate_tau2(data, "DL"), True, level)
    if centre is None:
        return found
    weights = 1 / data.v
    q = float(weights @ (data.y - centre) ** 2)
    excess = max(q - found.df, 0.0)
    return replace(
        found,
        q=q,
        p_value=float(special.chdtrc(found.df, q)),
        i2=100 * excess / q if excess else 0.0,
        tau2=float(excess / (weights.sum() - weights @ weights / weights.sum())),
    )
