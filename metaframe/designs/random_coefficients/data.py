"""Data in which a study may have several rows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.data.base import ModelData
from metaframe.data.missing import DroppedRow
from metaframe.data.row_checks import TOTAL


@dataclass(frozen=True, eq=False, repr=False)
class StudyRows(ModelData):
    """Rows that belong to studies.

    Attributes
    ----------
    studies : numpy.ndarray
        For each of `rows`, the position of its study in `labels`.
    """

    studies: Ints

    @property
    def row_studies(self) -> Ints:
        return self.studies

    @property
    def row_labels(self) -> list[str]:
        """Each row's study."""
        return [self.labels[i] for i in self.studies.tolist()]

    @property
    def incomplete(self) -> tuple[DroppedRow, ...]:
        return tuple(each for each in self.dropped if each.reason != TOTAL)

    def rows_of(self, studies: Ints) -> Ints:
        """The positions among `rows` of these studies' rows, study by study."""
        rows = np.flatnonzero(np.isin(self.studies, studies))
        return rows[np.argsort(self._places(studies)[self.studies[rows]], kind="stable")]

    def with_studies(self, studies: Ints, **fields: Any) -> Self:
        """The data of some studies, given a subclass's own fields at `rows_of` them."""
        rows = self.rows_of(studies)
        return replace(
            self,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            rows=self.rows[rows],
            dropped=(),
            warnings=(),
            studies=self._places(studies)[self.studies[rows]],
            **fields,
        )

    def total_by_study(self, values: Floats) -> Floats:
        """Each study's sum of the values of its rows."""
        totals = np.zeros((self.k, *values.shape[1:]))
        np.add.at(totals, self.studies, values)
        return totals

    def most_by_study(self, values: Floats) -> Floats:
        """Each study's largest value."""
        most = np.full((self.k, *values.shape[1:]), -np.inf)
        np.maximum.at(most, self.studies, values)
        return most

    def _places(self, studies: Ints) -> Ints:
        places = np.zeros(self.k, dtype=np.int64)
        places[studies] = np.arange(len(studies))
        return places
