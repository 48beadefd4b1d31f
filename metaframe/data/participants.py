"""Participant data: one row per participant."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe.data.base import ModelData
from metaframe.data.design import INTERCEPT
from metaframe.data.study_design import StudyDesign
from metaframe.data.table_columns import ArmHeading
from metaframe.data.targets import Target

Encoding = tuple[StudyDesign, int, tuple[int, ...]]
_CODES = {"0", "1", "0.0", "1.0", "False", "True"}


@dataclass(frozen=True)
class Treatment:
    """The treatment's header, and its control and treated levels unless it is a dose."""

    header: str
    levels: tuple[str, str] | None

    def describe(self) -> str:
        """The comparison in words."""
        if self.levels is None:
            return f"'{self.header}', per unit"
        return f"'{self.header}': {self.levels[1]} against the control level, {self.levels[0]}"


@dataclass(frozen=True)
class RandomTerm:
    """Whether the intercept is random, and the headers of the random slope and of the studies."""

    intercept: bool
    slope: str | None
    group: str

    @property
    def names(self) -> list[str]:
        """The random effects: the intercept, then the slope."""
        return [INTERCEPT] * self.intercept + ([self.slope] if self.slope else [])


@dataclass(frozen=True, eq=False, repr=False)
class ParticipantData(ModelData):
    """Participant data, as a strategy receives them. Arrays follow `rows` and are read-only.

    Attributes
    ----------
    outcome : str
        The left side.
    y : numpy.ndarray
        Its values.
    study_index : numpy.ndarray
        The position in `labels` of each participant's study.
    design : StudyDesign
        The model matrix of the fixed part.
    effect : int
        The column of `design` that holds the treatment.
    interactions : tuple of int
        The other columns that involve the treatment.
    treatment : Treatment
    random : RandomTerm
    residual : {"common", "study"}
    """

    outcome: str
    y: Floats
    study_index: Ints
    design: StudyDesign
    effect: int
    interactions: tuple[int, ...]
    treatment: Treatment
    random: RandomTerm
    residual: str
    _encode: Callable[[str, pd.DataFrame, list[str], str, Floats], Encoding]

    table_note: ClassVar[str] = (
        "Participants are counted by study and arm. Only a residual plot shows individuals."
    )

    def __post_init__(self) -> None:
        for array in (self.y, self.study_index, self.design.packed.matrix):
            array.flags.writeable = False

    @property
    def treated(self) -> Floats:
        """Each participant's treatment, as a number."""
        return self.design.column(self.effect)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        contrast = (np.arange(len(self.design.columns)) == self.effect).astype(float)
        return (Target(self.design.columns[self.effect], contrast, self.scale, self.measure_label),)

    @property
    def row_studies(self) -> Ints:
        return self.study_index

    @property
    def arm_names(self) -> tuple[str, str] | None:
        levels = self.treatment.levels
        return (levels[1], levels[0]) if levels and not set(levels) <= _CODES else None

    @property
    def random_design(self) -> Floats:
        """The columns whose coefficients vary between studies: the intercept, then the slope."""
        columns = [np.ones(len(self.y))] if self.random.intercept else []
        return np.column_stack([*columns, self.treated] if self.random.slope else columns)

    @cached_property
    def members(self) -> list[Ints]:
        """Each study's participants, in an order that the order of the table does not affect."""
        by_study = np.argsort(self.study_index, kind="stable")
        members, treated = [], self.treated
        for rows in np.split(by_study, np.cumsum(np.bincount(self.study_index))[:-1]):
            block = self.design.block(rows).values
            varying = block[:, np.ptp(block, axis=0) > 0]
            members.append(rows[np.lexsort([self.y[rows], *varying.T, treated[rows]])])
        return members

    @property
    def n_participants(self) -> float | None:
        return len(self.rows)

    def facts(self) -> list[tuple[str, str]]:
        used = len(self.rows)
        gone = len(self.dropped) + sum(len(each.rows) for each in self.filters)
        return [
            ("Participants", f"{used:,} used of {used + gone:,} given"),
            ("Treatment", self.treatment.describe()),
        ]

    def take(self, studies: Ints) -> Self:
        position = np.full(self.k, -1)
        position[studies] = np.arange(len(studies))
        kept = np.flatnonzero(position[self.study_index] >= 0)
        rows, treated = self.rows[kept], self.treated[kept]
        design, effect, interactions = self._encode(
            self.design.right,
            self.source.iloc[rows],
            [self.labels[i] for i in self.study_index[kept]],
            self.treatment.header,
            treated,
        )
        return replace(
            self,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            rows=rows,
            dropped=(),
            warnings=(),
            y=self.y[kept],
            study_index=position[self.study_index[kept]],
            design=design,
            effect=effect,
            interactions=interactions,
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        """Each study's least-squares estimate and variance, or NaN where it has none."""
        return self._own_effects[0].copy(), self._own_effects[1].copy()

    def display_columns(self) -> dict[str, list[str]]:
        if self.treatment.levels is None:
            return {"n": [str(len(rows)) for rows in self.members]}
        arm = self.treated > self.treated.min()
        treated, control = ArmHeading.pair("n")
        return {
            treated: [str(arm[rows].sum()) for rows in self.members],
            control: [str((~arm[rows]).sum()) for rows in self.members],
        }

    def total_cells(self, studies: Ints) -> list[str]:
        columns = self.display_columns().values()
        return [str(sum(int(cells[i]) for i in studies)) for cells in columns]

    def in_headline(self, outcome: str | None) -> tuple[str, str]:
        size = f"{self.size_in_words} with {len(self.rows):,} participants"
        if self.treatment.levels:
            return size, f"mean difference in {outcome or self.outcome}"
        return size, f"change in {outcome or self.outcome} per unit of {self.treatment.header}"

    def methods_sentences(self, named: list[str]) -> list[str]:
        people = f"{len(self.rows):,} participants in {self.size_in_words}"
        excluded = self._excluded("participant", "participants")
        return [f"We analysed individual data on {people}{excluded}.", *named]

    @cached_property
    def _own_effects(self) -> Floats:
        found = [
            self.design.own_effect(self.y, rows, self.effect, self.interactions)
            for rows in self.members
        ]
        return np.array(found).T
