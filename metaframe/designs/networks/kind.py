"""A network of treatments: which strategies it takes, and which it is advised."""

from dataclasses import replace
from functools import partial

import numpy as np

from metaframe._support.types import Ints
from metaframe._support.wording import count
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.kind import Kind
from metaframe.core.strategy import Advice, Inference, Route
from metaframe.designs.advice import recommend
from metaframe.designs.networks import arm_likelihood
from metaframe.designs.networks.asymmetry import for_asymmetry
from metaframe.designs.networks.count_posterior import LAWS
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.formula import build_network
from metaframe.designs.networks.mixed_fit import MixedFit
from metaframe.designs.networks.posterior_fit import PosteriorFit
from metaframe.designs.networks.rows_fit import RowsFit
from metaframe.designs.networks.sides import is_network
from metaframe.designs.networks.simulation import simulator
from metaframe.designs.networks.sparse import has_modest_counts, has_sparse_counts
from metaframe.designs.networks.views import network_page, network_plots
from metaframe.methods.bayes.strategies import REFERENCE, Bayes, InformedBayes
from metaframe.methods.few_studies.exact_likelihood import ExactLikelihood
from metaframe.methods.glmm.strategies import GLMM
from metaframe.methods.weighted.wald import HartungKnapp, Wald

_MOST_COUNTED = 200_000
# Above this risk, Poisson counts would make a risk ratio's interval over 1.4 times too wide.
_MOST_POISSON_RISK = 0.5
_OF_ESTIMATES = Bayes(tau_prior=REFERENCE)
_OF_COUNTS = Bayes(tau_prior=REFERENCE, likelihood="counts")
_COMMON_OF_COUNTS = Bayes(tau_prior=REFERENCE, likelihood="counts", max_tau=0)
_NOTHING_REPEATED = "no comparison is repeated and there is no loop, so nothing shows heterogeneity"


def _rows_obstacle(strategy: Inference, data: NetworkData) -> str | None:
    if strategy.needs_residual_df and data.regression_rows.residual_df < 1:
        return _NOTHING_REPEATED
    return strategy.obstacle(data.regression_rows)


def _size_obstacle(data: NetworkData) -> str | None:
    if data.k * len(data.targets) > _MOST_COUNTED:
        return f"studies times coefficients may be at most {_MOST_COUNTED:,}"
    return None


def _reads_counts(strategy: Bayes | InformedBayes, data: NetworkData) -> bool:
    if isinstance(strategy, Bayes):
        return strategy.likelihood == "counts"
    return has_modest_counts(data) and _size_obstacle(data) is None


def _posterior(strategy: Bayes | InformedBayes, data: NetworkData, level: float) -> Fit:
    if data.is_pairwise:
        return RowsFit(strategy, data, level)
    counts = _reads_counts(strategy, data)
    if counts or not strategy.prior_for(data.regression_rows).proper:
        return PosteriorFit(strategy, data, level, counts)
    return RowsFit(strategy, data, level)


def _posterior_obstacle(strategy: Bayes | InformedBayes, data: NetworkData) -> str | None:
    if data.is_pairwise or isinstance(strategy, InformedBayes):
        return _rows_obstacle(strategy, data)
    if strategy.likelihood == "counts" and data.measure not in LAWS:
        return "likelihood='counts' needs each arm's count of events"
    if strategy.likelihood == "counts" and (problem := _size_obstacle(data)):
        return problem
    if strategy.max_tau:
        return "in a network, max_tau= can only be 0"
    if strategy.max_tau == 0:
        return None
    if strategy.tau_prior == REFERENCE and data.regression_rows.residual_df < 1:
        return _NOTHING_REPEATED
    return _rows_obstacle(replace(strategy, likelihood="normal"), data)


def _mixed(strategy: GLMM, data: NetworkData, level: float) -> Fit:
    return RowsFit(strategy, data, level) if data.is_pairwise else MixedFit(strategy, data, level)


def _mixed_obstacle(strategy: GLMM, data: NetworkData) -> str | None:
    if data.is_pairwise:
        return _rows_obstacle(strategy, data)
    if data.measure not in arm_likelihood.MEASURES:
        return "it needs counts, with odds_ratio(...), risk_ratio(...) or rate_ratio(...)"
    if max(len(trial.y) for trial in data.trials) > arm_likelihood.MOST_ARMS:
        return f"it takes studies of at most {arm_likelihood.MOST_ARMS} arms"
    if data.measure == "risk_ratio":
        risk = np.median(data.arms["events"] / data.arms["n"])
        if risk > _MOST_POISSON_RISK:
            return (
                f"it reads a risk ratio's counts as rare events, and the median risk is {risk:.0%}"
            )
    return _size_obstacle(data)


def _mixed_phrase(strategy: GLMM, data: NetworkData) -> str:
    if data.is_pairwise:
        return strategy.methods_phrase(data.regression_rows)
    test = "profile likelihood" if strategy.interval == "profile" else "Wald"
    return (
        f"a mixed model of the arms' counts, with a free baseline for each study and {test} tests"
    )


def _recommend(data: NetworkData) -> Advice:
    rows = data.regression_rows
    if data.is_pairwise and (advice := recommend(rows)).strategy.obstacle(data) is None:
        return advice
    if rows.residual_df < 1:
        why = (
            "With no repeated comparison and no loop, nothing can be learnt of heterogeneity. The "
            "interval speaks only of the studies in hand."
        )
        return Advice(_common(data)[0].strategy, why)
    df = count(rows.residual_df, "degree", "degrees")
    why = (
        f"The network has {df} of freedom for heterogeneity, and the reference posterior allows "
        "for the uncertainty in it"
    )
    if _OF_COUNTS.obstacle(data) is None:
        return Advice(_OF_COUNTS, f"{why}. It reads the counts as they are.")
    return Advice(_OF_ESTIMATES, f"{why}.")


def _common(data: NetworkData) -> list[Advice]:
    why = "Each comparison is taken to have one true effect"
    found = [Advice(Wald(tau2=0), f"{why}.")]
    if has_modest_counts(data) and _COMMON_OF_COUNTS.obstacle(data) is None:
        found.insert(0, Advice(_COMMON_OF_COUNTS, f"{why}, and the counts are read as they are."))
    return found


def _companions(fit: Fit) -> list[Inference]:
    if fit.estimand == Estimand.COMMON:
        return [Wald(tau2=0)]
    if fit.uses_counts:
        return [_OF_COUNTS, GLMM(), HartungKnapp()]
    return [_OF_ESTIMATES, HartungKnapp()]


def _subset(data: NetworkData, studies: Ints) -> NetworkData | str:
    subset = data.take(studies)
    if subset.has_moderators and subset.reference != data.reference:
        return f"the slopes are against {data.reference}, which no study here has"
    return subset.obstacle() or subset


def _comparison(data: NetworkData) -> list[Inference]:
    found: list[Inference] = [Wald(), Wald("DL"), Wald(tau2=0), HartungKnapp()]
    found += [HartungKnapp(modified=True), _OF_ESTIMATES, InformedBayes()]
    if data.measure in LAWS:
        found.append(_OF_COUNTS)
    if has_sparse_counts(data):
        found.append(GLMM())
    return found


NETWORK = Kind(
    "a network",
    NetworkData,
    claims=lambda parts, options: is_network(parts),
    builder=lambda parts, options: partial(build_network, parts, options),
    default=lambda data: HartungKnapp() if data.regression_rows.residual_df else Wald(),
    recommend=_recommend,
    common=_common,
    companions=_companions,
    comparison=_comparison,
    options=("zero cells", "missing sd"),
    routes={
        **dict.fromkeys((Wald, HartungKnapp, ExactLikelihood), Route(RowsFit, _rows_obstacle)),
        **dict.fromkeys((Bayes, InformedBayes), Route(_posterior, _posterior_obstacle)),
        GLMM: Route(_mixed, _mixed_obstacle, _mixed_phrase),
    },
    refusal=lambda strategy: "it does not take a network",
    subset=_subset,
    for_asymmetry=for_asymmetry,
    simulator=simulator,
    plots=network_plots,
    page=network_page,
)
