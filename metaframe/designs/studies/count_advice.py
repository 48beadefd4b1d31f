"""The strategy that we would use for small counts. It reads the margins, never the effects."""

from dataclasses import replace

from metaframe._support.wording import count
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.sparse import normal_enough
from metaframe.core.strategy import Advice, Inference
from metaframe.data.studies import StudyData
from metaframe.methods.bayes.count_tables import has_counts
from metaframe.methods.bayes.strategies import REFERENCE, Bayes
from metaframe.methods.counts.conditional import ConditionalExact
from metaframe.methods.counts.count_fit import informative
from metaframe.methods.counts.exact_binomial import ClopperPearson
from metaframe.methods.counts.score import Score
from metaframe.methods.glmm.strategies import GLMM, ExactGLMM

COUNT_POSTERIOR = Bayes(tau_prior=REFERENCE, likelihood="counts")
_SMALL = "The counts are too small for normal estimates"


def reads_counts(data: StudyData) -> bool:
    """Whether the default reads these data as raw counts, and not as normal estimates."""
    data = data.for_counts()
    return has_counts(data) and not normal_enough(informative(data))


def advise(data: StudyData) -> Advice | None:
    """A strategy for counts that are too small for normal methods; None for any other data."""
    data = data.for_counts()
    if not reads_counts(data):
        return None
    candidates = _candidates(informative(data))
    return next((advice for advice in candidates if advice.strategy.obstacle(data) is None), None)


def count_companions(fit: Fit) -> list[Inference]:
    """Who lends to a fit of a mean effect from raw counts; nobody, for any other fit."""
    if not fit.uses_counts or fit.estimand == Estimand.COMMON:
        return []
    if isinstance(fit.inference, ExactGLMM):
        return [replace(COUNT_POSTERIOR, max_tau=fit.inference.max_tau)]
    return [COUNT_POSTERIOR]


def _candidates(data: StudyData) -> list[Advice]:
    """For studies that all say something of the measure: the best first."""
    studies = count(data.k)
    if data.residual_df < 1:
        why = (
            f"{_SMALL}, and nothing can be learnt of heterogeneity from {studies} with "
            "information, so the interval speaks only of the counts in hand."
        )
        alone = ConditionalExact(), ClopperPearson(), Score(), COUNT_POSTERIOR
        return [Advice(strategy, why) for strategy in alone]
    posterior = Advice(
        COUNT_POSTERIOR,
        f"{_SMALL}, and with {studies} the reference posterior reads them as they are and assumes "
        "no size for the heterogeneity.",
    )
    profile = Advice(
        GLMM(interval="profile"),
        f"{_SMALL}, and the mixed model's profile likelihood is quick with {studies}.",
    )
    return [posterior, profile]
