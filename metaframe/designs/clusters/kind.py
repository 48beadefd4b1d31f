"""Clustered effects: several rows from one paper, trial or other cluster."""

from dataclasses import replace
from functools import partial

from metaframe.core import variance_components as _variance_components  # noqa: F401
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.kind import Builder, Kind
from metaframe.core.strategy import Advice, Inference
from metaframe.designs.clusters.clustered_fit import model_based_route
from metaframe.designs.clusters.counts import needs_counts
from metaframe.designs.clusters.data import ClusteredData, CrossedData
from metaframe.designs.clusters.formula import build_clusters, is_aggregate
from metaframe.designs.clusters.informed import INFORMED
from metaframe.designs.clusters.multilevel import Multilevel, can_pool_variances
from metaframe.designs.clusters.robust import CLUSTER_ROUTE, Robust
from metaframe.designs.clusters.simulator import simulator
from metaframe.designs.clusters.two_stage import TwoStage, cluster_means
from metaframe.designs.studies.kind import STUDIES, full_rank_subset, studies_builder, study_plots
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts
from metaframe.methods.bayes.strategies import InformedBayes
from metaframe.methods.pooled_variances import LEAST_POOLED, OWN, POOLED
from metaframe.methods.selection.pet_peese import PetPeese
from metaframe.methods.weighted.wald import HartungKnapp, Wald


def _recommend(data: ClusteredData) -> Advice:
    if data.k > 1 and needs_counts(data):
        return Advice(
            Multilevel(likelihood="counts"),
            "The counts are too small for normal estimates, so the multilevel model reads them as "
            "they are, and its interval allows for the uncertain variances.",
        )
    if _is_one_row_each(data):
        assert STUDIES.recommend is not None
        advice = STUDIES.recommend(cluster_means(data))
        return Advice(TwoStage(advice.strategy), advice.reason)
    variances = POOLED if can_pool_variances(data) and data.k >= LEAST_POOLED else OWN
    if data.is_crossed:
        return Advice(
            Multilevel(variances=variances),
            "With crossed or correlated levels no cluster is independent of the others, so the "
            "interval is the model's, averaged over the variances that the data allow.",
        )
    return Advice(
        Multilevel(variances=variances),
        f"With {data.k:,} clusters the variances are uncertain and the correlations within them "
        "may be wrong, and this interval allows for both.",
    )


def _is_one_row_each(data: ClusteredData) -> bool:
    """Whether these are in effect independent studies, or the one study of a subgroup."""
    if data.is_crossed or data.outcome_level is not None:
        return False
    return data.k == data.effects.k or (data.k == 1 and not data.has_moderators)


def _common(data: ClusteredData) -> list[Advice]:
    same = "Every true effect is taken to be the same"
    known = Advice(Wald(tau2=0), f"{same}, so only sampling errors vary.")
    if needs_counts(data):
        why = f"{same}, and the counts are too small for normal estimates."
        return [Advice(Multilevel(tau2=0, likelihood="counts"), why), known]
    if data.is_crossed or data.blocks is not None or data.k == data.effects.k:
        return [known]
    why = (
        f"{same}. The correlations within clusters are a guess, and this interval allows for that."
    )
    return [Advice(Multilevel(tau2=0), why), known]


def _companions(fit: Fit) -> list[Inference]:
    return [Multilevel(tau2=0 if fit.estimand == Estimand.COMMON else "REML")]


def _builder(parts: FormulaParts, options: Reading) -> Builder:
    effects = studies_builder(parts, options)
    return partial(
        build_clusters,
        parts.random,
        effects,
        rho=options.rho,
        covariance=options.covariance,
        correlation=options.correlation,
    )


def _refusal(strategy: Inference) -> str | None:
    if strategy.takes_clusters:
        return None
    return (
        "it needs independent studies; model.two_stage() gives one row per cluster, and "
        "TwoStage(strategy) does both steps"
    )


CLUSTERS = Kind(
    "clustered effects",
    ClusteredData,
    claims=lambda parts, options: bool(parts.random) and is_aggregate(parts.left),
    builder=_builder,
    default=lambda data: Robust(),
    recommend=_recommend,
    common=_common,
    companions=_companions,
    options=("zero cells", "missing sd", "sampling errors", "correlation"),
    routes={
        Wald: model_based_route(t_test=False),
        HartungKnapp: model_based_route(t_test=True),
        Robust: CLUSTER_ROUTE,
        InformedBayes: INFORMED,
    },
    refusal=_refusal,
    subset=full_rank_subset,
    two_stage=cluster_means,
    simulator=simulator,
    plots=study_plots,
)


def _usual_for_crossed(data: CrossedData) -> Inference:
    return HartungKnapp() if HartungKnapp().obstacle(data) is None else Wald()


# Only the table shows whether terms are crossed, so the clusters' builder makes these data.
CROSSED = replace(
    CLUSTERS,
    name="crossed effects",
    data=CrossedData,
    claims=lambda parts, options: False,
    default=_usual_for_crossed,
    routes={each: CLUSTERS.routes[each] for each in (Wald, HartungKnapp, InformedBayes)},
    refusal=lambda strategy: (
        None
        if isinstance(strategy, PetPeese)
        else "it needs independent clusters, and these are crossed or correlated"
    ),
    two_stage=None,
)
