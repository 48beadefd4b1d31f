"""The maximum likelihood estimates, finite or not, and likelihood-ratio tests of them."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Flags, Floats
from metaframe.data.studies import StudyData
from metaframe.errors import DataError
from metaframe.methods.counts.count_fit import require_coefficients
from metaframe.methods.glmm.likelihood import Likelihood, study_counts
from metaframe.numerics import profiles

# A limit further than this from the data, on the log or logit scale, is reported as infinite.
REACH = 20.0
# The largest τ tried. Without a study whose own estimate is finite, τ may have no finite one.
TAU_CEILING, _RUNAWAY_CEILING = 50.0, 10.0


class Estimates:
    """The model fitted to checked data.

    Attributes
    ----------
    studies : StudyCounts
    matrix : numpy.ndarray
        The model matrix of those studies.
    coefficients : numpy.ndarray
        A lone mean is infinite when every count is at the same end of its range.
    root : numpy.ndarray
        The covariance is ``root @ root.T``. It is infinite unless `regular`.
    tau : float or None
        None where the mean is infinite, since every τ then fits alike.
    runaway : bool
        Whether the likelihood was still rising at the largest τ tried.
    value : float
        The log-likelihood, less a constant.
    information : numpy.ndarray
        What each of `studies` tells of its own mean effect.
    """

    def __init__(self, data: StudyData, max_tau: float | None = None) -> None:
        self.studies = studies = study_counts(data)
        require_coefficients(data)
        self.matrix = data.design.matrix[studies.rows]
        self.tau: float | None = None
        self.runaway, self.value, self.information = False, 0.0, studies.rough_effects[1]
        self.root = np.diag(np.full(self.matrix.shape[1], math.inf))
        if data.has_moderators:
            self._require_finite_coefficients(data)
        elif abs(studies.ends.sum()) == len(studies):
            self.coefficients = studies.ends[:1] * math.inf
            return
        ceiling = TAU_CEILING if studies.interior.any() else _RUNAWAY_CEILING
        limit = ceiling if max_tau is None else min(max_tau, ceiling)
        likelihood = Likelihood(studies, self.matrix)
        best = likelihood.maximum(limit)
        self.coefficients, self.tau, self.value = (
            likelihood.coefficients(best),
            best.tau,
            best.value,
        )
        self.runaway = best.tau == ceiling != max_tau
        self.information = np.maximum(-best.terms[3], 1e-300)
        if not self.runaway:
            self.root = likelihood.covariance_root(best, tau_is_free=best.tau < limit)

    @property
    def regular(self) -> bool:
        """Whether the likelihood has a peak, whose curvature gives standard errors."""
        return self.tau is not None and not self.runaway

    @property
    def errors(self) -> Floats:
        """The coefficients' standard errors."""
        return np.linalg.norm(self.root, axis=1)

    def search_start(self, column: int = 0) -> tuple[float, float]:
        """A finite value near a coefficient's limits, and a distance on the scale of its error."""
        unit = 1 / np.abs(self.matrix[:, column]).max()
        if self.tau is not None:
            return float(self.coefficients[column]), float(min(self.errors[column], 2 * unit))
        effects, precisions = self.studies.rough_effects
        return float(np.average(effects, weights=precisions)), 1.0

    def _require_finite_coefficients(self, data: StudyData) -> None:
        basis = np.linalg.qr(data.design.matrix)[0][self.studies.rows]
        apart = np.sort(self.studies.rows[_separated(basis, self.studies.ends)])
        if len(apart):
            raise DataError(
                f"The coefficients of '{data.design.right}' have no finite estimate: the "
                f"moderators set apart {wording.name_studies(data.labels[i] for i in apart)}, "
                f"where a count is 0 or as large as it can be. Merge groups or use fewer terms, "
                "or use model.fit(), which gives a finite one."
            )


def _separated(basis: Floats, ends: Floats) -> Flags:
    """The studies that some change of coefficients fits ever better, at no cost to the others."""
    inside, size = basis[ends == 0], basis.shape[1]
    if len(inside) >= size and np.linalg.matrix_rank(inside, tol=1e-9) == size:
        return np.zeros(len(ends), dtype=bool)
    from scipy.optimize import linprog

    outward = basis * ends[:, None]
    found = linprog(
        -outward.sum(axis=0), -outward, np.zeros(len(ends)), inside, np.zeros(len(inside)), (-1, 1)
    )
    return outward @ found.x > 1e-6


def likelihood_ratio(fitted: Estimates, columns: Sequence[int], known: Floats | float = 0) -> float:
    """Twice the log-likelihood lost when these columns' part of the mean effects is `known`."""
    others = np.delete(fitted.matrix, columns, axis=1)
    value = Likelihood(fitted.studies, others, known).maximum(TAU_CEILING).value
    if not fitted.studies.interior.any():
        # As τ grows, each count is at either end with even chances, whatever the mean.
        value = max(value, -len(fitted.studies) * math.log(2))
    return max(0.0, 2 * (fitted.value - value))


def signed_root(fitted: Estimates, column: int, null: float) -> float:
    """The root of one coefficient's likelihood ratio, positive for an estimate above `null`."""
    ratio = likelihood_ratio(fitted, [column], null * fitted.matrix[:, column])
    return profiles.signed_root_of(ratio, fitted.coefficients[column], null)


def profile_limit(fitted: Estimates, column: int, critical: float, side: int) -> float:
    """A coefficient's lower limit for `side` -1, and its upper one for 1."""
    if side * fitted.coefficients[column] == math.inf:
        return side * math.inf
    start, error = fitted.search_start(column)
    reach = REACH * max(error, 1 / np.abs(fitted.matrix[:, column]).max())
    if fitted.regular:
        reach = max(reach, REACH * fitted.errors[column])
    root = partial(signed_root, fitted, column)
    step = side * 1.2 * critical * error
    return profiles.profile_limit(root, critical, start, step, start + side * reach, False)
