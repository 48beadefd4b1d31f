"""Aggregate data: one estimate and variance per study."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import name_studies
from metaframe.data.base import ModelData
from metaframe.data.columns import as_numbers, find_column
from metaframe.data.design import Design
from metaframe.data.frame import plain_column
from metaframe.data.measures import MEASURES, Measure


@dataclass(frozen=True, eq=False, repr=False)
class StudyData(ModelData):
    """Aggregate data, as a strategy receives them. The arrays are read-only.

    Attributes
    ----------
    y, v : numpy.ndarray
        Each study's estimate and variance on the analysis scale.
    n : numpy.ndarray or None
        Each study's size, where the formula gives it.
    raw : dict of numpy.ndarray
        The left side's arguments by name, such as ``"e1"``, with no continuity correction.
    corrected : numpy.ndarray of bool
        The studies whose `y` and `v` come from cells with 0.5 added.
    design : Design
        The model matrix of the right side.
    """

    y: Floats
    v: Floats
    n: Floats | None
    raw: dict[str, Floats]
    corrected: Flags
    design: Design

    plot_kinds: ClassVar[tuple[str, ...]] = ("funnel",)

    def __post_init__(self) -> None:
        for array in (self.y, self.v, self.n, self.corrected, self.design.matrix):
            if array is not None:
                array.flags.writeable = False
        for array in self.raw.values():
            array.flags.writeable = False

    @property
    def has_moderators(self) -> bool:
        return not self.design.is_intercept_only

    @property
    def left_side(self) -> Measure:
        """The kind of data, which `measure` names."""
        return MEASURES[self.measure]

    @property
    def residual_df(self) -> int:
        """Studies less coefficients."""
        return self.k - len(self.design.columns)

    def column(self, name: str) -> Floats:
        """Another column of the table, as numbers, for the studies in use."""
        header = find_column(name, self.source)
        return as_numbers(plain_column(self.source[header])[self.rows], header, self.labels)

    def correction_notes(self) -> list[str]:
        """What a method that uses `y` and `v` must say about zero cells."""
        if not self.corrected.any():
            return []
        named = name_studies(self.labels[i] for i in np.flatnonzero(self.corrected))
        return [
            f"For an estimate and a variance, 0.5 was added to each cell of {named} (zero cell)."
        ]

    def take(self, studies: Ints) -> Self:
        return replace(
            self,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            rows=self.rows[studies],
            dropped=(),
            warnings=(),
            y=self.y[studies],
            v=self.v[studies],
            n=None if self.n is None else self.n[studies],
            raw={name: values[studies] for name, values in self.raw.items()},
            corrected=self.corrected[studies],
            design=self.design.take(studies),
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        return self.y, self.v

    def display_columns(self) -> dict[str, list[str]]:
        return self.left_side.columns(self.raw, self.v, self.scale)
