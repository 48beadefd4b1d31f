"""Participant data whose outcome is an event: whether it happened, or when."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.data.table_columns import ArmHeading
from metaframe.designs.participants.data import OwnEffect, ParticipantData
from metaframe.designs.participants.event_regression import (
    Cox,
    last_coefficient,
    logistic,
    standard_columns,
)


@dataclass(frozen=True, eq=False, repr=False)
class EventData(ParticipantData):
    """`y` is 1 for an event and 0 for none, and `event` says which value that was."""

    event: str

    ratio: ClassVar[str]
    table_note: ClassVar[str] = "Events and participants are counted by study and arm."
    needs: ClassVar[str] = "both arms, and enough events for its coefficients"
    too_little: ClassVar[str] = "There are no events, or too few,"

    @abstractmethod
    def is_informative(self, rows: Ints) -> bool:
        """Whether these participants' outcomes can say anything of a ratio."""

    @property
    def interaction_label(self) -> str:
        return f"ratio of {self.ratio}s"

    @cached_property
    def cells(self) -> Floats:
        """For each study, the events and the size of the treated arm, then of the control arm."""
        cell = 2 * self.study_index + (self.treated == self.treated.min())
        counts = [np.bincount(cell, weights, 2 * self.k) for weights in (self.y, None)]
        return np.column_stack(counts).reshape(self.k, 4).astype(float)

    @cached_property
    def has_covariates(self) -> bool:
        """Whether anything but the two arms varies within a study."""
        varies = (np.ptp(self.covariates(rows), axis=0).any() for rows in self.members)
        return self.treatment.levels is None or bool(self.interactions) or any(varies)

    def doubts(self) -> list[str]:
        return []

    def facts(self) -> list[tuple[str, str]]:
        return [*super().facts(), ("Event", f"{self.event}, in {self.y.sum():,.0f} participants")]

    def display_columns(self) -> dict[str, list[str]]:
        return self._as_text(self.cells)

    def total_cells(self, studies: Ints) -> list[str]:
        totals = self._as_text(self.cells[studies].sum(axis=0, keepdims=True))
        return [cells[0] for cells in totals.values()]

    def in_headline(self, outcome: str | None) -> tuple[str, str]:
        size = super().in_headline(outcome)[0]
        return size, f"{self.measure_label} for {outcome or self.outcome}"

    def methods_sentences(self, named: list[str]) -> list[str]:
        return [*super().methods_sentences(named), f"An event was counted where {self.event}."]

    def _as_text(self, cells: Floats) -> dict[str, list[str]]:
        if self.treatment.levels is None:
            return {"Events/n": [f"{a + c:.0f}/{b + d:.0f}" for a, b, c, d in cells]}
        arms = zip(ArmHeading.pair("events/n"), (cells[:, :2], cells[:, 2:]), strict=True)
        return {heading: [f"{e:.0f}/{n:.0f}" for e, n in counts] for heading, counts in arms}


@dataclass(frozen=True, eq=False, repr=False)
class BinaryData(EventData):
    """A yes-or-no outcome, with odds ratios."""

    ratio: ClassVar[str] = "odds ratio"
    regression: ClassVar[str] = "logistic"
    too_little: ClassVar[str] = "There are no events, only events, or too few participants"

    @cached_property
    def is_stratified(self) -> bool:
        """Whether the fixed part gives each study its own intercept."""
        blocks = (self.design.block(rows) for rows in self.members)
        own = sum(bool((b.own & (b.values == 1).all(axis=0)).any()) for b in blocks)
        return own >= self.k - 1

    def is_informative(self, rows: Ints) -> bool:
        return bool(np.ptp(self.y[rows]))

    def regress(self, rows: Ints, tested: Floats, others: Floats) -> OwnEffect:
        x, unit = standard_columns(tested, others)
        if not (unit and self.is_informative(rows)) or len(rows) <= x.shape[1]:
            return OwnEffect()
        return last_coefficient(logistic(self.y[rows], x), x.shape[1], unit)

    def doubts(self) -> list[str]:
        if self.is_stratified or self.random.intercept:
            return []
        return [
            "The model gives every trial the same baseline risk, so differences between trials "
            f"can pass for an effect. Add C({self.random.group}) to the fixed part."
        ]

    def control_risks(self) -> Floats | None:
        events, n = self.cells[self.cells[:, 3] > 0, 2:].T
        return None if self.treatment.levels is None else events / n


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalData(EventData):
    """A time to an event or to censoring, with hazard ratios. `time_name` is its column."""

    time: Floats
    time_name: str

    ratio: ClassVar[str] = "hazard ratio"
    regression: ClassVar[str] = "Cox"

    def is_informative(self, rows: Ints) -> bool:
        return bool(self.y[rows].any())

    def regress(self, rows: Ints, tested: Floats, others: Floats) -> OwnEffect:
        x, unit = standard_columns(tested, others)
        if not (unit and self.is_informative(rows)):
            return OwnEffect()
        return last_coefficient(self.likelihood(rows, x[:, 1:]), x.shape[1] - 1, unit)

    def likelihood(self, rows: Ints, x: Floats) -> Cox:
        """The partial likelihood of some participants, with these columns."""
        return Cox(self.time[rows], self.y[rows], x)

    def take(self, studies: Ints) -> Self:
        return replace(super().take(studies), time=self.time[np.isin(self.study_index, studies)])


def kaplan_meier(time: Floats, event: Floats) -> tuple[Floats, Floats]:
    """The distinct times, and the share still free of the event just after each."""
    times, place, leaving = np.unique(time, return_inverse=True, return_counts=True)
    hazards: Floats = np.bincount(place, event).astype(float) / np.cumsum(leaving[::-1])[::-1]
    return times, np.cumprod(1 - hazards, dtype=float)
