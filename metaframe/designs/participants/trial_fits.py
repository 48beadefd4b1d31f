"""One trial's own regression, and any combination of its treatment's coefficients."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.designs.participants.study_design import ROUNDING, orthonormal_basis

# In units of the columns: a direction that is shorter than this is not seen in the trial.
_UNSEEN = 1e-8
_ESTIMABLE = 1e-6


class OwnEffect(NamedTuple):
    """A coefficient from one study alone, or NaN.

    `penalised` says that it took Firth's penalty. `df` is that of its variance, and `sigma2` the
    residual variance where the regression is by least squares.
    """

    estimate: float = math.nan
    variance: float = math.nan
    penalised: bool = False
    df: float = math.inf
    sigma2: float = math.nan


class Columns(NamedTuple):
    """A trial's regressors, made orthogonal with a mean square of 1.

    Attributes
    ----------
    matrix : numpy.ndarray
        A constant, the covariates, and last what the tested columns add to those.
    directions, lengths : numpy.ndarray
        The axes along which the trial tells the tested columns apart, and how far they reach.
    units : numpy.ndarray
        The size of each tested column, by which it was divided.
    """

    matrix: Floats
    directions: Floats
    lengths: Floats
    units: Floats

    @classmethod
    def of(cls, tested: Floats, others: Floats, units: Floats) -> "Columns":
        """From the columns of interest and the covariates."""
        n = len(tested)
        varying = others[:, np.ptp(others, axis=0) > 0]
        centred = orthonormal_basis(varying - varying.mean(axis=0))
        basis = np.c_[np.ones(n), centred * math.sqrt(n)]
        scaled = tested / units
        left = scaled - basis @ (basis.T @ scaled) / n
        axes, lengths, directions = np.linalg.svd(left / math.sqrt(n), full_matrices=False)
        seen = lengths > _UNSEEN
        matrix = np.c_[basis, axes[:, seen] * math.sqrt(n)]
        return cls(matrix, directions[seen], lengths[seen], units)

    @property
    def n_tested(self) -> int:
        """How many of the last columns of `matrix` stand for the tested ones."""
        return len(self.lengths)


class TrialFit:
    """The coefficients of the tested columns in one trial.

    `estimates` and `covariance` end with those of the last columns of ``columns.matrix``.
    """

    def __init__(
        self,
        columns: Columns,
        estimates: Floats,
        covariance: Floats,
        penalised: bool = False,
        df: float = math.inf,
        sigma2: float = math.nan,
    ) -> None:
        n = columns.n_tested
        back = (columns.directions / columns.lengths[:, None] / columns.units).T
        self.estimates = back @ estimates[-n:]
        self.root = back @ np.linalg.cholesky(covariance[-n:, -n:])
        self._directions = columns.directions
        self._units = columns.units
        self._about = OwnEffect(penalised=penalised, df=df, sigma2=sigma2)

    def effect(self, weights: Floats) -> OwnEffect:
        """A weighted sum of the coefficients; NaN if the trial's participants cannot give it."""
        scaled = weights / self._units
        unseen = scaled - (self._directions @ scaled) @ self._directions
        if np.linalg.norm(unseen) > _ESTIMABLE * np.linalg.norm(scaled):
            return OwnEffect()
        spread = weights @ self.root
        estimate = float(weights @ self.estimates)
        return self._about._replace(estimate=estimate, variance=float(spread @ spread))


def effect_in(fit: TrialFit | None, weights: Floats) -> OwnEffect:
    """`TrialFit.effect`, also of a trial that has no fit."""
    return OwnEffect() if fit is None else fit.effect(weights)


def least_squares(y: Floats, columns: Columns) -> TrialFit | None:
    """The linear regression; None if it leaves no residual variance."""
    n, size = columns.matrix.shape
    centred = y - y.mean()
    estimates = centred @ columns.matrix / n
    residuals = centred - columns.matrix @ estimates
    if n <= size or np.linalg.norm(residuals) <= ROUNDING * np.linalg.norm(y):
        return None
    sigma2 = float(residuals @ residuals) / (n - size)
    return TrialFit(columns, estimates, np.eye(size) * sigma2 / n, df=n - size, sigma2=sigma2)


def over_imputations(effects: Sequence[OwnEffect]) -> OwnEffect:
    """One trial's effect from that in each completed data set, by Rubin's rules."""
    estimates, variances, penalised, df, sigma2 = np.array(effects).T
    within = variances.mean()
    between = (1 + 1 / len(effects)) * estimates.var(ddof=1)
    # Imputed participants tell less of the variance than observed ones would.
    observed_df = df.min() * within / (within + between)
    if math.isnan(observed_df):
        return OwnEffect()
    return OwnEffect(
        estimates.mean(), within + between, bool(penalised.any()), observed_df, sigma2.mean()
    )
