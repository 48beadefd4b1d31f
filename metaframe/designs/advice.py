"""Which strategy suits some data and an aim, and why."""

from collections.abc import Iterable
from dataclasses import dataclass

from metaframe._support.options import check_choice
from metaframe._support.wording import sentence_case
from metaframe.core.fit import Fit
from metaframe.core.strategy import Advice, Inference, run
from metaframe.data.base import ModelData
from metaframe.data.yardsticks import ONE_GROUP
from metaframe.errors import NotApplicableError, OptionError
from metaframe.methods.bayes.strategies import InformedBayes
from metaframe.methods.priors import FIELDS

_ENOUGH_FOR_TAU = 10


def informed_advice(data: ModelData, field: str) -> list[Advice]:
    """`InformedBayes`, with the reason for it."""
    why = (
        f"{sentence_case(data.size_in_words)} say little of how much the true effects vary, so "
        f"this interval also draws on published reviews in {field}."
    )
    rows = data.effect_rows
    if rows is not None and rows.yardstick is not None and rows.yardstick.family == ONE_GROUP:
        why = "No published prior covers single groups, so τ gets a weakly informative one."
    elif data.k == 1:
        why = why.replace(" say little ", " says nothing ")
    elif data.k >= _ENOUGH_FOR_TAU:
        why = f"This interval weighs what the studies say of τ with published reviews in {field}."
    return [Advice(InformedBayes(field), why)]


def default_strategy(data: ModelData) -> Inference:
    """The conventional analysis of these data."""
    return data.kind.default(data)


def check_aim(field: str | None, estimand: str) -> None:
    """Refuse a field or an estimand that `recommend` does not know."""
    check_choice("estimand", estimand, ("mean", "common"))
    if field is not None:
        check_choice("field", field, FIELDS)


def recommend(data: ModelData, field: str | None = None, estimand: str = "mean") -> Advice:
    """A strategy that applies to these data, and why. The effects are never looked at."""
    check_aim(field, estimand)
    if estimand == "common":
        return _first_that_applies(data, data.kind.common(data), "estimand='common'")
    if field is not None:
        return _first_that_applies(
            data, (data.kind.informed or informed_advice)(data, field), f"field={field!r}"
        )
    if data.kind.recommend is None:
        return Advice(default_strategy(data), f"It is the usual analysis of {data.kind.name}.")
    return data.kind.recommend(data)


def _first_that_applies(data: ModelData, candidates: Iterable[Advice], aim: str) -> Advice:
    obstacle = None
    for advice in candidates:
        if (obstacle := advice.strategy.obstacle(data)) is None:
            return advice
    remedy = "Use model.two_stage() first" if data.kind.two_stage else "Leave it out"
    why = obstacle or f"no such method takes {data.kind.name}. {remedy}"
    raise NotApplicableError(f"Nothing can be recommended for {aim}: {why}.")


@dataclass(frozen=True)
class _EachRecommended(Inference[Fit]):
    """Whichever strategy is recommended for the data in hand."""

    field: str | None = None
    estimand: str = "mean"

    def obstacle(self, data: ModelData) -> None:
        return None

    def fit(self, data: ModelData, level: float) -> Fit:
        return run(recommend(data, self.field, self.estimand).strategy, data, level)


def each_recommended(field: str | None = None, estimand: str = "mean") -> Inference:
    """A strategy that stands for the recommended one of whatever data it is given."""
    return _EachRecommended(field, estimand)


def aimed(inference: Inference | None, field: str | None, estimand: str) -> bool:
    """Whether a field or an estimand asks for the recommended strategy."""
    check_aim(field, estimand)
    asked = field is not None or estimand != "mean"
    if asked and inference is not None:
        raise OptionError("field= and estimand= choose the strategy. Give them or a strategy.")
    return asked
