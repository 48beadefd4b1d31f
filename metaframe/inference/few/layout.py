"""All that the distribution of a test depends on: the variances and the model matrix."""

from __future__ import annotations

import math

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData


class Layout:
    """A design in standard form, so that neither row order nor units can change a simulation.

    Layouts with the same numbers are equal, so they can key a cache.

    Parameters
    ----------
    data : StudyData
    contrast : numpy.ndarray
        The combination of the coefficients that is asked about.

    Attributes
    ----------
    order : numpy.ndarray
        Each row's position in the data. The most precise study comes first.
    unit : float
        That study's standard error, in which everything is measured.
    v : numpy.ndarray
    matrix : numpy.ndarray
        The model matrix, rewritten so that the contrast is its last coefficient.
    """

    def __init__(self, data: StudyData, contrast: Floats) -> None:
        self.order = np.lexsort((*data.design.matrix.T, data.v))
        self.unit = math.sqrt(data.v[self.order[0]])
        self.v = data.v[self.order] / data.v[self.order[0]]
        matrix, pivot = data.design.matrix[self.order], int(np.argmax(np.abs(contrast)))
        tested = matrix[:, pivot] / contrast[pivot]
        others = np.delete(matrix - np.outer(tested, contrast), pivot, axis=1)
        self.matrix = np.column_stack([others, tested])
        self._key = self.v.tobytes(), self.matrix.tobytes()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key == other._key

    @property
    def k(self) -> int:
        """The number of studies."""
        return len(self.v)

    @property
    def df(self) -> int:
        """Studies less coefficients."""
        return self.k - self.matrix.shape[1]

    def variance_bound(self, max_tau: float | None) -> float:
        """A bound on τ as one on τ² in this layout's unit; infinite if there is none."""
        return math.inf if max_tau is None else min(max_tau / self.unit, 1e100) ** 2
