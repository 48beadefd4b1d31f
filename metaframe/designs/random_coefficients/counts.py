"""Random coefficients for counts, by expectation propagation (Minka 2001).

Each row's likelihood is stood in for by the normal one that gives its linear predictor the same
posterior mean and variance. Those normal rows are fitted by REML, and the two steps take turns.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats, Ints
from metaframe.designs.random_coefficients.few_studies import Uncertainty
from metaframe.designs.random_coefficients.likelihood import Rows, Search, Solution
from metaframe.errors import DataError
from metaframe.numerics.newton import climb, inverse
from metaframe.numerics.quadrature import normal_rule

_NODES = normal_rule(21, 1)[0][:, 0]
_LOG_WEIGHTS = np.log(normal_rule(21, 1)[1])
# Where results are all or nothing, a variance would grow without end. This is a half-normal prior
# of scale 10 on a logit's SD, which other data do not feel.
_PENALTY = 1 / (2 * 10**2)
# With next to no errors the counts say nothing of a variance, and the delta method would pass on
# an endless error. This is how far from its estimate a logit's variance is then taken to lie.
_REACH = 2.0
_MOST_ROUNDS = 150
_LEAST_SHARE = 0.02
# Changes in nearly all the rows' linear predictors, as shares of their standard errors.
_SETTLED = 5e-4
_UNSETTLED = 0.05


@dataclass(frozen=True, eq=False)
class Counts:
    """Rows of counts, as in `Rows`, each with a log-likelihood in its linear predictor η.

    That is ``right × log expit(η) + wrong × log expit(−η) + between × log(1 − exp(−η))``. The last
    term is what the people between two thresholds add, where η is the gap between their logits.
    `guesses` are rough values of η.
    """

    studies: Ints
    fixed: Floats
    random: Floats
    right: Floats
    wrong: Floats
    between: Floats
    guesses: Floats

    def log_likelihoods(self, predictors: Floats) -> Floats:
        """Each row's log-likelihood, at a row of values for each."""
        people = (self.right + self.wrong)[:, None]
        found = people * special.log_expit(predictors) - self.wrong[:, None] * predictors
        gaps = np.flatnonzero(self.between)
        widths = np.maximum(predictors[gaps], 1e-12)
        found[gaps] += self.between[gaps, None] * np.log(-np.expm1(-widths))
        return found

    def first_rows(self) -> Rows:
        """The normal rows that touch the likelihoods at `guesses`."""
        risks = special.expit(self.guesses)
        scores = self.right - (self.right + self.wrong) * risks
        weights = (self.right + self.wrong) * risks * (1 - risks)
        gaps = np.flatnonzero(self.between)
        odds = 1 / np.expm1(self.guesses[gaps])
        scores[gaps] += self.between[gaps] * odds
        weights[gaps] += self.between[gaps] * odds * (1 + odds)
        weighted = scores + weights * self.guesses
        return Rows(self.studies, self.fixed, self.random, weights, weighted)


def fit_counts(counts: Counts, linked: Flags | None = None) -> Uncertainty:
    """Fit the model. `linked` is as for `Search`."""
    rows = counts.first_rows()
    search = Search(rows, restricted=True, linked=linked, penalty=_PENALTY)
    point = search.start(rows)
    last = counts.guesses
    change = math.inf
    share = 1.0
    for _ in range(_MOST_ROUNDS):
        peak = search.climb(rows, point, care=1e-10 / min(change, 1.0) ** 2)[0]
        point = point + share * (peak - point)
        solution = search.solve(rows, point)
        means, variances = _predictors(solution)
        errors = variances + ((rows.fixed @ solution.covariance) * rows.fixed).sum(axis=1)
        previous = change
        change = float(np.quantile(abs(means - last) / np.sqrt(errors), 0.99))
        weights, weighted, skews = _matched(counts, rows, means, variances + 1e-4 * errors)
        if change < _SETTLED * share:
            break
        if change > previous:
            # The normal rows hold only near the variances at which they were matched.
            share = max(0.7 * share, _LEAST_SHARE)
        last = means
        own_share = max(share, 0.6)
        rows = replace(
            rows,
            weights=rows.weights + own_share * (weights - rows.weights),
            weighted=rows.weighted + own_share * (weighted - rows.weighted),
        )
    if not change < _UNSETTLED:
        raise DataError(
            "The counts are too few, or too near all or nothing, for the model to settle. Check "
            "the studies that stand apart, or use fewer terms."
        )
    if change < _SETTLED * share:
        # The last steps, which put a variance that is heading for 0 exactly there.
        solution = search.solve(rows, search.climb(rows, point)[0])
    changes = search.changes
    reach = _REACH + np.diag(solution.between).max()
    return Uncertainty(solution, changes, _skew_slopes(solution, changes, skews), reach)


def _predictors(solution: Solution) -> tuple[Floats, Floats]:
    """The mean and variance of each row's linear predictor, given its study's data."""
    rows = solution.rows
    own = (rows.random * solution.deviations[rows.studies]).sum(axis=1)
    covariances = solution.deviation_covariances[rows.studies]
    variances = np.einsum("ia,iab,ib->i", rows.random, covariances, rows.random)
    return rows.fixed @ solution.coefficients + own, variances


def _matched(
    counts: Counts, rows: Rows, means: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats]:
    """New weights and weighted responses, and the log-likelihoods' mean third derivatives."""
    errors = np.sqrt(variances)
    shifts = errors[:, None] * _NODES
    slopes = rows.weighted - rows.weights * means
    stand_in = shifts * (slopes[:, None] - rows.weights[:, None] * shifts / 2)
    logs = counts.log_likelihoods(means[:, None] + shifts) - stand_in
    logs += _LOG_WEIGHTS
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    centres, squares, cubes = (shares @ _NODES[:, None] ** [1, 2, 3]).T
    spreads = np.maximum(squares - centres**2, 0.1)
    thirds = cubes - centres * (3 * squares - 2 * centres**2)
    # Each likelihood is log-concave, so a weight can fall below 0 only by the error of the sums.
    weights = np.maximum(rows.weights + (1 / spreads - 1) / variances, rows.weights / 10)
    moves = errors * np.clip(centres, -2, 2)
    slopes = slopes + moves * (1 / variances + weights - rows.weights)
    return weights, slopes + weights * means, thirds / (spreads * errors) ** 3


def _skew_slopes(solution: Solution, changes: Floats, skews: Floats) -> Floats:
    """How the likelihoods' skew moves the coefficients' scores with each change of covariance."""
    rows = solution.rows
    pulled = (rows.random @ solution.between)[:, None]
    random = rows.random - (pulled @ solution.random_information[rows.studies])[:, 0]
    fixed = rows.fixed - (pulled @ solution.cross_information[rows.studies])[:, 0]
    return ((random @ changes) * random).sum(axis=2) @ (fixed * skews[:, None]) / 2


def half_counts(design: Floats, right: Floats, sizes: Floats) -> Floats:
    """What to add to both counts of each row so that every estimate is finite; as a rule, nothing.

    Where a logistic regression would run off, as when no study has an error, it is half a person
    for each coefficient, shared out by leverage as in Firth's (1993) penalty.
    """
    basis, triangle = np.linalg.qr(design * np.sqrt(sizes / sizes.sum())[:, None])
    scaled = design @ np.linalg.inv(triangle)

    def propose(point: Floats) -> tuple[float, Floats, float]:
        logits = scaled @ point
        risks = special.expit(logits)
        score = (right - sizes * risks) @ scaled
        step = inverse((scaled.T * (sizes * risks * (1 - risks))) @ scaled) @ score
        value = sizes @ special.log_expit(logits) - (sizes - right) @ logits
        return float(value), step, 1e-5 * float(score @ step)

    risks = special.expit(scaled @ climb(propose, np.zeros(design.shape[1]))[0])
    if np.linalg.eigvalsh((scaled.T * (sizes * risks * (1 - risks))) @ scaled)[0] > 1e-3:
        return np.zeros(len(design))
    return (basis**2).sum(axis=1) / 2
