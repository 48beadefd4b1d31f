"""The likelihood of the variance components, and generalised least squares at given ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metaframe._support.types import Floats
from metaframe.inference.clusters.layout import Layout
from metaframe.inference.clusters.whitening import Whitening, whitening


@dataclass(frozen=True, eq=False)
class Regression:
    """A generalised least-squares fit.

    Attributes
    ----------
    root : numpy.ndarray
        The coefficients' covariance under the model is ``root @ root.T``.
    rotated : numpy.ndarray
        The coefficients are ``root @ rotated``, and under the model these have unit covariance.
    residuals : numpy.ndarray
        In the order of the layout.
    squares : float
        Their weighted sum of squares.
    """

    whitening: Whitening
    coefficients: Floats
    root: Floats
    rotated: Floats
    residuals: Floats
    squares: float


def regress(layout: Layout, factors: Sequence[Floats]) -> Regression:
    """Fit the coefficients, for random effects with the covariances ``factor @ factor.T``."""
    white = whitening(layout, factors)
    # Centring on one effect keeps identical effects exactly identical.
    shift = 0.0 if layout.data.has_moderators else layout.y[0]
    rows = white.apply(np.vstack([layout.design, layout.y - shift]))
    basis, triangle = np.linalg.qr(rows[:-1].T)
    root, rotated = np.linalg.inv(triangle), rows[-1] @ basis
    centred = root @ rotated
    squares = float(np.sum((rows[-1] - basis @ rotated) ** 2))
    residuals = layout.y - shift - centred @ layout.design
    rotated = rotated + shift * triangle[:, 0]
    return Regression(white, centred + shift, root, rotated, residuals, squares)


class Deviance:
    """Minus twice the log-likelihood, restricted or not, up to a constant."""

    def __init__(self, layout: Layout, restricted: bool) -> None:
        self.layout, self.restricted = layout, restricted
        # The likelihood depends only on the design's span, and on the residuals from it.
        basis = np.linalg.qr(layout.design.T)[0]
        self.residuals = layout.y - basis @ (layout.y @ basis)
        self._rows = np.vstack([basis.T, self.residuals])

    def value(self, factors: Sequence[Floats]) -> float:
        """The deviance alone."""
        return self._evaluate(whitening(self.layout, factors))[0]

    def with_slopes(self, factors: Sequence[Floats]) -> tuple[float, list[Floats]]:
        """The deviance, and its derivative by each component's covariance matrix."""
        white = whitening(self.layout, factors)
        value, explained = self._evaluate(white)
        explained, slopes = white.apply_transpose(explained), []
        for runs, indicators in zip(self.layout.runs, self.layout.indicators, strict=True):
            sums = np.array([runs.total(explained * row).ravel() for row in indicators])
            slopes.append(white.information(runs, indicators) - sums @ sums.T)
        return value, slopes

    def confounded(self) -> list[bool]:
        """For each component, whether the moderators already give every group its own mean."""
        found = []
        for runs, indicators in zip(self.layout.runs, self.layout.indicators, strict=True):
            explained = sum(np.sum(runs.total(self._rows[:-1] * row) ** 2) for row in indicators)
            found.append(bool(explained > len(self.residuals) - 1e-6))
        return found

    def _evaluate(self, white: Whitening) -> tuple[float, Floats]:
        rows = white.apply(self._rows)
        basis, triangle = np.linalg.qr(rows[:-1].T)
        residuals = rows[-1] - basis @ (rows[-1] @ basis)
        value = white.log_determinant + float(residuals @ residuals)
        if not self.restricted:
            return value, residuals[None]
        value += 2 * float(np.log(np.abs(np.diagonal(triangle))).sum())
        return value, np.vstack([basis.T, residuals])
