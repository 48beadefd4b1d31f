"""Whether the data contradict a bound on τ."""

import math

from scipy import special

from metaframe._support import wording
from metaframe.data.studies import StudyData
from metaframe.inference.heterogeneity import describe_heterogeneity, weighted_regression


def least_plausible_tau(data: StudyData) -> float:
    """The lower limit of the 95% Q-profile interval for τ."""
    return math.sqrt(describe_heterogeneity(data, 0.0, True, 0.95).tau2_interval[0])


def contradiction(data: StudyData, max_tau: float | None) -> list[str]:
    """The warning for a bound that lies below the Q-profile interval."""
    if max_tau is None:
        return []
    squares = weighted_regression(data, min(max_tau, 1e100) ** 2)[2]
    p = float(special.chdtrc(data.residual_df, squares))
    if p >= 0.025:
        return []
    return [
        f"The data contradict max_tau={max_tau:g}: the studies differ more than it allows "
        f"({wording.p_clause(p)}), and τ is probably at least "
        f"{wording.number(least_plausible_tau(data), 3)}. The interval is too narrow if the bound "
        "is wrong. Leave max_tau out."
    ]
