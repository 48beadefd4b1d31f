"""Generalised least squares with random coefficients, and the search for their covariance.

A study enters only by its cross-products, so time and memory are in proportion to the studies.
Correlated rows are first made independent, by the Cholesky factor of their covariance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe.numerics.newton import climb, inverse

# With fewer studies the likelihood can have a second peak.
_ONE_PEAK = 20
# In units of a typical study's standard error. A search that starts at 0 could never leave it.
_LEAST_START = 0.03


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows whose errors are independent, with each study's rows next to each other.

    Attributes
    ----------
    studies : numpy.ndarray
        Each row's study, counted from 0.
    fixed, random : numpy.ndarray
        The columns of the mean coefficients, and of those that vary between studies.
    weights, weighted : numpy.ndarray
        Each row's precision, and its response times that.
    """

    studies: Ints
    fixed: Floats
    random: Floats
    weights: Floats
    weighted: Floats

    def total(self, values: Floats) -> Floats:
        """The sum within each study."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.studies, prepend=-1)))

    @cached_property
    def products(self) -> Floats:
        """Each study's cross-products of the random columns, the fixed ones and the response.

        The response's own square moves no estimate, and is left at 0.
        """
        columns = np.hstack([self.random, self.fixed])
        size = columns.shape[1] + 1
        each = np.zeros((len(columns), size, size))
        each[:, :-1, :-1] = (columns * self.weights[:, None])[:, :, None] * columns[:, None]
        each[:, -1, :-1] = each[:, :-1, -1] = columns * self.weighted[:, None]
        return self.total(each)

    @cached_property
    def typical_covariance(self) -> Floats:
        """The sampling covariance of the coefficients of a study with the mean information."""
        q = self.random.shape[1]
        return np.linalg.inv(self.products[:, :q, :q].mean(axis=0))


class Solution:
    """The mean coefficients, if the random ones have the covariance ``root @ root.T``.

    Attributes
    ----------
    coefficients, covariance : numpy.ndarray
    reduced : numpy.ndarray
        `Rows.products`, weighted by the inverse of each study's whole covariance.
    random_scores, fixed_scores : numpy.ndarray
        Each study's weighted residuals, summed against each column.
    """

    def __init__(self, rows: Rows, root: Floats) -> None:
        q = len(root)
        self.rows = rows
        self.root = root
        loaded = root.T @ rows.products[:, :q]
        self._inner = loaded[:, :, :q] @ root + np.eye(q)
        self._inner_inverse = np.linalg.inv(self._inner)
        self.reduced = rows.products - loaded.transpose(0, 2, 1) @ self._inner_inverse @ loaded
        self._totals = self.reduced[:, q:, q:].sum(axis=0)
        self.covariance = np.linalg.inv(self._totals[:-1, :-1])
        self.coefficients = self.covariance @ self._totals[:-1, -1]
        scores = self.reduced[:, :-1, -1] - self.reduced[:, :-1, q:-1] @ self.coefficients
        self.random_scores = scores[:, :q]
        self.fixed_scores = scores[:, q:]
        self.random_information = self.reduced[:, :q, :q]
        self.cross_information = self.reduced[:, :q, q:-1]
        self.fixed_information = self.reduced[:, q:-1, q:-1]

    @property
    def between(self) -> Floats:
        """The covariance of the random coefficients."""
        return self.root @ self.root.T

    @property
    def deviations(self) -> Floats:
        """Each study's predicted random coefficients."""
        return self.random_scores @ self.between

    @property
    def deviation_covariances(self) -> Floats:
        """How uncertain `deviations` are, were the mean coefficients known."""
        return self.root @ self._inner_inverse @ self.root.T

    def study_values(self, studies: Ints, fixed: Floats, random: Floats) -> tuple[Floats, Floats]:
        """The means and errors of some studies' own values, with the variances taken as known."""
        means = fixed @ self.coefficients + (random * self.deviations[studies]).sum(axis=1)
        left = fixed - ((random @ self.between)[:, None] @ self.cross_information[studies])[:, 0]
        variances = np.einsum("ia,iab,ib->i", random, self.deviation_covariances[studies], random)
        return means, np.sqrt(variances + ((left @ self.covariance) * left).sum(axis=1))

    def log_likelihood(self, restricted: bool) -> float:
        """The log-likelihood, but for a constant."""
        squares = self._totals[-1, -1] - self._totals[-1, :-1] @ self.coefficients
        determinants = np.linalg.slogdet(self._inner)[1].sum()
        if restricted:
            determinants -= np.linalg.slogdet(self.covariance)[1]
        return -float(squares + determinants) / 2

    def full_log_likelihood(
        self, restricted: bool, squares: float, log_determinant: float, design: Floats
    ) -> float:
        """The log-likelihood as metafor gives it.

        That needs the responses' weighted sum of squares, the log determinant of their sampling
        covariance, and the model matrix before the rows were made independent.
        """
        n, p = design.shape
        constant = squares + log_determinant + n * math.log(2 * math.pi)
        if restricted:
            constant -= p * math.log(2 * math.pi) + np.linalg.slogdet(design.T @ design)[1]
        return self.log_likelihood(restricted) - float(constant) / 2

    def shifts(self, changes: Floats) -> Floats:
        """How fast the coefficients' scores fall with each of some changes in `between`."""
        sums = _paired(self.cross_information, self.random_scores[:, :, None])
        return changes.reshape(len(changes), -1) @ sums

    def derivatives(self, changes: Floats, restricted: bool) -> tuple[Floats, Floats, Floats]:
        """The gradient in `between`; and the expected and observed information along `changes`."""
        own = self.random_information
        cross = self.cross_information
        scores = self.random_scores
        squares = scores[:, :, None] * scores[:, None]
        flat = changes.reshape(len(changes), -1)
        gradient = squares - own
        expected = flat @ _paired(own, own) @ flat.T / 2
        if restricted:
            fitted = cross @ self.covariance @ cross.transpose(0, 2, 1)
            gradient = gradient + fitted
            p = len(self.covariance)
            moved = (flat @ _paired(cross, cross)).reshape(-1, p, p) @ self.covariance
            expected += np.einsum("iab,jba->ij", moved, moved) / 2
            expected -= flat @ _paired(fitted, own) @ flat.T
        shifts = self.shifts(changes)
        observed = flat @ _paired(squares, own) @ flat.T - shifts @ self.covariance @ shifts.T
        return gradient.sum(axis=0) / 2, expected, observed - expected


def _paired(first: Floats, second: Floats) -> Floats:
    """The sum over studies of the Kronecker products of their two matrices."""
    k, a, b = first.shape
    _, c, d = second.shape
    sums = first.reshape(k, -1).T @ second.reshape(k, -1)
    return sums.reshape(a, b, c, d).transpose(0, 2, 1, 3).reshape(a * c, b * d)


class Search:
    """Newton's method on a symmetric root of the covariance, in units of a typical study's errors.

    Every root is allowed, so the boundary needs no search of its own, and units do not matter.
    `linked` says which pairs of coefficients may be correlated; it must be in whole blocks.
    `penalty` times the sum of the variances is taken off the log-likelihood.
    """

    def __init__(
        self, rows: Rows, restricted: bool, linked: Flags | None = None, penalty: float = 0.0
    ) -> None:
        q = rows.random.shape[1]
        self._restricted = restricted
        self._penalty = penalty
        self._unit = np.linalg.cholesky(rows.typical_covariance)
        self._entries = np.nonzero(np.tril(np.ones((q, q)) if linked is None else linked))
        first, second = self._entries
        self._basis = np.zeros((len(first), q, q))
        self._basis[np.arange(len(first)), first, second] = 1
        self._basis[np.arange(len(first)), second, first] = 1
        self._steps = self._unit @ self._basis

    @property
    def changes(self) -> Floats:
        """A basis of the ways in which the covariance can change."""
        return self._steps @ self._unit.T

    def start(self, rows: Rows) -> Floats:
        """A point of about the size that the scatter around a common effect suggests."""
        scores = Solution(rows, np.zeros_like(self._unit)).random_scores @ self._unit
        return np.equal(*self._entries) * math.sqrt(0.25 + np.mean(scores**2))

    def solve(self, rows: Rows, point: Floats) -> Solution:
        """The solution at a point of the search."""
        return Solution(rows, self._unit @ self._root(point))

    def climb(self, rows: Rows, start: Floats, care: float = 1.0) -> tuple[Floats, float]:
        """The peak near a point, and its height. With less `care` it stops sooner."""

        def propose(point: Floats) -> tuple[float, Floats, float]:
            found = self.solve(rows, point)
            half = self._steps @ found.root.T
            changes = half + half.transpose(0, 2, 1)
            gradient, _, observed = found.derivatives(changes, self._restricted)
            gradient = gradient - self._penalty * np.eye(len(gradient))
            score = changes.reshape(len(point), -1) @ gradient.ravel()
            bending = np.einsum("iab,jab->ij", gradient @ self._steps, self._steps)
            step = inverse(observed - 2 * bending + 1e-10 * np.eye(len(point))) @ score
            value = found.log_likelihood(self._restricted) - self._penalty * np.sum(found.root**2)
            return value, step, care * float(score @ step)

        point, height = climb(propose, self._lifted(start, _LEAST_START))
        point = self._lifted(point, 0.0)
        return np.where(abs(point) < 1e-6, 0.0, point), height

    def best(self, rows: Rows) -> Solution:
        """The solution at the highest peak."""
        return self.solve(rows, self.highest(rows))

    def highest(self, rows: Rows) -> Floats:
        """The point of the highest peak."""
        start = self.start(rows)
        point, height = self.climb(rows, start)
        if len(rows.products) < _ONE_PEAK:
            for factor in (0.1, 4.0):
                other, value = self.climb(rows, factor * start)
                if value > height + 1e-7:
                    point = other
                    height = value
        return point

    def _root(self, point: Floats) -> Floats:
        return (point @ self._basis.reshape(len(point), -1)).reshape(self._unit.shape)

    def _lifted(self, point: Floats, least: float) -> Floats:
        """The positive root of the same covariance, but with no eigenvalue below `least`."""
        sizes, axes = np.linalg.eigh(self._root(point))
        return (axes * np.maximum(abs(sizes), least) @ axes.T)[self._entries]
