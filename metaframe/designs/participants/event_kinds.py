"""Participant data with a binary or a time-to-event outcome."""

from dataclasses import replace
from functools import partial
from typing import Any

from metaframe.core.fit import Fit
from metaframe.core.kind import Kind
from metaframe.core.strategy import Advice, Inference, Route
from metaframe.designs.advice import recommend
from metaframe.designs.clusters.formula import is_aggregate
from metaframe.designs.participants.event_data import BinaryData, EventData, SurvivalData
from metaframe.designs.participants.event_fit import EventFit, model_name
from metaframe.designs.participants.event_formula import build_events, is_survival
from metaframe.designs.participants.interactions import interaction_data
from metaframe.designs.participants.kind import two_or_more
from metaframe.designs.participants.two_stage import (
    IN_TWO_STAGES,
    second_stage_obstacle,
    two_stage_data,
)
from metaframe.designs.participants.views import participant_plots
from metaframe.designs.studies.kind import common_advice
from metaframe.methods.few_studies.exact_likelihood import ExactLikelihood
from metaframe.methods.glmm.strategies import GLMM
from metaframe.methods.weighted.wald import HartungKnapp, Wald


def _is_random(strategy: Any, data: EventData) -> bool:
    mixed = data.regression == "logistic" and bool(data.random.names)
    return mixed and getattr(strategy, "tau2", "ML") != 0


def _in_one_stage(strategy: Any, data: EventData) -> bool:
    tau2 = getattr(strategy, "tau2", None)
    if tau2 is None or tau2 == 0:
        return True
    return tau2 in ("REML", "ML") and _is_random(strategy, data)


def _fit(strategy: Any, data: EventData, level: float) -> Fit:
    if not _in_one_stage(strategy, data):
        return IN_TWO_STAGES.fit(strategy, data, level)
    profiled = getattr(strategy, "interval", "") == "profile"
    return EventFit(strategy, data, level, _is_random(strategy, data), profiled)


def _obstacle(strategy: Any, data: EventData) -> str | None:
    if not _in_one_stage(strategy, data):
        return second_stage_obstacle(strategy, data)
    if _is_random(strategy, data) and len(data.random.names) > 1:
        group = data.random.group
        return (
            f"a one-stage logistic model takes one random effect; write C({group}) + "
            f"(0 + {data.treatment.header} | {group}), and use model.interaction() for interactions"
        )
    return None


def _name(strategy: Any, data: EventData) -> str:
    profiled = getattr(strategy, "interval", "") == "profile"
    return f"{model_name(data, _is_random(strategy, data))}, {'profile' if profiled else 'Wald'}"


def _any_other(strategy: Inference, data: EventData) -> str | None:
    if strategy.measures == ("participants",):
        return "it needs a continuous outcome"
    return second_stage_obstacle(strategy, data)


_ONE_STAGE = Route(
    _fit,
    _obstacle,
    lambda strategy, data: f"a {_name(strategy, data).replace(',', ' with')} inference".replace(
        "profile", "profile likelihood"
    ),
    lambda strategy, data: "O" + _name(strategy, data)[1:],
)
_OTHERS = replace(IN_TWO_STAGES, obstacle=_any_other)


def _recommend(data: EventData) -> Advice:
    advice = recommend(two_stage_data(data))
    return advice._replace(reason=f"Each trial is analysed by itself first. {advice.reason}")


def _common(data: EventData) -> list[Advice]:
    why = "Every trial is taken to have the same true effect, with a baseline risk of its own."
    studies = two_stage_data(data)
    return [*(common_advice(studies) if "e0" in studies.raw else ()), Advice(Wald(tau2=0), why)]


def _comparison(data: EventData) -> list[Inference]:
    return [GLMM(), GLMM("profile"), HartungKnapp(), ExactLikelihood(), Wald(tau2=0)]


BINARY = Kind(
    "participants' binary outcomes",
    BinaryData,
    claims=lambda parts, options: options.family == "binomial" and not is_aggregate(parts.left),
    builder=lambda parts, options: partial(build_events, parts, options),
    default=lambda data: GLMM() if data.random.names else Wald(tau2=0),
    recommend=_recommend,
    common=_common,
    comparison=_comparison,
    options=("participants", "family"),
    routes={Wald: _ONE_STAGE, GLMM: _ONE_STAGE, Inference: _OTHERS},
    subset=two_or_more,
    two_stage=two_stage_data,
    interaction=interaction_data,
    plots=participant_plots,
)
SURVIVAL = replace(
    BINARY,
    name="participants' times to an event",
    data=SurvivalData,
    claims=lambda parts, options: is_survival(parts.left),
    default=lambda data: HartungKnapp() if data.random.slope else Wald(tau2=0),
    options=("participants",),
    routes={Wald: _ONE_STAGE, Inference: _OTHERS},
)
