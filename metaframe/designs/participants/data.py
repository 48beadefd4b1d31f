"""Participant data: one row per participant."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing
from metaframe.data.base import ModelData
from metaframe.data.design import INTERCEPT
from metaframe.data.table_columns import ArmHeading
from metaframe.data.targets import Target
from metaframe.designs.participants.study_design import StudyDesign, own_effect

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
    """Whether the intercept is random, and the headers of the random slope and of the studies.

    `interaction` is the name of a random interaction's column in the design.
    """

    intercept: bool
    slope: str | None
    group: str
    interaction: str | None = None

    @property
    def names(self) -> list[str]:
        """The random effects: the intercept, the slope, then the interaction."""
        return [INTERCEPT] * self.intercept + [*filter(None, [self.slope, self.interaction])]


class OwnEffect(NamedTuple):
    """A coefficient from one study alone, or NaN; `penalised` says that it took Firth's penalty."""

    estimate: float = math.nan
    variance: float = math.nan
    penalised: bool = False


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
    held_at : tuple of str
        With interactions, the covariates' values at which the treatment effect is given.
    arm_column : int or None
        The treatment's column, in a view whose `effect` is an interaction.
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
    _encode: Callable[[pd.DataFrame, list[str], str, Floats], Encoding]
    held_at: tuple[str, ...] = field(default=(), kw_only=True)
    arm_column: int | None = field(default=None, kw_only=True)

    table_note: ClassVar[str] = (
        "Participants are counted by study and arm. Only a residual plot shows individuals."
    )

    # What a study needs to have an effect of its own, and the model that then gives it.
    needs: ClassVar[str] = "both arms, more participants than coefficients, and some variation"
    too_little: ClassVar[str] = "There are too few participants, or too little variation,"
    regression: ClassVar[str] = "linear"

    def __post_init__(self) -> None:
        for array in (self.y, self.study_index, self.design.packed.matrix):
            array.flags.writeable = False

    @property
    def treated(self) -> Floats:
        """Each participant's treatment, as a number."""
        return self.design.column(self.effect if self.arm_column is None else self.arm_column)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        contrast = (np.arange(len(self.design.columns)) == self.effect).astype(float)
        return (Target(self.design.columns[self.effect], contrast, self.scale, self.measure_label),)

    @cached_property
    def interaction_targets(self) -> tuple[Target, ...]:
        """The interactions with treatment that all studies share."""
        columns, label = self.design.columns, self.interaction_label
        return tuple(
            Target(columns[j], (np.arange(len(columns)) == j).astype(float), self.scale, label)
            for j in self.interactions
            if j in self.design.shared
        )

    @property
    def interaction_label(self) -> str:
        """What an interaction with treatment measures."""
        return "difference in effects"

    @property
    def every_target(self) -> tuple[Target, ...]:
        return self.targets + self.interaction_targets

    @property
    def people(self) -> Self:
        return self

    def testing(self, target: Target) -> Self:
        """A view whose `effect` is an interaction, and in which the treatment is a covariate."""
        views = vars(self).setdefault("_views", {})
        if target.name not in views:
            tested = int(np.argmax(target.contrast))
            others = tuple({self.effect, *self.interactions} - {tested})
            view = replace(self, effect=tested, interactions=others, arm_column=self.effect)
            views[target.name] = view
        return views[target.name]

    @property
    def row_studies(self) -> Ints:
        return self.study_index

    @property
    def arm_names(self) -> tuple[str, str] | None:
        levels = self.treatment.levels
        return (levels[1], levels[0]) if levels and not set(levels) <= _CODES else None

    @property
    def random_design(self) -> Floats:
        """The columns whose coefficients vary between studies, in the order of `random.names`."""
        random = self.random
        columns = [np.ones(len(self.y))] * random.intercept + [self.treated] * bool(random.slope)
        if random.interaction:
            columns.append(self.design.column(self.design.columns.index(random.interaction)))
        return np.column_stack(columns)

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

    def doubts(self) -> list[str]:
        """Warnings that depend on the kind of outcome."""
        found, design = [], self.design.packed
        if not any(np.allclose(design.matrix[:, t].sum(axis=1), 1) for t in design.terms.values()):
            found.append(
                "The fixed part has no intercept, so the controls' mean is forced through 0. "
                f"Add C({self.random.group}), or remove the 0 or -1."
            )
        if len(np.unique(self.y)) == 2:
            found.append(
                f"The outcome '{self.outcome}' is binary, and this model is for continuous "
                "outcomes. For an odds ratio, add family='binomial'."
            )
        return found

    def facts(self) -> list[tuple[str, str]]:
        used = len(self.rows)
        gone = len(self.dropped) + sum(len(each.rows) for each in self.filters)
        return [
            ("Participants", f"{used:,} used of {used + gone:,} given"),
            ("Treatment", self.treatment.describe()),
            *([("Effect given at", listing(self.held_at))] if self.held_at else []),
        ]

    def take(self, studies: Ints) -> Self:
        position = np.full(self.k, -1)
        position[studies] = np.arange(len(studies))
        kept = np.flatnonzero(position[self.study_index] >= 0)
        rows, treated = self.rows[kept], self.treated[kept]
        design, effect, interactions = self._encode(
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
        """Each study's own estimate and variance, or NaN where it has none."""
        estimates, variances, _ = np.array(self.own_effects).T
        return estimates, variances

    def regress(self, rows: Ints, tested: Floats, others: Floats) -> OwnEffect:
        """The coefficient of `tested` among some `rows`, beside `others` and an intercept."""
        return OwnEffect(*own_effect(self.y[rows], tested, others))

    def covariates(self, rows: Ints) -> Floats:
        """For some rows of one study, the design's columns that do not involve the treatment."""
        values, positions, _ = self.design.block(rows)
        return values[:, ~np.isin(positions, [self.effect, *self.interactions])]

    def pooled_sd(self) -> float:
        """The outcome's SD within studies and arms."""
        cell = 2 * self.study_index + (self.treated > self.treated.min())
        sizes = np.bincount(cell)
        left = self.y - (np.bincount(cell, self.y) / np.maximum(sizes, 1))[cell]
        return math.sqrt(left @ left / max(len(left) - np.count_nonzero(sizes), 1))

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
        name, at = outcome or self.outcome, f" at {listing(self.held_at)}" * bool(self.held_at)
        if self.treatment.levels:
            return size, f"mean difference in {name}{at}"
        return size, f"change in {name} per unit of {self.treatment.header}{at}"

    def methods_sentences(self, named: list[str]) -> list[str]:
        people = f"{len(self.rows):,} participants in {self.size_in_words}"
        excluded = self._excluded("participant", "participants")
        return [f"We analysed individual data on {people}{excluded}.", *named]

    @cached_property
    def own_effects(self) -> list[OwnEffect]:
        """The treatment effect in each study by itself."""
        return [
            self.regress(rows, *self.design.own_columns(rows, self.effect, self.interactions))
            for rows in self.members
        ]
