"""REML fits of reduced responses: the observed one, and batches of permuted ones.

Each study is reduced to a few coordinates and a sum of squares, so nothing is N×N, and a
permutation takes time proportional to N. With one random effect and one residual variance, REML is
a search over τ²/σ² that compares the modes it brackets, τ² = 0 included. The other models use
quasi-Newton descents from several starts.

Terms with a plain `C(study)` are stored and eliminated one study at a time, so time and memory grow
in proportion to the number of studies. A study factor with other contrasts grows faster.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metaframe._support.types import Floats
from metaframe.designs.participants.reduction import Reduction
from metaframe.errors import DataError
from metaframe.kernels.participants import dense_ratio, diagonal_ratio
from metaframe.kernels.participants.any_model import (
    SAME_MODE,
    descend,
    deviance,
    fit_many,
    steps_per_fit,
)

# Cholesky factors to start from, each with the power of the spread between studies that scales it.
_STARTS = {
    1: np.array([[1, 0, 0, 1], [0.1, 0, 0, 0]]),
    2: np.array([[1, 0, 1, 1], [0.3, 0.3, 0.1, 0], [0.3, -0.3, 0.1, 0]]),
}
# A variance below this share of the residual one is a search's approach to 0.
_BOUNDARY = 1e-10
# With more studies than this for each shared fixed effect, rotating them costs more than it saves.
_MANY_STUDIES = 40


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit in the units of its `Reduction`.

    Attributes
    ----------
    axes, lengths : numpy.ndarray
        The two principal axes of the random effects, and their standard deviations, larger first.
    variances : numpy.ndarray
        Each study's residual variance.
    estimate, std_error : float
        Along the last row of the design.
    weighted : numpy.ndarray
        The kept coordinates of the residuals, times the inverse covariance.
    shares : numpy.ndarray
        Each study's share of the information on the last fixed effect.
    """

    axes: Floats
    lengths: Floats
    variances: Floats
    estimate: float
    std_error: float
    weighted: Floats
    shares: Floats

    @property
    def factor(self) -> Floats:
        """A square root of the random effects' covariance."""
        return self.axes * self.lengths


class Reml:
    """One model of reduced data: with or without the treatment, and with one σ² or one a study."""

    def __init__(self, reduction: Reduction, by_study: bool, treatment: bool = True) -> None:
        self.reduction = reduction
        self._design = reduction.design if treatment else reduction.design[:-1].copy()
        self._model = (self._design, reduction.loadings, reduction.edges, reduction.counts)
        self._n_parameters = 3 + (len(reduction.counts) if by_study else 1)
        self._residual_df = float(reduction.counts.sum() - len(self._design))
        self.has_one_ratio = len(reduction.rescaling) == 1 and not by_study
        self._has_many = len(reduction.counts) > _MANY_STUDIES * len(reduction.design)

    @property
    def steps_per_fit(self) -> int:
        """A rough count of the work in one fit, to size chunks by."""
        g, size = self._design.shape
        k = len(self.reduction.counts)
        if self.has_one_ratio:
            return 30 * (g + 1) ** 2 * k if self._has_many else (k + g) * size + 100 * k
        return steps_per_fit(self._model, self._n_parameters)

    def statistics(self, coordinates: Floats, within: Floats) -> Floats:
        """The treatment's t for each row, or NaN where the fit fails."""
        return self._fit_rows(coordinates, within)[:, 0].copy()

    def search(self, response: Floats) -> Floats:
        """The parameters at the highest mode, by the very search that refits permutations."""
        found = self._fit_rows(response[None, :], self.reduction.within[None, :])[0, 1:]
        if np.isnan(found).any():
            raise DataError(
                "The restricted likelihood has no maximum that could be found. "
                "Use a simpler random term, or residual='common'."
            )
        if self.has_one_ratio:
            return np.array([np.sqrt(found[0]), 0, 0, np.log(found[1])])
        return found

    def polished(self, start: Floats, rival: Floats) -> Floats | None:
        """The mode nearest to `start`, to full precision; None if `rival` is a higher one."""
        response, within, point = self.reduction.response, self.reduction.within, start.copy()
        scratch = self._scratch()
        value = descend(point, self._model, response, within, *scratch)[0]
        best = deviance(rival, self._model, response, within, np.empty(len(rival)), *scratch)[0]
        return point if value <= best + SAME_MODE else None

    def _scratch(self) -> tuple[Floats, Floats]:
        g, size = self._design.shape
        return np.empty((g + 1, size)), np.empty((len(self.reduction.counts), 8))

    def solution(self, parameters: Floats, response: Floats) -> Solution:
        """The fit at these parameters."""
        edges, (work, blocks) = self.reduction.edges, self._scratch()
        gradient = np.empty(len(parameters))
        _, estimate, error = deviance(
            parameters, self._model, response, self.reduction.within, gradient, work, blocks
        )
        variances = np.exp(parameters[3:]) * np.ones(len(edges) - 1)
        axes, lengths, _ = np.linalg.svd(np.array([[parameters[0], 0], parameters[1:3]]))
        lengths[lengths**2 < _BOUNDARY * variances.min()] = 0
        shares = np.add.reduceat(work[max(len(work) - 2, 0)] ** 2, edges[:-1])
        return Solution(axes, lengths, variances, estimate, error, work[-1], shares)

    def _fit_rows(self, coordinates: Floats, within: Floats) -> Floats:
        out = np.empty((len(within), 3 if self.has_one_ratio else 1 + self._n_parameters))
        if self.has_one_ratio and self._has_many:
            edges, eigenvalues = self.reduction.edges, self.reduction.loadings[:, 0, 0] ** 2
            diagonal_ratio.fit_ratios(
                coordinates, within, self._design, edges, eigenvalues, self._residual_df, out
            )
        elif self.has_one_ratio:
            dense_ratio.fit_ratios(coordinates, within, *self._spectrum, self._residual_df, out)
        else:
            starts, df = _STARTS[len(self.reduction.rescaling)], self.reduction.within_df
            fit_many(coordinates, within, self._model, df, starts, out)
        return out

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats, Floats, float]:
        """The arguments of `dense_ratio.fit_ratios` that describe the model."""
        reduction, design = self.reduction, self._design
        k = len(reduction.counts)
        random = np.zeros((design.shape[1], k))
        random[reduction.edges[:-1], np.arange(k)] = reduction.loadings[:, 0, 0]
        left, sizes, right = np.linalg.svd(
            random - design.T @ (design @ random), full_matrices=False
        )
        seen = sizes > 1e-7
        along = right @ (reduction.design[-1] @ random)
        return (
            np.ascontiguousarray(np.hstack([left[:, seen], design.T])),
            sizes[seen] ** 2,
            (sizes * along)[seen],
            float(along[~seen] @ along[~seen]),
        )
