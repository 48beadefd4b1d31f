"""Standard errors and reference distributions: from the model, or robust to it.

A contrast is a row whose product with `Regression.rotated` is the quantity of interest.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.designs.clusters.large_clusters import large_cluster
from metaframe.designs.clusters.likelihood import Regression, SortedEffects
from metaframe.numerics.joint_tests import ModeratorTest, hotelling_test, squares_test

# The CR2 cluster-robust covariance, with Satterthwaite's and Hotelling's degrees of freedom.
#
# Everything is in the coordinates of `Regression.rotated`, where the model's covariance is the
# identity. The formulas are those of Tipton and Pustejovsky (2015).

# A cluster with a leverage this close to 1 determines some contrast alone, and has no residual.
_FULL_LEVERAGE = 1e-10
# Sums over pairs of clusters are taken term by term for any whose own term would swamp the rest.
_SWAMPING = 100.0
# Beyond this many effects, a cluster is adjusted without forming its matrix.
_LARGE = 150


class Sandwich:
    """The robust covariance of a regression, for the working model in `factors`.

    Attributes
    ----------
    root : numpy.ndarray
        The robust covariance is ``root @ root.T``.
    """

    def __init__(
        self, layout: SortedEffects, factors: Sequence[Floats], regression: Regression
    ) -> None:
        self._clusters = layout.clusters
        columns = np.column_stack([layout.design.T @ regression.root, regression.residuals])
        white, adjusted = np.empty_like(columns), np.empty_like(columns[:, :-1])
        for stack in layout.stacks:
            at = stack.positions
            if at.shape[1] > _LARGE and layout.data.blocks is None:
                found = [large_cluster(layout, factors, rows, columns[rows]) for rows in at]
                if all(each is not None for each in found):
                    white[at], adjusted[at] = (np.array(part) for part in zip(*found, strict=True))  # type: ignore[misc]
                    continue
            lower = np.asarray(np.linalg.cholesky(layout.matrices(stack, factors)), dtype=float)
            white[at] = np.linalg.solve(lower, columns[at])
            adjusted[at] = _adjusted_basis(lower, white[at][:, :, :-1])
        self._basis, self._adjusted = white[:, :-1].T.copy(), adjusted.T.copy()
        scores = self._clusters.total(self._adjusted * white[:, -1])
        self.root = np.transpose(np.linalg.qr(scores.T, mode="r"))

    def seen_share(self, contrasts: Floats) -> Floats:
        """The share of each row's variance that residuals show: 1, unless a cluster acts alone."""
        own, cross = self._moments(np.eye(len(self._basis)))
        expected = own.sum(axis=0) - np.tensordot(cross, cross, ([0, 2], [0, 2]))
        return np.sum(contrasts @ expected * contrasts, axis=1) / np.sum(contrasts**2, axis=1)

    def joint_df(self, contrasts: Floats) -> float:
        """The degrees of freedom of the Wishart that matches these rows' robust covariance.

        For one row they are Satterthwaite's. They are 0 where no residual shows some contrast.
        """
        size = len(contrasts)
        own, cross = self._moments(np.linalg.qr(contrasts.T)[0].T)
        own -= cross @ cross.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(own.sum(axis=0))
        if values[0] < 1e-8:
            return 0.0
        scale = vectors / np.sqrt(values)
        own, cross = scale.T @ own @ scale, scale.T @ cross
        variance = _pair_terms(own)
        for j in np.flatnonzero(np.sum(cross**2, axis=(1, 2)) > _SWAMPING):
            heavy, cross[j] = cross[j].copy(), 0.0
            variance += 2 * _pair_terms(cross @ heavy.T)
        variance -= _pair_terms(cross @ cross.swapaxes(1, 2))
        flat = cross.reshape(len(cross), -1)
        for s in range(size):
            gram = (cross[:, s].T @ flat).reshape(-1, size, cross.shape[2])
            variance += float(np.sum(gram * (gram + gram.T)))
        return size * (size + 1) / variance

    def each_df(self, contrasts: Floats) -> Floats:
        """Satterthwaite's degrees of freedom for each row; infinite for a row of zeros."""
        rows, index = np.unique(contrasts, axis=0, return_inverse=True)
        found, used = np.full(len(rows), np.inf), np.flatnonzero(rows.any(axis=1))
        if len(used) > max(200, 2 * rows.shape[1] ** 2):
            found[used] = self._many_df(rows[used])
        else:
            found[used] = [self.joint_df(rows[i : i + 1]) for i in used]
        return found[index.ravel()]

    def _many_df(self, rows: Floats) -> Floats:
        """As `joint_df` for each row, by quartic forms that sum over the clusters once."""
        size = rows.shape[1]
        own, cross = self._moments(np.eye(size))
        lost = (cross @ cross.swapaxes(1, 2)).reshape(len(own), -1)
        kept, flat = own.reshape(len(own), -1) - lost, cross.reshape(len(own), -1)
        gram = (flat.T @ flat).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
        form, expected = kept.T @ kept - lost.T @ lost + gram @ gram.T, kept.sum(axis=0)
        found = []
        for part in np.array_split(rows, 1 + rows.size * size // 1_000_000):
            part = part / np.linalg.norm(part, axis=1, keepdims=True)
            pairs = (part[:, :, None] * part[:, None, :]).reshape(len(part), -1)
            mean, variance = pairs @ expected, np.sum(pairs @ form * pairs, axis=1)
            found.append(np.divide(mean**2, variance, out=0 * mean, where=mean >= 1e-8))
        return np.concatenate(found)

    def _moments(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """By cluster, the contrasts' adjusted weights times themselves, and times the basis."""
        weights, total = contrasts @ self._adjusted, self._clusters.total
        own = np.stack([total(row * weights).T for row in weights], axis=1)
        return own, np.stack([total(row * self._basis).T for row in weights], axis=1)


def _adjusted_basis(lower: Floats, basis: Floats) -> Floats:
    """What turns each cluster's whitened residuals into its adjusted score.

    With Σ = LL′ and the cluster's block H of the hat matrix, CR2 multiplies whitened residuals by
    (I − H)^−½ and then by the orthogonal polar factor of L′L(I − H)^½. That form never squares Σ.
    """
    vectors, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    left = 1 - sizes**2
    roots = np.sqrt(np.where(left > _FULL_LEVERAGE, left, 0.0))
    inverses = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)

    def times(powers: Floats, matrix: Floats) -> Floats:
        return matrix + (vectors * (powers - 1)[:, None, :]) @ (vectors.swapaxes(1, 2) @ matrix)

    if lower.shape[1] == 1:
        return times(inverses, basis)
    first, _, second = np.linalg.svd(times(roots, lower.swapaxes(1, 2) @ lower))
    return times(inverses, first @ (second @ basis))


def _pair_terms(matrices: Floats) -> float:
    """The sum of tr(M²) + tr(M)² over a stack of matrices."""
    traces = np.trace(matrices, axis1=1, axis2=2)
    return float(np.sum(matrices * matrices.swapaxes(1, 2)) + traces @ traces)


class Reference(ABC):
    """How estimates are judged. The covariance of the rotated coefficients is ``root @ root.T``."""

    root: Floats

    @abstractmethod
    def errors_and_df(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Each contrast's standard error and degrees of freedom."""

    @abstractmethod
    def test(self, contrasts: Floats, rotated: Floats) -> ModeratorTest:
        """The joint test that some orthonormal contrasts are all 0."""


class ModelBased(Reference):
    """The model's own standard errors, on fixed degrees of freedom; infinite ones give z and χ²."""

    def __init__(self, n_coefficients: int, df: float) -> None:
        self.root, self._df = np.eye(n_coefficients), float(df)

    def errors_and_df(self, contrasts: Floats) -> tuple[Floats, Floats]:
        return np.linalg.norm(contrasts, axis=1), np.full(len(contrasts), self._df)

    def test(self, contrasts: Floats, rotated: Floats) -> ModeratorTest:
        squares = float(np.sum((contrasts @ rotated) ** 2))
        return squares_test(squares, len(contrasts), self._df)


class ClusterRobust(Reference):
    """CR2 standard errors with Satterthwaite's t, and the approximate Hotelling test (HTZ)."""

    def __init__(self, sandwich: Sandwich) -> None:
        self.root, self.sandwich = sandwich.root, sandwich

    def errors_and_df(self, contrasts: Floats) -> tuple[Floats, Floats]:
        errors, df = np.linalg.norm(contrasts @ self.root, axis=1), self.sandwich.each_df(contrasts)
        # Where no residual shows a contrast, nothing bounds its error.
        return np.where(df > 0, errors, np.inf), np.maximum(df, 1.0)

    def test(self, contrasts: Floats, rotated: Floats) -> ModeratorTest:
        m = len(contrasts)
        vectors, sizes, _ = np.linalg.svd(contrasts @ self.root, full_matrices=False)
        if len(sizes) < m or sizes[-1] <= 1e-8 * sizes[0]:
            return hotelling_test(math.nan, m, 0.0)
        squares = float(np.sum((contrasts @ rotated @ vectors / sizes) ** 2))
        return hotelling_test(squares, m, self.sandwich.joint_df(contrasts))

    def pooled_pvalue(self, contrasts: Floats, rotated: Floats) -> float:
        """That of the model's statistic over the robust variances' sum; NaN if none is shown.

        Its degrees of freedom shrink as those variances differ (Box 1954). Hotelling's test inverts
        the robust covariance, and so has no power left when few clusters inform it.
        """
        df = self.sandwich.joint_df(contrasts)
        variances = np.linalg.svd(contrasts @ self.root, compute_uv=False) ** 2
        if df == 0 or not variances.any():
            return math.nan
        m = variances.sum() ** 2 / np.sum(variances**2)
        ratio = np.sum((contrasts @ rotated) ** 2) / variances.sum()
        return float(special.fdtrc(m, m * max(df, 1.0), ratio))
