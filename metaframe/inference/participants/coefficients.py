"""Every fixed effect, with Satterthwaite's and Kenward and Roger's small-sample corrections.

The algebra runs in the few coordinates per study that span the model. The rest of a study is noise
of variance σ², which adds one term to the information on that variance.
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.inference.participants.reduction import Reduction
from metaframe.inference.participants.reml import Solution


class Coefficients:
    """Generalised least squares at the REML variances.

    Attributes
    ----------
    estimates, std_errors : numpy.ndarray
        In the order of the design's columns, and in the outcome's units.
    """

    def __init__(self, reduction: Reduction, solution: Solution, by_study: bool) -> None:
        self._reduction, self._solution, self._by_study = reduction, solution, by_study
        spans = reduction.spans
        # Along their principal axes the variance parameters stay apart, however unequal they are.
        self._random = spans.random @ reduction.rescaling @ solution.axes
        loadings = self._random * solution.lengths
        self._whitener = np.zeros((len(spans.study),) * 2)
        for i, variance in enumerate(solution.variances):
            own = np.flatnonzero(spans.study == i)
            block = variance * np.eye(len(own)) + loadings[own] @ loadings[own].T
            self._whitener[np.ix_(own, own)] = np.linalg.inv(np.linalg.cholesky(block))
        basis, triangle = np.linalg.qr(self._whitener @ spans.design)
        inverse = np.linalg.inv(triangle)
        self._basis = self._whitener.T @ basis
        # Column j holds the weights that make coefficient j out of the response.
        self._weights = self._basis @ inverse.T
        self._variances = (inverse**2).sum(axis=1)
        self.estimates = spans.offset + reduction.unit * spans.response @ self._weights
        self.std_errors = reduction.unit * np.sqrt(self._variances)

    @cached_property
    def satterthwaite_df(self) -> Floats:
        """Degrees of freedom from the observed information, as in lmerTest."""
        projection, (df, squares, variances) = self._projection, self._noise
        weighted = projection @ self._reduction.spans.response
        images = np.zeros((len(self._derivatives), len(weighted)))
        slopes = np.empty(len(images))
        for a, (rows, block) in enumerate(self._derivatives):
            images[a, rows] = block @ weighted[rows]
            slopes[a] = (projection[np.ix_(rows, rows)] * block).sum() - weighted @ images[a]
        hessian = 2 * images @ projection @ images.T - self._traces
        noise = np.arange(len(self._pairs), len(hessian))
        hessian[noise, noise] += 2 * squares / variances**3 - df / variances**2
        # On the boundary, lme4's parameters move only along it.
        lengths, free = self._solution.lengths, np.ones(len(hessian), dtype=bool)
        free[: len(self._pairs)] = [lengths[a] > 0 for a, _ in self._pairs]
        if len(self._pairs) == 3 and lengths[0] > 0 == lengths[1]:
            # At rank 1 the second variance is covariance² / first variance, which bends the path.
            hessian[1, 1] += 2 * slopes[2] / lengths[0] ** 2
        return self._df(self._gradients[free], 2 * _inverse(hessian[np.ix_(free, free)]))

    @cached_property
    def kenward_roger(self) -> tuple[Floats, Floats]:
        """Adjusted standard errors and degrees of freedom, from the expected information."""
        df, _, variances = self._noise
        information = self._traces / 2
        noise = np.arange(len(self._pairs), len(information))
        information[noise, noise] += df / variances**2 / 2
        covariance = _inverse(information)
        images = [(rows, block @ self._weights[rows]) for rows, block in self._derivatives]
        bias = np.zeros(len(self._variances))
        for a, (rows, image) in enumerate(images):
            mixed = np.zeros_like(self._weights)
            for b, (other_rows, other) in enumerate(images):
                mixed[other_rows] += covariance[a, b] * other
            bias += (image * (self._projection[rows] @ mixed)).sum(axis=0)
        errors = self._reduction.unit * np.sqrt(self._variances + 2 * bias)
        # For one coefficient, their F approximation has scale 1 and Satterthwaite's formula for df.
        return errors, self._df(self._gradients, covariance)

    def _df(self, gradients: Floats, covariance: Floats) -> Floats:
        return 2 * self._variances**2 / (gradients * (covariance @ gradients)).sum(axis=0)

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(len(self._reduction.rescaling)), 2))

    @property
    def _noise(self) -> tuple[Floats, Floats, Floats]:
        """The degrees of freedom, the sum of squares and the estimate behind each σ²."""
        df, squares = self._reduction.within_df, self._reduction.within
        if self._by_study:
            return df, squares, self._solution.variances
        return df.sum(keepdims=True), squares.sum(keepdims=True), self._solution.variances[:1]

    @cached_property
    def _projection(self) -> Floats:
        """REML's P: the inverse covariance, less what the fixed effects explain."""
        return self._whitener.T @ self._whitener - self._basis @ self._basis.T

    @cached_property
    def _derivatives(self) -> list[tuple[Ints, Floats]]:
        """For each variance parameter, the coordinates it affects and the covariance's slope."""
        study = self._reduction.spans.study
        everyone, found = np.arange(len(study)), []
        for a, b in self._pairs:
            block = np.outer(self._random[:, a], self._random[:, b]) * (study[:, None] == study)
            found.append((everyone, block if a == b else block + block.T))
        groups = np.split(everyone, np.flatnonzero(np.diff(study)) + 1)
        return found + [
            (rows, np.eye(len(rows))) for rows in (groups if self._by_study else [everyone])
        ]

    @cached_property
    def _gradients(self) -> Floats:
        """The slope of each coefficient's variance (columns) in each parameter (rows)."""
        weights = self._weights
        return np.array(
            [(weights[rows] * (block @ weights[rows])).sum(0) for rows, block in self._derivatives]
        )

    @cached_property
    def _traces(self) -> Floats:
        """The trace of P·Vₐ·P·V_b for each pair of parameters."""
        products = [(rows, self._projection[:, rows] @ block) for rows, block in self._derivatives]
        return np.array(
            [
                [
                    (first[second_rows] * second[first_rows].T).sum()
                    for second_rows, second in products
                ]
                for first_rows, first in products
            ]
        )


def _inverse(matrix: Floats) -> Floats:
    """The inverse over the directions with positive information, whatever the parameters' units."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    informed = values > 1e-12
    vectors = vectors[:, informed] / scale[:, None]
    return vectors / values[informed] @ vectors.T
