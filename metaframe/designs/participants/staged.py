"""Aggregate data that were worked out from participants, one row a trial."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.data.design import INTERCEPT
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target, coefficient_targets
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.trial_fits import (
    OwnEffect,
    TrialFit,
    effect_in,
    over_imputations,
)


class Covariate(NamedTuple):
    """What a plot of the effect against a covariate needs.

    `levels` are its two groups, if it has groups. `values` are the participants', and `fits` has
    for each completed data set each trial's regression on the treatment, and on its product with
    the covariate less `centre`.
    """

    name: str
    levels: tuple[str, str] | None
    values: Floats
    centre: float
    fits: list[list[TrialFit | None]]

    def effects(self, weights: Floats) -> list[OwnEffect]:
        """In each trial, a weighted sum of the effect at `centre` and the interaction."""
        found = [[effect_in(fit, weights) for fit in fits] for fits in self.fits]
        return found[0] if len(found) == 1 else [*map(over_imputations, zip(*found, strict=True))]


@dataclass(frozen=True, eq=False, repr=False)
class StagedData(StudyData):
    """The second stage's data. `first_stage` says, in sentences, how the rows were made."""

    participants: ParticipantData = field(kw_only=True)
    first_stage: tuple[str, ...] = field(kw_only=True)
    covariate: Covariate | None = field(default=None, kw_only=True)
    term: str = field(default=INTERCEPT, kw_only=True)

    @classmethod
    def of(cls, studies: StudyData, **changes: Any) -> Self:
        """These studies, with their origin."""
        return cls(**{f.name: getattr(studies, f.name) for f in fields(StudyData)} | changes)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        if self.has_moderators:
            return coefficient_targets(self.design)
        return (Target(self.term, np.ones(1), self.scale, self.measure_label),)

    @property
    def people(self) -> ParticipantData:
        return self.participants

    @property
    def arm_names(self) -> tuple[str, str] | None:
        return None if self.covariate else self.participants.arm_names

    def control_risks(self) -> Floats | None:
        return super().control_risks() if "n0" in self.raw else self.participants.control_risks()

    def display_columns(self) -> dict[str, list[str]]:
        if self.measure != "rate_ratio":
            return super().display_columns()
        # The exposures are relative, and mean nothing to a reader.
        columns = self.participants.display_columns().items()
        return {heading: [cells[i] for i in self.rows] for heading, cells in columns}

    def total_cells(self, studies: Ints) -> list[str]:
        if self.measure != "rate_ratio":
            return super().total_cells(studies)
        return self.participants.total_cells(self.rows[studies])

    def facts(self) -> list[tuple[str, str]]:
        people = self.participants
        return [
            ("From", people.formula),
            *people.facts(),
            ("First stage", " ".join(self.first_stage)),
        ]

    def methods_sentences(self, named: list[str]) -> list[str]:
        opening = self.participants.methods_sentences(named)
        if self.k < self.participants.k:
            opening.append(f"{self.size_in_words} entered this analysis.")
        sentences = [
            *opening,
            *self.first_stage,
            f"The effect measure was the {self.measure_label}.",
        ]
        if self.has_moderators:
            sentences.append(f"The meta-regression included {self.design.terms_in_words}.")
        return sentences
