"""Studies of a test at several cut-offs, and the quantities that they estimate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.data.design import INTERCEPT, Design
from metaframe.data.scales import LOGIT
from metaframe.data.targets import Target
from metaframe.designs.accuracy.data import Tables
from metaframe.designs.accuracy.targets import MEASURES, SIDES, in_group, measure_at, of_accuracy
from metaframe.designs.random_coefficients.data import outside_range
from metaframe.designs.thresholds.marker import Marker
from metaframe.errors import DataError, NotApplicableError, UnknownTargetError, warn
from metaframe.formula.expressions import Expression

AREA = "area under the curve"
_AT = re.compile(r"(.+) \(at (-?\d+\.?\d*(?:e[+-]?\d{1,2})?)\)")
_HEALTHY_LOGITS = np.linspace(-30, 30, 1201)


def area_logit(coefficients: Floats) -> float:
    """The logit of the area under the whole curve: the mean sensitivity over all specificities."""
    first, falls, second, rises = coefficients
    logits = first + falls * (_HEALTHY_LOGITS - second) / rises
    weights = special.expit(_HEALTHY_LOGITS) * special.expit(-_HEALTHY_LOGITS)
    return float(np.log(weights @ special.expit(logits) / (weights @ special.expit(-logits))))


def at_cut(cut: float) -> str:
    """What a target's name has in brackets, such as ``at 25``."""
    return f"at {cut:.10g}"


def _sides_of(target: Target) -> list[int]:
    return [0, 1] if target.label == AREA else of_accuracy(target).sides


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdData(Tables):
    """A test's tables at several cut-offs, in order of study and then of cut-off.

    Attributes
    ----------
    cuts : numpy.ndarray
    marker : Marker
    column : Expression
        The column of cut-offs.
    shown : tuple of float
        The cut-offs at which the summary gives results.
    scale_was_chosen : bool
        Whether we, and not the user, chose between the cut-offs and their logs.
    """

    cuts: Floats
    marker: Marker
    column: Expression
    shown: tuple[float, ...]
    scale_was_chosen: bool

    table_note: ClassVar[str] = "Each study's tables, in order of cut-off."

    def obstacle(self) -> str | None:
        """Why these tables cannot give a curve, as a clause."""
        for side, people in enumerate(("diseased", "healthy")):
            own = self.sizes[:, side] > 0
            moves = (np.diff(self.studies[own]) == 0) & (np.diff(self.right[own, side]) != 0)
            if len(np.unique(self.studies[own])) < 2:
                return f"fewer than two studies have {people} people"
            if not moves.any():
                return f"no study has two cut-offs with any {people} people between them"
        return None

    def measure_at(self, label: str, cut: float) -> Target:
        """Sensitivity, specificity or a ratio of them at a cut-off."""
        return measure_at(label, self.rows_at(np.array([cut]))[0], in_group(label, at_cut(cut)))

    def rows_at(self, cuts: Floats) -> Floats:
        """The model's rows at cut-offs that the user asks for, with a warning for any outside."""
        if self.marker.is_log and (cuts <= 0).any():
            raise DataError("The marker is modelled by its log, so give cut-offs above 0.")
        warn(outside_range(cuts, self.marker.low, self.marker.high, "cut-offs"))
        return self.marker.rows(cuts)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        pairs = zip(self.shown, self.marker.rows(np.array(self.shown)), strict=True)
        sides = [each for cut, row in pairs for each in self.effects_at(row, at_cut(cut))]
        return *sides, Target(AREA, np.zeros(4), LOGIT, AREA, is_effect=False)

    def target(self, name: str) -> Target:
        found = _AT.fullmatch(name) if isinstance(name, str) else None
        if found and found[1] in MEASURES and name not in [each.name for each in self.targets]:
            return self.measure_at(found[1], float(found[2]))
        try:
            return super().target(name)
        except UnknownTargetError as error:
            raise UnknownTargetError(
                f"{error.args[0]} Any other cut-off, or a likelihood ratio, is named in that way."
            ) from None

    def cut_of(self, target: Target) -> float:
        """The cut-off that a target is named for; else the first that is shown."""
        found = _AT.fullmatch(target.name)
        return float(found[2]) if found else self.shown[0]

    def direct_studies(self, target: Target) -> Ints:
        return np.flatnonzero(self.study_sizes[:, _sides_of(target)].any(axis=1))

    def direct_participants(self, target: Target) -> float | None:
        return float(self.study_sizes[:, _sides_of(target)].sum())

    def nearest_tables(self, cut: float) -> Ints:
        """Each study's table whose cut-off is nearest to this one."""
        distances = abs(self.moderator_design.matrix - self.marker.rows(np.array([cut])))[:, 1]
        order = np.lexsort((distances, self.studies))
        return order[np.diff(self.studies[order], prepend=-1) > 0]

    def combine(self, name: str, weights: Sequence[float], parts: Sequence[Target]) -> Target:
        if any(part.label == AREA for part in parts):
            raise NotApplicableError(f"The {AREA} cannot be combined. Use fit[{AREA!r}].")
        return super().combine(name, weights, parts)

    @cached_property
    def moderator_design(self) -> Design:
        columns = INTERCEPT, self.column.text
        return Design("threshold", self.marker.rows(self.cuts), columns, {}, {})

    def effects_at(self, row: Floats, name: str) -> tuple[Target, ...]:
        return tuple(measure_at(side, row, in_group(side, name)) for side in SIDES)

    def take(self, studies: Ints) -> Self:
        rows = self.rows_of(studies)
        return self.with_studies(
            studies, right=self.right[rows], sizes=self.sizes[rows], cuts=self.cuts[rows]
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        """Each study's log diagnostic odds ratio and its variance, near the first cut-off shown."""
        tables = self.nearest_tables(self.shown[0])
        cells = self.cells[tables]
        cells = cells + (cells == 0).any(axis=1, keepdims=True) / 2
        cells[~self.sizes[tables].all(axis=1)] = np.nan
        return np.log(cells) @ [1, -1, -1, 1], (1 / cells).sum(axis=1)

    def display_columns(self) -> dict[str, list[str]]:
        by_study = np.split(self.cuts, np.cumsum(np.bincount(self.studies))[:-1])
        cuts = ["; ".join(f"{cut:.6g}" for cut in own) for own in by_study]
        return {"Cut-off": cuts, **super().display_columns()}

    @property
    def _scale_in_words(self) -> str:
        words = f"the log of {self.column.text}" if self.marker.is_log else self.column.text
        if not self.scale_was_chosen:
            return words
        other = "its plain values" if self.marker.is_log else "its log"
        return f"{words}, which fitted the studies no worse than {other}"

    def facts(self) -> list[tuple[str, str]]:
        way = "higher" if self.marker.spread > 0 else "lower"
        span = f"{self.cuts.min():.6g} to {self.cuts.max():.6g}; {way} values are positive"
        return [*super().facts(), ("Cut-offs", span), ("Marker", self._scale_in_words)]

    def methods_sentences(self, named: list[str]) -> list[str]:
        excluded = self._excluded("table", "tables")
        return [
            f"We analysed {self.n_tables:,} 2×2 tables from {self.size_in_words}{excluded}.",
            *named,
            "The logits of sensitivity and specificity were straight lines in "
            f"{self._scale_in_words}.",
        ]
