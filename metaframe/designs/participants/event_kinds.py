"""Participant data with a binary or a time-to-event outcome."""

from dataclasses import replace
from functools import partial
from typing import Any

from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.kind import Kind
from metaframe.core.strategy import Advice, Inference, Route
from metaframe.designs.clusters.formula import is_aggregate
from metaframe.designs.participants.by_trial import ByTrial, main_stage, two_stage_obstacle
from metaframe.designs.participants.event_data import BinaryData, EventData, SurvivalData
from metaframe.designs.participants.event_fit import EventFit, model_name
from metaframe.designs.participants.event_formula import build_events, is_survival
from metaframe.designs.participants.interactions import interaction_data
from metaframe.designs.participants.kind import in_two_stages, two_or_more
from metaframe.designs.participants.routes import (
    IN_TWO_STAGES,
    in_one_stage_or_two,
    over_completions,
)
from metaframe.designs.participants.second_stage import target_studies
from metaframe.designs.participants.simulation import simulator
from metaframe.designs.participants.two_stage import two_stage_data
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
    profiled = getattr(strategy, "interval", "") == "profile"
    random = _is_random(strategy, data)
    fit = partial(EventFit, strategy, level=level, random=random, profiled=profiled)
    return over_completions(strategy, data, level, fit)


def _obstacle(strategy: Any, data: EventData) -> str | None:
    if _is_random(strategy, data) and len(data.random.names) > 1:
        group = data.random.group
        return (
            f"a one-stage logistic model takes one random effect; write C({group}) + "
            f"(0 + {data.treatment.header} | {group}), or use model.fit()"
        )
    return None


def _name(strategy: Any, data: EventData) -> str:
    test = "profile" if getattr(strategy, "interval", "") == "profile" else "Wald"
    return f"O{model_name(data, _is_random(strategy, data))[1:]}, {test}"


def _phrase(strategy: Any, data: EventData) -> str:
    test = "profile likelihood" if getattr(strategy, "interval", "") == "profile" else "Wald"
    return f"a {model_name(data, _is_random(strategy, data))} with {test} inference"


def _any_other(strategy: Inference, data: EventData) -> str | None:
    if strategy.measures == ("participants",):
        return "it needs a continuous outcome"
    return two_stage_obstacle(strategy, data)


_ONE_STAGE = in_one_stage_or_two(
    _in_one_stage, Route(_fit, _obstacle, _phrase, _name, lambda strategy, data: True)
)
_OTHERS = replace(IN_TWO_STAGES, obstacle=_any_other)


def _one_stage(data: EventData) -> Inference:
    """The usual model of all the participants at once."""
    return GLMM() if data.regression == "logistic" and data.random.names else Wald(tau2=0)


def _usual(data: EventData) -> Inference:
    if data.regression == "Cox" and data.random.slope and not data.modifiers.mixed:
        return HartungKnapp()
    return _one_stage(data) if _one_stage(data).obstacle(data) is None else HartungKnapp()


def _recommend(data: EventData) -> Advice:
    if data.random.has_common_effect:
        why = "The formula gives every trial the same effect, so one model of everybody serves."
        return Advice(_one_stage(data), why)
    if data.modifiers.mixed:
        why = "mixed() asks for the evidence within and across trials together, in one stage."
        return Advice(_one_stage(data), why)
    return in_two_stages(data)


def _common(data: EventData) -> list[Advice]:
    why = "Every trial is taken to have the same true effect, with a baseline risk of its own."
    counted = []
    if not data.modifiers.mixed and "e0" in (studies := main_stage(data).studies).raw:
        counted = common_advice(studies)
    return [*counted, Advice(Wald(tau2=0), why)]


def _companions(fit: Fit) -> list[Inference]:
    if fit.estimand == Estimand.COMMON:
        return [Wald(tau2=0)]
    return [ByTrial(), _one_stage(fit.data), Wald(tau2=0)]


def _comparison(data: EventData) -> list[Inference]:
    return [GLMM(), GLMM("profile"), HartungKnapp(), ExactLikelihood(), Wald(tau2=0)]


BINARY = Kind(
    "participants' binary outcomes",
    BinaryData,
    claims=lambda parts, options: options.family == "binomial" and not is_aggregate(parts.left),
    builder=lambda parts, options: partial(build_events, parts, options),
    default=_usual,
    companions=_companions,
    encode=EventData.encode_modifiers,
    simulator=simulator,
    recommend=_recommend,
    common=_common,
    comparison=_comparison,
    options=("participants", "family", "imputation"),
    routes={Wald: _ONE_STAGE, GLMM: _ONE_STAGE, Inference: _OTHERS},
    subset=two_or_more,
    two_stage=two_stage_data,
    target_studies=target_studies,
    interaction=interaction_data,
    plots=participant_plots,
)
SURVIVAL = replace(
    BINARY,
    name="participants' times to an event",
    data=SurvivalData,
    claims=lambda parts, options: is_survival(parts.left),
    options=("participants", "imputation"),
    routes={Wald: _ONE_STAGE, Inference: _OTHERS},
)
