"""A network of treatments: one row an arm, or one row a comparison."""

from dataclasses import replace
from functools import partial
from typing import Any

from metaframe._support.types import Ints
from metaframe.core.fit import Fit
from metaframe.core.kind import Kind
from metaframe.core.strategy import Advice, Inference, Route
from metaframe.designs.advice import recommend
from metaframe.designs.networks import arm_likelihood
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.fit import (
    CountModelFit,
    CountPosteriorFit,
    RowsFit,
    has_modest_counts,
    has_sparse_counts,
)
from metaframe.designs.networks.formula import build_network, is_network
from metaframe.designs.networks.views import network_page, network_plots
from metaframe.methods.bayes.strategies import Bayes, InformedBayes
from metaframe.methods.few_studies.exact_likelihood import ExactLikelihood
from metaframe.methods.glmm.strategies import GLMM
from metaframe.methods.weighted.wald import HartungKnapp, Wald

# Beyond this a calibration is slow. Far fewer can leave τ² resting on a handful of large trials.
_AMPLE_DF = 200
_MOST_COUNTED = 200_000
# Maximum likelihood puts τ too low beside a free baseline for each study.
_WIDE_PRIOR = Bayes(tau_scale=1.0, likelihood="counts")


def _rows_obstacle(strategy: Inference, data: NetworkData) -> str | None:
    if strategy.needs_residual_df and data.regression_rows.residual_df < 1:
        return "no comparison is repeated and there is no loop, so nothing shows heterogeneity"
    return strategy.obstacle(data.regression_rows)


def _counts_obstacle(data: NetworkData) -> str | None:
    if data.measure not in arm_likelihood.MEASURES:
        return "it needs counts, with odds_ratio(...), risk_ratio(...) or rate_ratio(...)"
    if max(len(trial.y) for trial in data.trials) > arm_likelihood.MOST_ARMS:
        return f"it takes studies of at most {arm_likelihood.MOST_ARMS} arms"
    if data.k * len(data.targets) > _MOST_COUNTED:
        return f"studies times coefficients may be at most {_MOST_COUNTED:,}"
    return None


def _reads_counts(strategy: Any, data: NetworkData) -> bool:
    if data.is_pairwise:
        return False
    if hasattr(strategy, "likelihood"):
        return strategy.likelihood == "counts"
    # A risk ratio's counts are read as Poisson, which needs rare events.
    few = has_sparse_counts if data.measure == "risk_ratio" else has_modest_counts
    return few(data) and _counts_obstacle(data) is None


def _posterior(strategy: Any, data: NetworkData, level: float) -> Fit:
    if _reads_counts(strategy, data):
        return CountPosteriorFit(strategy, data, level, strategy.prior_for(data.regression_rows))
    return RowsFit(strategy, data, level)


def _posterior_obstacle(strategy: Any, data: NetworkData) -> str | None:
    if hasattr(strategy, "likelihood") and _reads_counts(strategy, data):
        return _counts_obstacle(data) or _rows_obstacle(
            replace(strategy, likelihood="normal"), data
        )
    return _rows_obstacle(strategy, data)


def _mixed_phrase(strategy: GLMM, data: NetworkData) -> str:
    if data.is_pairwise:
        return strategy.methods_phrase(data.regression_rows)
    test = "profile likelihood" if strategy.interval == "profile" else "Wald"
    return (
        f"a mixed model of the arms' counts, with a free baseline for each study and {test} tests"
    )


_ON_ROWS = Route(RowsFit, _rows_obstacle)
_POSTERIOR = Route(_posterior, _posterior_obstacle)
_ON_COUNTS = Route(
    lambda strategy, data, level: (RowsFit if data.is_pairwise else CountModelFit)(
        strategy, data, level
    ),
    lambda strategy, data: (
        _rows_obstacle(strategy, data) if data.is_pairwise else _counts_obstacle(data)
    ),
    _mixed_phrase,
)


def _recommend(data: NetworkData) -> Advice:
    rows = data.regression_rows
    if data.is_pairwise and (advice := recommend(rows)).strategy.obstacle(data) is None:
        return advice
    if has_sparse_counts(data) and _WIDE_PRIOR.obstacle(data) is None:
        return Advice(
            _WIDE_PRIOR,
            "The counts are sparse, so no exact method applies. This one reads them as they are, "
            "and a wide prior keeps it from taking τ as known.",
        )
    if rows.residual_df < 1:
        why = "With no repeated comparison and no loop, nothing can be learnt of heterogeneity."
        return Advice(Wald(tau2=0), f"{why} The interval speaks only of the studies in hand.")
    known = f"The network has {rows.residual_df:,} degrees of freedom for heterogeneity"
    if rows.residual_df < _AMPLE_DF and ExactLikelihood().obstacle(data) is None:
        why = f"{known}, and the exact likelihood interval allows for whichever amount is worst."
        return Advice(ExactLikelihood(), why)
    why = f"{known}, so the modified Hartung–Knapp interval is close to its level."
    return Advice(HartungKnapp(modified=True), why)


def _subset(data: NetworkData, studies: Ints) -> NetworkData | str:
    subset = data.take(studies)
    if subset.has_moderators and subset.reference != data.reference:
        return f"the slopes are against {data.reference}, which no study here has"
    return subset.obstacle() or subset


def _comparison(data: NetworkData) -> list[Inference]:
    usual = [Wald(), Wald("DL"), Wald(tau2=0), HartungKnapp(), HartungKnapp(modified=True)]
    return [*usual, InformedBayes(), *[GLMM()] * has_sparse_counts(data)]


NETWORK = Kind(
    "a network",
    NetworkData,
    claims=lambda parts, options: is_network(parts),
    builder=lambda parts, options: partial(build_network, parts, options),
    default=lambda data: HartungKnapp() if data.regression_rows.residual_df else Wald(),
    recommend=_recommend,
    common=lambda data: [Advice(Wald(tau2=0), "Each comparison is taken to have one true effect.")],
    comparison=_comparison,
    options=("zero cells",),
    routes={
        **dict.fromkeys((Wald, HartungKnapp, ExactLikelihood), _ON_ROWS),
        **dict.fromkeys((Bayes, InformedBayes), _POSTERIOR),
        GLMM: _ON_COUNTS,
    },
    refusal=lambda strategy: "it does not take a network",
    subset=_subset,
    plots=network_plots,
    page=network_page,
)
