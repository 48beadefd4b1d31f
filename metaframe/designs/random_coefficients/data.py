"""Data in which a study may have several rows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing
from metaframe.data.base import ModelData
from metaframe.data.missing import DroppedRow
from metaframe.errors import coded


class LeftOut(DroppedRow):
    """A row that was complete, and was left out for another reason."""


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
        return tuple(each for each in self.dropped if not isinstance(each, LeftOut))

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


@coded("effect-outside-data")
def outside_range(values: Floats, low: float, high: float, what: str) -> list[str]:
    """The warning for values beyond those that were studied, if there are any."""
    margin = 1e-9 * (high - low)
    outside = np.unique(values[(values < low - margin) | (values > high + margin)])
    if not len(outside):
        return []
    named = listing((f"{value:.6g}" for value in outside), most=5)
    return [
        f"The {what} that were studied run from {low:.6g} to {high:.6g}, so the result at "
        f"{named} rests on the curve's shape alone."
    ]
