"""Clustered effects: several rows from one paper, trial or other cluster."""

from dataclasses import replace
from functools import partial

from metaframe.core import variance_components as _variance_components  # noqa: F401
from metaframe.core.kind import Builder, Kind
from metaframe.core.strategy import Advice, Inference
from metaframe.designs.clusters.clustered_fit import model_based_route
from metaframe.designs.clusters.data import ClusteredData, CrossedData
from metaframe.designs.clusters.formula import build_clusters, is_aggregate
from metaframe.designs.clusters.robust import CLUSTER_ROUTE, Robust
from metaframe.designs.clusters.two_stage import ON_CLUSTER_MEANS, TwoStage, cluster_means
from metaframe.designs.studies.kind import full_rank_subset, studies_builder, study_plots
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts
from metaframe.methods.bayes.strategies import InformedBayes
from metaframe.methods.few_studies.exact_likelihood import ExactLikelihood
from metaframe.methods.few_studies.unweighted import UnweightedT
from metaframe.methods.selection.pet_peese import PetPeese
from metaframe.methods.signs.strategies import SignFlip
from metaframe.methods.weighted.wald import HartungKnapp, Wald

_FEW_CLUSTERS = 20
# For one overall effect the exact test costs little width, so it is kept for longer.
_FEW_FOR_ONE_EFFECT = 30
# With fewer the sign-flip interval is infinite, or its level is far above 95%.
_ENOUGH_FOR_SIGNS = 8


def _recommend(data: ClusteredData) -> Advice:
    clusters, robust = f"With {data.k:,} clusters", Robust().obstacle(data) is None
    few = data.k < (_FEW_CLUSTERS if data.has_moderators else _FEW_FOR_ONE_EFFECT)
    if few or not robust:
        for second, why in _second_stages(data):
            if TwoStage(second).obstacle(data) is None:
                return Advice(TwoStage(second), f"{clusters}, {why}.")
    if not robust:
        return Advice(
            HartungKnapp() if HartungKnapp().obstacle(data) is None else Wald(),
            "Neither robust nor two-stage inference takes these clusters, which leaves the model's "
            "own standard errors.",
        )
    if few:
        return Advice(
            Robust(),
            "No exact method takes these moderators with dependent effects, and robust inference "
            "does not need the model within clusters to be right; heed its degrees of freedom.",
        )
    return Advice(
        Robust(),
        f"{clusters}, robust inference is near its level whatever the correlations within them.",
    )


def _second_stages(
    data: ClusteredData,
) -> list[tuple[SignFlip | UnweightedT | ExactLikelihood, str]]:
    if data.has_moderators:
        why = "the exact likelihood test on their means allows for the uncertain heterogeneity"
        return [(ExactLikelihood(), why)]
    holds = "on their means keeps its level whatever the correlations within them"
    unweighted = UnweightedT(), f"the unweighted t test {holds}"
    if data.k < _ENOUGH_FOR_SIGNS:
        return [unweighted]
    return [(SignFlip(), f"the sign-flip test {holds}"), unweighted]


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
    common=lambda data: [
        Advice(Wald(tau2=0), "Every effect is taken to be the same, so only sampling errors vary.")
    ],
    options=("zero cells", "sampling errors", "correlation"),
    routes={
        Wald: model_based_route(t_test=False),
        HartungKnapp: model_based_route(t_test=True),
        Robust: CLUSTER_ROUTE,
        InformedBayes: ON_CLUSTER_MEANS,
    },
    refusal=_refusal,
    subset=full_rank_subset,
    two_stage=cluster_means,
    plots=study_plots,
)


def _for_crossed(data: CrossedData) -> Advice:
    if HartungKnapp().obstacle(data) is not None:
        return Advice(
            Wald(), "A random term has too few groups for a t test with these moderators."
        )
    return Advice(
        HartungKnapp(),
        "With crossed or correlated levels no cluster is independent of the others, so the model's "
        "own errors are used, with degrees of freedom from the term with the fewest groups.",
    )


# Only the table shows whether terms are crossed, so the clusters' builder makes these data.
CROSSED = replace(
    CLUSTERS,
    name="crossed effects",
    data=CrossedData,
    claims=lambda parts, options: False,
    default=lambda data: _for_crossed(data).strategy,
    recommend=_for_crossed,
    routes={strategy: CLUSTERS.routes[strategy] for strategy in (Wald, HartungKnapp)},
    refusal=lambda strategy: (
        None
        if isinstance(strategy, PetPeese)
        else "it needs independent clusters, and these are crossed or correlated"
    ),
    two_stage=None,
)
