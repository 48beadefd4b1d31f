"""What the methods that take the variances as known may claim, and a bound on τ."""

import math

from scipy import special

from metaframe._support import wording
from metaframe.core.heterogeneity import describe_heterogeneity, weighted_regression
from metaframe.core.sparse import bias_adds_up, exact_unless_sparse
from metaframe.data.studies import StudyData
from metaframe.errors import coded

# Left sides whose variances do not come from the outcomes.
_GIVEN = ("effect", "ratio", "hazard_ratio", "correlation")
# With fewer participants, an estimated variance is typically wrong by over a quarter.
_LARGE_STUDY = 30


def known_variances(data: StudyData) -> str:
    """The end of a sentence on the studies' errors."""
    text = "each estimate is normal with the variance given."
    if data.measure not in _GIVEN:
        text += " That needs studies large enough to estimate their own variances well."
    return text


def normal_effects(data: StudyData) -> str:
    """The normal–normal model in words."""
    opening = "Apart from the moderators, the" if data.has_moderators else "The"
    return f"{opening} true effects are normal, and {known_variances(data)}"


def guarantee(data: StudyData) -> str:
    """The guarantee of a method that is exact for known variances."""
    estimated = data.measure not in _GIVEN or data.people is not None
    small = estimated and data.n is not None and data.n.min() < _LARGE_STUDY
    if data.people is not None:
        # A regression's ratio is only as normal as its events are many. With clusters or
        # imputations, a variance rests on far fewer values than there are rows.
        people = data.people
        small |= data.measure == "ratio" or bool(people.completions) or people.nesting is not None
    return "approximate" if small or bias_adds_up(data) else exact_unless_sparse(data)


def least_plausible_tau(data: StudyData) -> float:
    """The lower limit of the 95% Q-profile interval for τ."""
    return math.sqrt(describe_heterogeneity(data, 0.0, True, 0.95).tau2_interval[0])


@coded("tau-contradicted")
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
