"""The step-function selection model as a strategy, and its plot against assumed selection."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_choice, is_number
from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import critical_value, normal_test, tail_probability
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.data.design import INTERCEPT
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import Caution, DataError, OptionError
from metaframe.methods.selection.pet_peese import AdjustedFit
from metaframe.methods.selection.step_model import StepModel
from metaframe.methods.weighted.wald import Wald
from metaframe.numerics.newton import RUNAWAY_ERROR
from metaframe.numerics.profiles import profile_limit
from metaframe.report.blocks import Block, Table
from metaframe.report.plots import Plot, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAPTION = "The estimate against the assumed strength of selection"
_STRENGTHS = (1, 1.5, 2, 3, 5, 7, 10, 20)
# In units of the estimates' spread.
_FARTHEST = 30.0


class SelectionFit(AdjustedFit):
    """The step-function selection model, by maximum likelihood.

    Attributes
    ----------
    tau2 : float
    """

    data: StudyData
    inference: Selection
    pvalue_points = 41

    def __init__(self, inference: Selection, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        self._model = model = StepModel(data, inference.steps, inference.alternative)
        self._estimated = inference.weights is None
        if self._estimated and not model.counts.all():
            empty = wording.listing(np.array(self._step_names)[model.counts == 0])
            raise DataError(
                f"No study has a {inference.sidedness} p-value from {empty}, so that step's weight "
                "cannot be estimated. Check alternative=, use fewer steps, or assume the weights, "
                "as in Selection(weights=(1, 0.5))."
            )
        start = model.start(np.array(inference.weights or np.ones(len(model.counts))))
        # The directions in which the coefficients, and any estimated weights, may move.
        free = np.delete(np.eye(len(start)), model.p, axis=0)
        self._free = free if self._estimated else free[: model.p]
        self._peak = model.highest(start, self._free)
        tau = abs(self._peak.point[model.p])
        self.tau2 = float(tau * model.unit) ** 2 if tau > 1e-5 else 0.0
        self.title = "Step-function selection model" + ", with assumed weights" * (
            not self._estimated
        )
        self.estimand = Estimand.COEFFICIENTS if data.has_moderators else Estimand.BEFORE_SELECTION
        self.assumption = (
            "The true effects are normal, and a study's chance of being published depends only on "
            f"the step in which its {inference.sidedness} p-value falls."
        )

    @property
    def _step_names(self) -> list[str]:
        return [f"{low:g} to {high:g}" for low, high in pairwise((0, *self.inference.steps, 1))]

    @property
    def weights(self) -> pd.DataFrame:
        """``step, studies, weight``: each step's chance of publication, relative to the first.

        Estimated weights have ``conf_low`` and ``conf_high``, from the profile likelihood.
        """
        model, peak = self._model, self._peak
        table = pd.DataFrame({"step": self._step_names, "studies": model.counts})
        table["weight"] = np.exp(np.r_[0, peak.point[model.p + 1 :]])
        if self._estimated:
            limits = [self._profile(row, self.level) for row in self._free[model.p :]]
            table[["conf_low", "conf_high"]] = np.exp([(0, 0), *limits])
        return table

    @cached_property
    def selection_test(self) -> tuple[float, int, float]:
        """The likelihood ratio against no selection, its degrees of freedom and its p-value."""
        model, df = self._model, len(self.inference.steps)
        plain = model.highest(model.start(np.ones(df + 1)), self._free[: model.p])
        ratio = max(2 * (self._peak.value - plain.value), 0.0)
        return ratio, df, float(special.chdtrc(df, ratio))

    def target_test(self, target: Target) -> TargetTest:
        peak, row = self._peak, np.zeros(len(self._peak.point))
        row[: self._model.p] = target.contrast @ self._model.back
        estimate, error = float(row @ peak.point), math.sqrt(row @ peak.covariance @ row)
        if self.inference.interval == "wald":
            return normal_test(estimate, error)

        def pvalue(null: float, alternative: Alternative) -> float:
            return tail_probability(self._signed_root(row, null), math.inf, alternative)

        return TargetTest(
            estimate, pvalue, partial(self._profile, row), error, self._signed_root(row, 0)
        )

    def _signed_root(self, row: Floats, null: float) -> float:
        model, peak = self._model, self._peak
        free = np.linalg.qr((self._free @ row)[:, None], mode="complete")[0][:, 1:].T @ self._free
        start = peak.point + row * (null - row @ peak.point) / (row @ row)
        found = model.highest(start, free)
        return math.copysign(
            math.sqrt(max(2 * (peak.value - found.value), 0)), row @ peak.point - null
        )

    def _profile(self, row: Floats, level: float) -> tuple[float, float]:
        known, key = vars(self).setdefault("_profiles", {}), (row.tobytes(), level)
        if key not in known:
            known[key] = tuple(
                self._limit(row, critical_value(level, math.inf), side) for side in (-1, 1)
            )
        return known[key]

    def _limit(self, row: Floats, critical: float, side: int) -> float:
        peak, unit = self._peak, float(np.linalg.norm(row))
        inside, error = float(row @ peak.point), math.sqrt(row @ peak.covariance @ row)
        step, end = side * min(1.1 * critical * error, 2 * unit), inside + side * _FARTHEST * unit
        return profile_limit(partial(self._signed_root, row), critical, inside, step, end)

    def over_selection(self, strengths: Any = _STRENGTHS) -> pd.DataFrame:
        """The result if significant studies were so many times as likely to be published.

        Parameters
        ----------
        strengths : sequence of float
            Significant means within the first step.

        Returns
        -------
        pandas.DataFrame
            ``strength, term, estimate, conf_low, conf_high``; natural for an overall effect.
        """
        if not all(is_number(each) and each > 0 for each in strengths):
            raise OptionError("Give strengths= as numbers above 0, such as (1, 2, 5).")
        tables = {}
        for strength in strengths:
            assumed = replace(
                self.inference, steps=self.inference.steps[:1], weights=(1, 1 / strength)
            )
            tables[strength] = assumed.fit(self.data, self.level).tidy(self.data.has_one_target)
        table = pd.concat(tables, names=["strength", None]).reset_index(level=0)
        return table[["strength", "term", "estimate", "conf_low", "conf_high"]].reset_index(
            drop=True
        )

    def available_plots(self) -> dict[str, Plot]:
        return super().available_plots() | {"selection": Plot(_CAPTION, partial(_draw, self))}

    def _rivals(self) -> dict[str, Any]:
        plain = Wald("ML").fit(self.data, self.level)
        return {
            f"Unadjusted: {plain.method_name}": plain.target_test,
            "With selection": self.target_test,
        }

    def details(self) -> list[tuple[str, str]]:
        lines = [("τ²", f"{wording.number(self.tau2 or 0.0)} (maximum likelihood)")]
        if self._estimated:
            ratio, df, p = self.selection_test
            lines.append(
                (
                    "Test of selection",
                    f"χ² = {wording.number(ratio)} on {df} df, {wording.p_clause(p)}",
                )
            )
        return lines

    def extra_blocks(self) -> list[Block]:
        header = [
            f"{self.inference.sidedness.capitalize()} p",
            "Studies",
            "Relative chance of publication",
        ]
        rows = [
            [row.step, str(row.studies), wording.number(row.weight, 3)]
            + (
                [wording.interval(row.conf_low, row.conf_high) * bool(row.Index)]
                if self._estimated
                else []
            )
            for row in self.weights.itertuples()
        ]
        header += [f"{wording.percent(self.level)} CI"] * self._estimated
        return [*super().extra_blocks(), Table(header, rows)]

    def cautions(self, level: float) -> list[str]:
        found, peak = super().cautions(level), self._peak
        if np.diag(peak.covariance)[: self._model.p].max() > (RUNAWAY_ERROR / 100) ** 2:
            text = "The likelihood is nearly flat, so the estimate means little. Assume weights=."
            found.append(Caution(text, "selection"))
        return found + _wrong_direction(self.data, self.inference.alternative)


def _wrong_direction(data: StudyData, alternative: str) -> list[str]:
    """The warning for studies whose significant results, or else most results, go the other way."""
    if alternative == "two-sided":
        return []
    scores = data.y / np.sqrt(data.v)
    signs = np.sign(scores)
    lean = signs[np.abs(scores) > critical_value(0.95, math.inf)].sum() or signs.sum()
    if lean == 0 or (lean > 0) == (alternative == "greater"):
        return []
    favoured, other = ("high", "less") if lean < 0 else ("low", "greater")
    text = (
        f"The model favours {favoured} estimates, but the studies point the other way. If that is "
        f"the hoped-for direction, use alternative={other!r}."
    )
    return [Caution(text, "selection")]


def _draw(
    fit: SelectionFit, ax: Axes | None, term: str | None = None, strengths: Any = _STRENGTHS
) -> Figure:
    term = term or next((name for name in fit.targets if name != INTERCEPT), fit.targets[0])
    target, table = fit.data.target(term), fit.over_selection(strengths)
    table, scale = table[table["term"] == term], target.scale
    figure, ax = canvas.open_axes(ax)
    seen = scale.to_analysis(table[["estimate", "conf_low", "conf_high"]].to_numpy())
    seen = np.r_[seen[np.isfinite(seen)], 0]
    shown = scale.to_natural(
        np.array([seen.min(), seen.max()]) + np.ptp(seen) * np.array([-0.08, 0.08])
    )
    band = (table[name].clip(*shown) for name in ("conf_low", "conf_high"))
    name = f"{wording.percent(fit.level)} CI"
    ax.fill_between(table["strength"], *band, color=canvas.ACCENT, alpha=0.18, lw=0, label=name)
    ax.plot(table["strength"], table["estimate"], "o-", color=canvas.ACCENT, ms=4, label="Estimate")
    ax.axhline(scale.null or 0, color=canvas.INK, lw=0.8)
    ax.set_xscale("log")
    ax.set_xticks(table["strength"], [f"{each:g}" for each in table["strength"]])
    ax.minorticks_off()
    canvas.effect_axis(ax, scale, tuple(shown), "y")
    rule = f"{fit.inference.sidedness} p ≤ {fit.inference.steps[0]:g}"
    ax.set_xlabel(f"How many times as likely a study with {rule} is to be published")
    ax.set_ylabel(wording.sentence_case(target.label), **canvas.LITERAL)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure


def _numbers(name: str, given: Any, example: str) -> tuple[float, ...]:
    values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not values or not all(is_number(value) and 0 < value < math.inf for value in values):
        raise OptionError(f"{name}={given!r} must be numbers above 0, such as {example}.")
    return tuple(map(float, values))


@dataclass(frozen=True)
class Selection(Inference[SelectionFit]):
    """The mean effect or the coefficients, if a study's chance of publication follows its p-value.

    This is Vevea and Hedges' step-function model, metafor's ``selmodel(type="stepfun")``.
    Estimating the weights takes dozens of studies. With fewer, assume them.

    Parameters
    ----------
    steps : sequence of float
        The p-values at which the chance changes. A one-sided 0.025 is the usual two-sided 5%.
    alternative : {"greater", "less", "two-sided"}
        The direction of the results that are favoured.
    weights : sequence of float, optional
        Each step's assumed chance of publication, such as ``(1, 0.5)``.
    interval : {"profile", "wald"}
    """

    steps: tuple[float, ...] = (0.025,)
    alternative: str = "greater"
    weights: tuple[float, ...] | None = None
    interval: str = "profile"

    takes_moderators: ClassVar[bool] = True
    min_studies: ClassVar[int] = 2
    max_studies: ClassVar[int] = 100_000
    needs_residual_df: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (
        "Vevea JL, Hedges LV (1995). A general linear model for estimating effect size in the "
        "presence of publication bias. Psychometrika 60:419–435.",
    )

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, ("greater", "less", "two-sided"))
        check_choice("interval", self.interval, ("profile", "wald"))
        steps = _numbers("steps", self.steps, "(0.025, 0.5)")
        steps = steps[:-1] if steps[-1] == 1 else steps
        if not steps or not all(low < high for low, high in pairwise((*steps, 1))):
            raise OptionError(f"steps={self.steps!r} must be increasing p-values below 1.")
        object.__setattr__(self, "steps", steps)
        if self.weights is not None:
            weights = _numbers("weights", self.weights, "(1, 0.5)")
            weights = (1.0, *weights) if len(weights) == len(steps) else weights
            if len(weights) != len(steps) + 1:
                raise OptionError(f"Give {len(steps) + 1} weights, one for each step.")
            object.__setattr__(self, "weights", tuple(each / weights[0] for each in weights))

    @property
    def sidedness(self) -> str:
        """Of the p-values that the steps divide."""
        return "two-sided" if self.alternative == "two-sided" else "one-sided"

    def obstacle(self, data: Any) -> str | None:
        if general := super().obstacle(data):
            return general
        if data.scale.null is None:
            return "it needs a measure that has a value of no effect"
        if self.weights is None and data.residual_df <= len(self.steps):
            return "there are too few studies to estimate the weights, so assume them with weights="
        return None

    def fit(self, data: StudyData, level: float) -> SelectionFit:
        return SelectionFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return "Selection model" + ", assumed weights" * bool(self.weights)

    def methods_phrase(self, data: ModelData) -> str:
        steps = wording.listing(f"{step:g}" for step in self.steps)
        weights = f"weights fixed at {wording.listing(f'{w:g}' for w in self.weights or ())}"
        return (
            f"a step-function selection model as a sensitivity analysis (steps at {self.sidedness} "
            f"p = {steps}, alternative '{self.alternative}'; "
            f"{weights if self.weights else 'weights estimated'}; {self.interval} intervals)"
        )
