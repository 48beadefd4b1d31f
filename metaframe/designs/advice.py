"""Which strategy suits some data and an aim, and why."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from metaframe._support.options import check_choice
from metaframe._support.wording import sentence_case
from metaframe.core.fit import Fit
from metaframe.core.strategy import Advice, GroupFitter, Inference, check_strategy, run
from metaframe.data.base import ModelData
from metaframe.data.yardsticks import ONE_GROUP
from metaframe.designs.shared_labels import by_label, clustered_by_label, has_shared_labels
from metaframe.designs.studies.advice import recommended_groups
from metaframe.errors import MetaframeError, NotApplicableError, OptionError
from metaframe.methods.bayes.strategies import InformedBayes
from metaframe.methods.pooled_variances import default_variances
from metaframe.methods.priors import FIELDS

_ENOUGH_FOR_TAU = 10
# Whose prior a summary shows beside the default, where no field was stated.
_USUAL_FIELD = "health"


def _has_published_prior(data: ModelData) -> bool:
    """Whether the τ of such effects has been surveyed, as that of single groups has not."""
    rows = data.effect_rows
    if rows is not None and rows.yardstick is not None:
        return rows.yardstick.family != ONE_GROUP
    return all(target.null is not None for target in data.targets)


def informed_advice(data: ModelData, field: str) -> list[Advice]:
    """`InformedBayes`, with the reason for it."""
    why = (
        f"{sentence_case(data.size_in_words)} say little of how much the true effects vary, so "
        f"this interval also draws on published reviews in {field}."
    )
    if not _has_published_prior(data):
        why = "No published prior covers single groups, so τ gets a weakly informative one."
    elif data.k == 1:
        why = why.replace(" say little ", " says nothing ")
    elif data.k >= _ENOUGH_FOR_TAU:
        why = f"This interval weighs what the studies say of τ with published reviews in {field}."
    return [Advice(InformedBayes(field, variances=default_variances(data)), why)]


def recommend(
    data: ModelData,
    field: str | None = None,
    estimand: str = "mean",
    scale: str | float | None = None,
) -> Advice:
    """A strategy that applies to these data, and why. The effects are never looked at."""
    check_aim(field, estimand, scale)
    if has_shared_labels(data) and estimand != "common":
        advice = recommend(clustered_by_label(data), field, estimand, scale)
        why = f"Rows with one label are taken as effects from one study. {advice.reason}"
        return Advice(by_label(advice.strategy), why)
    if estimand == "common":
        return _first_that_applies(data, data.kind.common(data), "estimand='common'")
    if field is not None:
        return _informed(data, field, scale)
    if scale is not None:
        # It acts in the summary's informed line, so it is refused if that line cannot be given.
        _informed(data, _USUAL_FIELD, scale)
    if data.kind.recommend is None:
        return Advice(data.kind.default(data), f"It is the usual analysis of {data.kind.name}.")
    return data.kind.recommend(data)


def check_aim(field: str | None, estimand: str, scale: str | float | None = None) -> None:
    """Refuse an aim that `recommend` does not know, or whose parts contradict each other."""
    check_choice("estimand", estimand, ("mean", "common"))
    if field is not None:
        check_choice("field", field, FIELDS)
    if estimand == "common" and (field is not None or scale is not None):
        raise OptionError(
            "field= and scale= say how much the true effects may vary, and estimand='common' says "
            "that they do not. Give one or the other."
        )


def _informed(data: ModelData, field: str, scale: str | float | None) -> Advice:
    candidates = list((data.kind.informed or informed_advice)(data, field))
    if scale is None:
        return _first_that_applies(data, candidates, f"field={field!r}")
    scaled = [
        advice._replace(strategy=replace(advice.strategy, scale=scale))
        for advice in candidates
        if isinstance(advice.strategy, InformedBayes)
    ]
    return _first_that_applies(data, scaled, f"scale={scale!r}")


def _first_that_applies(data: ModelData, candidates: Iterable[Advice], aim: str) -> Advice:
    obstacle = None
    for advice in candidates:
        if (obstacle := advice.strategy.obstacle(data)) is None:
            return advice
    remedy = "Use model.two_stage() first" if data.kind.two_stage else "Leave it out"
    why = obstacle or f"no such method takes {data.kind.name}. {remedy}"
    raise NotApplicableError(f"Nothing can be recommended for {aim}: {why}.")


@dataclass(frozen=True)
class _Recommended(Inference[Fit]):
    """Whichever strategy is recommended for the data in hand: the default of every route."""

    field: str | None = None
    estimand: str = "mean"
    scale: str | float | None = None

    follows_routes: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return super().label.replace("_Recommended", "recommended")

    def obstacle(self, data: ModelData) -> None:
        return None

    def fit(self, data: ModelData, level: float) -> Fit:
        fit = run(recommend(data, self.field, self.estimand, self.scale).strategy, data, level)
        fit.asked, fit.given = self, data
        return fit

    def group_fitter(self, level: float, n_groups: int) -> GroupFitter | None:
        return partial(recommended_groups, level) if self == _Recommended() else None

    def alternatives(self, fit: Fit) -> list[tuple[str, Fit]]:
        if "_alternatives" not in vars(fit):
            vars(fit)["_alternatives"] = list(self._others(fit))
        return vars(fit)["_alternatives"]

    def _others(self, fit: Fit) -> Iterator[tuple[str, Fit]]:
        data, seen = fit.given, [fit.inference]
        for heading, strategy in self._other_strategies(data):
            if strategy in seen:
                continue
            seen.append(strategy)
            # A line that cannot be given is left out; naming its strategy gives the reason.
            with suppress(MetaframeError):
                other = run(strategy, data, fit.level)
                other.coefficient_rows()
                yield heading.format(other.method_name.removeprefix("Random effects, ")), other

    def _other_strategies(self, data: ModelData) -> Iterator[tuple[str, Inference]]:
        if self.field is not None or self.estimand == "common":
            heading = "Any heterogeneity ({})" if data.n_studies > 1 else "This study alone"
            yield heading, recommend(data).strategy
        else:
            with suppress(NotApplicableError):
                informed = recommend(data, _USUAL_FIELD, scale=self.scale).strategy
                if _has_published_prior(data):
                    yield f"Informed by reviews in {_USUAL_FIELD}", informed
                else:
                    yield "With a weakly informative prior", informed
        yield "Usual ({})", data.kind.default(data)


def strategy_for(
    inference: Inference | None,
    field: str | None = None,
    estimand: str = "mean",
    scale: str | float | None = None,
) -> Inference:
    """The strategy that was named, or else one that stands for the recommendation for this aim."""
    check_aim(field, estimand, scale)
    if inference is None:
        return _Recommended(field, estimand, scale)
    if field is not None or estimand != "mean" or scale is not None:
        raise OptionError(
            "field=, estimand= and scale= choose the strategy. Give them or a strategy."
        )
    check_strategy(inference)
    return inference
