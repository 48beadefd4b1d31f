"""Participant data: one person in each row."""

from dataclasses import replace
from functools import partial
from typing import Any

from metaframe._support.types import Ints
from metaframe.core.fit import Fit
from metaframe.core.kind import Builder, Kind
from metaframe.core.strategy import Advice, Inference, Route, random_draws, with_options
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.formula import build_continuous
from metaframe.designs.participants.interactions import interaction_data
from metaframe.designs.participants.mixed_fit import mixed_wald
from metaframe.designs.participants.participant_permutation import (
    ParticipantPermutationFit,
    Shuffling,
)
from metaframe.designs.participants.staged import StagedData
from metaframe.designs.participants.t_tests import KenwardRoger, Satterthwaite
from metaframe.designs.participants.two_stage import IN_TWO_STAGES, two_stage_data
from metaframe.designs.participants.views import participant_plots
from metaframe.designs.studies.kind import STUDIES
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts
from metaframe.methods.bayes.strategies import InformedBayes
from metaframe.methods.refitting.permutation import Permutation
from metaframe.methods.weighted.wald import Wald

_MOST_PERMUTED = 5_000
# Each refit with a variance for every study is a search, which beyond this takes minutes in all.
_MOST_OWN_VARIANCES = 30
_WHITENING = {
    "free": "residuals whitened by a symmetric root, and random effects drawn afresh",
    "table": "residuals whitened by a Cholesky factor, with rows in the table's order",
    "random": "residuals whitened by a Cholesky factor, with rows in random order",
}


def _builder(parts: FormulaParts, options: Reading) -> Builder:
    return partial(build_continuous, parts, options)


def _recommend(data: ParticipantData) -> Advice:
    quick = data.residual == "common" or data.k <= _MOST_OWN_VARIANCES
    if quick and len(data.rows) <= _MOST_PERMUTED and Permutation().obstacle(data) is None:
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


def _refusal(strategy: Inference) -> str | None:
    if strategy.measures is not None:
        return None
    return "it needs one estimate per study, which model.two_stage() gives"


def two_or_more(data: ParticipantData, studies: Ints) -> ParticipantData | str:
    """Some studies, if they are enough for a model of participants."""
    return data.take(studies) if len(studies) > 1 else "the mixed model needs at least 2 studies"


def _only_reml(strategy: Any, data: ParticipantData) -> str | None:
    return None if strategy.tau2 == "REML" else "participant data are always fitted by REML"


def _permute(strategy: Permutation, data: ParticipantData, level: float) -> Fit:
    shuffling = Shuffling(strategy.n, strategy.seed, strategy.order, strategy.interval)
    return ParticipantPermutationFit(strategy, data, level, shuffling)


def _permutation_phrase(strategy: Permutation, data: ParticipantData) -> str:
    return with_options(
        "a participant-level mixed model with a studentised permutation test",
        random_draws(strategy.n, strategy.seed, "permutations"),
        _WHITENING[strategy.order],
        "percentile interval" * (strategy.interval == "percentile"),
    )


PARTICIPANTS = Kind(
    "participant data",
    ParticipantData,
    claims=lambda parts, options: bool(parts.random),
    builder=_builder,
    default=lambda data: Satterthwaite(),
    recommend=_recommend,
    options=("participants",),
    routes={
        Wald: Route(
            mixed_wald,
            _only_reml,
            lambda strategy, data: "a participant-level mixed model with Wald inference",
        ),
        Permutation: Route(_permute, _only_reml, _permutation_phrase),
        InformedBayes: IN_TWO_STAGES,
    },
    refusal=_refusal,
    subset=two_or_more,
    two_stage=two_stage_data,
    interaction=interaction_data,
    plots=participant_plots,
)

# A second stage is a model of independent studies, with the participants' plots as well.
StagedData.kind = replace(STUDIES, data=StagedData, plots=participant_plots)
