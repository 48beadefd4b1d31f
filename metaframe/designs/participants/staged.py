"""Aggregate data that were worked out from participants, one row a trial."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.design import INTERCEPT
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.designs.participants.data import ParticipantData


class Covariate(NamedTuple):
    """What a plot of the effect against a covariate needs.

    `levels` are its two groups, if it has groups. Each of `lines` is a trial's least, mean and
    greatest value, and its effect at that mean.
    """

    name: str
    levels: tuple[str, str] | None
    lines: dict[str, tuple[float, float, float, float]]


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
        return (Target(self.term, np.ones(1), self.scale, self.measure_label),)

    @property
    def people(self) -> ParticipantData:
        return self.participants

    @property
    def arm_names(self) -> tuple[str, str] | None:
        return None if self.covariate else self.participants.arm_names

    def control_risks(self) -> Floats | None:
        return super().control_risks() if "e0" in self.raw else self.participants.control_risks()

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
        return [*opening, *self.first_stage, f"The effect measure was the {self.measure_label}."]
