"""How strategies that were written for other data take participants."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from metaframe.core.fit import Fit
from metaframe.core.strategy import Inference, Route
from metaframe.designs.participants.by_trial import (
    ByTrial,
    ByTrialFit,
    main_stage,
    two_stage_obstacle,
)
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.mixedlm import replicating
from metaframe.designs.pooling import PooledFit


def _in_two_stages(strategy: Inference, data: ParticipantData, level: float) -> Fit:
    if data.interaction_targets:
        return ByTrialFit(strategy, data, level, strategy)
    # With one target, the second stage is the whole result, and keeps its method's own members.
    fit = strategy.fit(main_stage(data).studies, level)
    fit.given = data
    return fit


def _phrase(strategy: Inference, data: ParticipantData) -> str:
    return ByTrial(strategy).methods_phrase(data)


def _name(strategy: Inference, data: ParticipantData) -> str:
    return ByTrial(strategy).name_in_words(data)


def _is_monotone(strategy: Inference, data: ParticipantData) -> bool:
    return ByTrial(strategy).is_monotone(data)


# For a strategy that takes participants only through their studies' own effects.
IN_TWO_STAGES = Route(_in_two_stages, two_stage_obstacle, _phrase, _name, _is_monotone)


def in_one_stage_or_two(is_one_stage: Callable[[Any, Any], bool], one_stage: Route) -> Route:
    """The route that is `one_stage` for some strategies and data, and `IN_TWO_STAGES` otherwise."""

    def choose(member: str, strategy: Inference, data: ParticipantData, *arguments: Any) -> Any:
        route = one_stage if is_one_stage(strategy, data) else IN_TWO_STAGES
        return getattr(route, member)(strategy, data, *arguments)

    return Route(*(partial(choose, member.name) for member in fields(Route)))


def over_completions(
    strategy: Inference,
    data: ParticipantData,
    level: float,
    fit: Callable[[ParticipantData], Fit],
) -> Fit:
    """A one-stage fit; of imputed data, that of each completion, pooled."""
    if not data.completions:
        return fit(data)
    with replicating():
        return PooledFit(strategy, data, level, [*map(fit, data.completions)])
