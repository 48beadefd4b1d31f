"""Priors on τ, and the posterior of a mean effect and of τ by quadrature over τ."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.errors import ArgumentTypeError, OptionError
from metaframe.inference.few_studies.weighted_fits import weighted_fits
from metaframe.inference.roots import root_between

_TAILS = np.array([1e-12, 1e-6, 1e-3, 0.1, 0.5])


class Prior(NamedTuple):
    """A density, with `landmarks` that span nearly all of its mass."""

    words: str
    log_density: Callable[[Floats], Floats]
    support: tuple[float, float]
    landmarks: Floats


def half_normal(scale: float) -> Prior:
    """The half-normal prior."""
    landmarks, words = scale * np.array([0.25, 9.0]), f"half-normal with scale {scale:g}"
    return Prior(words, partial(_log_half_normal, scale), (0, math.inf), landmarks)


def from_scipy(distribution: Any) -> Prior:
    """The prior that a frozen distribution of scipy.stats describes."""
    if not all(hasattr(distribution, name) for name in ("dist", "logpdf")) or not hasattr(
        distribution.dist, "logpdf"
    ):
        raise ArgumentTypeError(
            f"tau_prior={distribution!r} must be a frozen, continuous distribution of "
            "scipy.stats, such as stats.halfcauchy(scale=0.5)."
        )
    low, high = distribution.support()
    if np.ndim(low) or not 0 <= low < high:
        raise OptionError(
            f"tau_prior={call_of(distribution)} must be one valid distribution with no negative "
            "values, since τ is a standard deviation. Try stats.halfnorm(scale=0.5)."
        )
    landmarks = np.concatenate([distribution.ppf(_TAILS), distribution.isf(_TAILS)])
    words = f"scipy.stats.{call_of(distribution)}"
    return Prior(words, distribution.logpdf, (float(low), float(high)), landmarks)


def call_of(distribution: Any) -> str:
    """The call that makes a frozen distribution, whose own repr is only an address."""
    given = [*map(str, distribution.args), *(f"{k}={x}" for k, x in distribution.kwds.items())]
    return f"{distribution.dist.name}({', '.join(given)})"


def _log_half_normal(scale: float, tau: Floats) -> Floats:
    return math.log(math.sqrt(2 / math.pi) / scale) - (tau / scale) ** 2 / 2


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_TOLERANCE = 1e-9
_MOST_ROUNDS = 40
_MOST_PANELS = 4_000


class NormalMixture:
    """A mixture of normal distributions."""

    def __init__(self, weights: Floats, means: Floats, variances: Floats) -> None:
        self._weights, self._means, self._sds = weights, means, np.sqrt(variances)

    def tail(self, value: float, side: int) -> float:
        """The probability below (−1) or above (1) a value."""
        chances = special.ndtr(side * (self._means - value) / self._sds)
        return min(float(self._weights @ chances), 1.0)

    def limit(self, tail: float, side: int) -> float:
        """The value with this probability below (−1) or above (1) it."""
        own = self._means - side * special.ndtri(tail) * self._sds
        # Measuring from the heaviest part keeps the digits, however far the lightest ones spread.
        heaviest = np.argmax(self._weights)
        origin, unit = own[heaviest], self._sds[heaviest]
        low, high = np.arcsinh((np.array([own.min(), own.max()]) - origin) / unit)

        def excess(point: float) -> float:
            return self.tail(origin + unit * math.sinh(point), side) - tail

        return float(origin + unit * math.sinh(root_between(excess, low - 0.1, high + 0.1)))

    def interval(self, level: float) -> tuple[float, float]:
        """The central interval."""
        return self.limit((1 - level) / 2, -1), self.limit((1 - level) / 2, 1)

    def density(self, values: Floats) -> Floats:
        """The density at each value."""
        scores = (values[:, None] - self._means) / self._sds
        return np.exp(-(scores**2) / 2) @ (self._weights / self._sds) / math.sqrt(2 * math.pi)


class Posterior:
    """The normal–normal model, with a flat prior on the mean.

    Attributes
    ----------
    mean, new_effect : NormalMixture
        The distributions of the mean effect, and of a new study's true effect.
    """

    def __init__(self, y: Floats, v: Floats, prior: Prior) -> None:
        self._origin = float(y[np.argmin(v)])
        self._y, self._v, self._prior = y - self._origin, v, prior
        self._edges = _refine(self._log_kernel, _first_edges(self._y, v, prior))
        tau, weights = _rule(self._edges[:-1], self._edges[1:])
        log_density = self._log_kernel(tau)
        masses = weights * np.exp(log_density - log_density.max())
        self._log_total = log_density.max() + math.log(masses.sum())
        masses /= masses.sum()
        self._below = np.concatenate([[0], np.cumsum(masses.sum(axis=1))])
        tau, masses = tau[masses > 0], masses[masses > 0]
        _, means, variances = self._fits(tau)
        self.mean = NormalMixture(masses, means + self._origin, variances)
        self.new_effect = NormalMixture(masses, means + self._origin, variances + tau**2)
        self._tau, self._shares = tau, masses * variances

    def tau_density(self, tau: Floats) -> Floats:
        """The posterior density of τ."""
        return np.exp(self._log_kernel(tau) - self._log_total)

    def tau_quantile(self, probability: float) -> float:
        """The value of τ with this posterior probability below it."""
        panel = min(int(np.searchsorted(self._below, probability)), len(self._edges) - 1) - 1
        start, stop = self._edges[panel : panel + 2]

        def excess(share: float) -> float:
            tau, weights = _rule(np.array([start]), np.array([start + share * (stop - start)]))
            inside = (weights * self.tau_density(tau)).sum() if share else 0.0
            return float(self._below[panel] + inside - probability)

        share = root_between(excess, 0, 1, 1e-10) if excess(1) > 0 else 1.0
        return float(start + share * (stop - start))

    def study_weights(self) -> Floats:
        """Each study's weight in the posterior mean of the mean effect."""
        parts = zip(self._shares, self._tau, strict=True)
        return sum((share / (self._v + tau**2) for share, tau in parts), np.zeros(len(self._v)))

    def _fits(self, tau: Floats) -> tuple[Floats, Floats, Floats]:
        return weighted_fits(self._y, self._v, np.ones((len(self._y), 1)), tau**2)

    def _log_kernel(self, tau: Floats) -> Floats:
        deviance, _, variance = self._fits(tau.ravel())
        return self._prior.log_density(tau) + ((np.log(variance) - deviance) / 2).reshape(tau.shape)


def _rule(starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights, a row per panel."""
    widths = (stops - starts)[:, None]
    return starts[:, None] + widths * _NODES, widths * _WEIGHTS


def _first_edges(y: Floats, v: Floats, prior: Prior) -> Floats:
    """Panels that double in width over every scale that the prior or the data suggest."""
    low, high = prior.support
    marks = prior.landmarks[(prior.landmarks > 0) & np.isfinite(prior.landmarks)]
    least = min(marks.min(), math.sqrt(v.min()) / 8)
    most = min(max(marks.max(), 64 * (np.ptp(y) + math.sqrt(v.max()))), 1e150)
    doubling = least * 2.0 ** np.arange(math.ceil(math.log2(most) - math.log2(least)) + 1)
    return np.unique(np.clip(np.concatenate([[low], marks, doubling]), low, high))


def _refine(log_density: Callable[[Floats], Floats], edges: Floats) -> Floats:
    """Halve panels until their halves agree with them."""
    starts, stops, log_total = edges[:-1], edges[1:], -math.inf
    for _ in range(_MOST_ROUNDS):
        middles = (starts + stops) / 2
        tau, weights = _rule(np.r_[starts, starts, middles], np.r_[stops, middles, stops])
        with np.errstate(divide="ignore"):
            logs = (log_density(tau) + np.log(weights)).reshape(3, len(starts), -1)
        log_total = max(log_total, float(logs[1:].max()))
        whole, left, right = np.exp(np.minimum(logs - log_total, 700)).sum(axis=2)
        rough = np.abs(whole - left - right) > _TOLERANCE
        # A peak narrower than the nodes' spacing may lie just inside the next panel.
        rough = np.convolve(rough, [1, 1, 1])[1:-1] > 0
        if not rough.any() or len(edges) > _MOST_PANELS:
            break
        edges = np.union1d(edges, middles[rough])
        starts, stops = np.r_[starts[rough], middles[rough]], np.r_[middles[rough], stops[rough]]
        starts, stops = np.sort(starts), np.sort(stops)
    return edges
