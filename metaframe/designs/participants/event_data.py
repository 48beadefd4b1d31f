"""Participant data whose outcome is an event: whether it happened, or when."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.data.table_columns import ArmHeading
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.event_regression import Cox, event_regression, logistic
from metaframe.designs.participants.trial_fits import Columns, TrialFit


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
        seen = np.ones(len(cell), dtype=bool) if self.observed is None else self.observed
        counts = [np.bincount(cell, weights, 2 * self.k) for weights in (self.y * seen, seen)]
        return np.column_stack(counts).reshape(self.k, 4).astype(float)

    @cached_property
    def has_covariates(self) -> bool:
        """Whether anything but the two arms varies within a study."""
        varies = (np.ptp(self.covariates(rows), axis=0).any() for rows in self.members)
        own = set(self.interactions) - set(self.design.shared.tolist())
        modified = len(self.structure.bases) > 1 or bool(own)
        return self.treatment.levels is None or modified or any(varies)

    def doubts(self) -> list[str]:
        return []

    def facts(self) -> list[tuple[str, str]]:
        n = self.cells[:, ::2].sum()
        return [*super().facts(), ("Event", f"{self.event}, in {n:,.0f} participants")]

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

    def is_informative(self, rows: Ints) -> bool:
        return bool(np.ptp(self.y[rows]))

    def fit_trial(self, rows: Ints, columns: Columns) -> TrialFit | None:
        n, size = columns.matrix.shape
        if not self.is_informative(rows) or n <= size:
            return None
        return event_regression(logistic(self.y[rows], columns.matrix), size, columns)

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

    def fit_trial(self, rows: Ints, columns: Columns) -> TrialFit | None:
        if not self.is_informative(rows):
            return None
        x = columns.matrix[:, 1:]
        return event_regression(self.likelihood(rows, x), x.shape[1], columns)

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
