"""The strategy that we would use for a design. The effects are never looked at."""

from collections.abc import Callable

from metaframe._support.wording import count
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.inference.advice import Advice
from metaframe.inference.clusters import advice as clusters
from metaframe.inference.few.exact_likelihood import ExactLikelihood
from metaframe.inference.glmm import advice as glmm
from metaframe.inference.participants.kenward_roger import KenwardRoger
from metaframe.inference.participants.satterthwaite import Satterthwaite
from metaframe.inference.refitting.permutation import Permutation
from metaframe.inference.weighted.wald import HartungKnapp, Wald

# Families that know some kinds of data best, and give None for the rest.
_SPECIALISTS: tuple[Callable[[ModelData], Advice | None], ...] = (clusters.advise, glmm.advise)
_MANY = 200
_MOST_PERMUTED = 5_000


def recommend(data: ModelData) -> Advice:
    """A strategy that applies to these data, and why."""
    for advise in _SPECIALISTS:
        if (advice := advise(data)) is not None:
            return advice
    if data.clustered:
        return Advice(
            HartungKnapp() if HartungKnapp().obstacle(data) is None else Wald(),
            "Neither robust nor two-stage inference takes these clusters, which leaves the model's "
            "own standard errors.",
        )
    return _for_estimates(data) if isinstance(data, StudyData) else _for_participants(data)


def _for_estimates(data: StudyData) -> Advice:
    studies = count(data.k)
    if data.residual_df == 0:
        why = "With no more studies than coefficients" if data.has_moderators else "From one study"
        return Advice(
            Wald(tau2=0),
            f"{why} nothing can be learnt of heterogeneity, so the interval speaks only of the "
            f"{'studies' if data.k > 1 else 'study'} in hand.",
        )
    if data.k <= _MANY and ExactLikelihood().obstacle(data) is None:
        return Advice(
            ExactLikelihood(),
            f"With {studies} the heterogeneity is uncertain, and the exact likelihood interval is "
            "finite and allows for whichever amount is worst.",
        )
    return Advice(
        HartungKnapp(modified=True),
        f"With {studies} the heterogeneity is well estimated, so the modified Hartung–Knapp "
        "interval is close to its level.",
    )


def _for_participants(data: ModelData) -> Advice:
    if len(data.rows) <= _MOST_PERMUTED and Permutation().obstacle(data) is None:
        return Advice(
            Permutation(),
            "With participant data the permutation test stays near its level with few studies, "
            "and with errors that are not normal.",
        )
    if KenwardRoger().obstacle(data) is None:
        return Advice(
            KenwardRoger(),
            "Kenward and Roger's test allows for the estimated variances of the mixed model, and "
            "is quick with any number of participants.",
        )
    return Advice(
        Satterthwaite(), "Satterthwaite's test allows for the estimated variances of this model."
    )
