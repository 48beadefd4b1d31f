"""The marginal likelihood of the counts, and its maximum."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.parallel import map_chunks
from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.studies import StudyData
from metaframe.kernels.glmm.laws import fill_marginals
from metaframe.numerics.roots import root_between

LAW_NAMES = {
    "odds_ratio": "hypergeometric",
    "risk_ratio": "binomial",
    "proportion": "binomial",
    "rate": "Poisson",
    "rate_ratio": "binomial",
}


@dataclass(frozen=True, eq=False)
class StudyCounts:
    """The studies whose count could have been other than it was.

    Attributes
    ----------
    rows : numpy.ndarray
        Their positions in the data.
    laws : numpy.ndarray
        A row for each, as `kernels.glmm.laws` describes.
    counts : numpy.ndarray
        Counted from the least that the law allows.
    offsets : numpy.ndarray
        What is added to the true effect: a log exposure, or a log ratio of exposures.
    """

    rows: Ints
    laws: Floats
    counts: Floats
    offsets: Floats

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def ends(self) -> Floats:
        """-1 for a count that is the least possible, 1 for the greatest, and 0 between."""
        return (self.counts == self.laws[:, 0]) * 1.0 - (self.counts == 0)

    @property
    def interior(self) -> Flags:
        """The studies whose own estimate is finite."""
        return self.ends == 0

    @property
    def saturated(self) -> float:
        """What the kernels leave out of the log probability of the counts."""
        size, other, _ = self.laws.T
        if np.isfinite(other).all():
            return 0.0
        if np.isfinite(size).all():
            return saturated_binomials(self.counts, size)
        counts = self.counts
        return float((special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)).sum())

    @cached_property
    def rough_effects(self) -> tuple[Floats, Floats]:
        """Estimates and their precisions with 0.5 added, for starting values only."""
        size, other, floor = self.laws.T
        above = np.array([size - self.counts, other - self.counts]) + 0.5
        below = (
            np.array([self.counts, np.where(other < math.inf, floor + self.counts, other)]) + 0.5
        )
        logs = [
            np.log(np.where(cells < math.inf, cells, 1)).sum(axis=0) for cells in (below, above)
        ]
        return logs[0] - logs[1] - self.offsets, 1 / (1 / above + 1 / below).sum(axis=0)


def saturated_binomials(events: Floats, n: Floats) -> float:
    """The log probability of binomial counts, each at its own proportion."""
    rest = n - events
    ways = special.gammaln(n + 1) - special.gammaln(events + 1) - special.gammaln(rest + 1)
    return float((ways + special.xlogy(events, events / n) + special.xlogy(rest, rest / n)).sum())


def study_counts(data: StudyData) -> StudyCounts:
    """The counts that carry the information, sorted so that the rows' order cannot matter."""
    raw, zero, endless = data.raw, np.zeros(data.k), np.full(data.k, math.inf)
    if data.measure == "proportion":
        law, counts, offsets = (raw["n"], endless, zero), raw["events"], zero
    elif data.measure == "rate":
        law, counts, offsets = (endless, endless, zero), raw["events"], np.log(raw["time"])
    elif data.measure == "odds_ratio":
        events = raw["e1"] + raw["e0"]
        least = np.maximum(0, events - raw["n0"])
        room = raw["n1"] - least, events - least
        law = np.minimum(*room), np.maximum(*room), np.abs(events - raw["n0"])
        counts, offsets = raw["e1"] - least, zero
    else:
        treated, control = ("n1", "n0") if data.measure == "risk_ratio" else ("t1", "t0")
        law, counts = (raw["e1"] + raw["e0"], endless, zero), raw["e1"]
        offsets = np.log(raw[treated] / raw[control])
    order = np.lexsort((counts, offsets, *law))
    rows = order[law[0][order] > 0]
    return StudyCounts(rows, np.column_stack(law)[rows], counts[rows], offsets[rows])


# A gain in log-likelihood that is too small to prefer a larger τ for.
_FLAT = 1e-8
# About how many terms of the hypergeometric sums one call of the kernel should take on.
_CHUNK_WORK = 200_000


class Point(NamedTuple):
    """The best coefficients at one τ. `terms` has each study's log-likelihood and derivatives."""

    value: float
    tau: float
    weights: Floats
    terms: Floats

    @property
    def slope(self) -> float:
        """Twice the derivative of the log-likelihood by τ², less what counts as flat."""
        total = self.terms[2].sum() / self.tau if self.tau else self.terms[5].sum()
        return float(total) - _FLAT


class Likelihood:
    """The likelihood when the studies' mean effects are ``known + matrix @ coefficients``.

    At each τ it is log-concave in the coefficients, so Newton's method finds them. It need not
    have one peak in τ, which is therefore scanned. The work is done on `weights` of an orthonormal
    basis, since moderators such as a year can be nearly collinear.
    """

    def __init__(self, studies: StudyCounts, matrix: Floats, known: Floats | float = 0.0) -> None:
        self._studies = studies
        self._basis, self._triangle = np.linalg.qr(matrix)
        self._offsets = studies.offsets + known
        effects, self._precisions = studies.rough_effects
        self._effects = effects - known
        summed = np.isfinite(studies.laws[:, 1])
        work = np.mean(10 + summed * np.sqrt(self._precisions))
        self._chunk = math.ceil(_CHUNK_WORK / work)

    def maximum(self, ceiling: float) -> Point:
        """The best point with τ at most `ceiling`."""
        roots = np.sqrt(self._precisions)
        start = np.linalg.lstsq(self._basis * roots[:, None], self._effects * roots, rcond=None)[0]
        scan = [self._best_at(0.0, start)]
        spread = np.abs(self._effects - self._basis @ start).max()
        while scan[-1].tau < ceiling and (scan[-1].slope > 0 or scan[-1].tau < spread):
            tau = 2 * scan[-1].tau or min(0.5 / roots.max(), 0.5)
            scan.append(self._best_at(min(tau, ceiling), scan[-1].weights))
        peaks = [self._peak(*pair) for pair in pairwise(scan) if pair[0].slope > 0 > pair[1].slope]
        best = scan[0]
        for point in (*peaks, *scan[1:]):
            if point.value > best.value + _FLAT:
                best = point
        return best

    def coefficients(self, point: Point) -> Floats:
        """The coefficients of the matrix as it was given."""
        return np.linalg.solve(self._triangle, point.weights)

    def covariance_root(self, point: Point, tau_is_free: bool) -> Floats:
        """R such that R @ R.T is the coefficients' block of the inverse observed information."""
        information = self._information(point.terms)
        cross, curvature = self._basis.T @ point.terms[4], point.terms[5].sum()
        if tau_is_free and curvature < 0:
            information = information + np.outer(cross, cross) / curvature
        sizes, directions = np.linalg.eigh(information)
        return np.linalg.solve(self._triangle, directions / np.sqrt(np.maximum(sizes, 1e-12)))

    def _peak(self, rising: Point, falling: Point) -> Point:
        seen = {rising.tau: rising, falling.tau: falling}

        def at(tau: float) -> Point:
            if tau not in seen:
                seen[tau] = self._best_at(tau, seen[min(seen, key=lambda t: abs(t - tau))].weights)
            return seen[tau]

        low, high = rising.tau, falling.tau
        return at(root_between(lambda tau: at(tau).slope, low, high, 1e-7 * high))

    def _best_at(self, tau: float, weights: Floats) -> Point:
        point = self._at(tau, weights)
        for _ in range(200 if len(weights) else 0):
            gradient = self._basis.T @ point.terms[1]
            step = np.linalg.solve(self._information(point.terms), gradient)
            gain = gradient @ step
            if gain < 1e-14:
                break
            # Far from the peak the likelihood is nearly linear, and Newton's step is too long.
            step *= min(1.0, 4 * (1 + tau) / np.abs(self._basis @ step).max())
            trial = self._at(tau, point.weights + step)
            if gain < 1e-5:
                # The next error is of the order of gain², and the values differ mostly by rounding.
                return trial
            for _ in range(30):
                if trial.value >= point.value:
                    break
                step /= 2
                trial = self._at(tau, point.weights + step)
            if not trial.value > point.value:
                break
            point = trial
        return point

    def _information(self, terms: Floats) -> Floats:
        return (self._basis.T * np.maximum(-terms[3], 1e-10)) @ self._basis

    def _at(self, tau: float, weights: Floats) -> Point:
        studies, fitted = self._studies, self._basis @ weights
        means = self._offsets + fitted
        guesses = tau * (self._effects - fitted) / (tau * tau + 1 / self._precisions)

        def fill(start: int, stop: int) -> Floats:
            part, terms = slice(start, stop), np.empty((6, stop - start))
            laws, counts = studies.laws[part], studies.counts[part]
            fill_marginals(laws, counts, guesses[part], means[part], float(tau), terms)
            return terms

        if len(studies) <= self._chunk:
            terms = fill(0, len(studies))
        else:
            terms = np.hstack(map_chunks(fill, len(studies), self._chunk, "Likelihood"))
        return Point(float(terms[0].sum()), tau, weights, terms)
