"""Every fixed effect, with Satterthwaite's and Kenward and Roger's small-sample corrections.

The algebra runs in the few coordinates per study that span the model. The rest of a study is noise
of variance σ², which adds one term to the information on that variance.

Nothing is studies × studies unless the variance parameters are. REML's projection is one block
for each study, less BB′ for the shared effects. A coefficient's weights are B·h, plus a part
inside its own study if it has one. Arrays are indexed by study (i), coordinate (x, y), shared
effect (g), coefficient (j), and the variance parameters that reach a study (a, b).
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.designs.participants.reduction import Reduction
from metaframe.designs.participants.reml import Solution


class Coefficients:
    """Generalised least squares at the REML variances.

    Attributes
    ----------
    estimates, std_errors : numpy.ndarray
        In the outcome's units, for the design's columns or else for `contrasts` of shared ones.
    """

    def __init__(
        self,
        reduction: Reduction,
        solution: Solution,
        by_study: bool,
        contrasts: Floats | None = None,
    ) -> None:
        self._reduction, self._solution, self._by_study = reduction, solution, by_study
        spans = reduction.spans
        k, width, g = spans.shared.shape
        self._home, self._response = spans.home, spans.response / reduction.unit
        self._pairs = list(combinations_with_replacement(range(len(reduction.rescaling)), 2))
        # Along their principal axes the variance parameters stay apart, however unequal they are.
        self._random = spans.random @ reduction.rescaling @ solution.axes
        loadings, identity = self._random * solution.lengths, np.eye(width)
        covariance = solution.variances[:, None, None] * identity + loadings @ _t(loadings)
        free = spans.free[:, :, None] & spans.free[:, None, :]
        whitener = np.linalg.inv(np.linalg.cholesky(np.where(free, covariance, identity))) * free
        basis, triangle = np.linalg.qr((whitener @ spans.shared).reshape(-1, g))
        self._blocks, self._b = _t(whitener) @ whitener, _t(whitener) @ basis.reshape(k, width, g)

        home, own = spans.home, spans.own_weights
        self._own = own - _times((self._blocks @ covariance)[home], own)
        on_shared = -_times(_t(spans.shared)[home], self._own)
        on_shared[spans.positions] = np.eye(g)
        offset = spans.offset
        if contrasts is not None:
            self._home = home = np.zeros(len(contrasts), dtype=np.int64)
            self._own = np.zeros((len(contrasts), width))
            on_shared = contrasts[:, spans.positions]
            offset = contrasts @ offset
        self._h = on_shared @ np.linalg.inv(triangle)
        self._variances = (self._own * _times(covariance[home], self._own)).sum(axis=1)
        self._variances += (self._h**2).sum(axis=1)
        self._shared_fit = np.einsum("ixg,ix->g", self._b, self._response)
        found = (self._own * self._response[home]).sum(axis=1) + self._h @ self._shared_fit
        self.estimates = offset + reduction.unit * found
        self.std_errors = reduction.unit * np.sqrt(self._variances)

    @property
    def root(self) -> Floats:
        """A square root of the covariance of coefficients that all studies share."""
        return self._reduction.unit * self._h

    @cached_property
    def satterthwaite_df(self) -> Floats:
        """Degrees of freedom from the observed information, as in lmerTest."""
        (df, squares, variances), slopes = self._noise, self._slopes
        weighted = _times(self._blocks, self._response) - self._b @ self._shared_fit
        images = np.einsum("iaxy,iy->iax", slopes, weighted)
        shared = self._total(images @ self._b)
        hessian = self._pair_total(images @ self._blocks @ _t(images)) - shared @ shared.T
        hessian = 2 * hessian - self._traces
        noise = np.arange(len(self._pairs), len(hessian))
        hessian[noise, noise] += 2 * squares / variances**3 - df / variances**2
        # On the boundary, lme4's parameters move only along it.
        lengths, free = self._solution.lengths, np.ones(len(hessian), dtype=bool)
        free[: len(self._pairs)] = [lengths[a] > 0 for a, _ in self._pairs]
        if len(self._pairs) == 3 and lengths[0] > 0 == lengths[1]:
            # At rank 1 the second variance is covariance² / first variance, which bends the path.
            trace = (self._blocks * slopes[:, 2]).sum() - np.trace(self._between[2])
            hessian[1, 1] += 2 * (trace - (weighted * images[:, 2]).sum()) / lengths[0] ** 2
        return self._df(self._gradients[free], 2 * _inverse(hessian[np.ix_(free, free)]))

    @cached_property
    def kenward_roger(self) -> tuple[Floats, Floats]:
        """Adjusted standard errors and degrees of freedom, from the expected information."""
        (df, _, variances), information = self._noise, self._traces / 2
        noise = np.arange(len(self._pairs), len(information))
        information[noise, noise] += df / variances**2 / 2
        covariance, slopes, reach = _inverse(information), self._slopes, self._reach
        mixed = np.einsum("iab,ibxy->iaxy", covariance[reach[:, :, None], reach[:, None]], slopes)
        middle = (slopes @ self._blocks[:, None] @ mixed).sum(axis=1)
        bias = ((self._h @ (_t(self._b) @ middle @ self._b).sum(axis=0)) * self._h).sum(axis=1)
        bias += self._at_home(middle[:, None])[:, 0]
        shared = self._h @ self._between
        at_home = np.einsum("jaxy,jy->jax", slopes[self._home], self._own) @ self._b[self._home]
        shared[reach[self._home], np.arange(len(bias))[:, None]] += at_home
        bias -= (shared * np.tensordot(covariance, shared, 1)).sum(axis=(0, 2))
        errors = self._reduction.unit * np.sqrt(self._variances + 2 * bias)
        # For one coefficient, their F approximation has scale 1 and Satterthwaite's formula for df.
        return errors, self._df(self._gradients, covariance)

    def _df(self, gradients: Floats, covariance: Floats) -> Floats:
        return 2 * self._variances**2 / (gradients * (covariance @ gradients)).sum(axis=0)

    @property
    def _noise(self) -> tuple[Floats, Floats, Floats]:
        """The degrees of freedom, the sum of squares and the estimate behind each σ²."""
        df, squares = self._reduction.within_df, self._reduction.within
        if self._by_study:
            return df, squares, self._solution.variances
        return df.sum(keepdims=True), squares.sum(keepdims=True), self._solution.variances[:1]

    @cached_property
    def _slopes(self) -> Floats:
        """The slope of each study's covariance in the parameters that reach it, its σ² last."""
        found, real = [], self._reduction.spans.real
        for a, b in self._pairs:
            block = self._random[:, :, None, a] * self._random[:, None, :, b]
            found.append(block if a == b else block + _t(block))
        return np.stack([*found, real[:, :, None] * np.eye(real.shape[1])], axis=1)

    @cached_property
    def _reach(self) -> Ints:
        """The number of each of those parameters among them all."""
        k = len(self._blocks)
        reach = np.tile(np.arange(len(self._pairs) + 1), (k, 1))
        reach[:, -1] += np.arange(k) * self._by_study
        return reach

    def _total(self, terms: Floats) -> Floats:
        """Sum the studies' terms for each parameter."""
        total = np.zeros((self._reach[-1, -1] + 1, *terms.shape[2:]))
        np.add.at(total, self._reach, terms)
        return total

    def _pair_total(self, terms: Floats) -> Floats:
        """Sum the studies' terms for each pair of parameters."""
        total = np.zeros((self._reach[-1, -1] + 1,) * 2)
        np.add.at(total, (self._reach[:, :, None], self._reach[:, None]), terms)
        return total

    def _at_home(self, matrices: Floats) -> Floats:
        """What the part of each coefficient's weights in its own study adds to quadratic forms."""
        other = self._own + 2 * _times(self._b[self._home], self._h)
        return np.einsum("jx,jaxy,jy->ja", self._own, matrices[self._home], other)

    @cached_property
    def _between(self) -> Floats:
        """B′VₐB for each parameter."""
        b, slopes = self._b, self._slopes
        flat = b.reshape(-1, b.shape[2])
        common = range(slopes.shape[1] - self._by_study)
        found = np.array([flat.T @ (slopes[:, a] @ b).reshape(flat.shape) for a in common])
        return np.concatenate([found, _t(b) @ b]) if self._by_study else found

    @cached_property
    def _gradients(self) -> Floats:
        """The slope of each coefficient's variance (columns) in each parameter (rows)."""
        gradients = np.array([(self._h @ each * self._h).sum(axis=1) for each in self._between])
        coefficients = np.arange(len(self._h))[:, None]
        gradients[self._reach[self._home], coefficients] += self._at_home(self._slopes)
        return gradients

    @cached_property
    def _traces(self) -> Floats:
        """The trace of P·Vₐ·P·V_b for each pair of parameters."""
        first = self._blocks[:, None] @ self._slopes
        second = (self._blocks - 2 * self._b @ _t(self._b))[:, None] @ self._slopes
        between = self._between.reshape(len(self._between), -1)
        return self._pair_total(np.einsum("iaxy,ibyx->iab", first, second)) + between @ between.T


def _t(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("jxy,jy->jx", matrices, vectors)


def _inverse(matrix: Floats) -> Floats:
    """The inverse over the directions with positive information, whatever the parameters' units."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    informed = values > 1e-12
    vectors = vectors[:, informed] / scale[:, None]
    return vectors / values[informed] @ vectors.T
