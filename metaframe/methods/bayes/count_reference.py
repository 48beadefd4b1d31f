"""The reference posterior of raw counts, whose intervals are meant to hold at every τ.

The prior on τ is Berger and Deely's, with variances that come from the tables' margins. Three
things that a posterior would average over are taken at their worst instead.

- **Which arm varies.** Two arms are analysed given their total of events. If the true effects vary
  through the treated arm's risk, studies with a higher ratio have more events and count for more;
  if through the controls', fewer. To first order a study's mean effect then seems moved by
  g·(π − s)·τ²v/(τ² + v). Here v is its variance, π the treated share of its information, g the
  slope of its log information in the baseline, and s the share of an effect that moves the
  controls. Each limit is taken at the worse of s = 0 and s = 1.
- **The prior of a proportion or rate.** Jeffreys' prior suits one binomial count. Where τ leaves
  the mean uncertain, its slope pulls a small proportion upwards. Each limit is taken with that pull
  or without it, whichever is worse.
- **No heterogeneity.** Sparse counts say little of τ, and the prior favours large values, at which
  the same counts point to a mean further out. So a tail is never less than the one at τ = 0, times
  the likelihood of τ = 0 relative to the best.
"""

import math
from functools import cached_property, partial

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.methods.bayes.count_posterior import CountPosterior
from metaframe.methods.bayes.count_tables import mean_prior, rough_estimates
from metaframe.methods.bayes.normal_posterior import Marginals
from metaframe.methods.counts.count_fit import informative, table_counts
from metaframe.methods.counts.two_binomials import fitted_risks
from metaframe.methods.priors import Prior, reference_prior
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.numerics.mixtures import Distribution, NormalMixture
from metaframe.numerics.quadrature import TabulatedMixture

# On a log or logit scale. Where every study has an empty arm, no τ is too large for the data.
LARGEST_TAU = 10.0
_SHARES = (0.0, 1.0)
# How far above the highest log rate the prior for a mean rate turns down.
_RATE_HEADROOM = 3.0


def margin_variances(data: StudyData) -> Floats:
    """The variance of each study's estimate, as its margins alone give it."""
    if "e0" not in data.raw:
        return rough_estimates(data)[1] ** 2
    e1, n1, e0, n0 = table_counts(data)
    events = e1 + e0
    if data.measure == "rate_ratio":
        return (n1 + n0) ** 2 / (n1 * n0 * events)
    risks = np.minimum(events, n1 + n0 - 0.5) / (n1 + n0)
    if data.measure == "risk_ratio":
        return (1 / n1 + 1 / n0) * (1 - risks) / risks
    return (1 / n1 + 1 / n0) / (risks * (1 - risks))


def bounded_reference_prior(variances: Floats, max_tau: float) -> Prior:
    """The reference prior up to a bound, which makes it a proper distribution."""
    least = min(math.sqrt(variances.min()), max_tau) / 1000
    logs = np.linspace(math.log(least), math.log(max_tau), 200)
    improper = reference_prior(variances)
    heights = np.exp(improper.log_density(np.exp(logs)) + logs)
    cells = np.diff(logs) * (heights[1:] + heights[:-1]) / 2
    below = np.cumsum(np.append(heights[0] / 2, cells))
    return improper._replace(
        log_density=partial(_scaled_density, improper, math.log(below[-1]), max_tau),
        below=partial(_interpolated, logs, np.log(below / below[-1])),
        support=(0, max_tau),
        landmarks=np.array([least, max_tau]),
        proper=True,
    )


def _scaled_density(prior: Prior, log_total: float, max_tau: float, tau: Floats) -> Floats:
    return np.where(tau <= max_tau, prior.log_density(tau) - log_total, -math.inf)


def _interpolated(logs: Floats, log_below: Floats, tau: Floats) -> Floats:
    at = np.log(np.maximum(tau, 1e-300))
    return np.exp(np.interp(at, logs, log_below) + 2 * np.minimum(at - logs[0], 0))


class Envelope:
    """The heaviest tails of several distributions, each times a weight, about a central one.

    The first on each side has a weight of 1.
    """

    def __init__(
        self,
        central: TabulatedMixture | NormalMixture,
        sides: dict[int, list[tuple[float, Distribution]]],
    ) -> None:
        self.central = central
        self._sides = sides

    def tail(self, value: float, side: int) -> float:
        """The greatest weighted probability below (−1) or above (1) a value."""
        return max(weight * each.tail(value, side) for weight, each in self._sides[side])

    def limit(self, tail: float, side: int) -> float:
        """The value at which `tail` gives this probability."""
        found = self._sides[side][0][1].limit(tail, side)
        for weight, each in self._sides[side][1:]:
            if weight * each.tail(found, side) > tail:
                found = each.limit(tail / weight, side)
        return found

    @property
    def sd(self) -> float:
        """That of the central distribution."""
        return self.central.sd

    def density(self, values: Floats) -> Floats:
        """That of the central distribution."""
        return self.central.density(values)


class ReferenceCountPosterior(CountPosterior):
    """The posterior of ratios, proportions or rates, with the allowances described above."""

    def __init__(self, data: StudyData, prior: Prior) -> None:
        super().__init__(data, prior, float(rough_estimates(data)[0].max()) + _RATE_HEADROOM)

    def marginals(self, contrast: Floats) -> Marginals:
        mean = self.tabulated(contrast)
        biases = self._biases @ np.linalg.solve(self._triangle.T, contrast)
        moved = {-1: mean.moved(-biases.max(axis=0)), 1: mean.moved(-biases.min(axis=0))}
        likelihoods = self.masses / self._weights
        common = float(likelihoods[0] / likelihoods.max()), mean.only(0)
        return Marginals(
            Envelope(mean, {side: [(1.0, each), common] for side, each in moved.items()}),
            Envelope(
                self._new_effect(mean),
                {side: [(1.0, self._new_effect(each))] for side, each in moved.items()},
            ),
        )

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        tests = (self._joint_test(contrasts, shifts) for shifts in self._biases)
        return max(tests, key=lambda test: test.p_value)

    @cached_property
    def _biases(self) -> Floats:
        """The bias of the peak at each τ: with none, and then in each case that is allowed for."""
        found = [np.zeros_like(self._peaks)]
        if "e0" not in self._data.raw:
            return np.array([*found, self._pull_of_prior()])
        treated, slopes, information = _arms(self._data, self.peak_means)
        squares = self.taus[:, None] ** 2
        weights = np.zeros_like(information)
        weights[:, self.tables.rows] = self._curvatures()
        pulls = weights * slopes * squares / (1 + squares * information)
        for share in _SHARES:
            scores = (pulls * (treated - share)) @ self._basis
            found.append(np.linalg.solve(self._information, scores[:, :, None])[:, :, 0])
        return np.array(found)

    def _pull_of_prior(self) -> Floats:
        """How far the mean's prior moves the peak, times τ's share of a study's variance."""
        slopes = mean_prior(self._measure, self.peak_means, self._rate_ceiling)[1]
        scores = slopes @ self._basis / len(self._basis)
        pulls = np.linalg.solve(self._information, scores[:, :, None])[:, :, 0]
        squares = self.taus[:, None] ** 2
        return pulls * squares / (squares + np.median(margin_variances(self._data)))


def _arms(data: StudyData, effects: Floats) -> tuple[Floats, Floats, Floats]:
    """At these effects: each study's π, g and information."""
    e1, n1, e0, n0 = table_counts(data)
    if data.measure == "rate_ratio":
        treated = special.expit(effects + np.log(n1 / n0))
        return treated, np.ones_like(treated), (e1 + e0) * treated * (1 - treated)
    risks = fitted_risks(data.measure, np.clip(effects, -30, 30), e1, n1, e0, n0)
    # Half a person keeps a risk off 1, where a risk ratio's information has no end.
    p1 = np.clip(risks[0], 1e-100, 1 - 0.5 / (n1 + 1))
    p0 = np.clip(risks[1], 1e-100, 1 - 0.5 / (n0 + 1))
    if data.measure == "odds_ratio":
        in_treated = n1 * p1 * (1 - p1)
        in_controls = n0 * p0 * (1 - p0)
        slopes = 1 - 2 * p1, 1 - 2 * p0
    else:
        in_treated = n1 * p1 / (1 - p1)
        in_controls = n0 * p0 / (1 - p0)
        slopes = 1 / (1 - p1), 1 / (1 - p0)
    treated = in_treated / (in_treated + in_controls)
    return treated, (1 - treated) * slopes[0] + treated * slopes[1], treated * in_controls


def prior_for_counts(data: StudyData, max_tau: float) -> Prior:
    """The reference prior of these counts. A bound of 0 stands for one too small to matter."""
    if data.measure == "risk_difference":
        variances, largest = pooled_variances(data), 1.0
    else:
        variances, largest = margin_variances(informative(data)), LARGEST_TAU
    if max_tau >= largest:
        return bounded_reference_prior(variances, largest)
    bound = max(max_tau, 1e-4 * math.sqrt(variances.min()))
    at_bound = reference_prior(variances, bound).at_bound
    return bounded_reference_prior(variances, bound)._replace(at_bound=at_bound)


def pooled_variances(data: StudyData) -> Floats:
    """The variances of risk differences, at risks that are pooled over the studies.

    A study's own difference has no bias however sparse its counts, but its own variance rises with
    it, and weights made of that would pull the mean towards 0. Each arm gets one event and one
    non-event in all. With moderators, an arm's fitted risk is taken where that gives more.
    """
    e1, n1, e0, n0 = table_counts(data)
    variances = np.zeros(data.k)
    for events, n in (e1, n1), (e0, n0):
        basis = np.linalg.qr(data.design.matrix * np.sqrt(n)[:, None])[0]
        fitted = basis @ (basis.T @ (events / np.sqrt(n))) / np.sqrt(n)
        behind = n / np.maximum((basis**2).sum(axis=1), 1e-12)
        fitted = (np.clip(fitted, 0, 1) * behind + 1) / (behind + 2)
        pooled = (events.sum() + 1) / (n.sum() + 2)
        variances += np.maximum(fitted * (1 - fitted), pooled * (1 - pooled)) / n
    return variances
