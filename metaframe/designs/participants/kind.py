"""Participant data: one person in each row."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from metaframe._support.types import Ints
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.kind import Builder, Kind
from metaframe.core.strategy import Advice, Inference, Route, random_draws, with_options
from metaframe.designs.advice import recommend
from metaframe.designs.participants.by_trial import ByTrial, main_stage
from metaframe.designs.participants.data import ParticipantData, TrialwiseData
from metaframe.designs.participants.few_events import recommend_second_stage
from metaframe.designs.participants.formula import build_continuous
from metaframe.designs.participants.interactions import interaction_data
from metaframe.designs.participants.mixed_fit import mixed_wald
from metaframe.designs.participants.participant_permutation import (
    ParticipantPermutationFit,
    Shuffling,
)
from metaframe.designs.participants.routes import (
    IN_TWO_STAGES,
    in_one_stage_or_two,
    over_completions,
)
from metaframe.designs.participants.second_stage import target_studies
from metaframe.designs.participants.simulation import simulator
from metaframe.designs.participants.staged import StagedData
from metaframe.designs.participants.t_tests import KenwardRoger, Satterthwaite
from metaframe.designs.participants.two_stage import two_stage_data
from metaframe.designs.participants.views import participant_plots
from metaframe.designs.studies.kind import STUDIES
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts
from metaframe.methods.bayes.strategies import InformedBayes
from metaframe.methods.refitting.permutation import Permutation
from metaframe.methods.weighted.wald import HartungKnapp, Wald

# Beyond both of these, permuting is slow and Kenward and Roger's test has many degrees of freedom.
_MOST_PERMUTED = 5_000
_MANY_TRIALS = 30
# A trial with fewer participants than this to spare cannot tell its own variance.
_LEAST_SPARE = 10
_MOST_IN_TINY_TRIALS = 0.2
_WHITENING = {
    "free": "residuals whitened by a symmetric root, and random effects drawn afresh",
    "table": "residuals whitened by a Cholesky factor, with rows in the table's order",
    "random": "residuals whitened by a Cholesky factor, with rows in random order",
}
_ONE_EFFECT = "Every trial is taken to have the same true effect"


def _builder(parts: FormulaParts, options: Reading) -> Builder:
    return partial(build_continuous, parts, options)


def in_two_stages(data: ParticipantData) -> Advice:
    """`ByTrial`, with the reason for the strategy that it will use."""
    reason = recommend(main_stage(data).studies).reason
    return Advice(ByTrial(), f"Each trial is analysed by itself first. {reason}")


def _recommend(data: ParticipantData) -> Advice:
    if data.random.has_common_effect:
        why = "The formula gives every trial the same effect, so one mixed model serves."
        fits = KenwardRoger().obstacle(data) is None
        return Advice(KenwardRoger() if fits else Satterthwaite(), why)
    if _can_pool(data) and not _has_tiny_trials(data):
        return in_two_stages(data)
    why = "The trials cannot each be analysed alone, so they share one mixed model"
    quick = data.k <= _MANY_TRIALS or (data.residual == "common" and len(data.y) <= _MOST_PERMUTED)
    if quick:
        return Advice(Permutation(), f"{why}, whose permutation test stays near its level.")
    return Advice(KenwardRoger(), f"{why}, with a test that allows for its estimated variances.")


def _can_pool(data: ParticipantData) -> bool:
    return ByTrial().obstacle(data) is None and main_stage(data).studies.k > 1


def _has_tiny_trials(data: ParticipantData) -> bool:
    """Whether much of the evidence lies in trials that are too small for a regression each."""
    compared = [rows for rows in data.members if np.ptp(data.treated[rows]) > 0]
    sizes = np.array([len(rows) for rows in compared])
    n_varying = np.count_nonzero(np.ptp(data.design.block(compared[0]).values, axis=0))
    is_tiny = sizes - 1 - n_varying < _LEAST_SPARE
    return bool(sizes[is_tiny].sum() > _MOST_IN_TINY_TRIALS * sizes.sum())


def _common(data: ParticipantData) -> list[Advice]:
    return [Advice(ByTrial(Wald(tau2=0)), f"{_ONE_EFFECT}, which each estimates by itself.")]


def _companions(fit: Fit) -> list[Inference]:
    one_stage = [Satterthwaite()] if fit.data.nesting is None else []
    return [*one_stage] if fit.estimand == Estimand.COMMON else [ByTrial(), *one_stage]


def _refusal(strategy: Inference) -> str | None:
    if strategy.measures is not None:
        return None
    return "it needs one estimate per study, which model.two_stage() gives"


def two_or_more(data: ParticipantData, studies: Ints) -> ParticipantData | str:
    """Some studies, if they are enough for a model of participants."""
    return data.take(studies) if len(studies) > 1 else "the mixed model needs at least 2 studies"


def _only_reml(strategy: Any, data: ParticipantData) -> str | None:
    return None if strategy.tau2 == "REML" else "participant data are always permuted under REML"


def _only_likelihoods(strategy: Any, data: ParticipantData) -> str | None:
    if strategy.tau2 in ("REML", "ML"):
        return None
    return "participant data are fitted by REML or ML, so give it to ByTrial()"


def _permute(strategy: Permutation, data: ParticipantData, level: float) -> Fit:
    shuffling = Shuffling(strategy.n, strategy.seed, strategy.order, strategy.interval)
    return ParticipantPermutationFit(strategy, data, level, shuffling)


def _permutation_phrase(strategy: Permutation, data: ParticipantData) -> str:
    return with_options(
        "a participant-level mixed model with a studentised permutation test",
        random_draws(strategy.n, strategy.seed, "permutations"),
        _WHITENING[strategy.order],
        "percentile interval" if strategy.interval == "percentile" else "",
    )


PARTICIPANTS = Kind(
    "participant data",
    ParticipantData,
    claims=lambda parts, options: bool(parts.random),
    builder=_builder,
    default=lambda data: Satterthwaite(),
    recommend=_recommend,
    common=_common,
    companions=_companions,
    by_likelihood=lambda data: [Wald(tau2="ML")],
    encode=ParticipantData.encode_modifiers,
    options=("participants", "imputation"),
    routes={
        Wald: Route(
            mixed_wald,
            _only_likelihoods,
            lambda strategy, data: "a participant-level mixed model with Wald inference",
        ),
        Permutation: Route(_permute, _only_reml, _permutation_phrase),
        InformedBayes: IN_TWO_STAGES,
    },
    refusal=_refusal,
    subset=two_or_more,
    two_stage=two_stage_data,
    target_studies=target_studies,
    simulator=simulator,
    interaction=interaction_data,
    plots=participant_plots,
)


def _is_one_stage(strategy: Inference, data: ParticipantData) -> bool:
    if isinstance(strategy, Wald):
        return data.nesting is None and _only_likelihoods(strategy, data) is None
    if isinstance(strategy, Permutation):
        return data.nesting is None and not data.completions
    return strategy.measures == ("participants",)


def _fit_plain(strategy: Inference, data: TrialwiseData, level: float) -> Fit:
    def fit_one(completed: ParticipantData) -> Fit:
        assert isinstance(completed, TrialwiseData)
        return strategy.fit(completed.plain, level)

    return over_completions(strategy, data, level, fit_one)


def _plain_obstacle(strategy: Inference, data: TrialwiseData) -> str | None:
    if data.nesting is not None:
        return f"the groups by '{data.nesting.header}' are modelled in each trial, in two stages"
    return strategy.obstacle(data.plain)


_AS_PLAIN = Route(
    _fit_plain,
    _plain_obstacle,
    lambda strategy, data: strategy.methods_phrase(data.plain),
    lambda strategy, data: strategy.name_in_words(data.plain),
    lambda strategy, data: strategy.is_monotone(data.plain),
)


def _recommend_trialwise(data: TrialwiseData) -> Advice:
    if data.nesting is None and not data.completions:
        return _recommend(data.plain)
    if data.nesting is None and (data.random.has_common_effect or ByTrial().obstacle(data)):
        why = "One mixed model is fitted to each imputed data set, and Rubin's rules pool them."
        return Advice(KenwardRoger(), why)
    return _common(data)[0] if data.random.has_common_effect else in_two_stages(data)


def _usual_trialwise(data: TrialwiseData) -> Inference:
    if data.nesting is None and not data.completions:
        return Satterthwaite()
    return Wald(tau2=0) if data.random.has_common_effect else HartungKnapp()


TrialwiseData.kind = replace(
    PARTICIPANTS,
    data=TrialwiseData,
    default=_usual_trialwise,
    recommend=_recommend_trialwise,
    comparison=lambda data: [ByTrial(), HartungKnapp(), Wald(tau2=0)],
    routes={Inference: in_one_stage_or_two(_is_one_stage, _AS_PLAIN)},
)

# A second stage is a model of independent studies, with the participants' plots as well.
StagedData.kind = replace(
    STUDIES, data=StagedData, recommend=recommend_second_stage, plots=participant_plots
)
