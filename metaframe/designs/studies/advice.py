"""The default for independent estimates. It reads the design, and never the effects."""

import math

import numpy as np

from metaframe._support.wording import count
from metaframe.core.sparse import normal_groups
from metaframe.core.strategy import Advice, GroupFits
from metaframe.data.studies import StudyData, StudyGroups
from metaframe.methods.bayes.reference_groups import reference_groups
from metaframe.methods.bayes.strategies import REFERENCE, Bayes
from metaframe.methods.few_studies.exact_likelihood import ExactLikelihood
from metaframe.methods.pooled_variances import OWN, POOLED, default_variances
from metaframe.methods.weighted.wald import HartungKnapp, Wald

# Beyond this many degrees of freedom the reference posterior is as short as the exact interval.
_MOST_EXACT_DF = 10


def for_estimates(data: StudyData) -> Advice:
    """The strategy for studies that each give a normal estimate."""
    if data.residual_df == 0:
        return Advice(Wald(tau2=0), _why_no_heterogeneity(data))
    studies = count(data.k)
    variances = default_variances(data)
    exact = ExactLikelihood(variances=variances)
    if data.residual_df <= _MOST_EXACT_DF and exact.obstacle(data) is None:
        return Advice(
            exact,
            f"With {studies} the heterogeneity is uncertain, and the exact likelihood interval is "
            "finite and allows for whichever amount is worst.",
        )
    reference = Bayes(tau_prior=REFERENCE, variances=variances)
    if reference.obstacle(data) is None:
        return Advice(
            reference,
            f"With {studies} the reference posterior allows for the uncertainty in the "
            "heterogeneity, assumes nothing of its size, and keeps close to its level.",
        )
    return Advice(
        HartungKnapp(modified=True),
        f"With {studies} the heterogeneity is well estimated, so the modified Hartung–Knapp "
        "interval is close to its level.",
    )


def _why_no_heterogeneity(data: StudyData) -> str:
    if data.k == 1:
        return "One study says nothing of heterogeneity, so the interval is for that study alone."
    return (
        "With no more studies than coefficients nothing can be learnt of heterogeneity, so the "
        "interval speaks only of the studies in hand."
    )


def recommended_groups(level: float, groups: StudyGroups) -> GroupFits:
    """The default's rows for those of many groups that get the reference posterior."""
    chosen = (groups.sizes - 1 > _MOST_EXACT_DF) & normal_groups(groups)
    numbers = np.full((len(chosen), 6), math.nan)
    done = np.zeros(len(chosen), dtype=bool)
    if chosen.any():
        variances = POOLED if groups.left_side.name == "smd" else OWN
        found = reference_groups(variances, level, groups.keep(chosen))
        numbers[chosen] = found.numbers
        done[chosen] = found.done
    return GroupFits(numbers, done, {})
