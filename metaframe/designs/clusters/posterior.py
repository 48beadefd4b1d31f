"""The posterior of the coefficients and of a new true effect, over every level's variance.

The coefficients have a flat prior. The reference prior gives each variance θ the density
1 / (θ + s), where s is the variance with which the data show one of its random effects. In a
balanced design that is Box and Tiao's prior, and with one level it is near Berger and Deely's.

The integral is a weighted sum over a fixed, evenly spread set of points, so nothing is random. They
are placed by `_Proposal`, which is the posterior of a balanced design that resembles the data.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from scipy import special

from metaframe._support.parallel import one_blas_thread
from metaframe._support.types import Flags, Floats
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.pieces import Pieces
from metaframe.methods.priors import Prior
from metaframe.numerics.joint_tests import ModeratorTest, mixture_test
from metaframe.numerics.mixtures import NormalMixture, NormalMixtures

# The step of the differences that give the likelihood's curvature, as a share of each variance.
_STEP = 1e-4
# The points reach this multiple of each variance. With one degree of freedom, 0.01% lies beyond.
_REACH = 1e8


def _n_points(data: ClusteredData) -> int:
    """Fewer where each is costly. Such data have many groups, and so a simple posterior."""
    n = data.effects.k
    if n <= 2_000 and not data.is_crossed:
        return 512
    return 128 if n > 20_000 else 256


@cache
def _even_points(n: int, size: int) -> Floats:
    """Points in the unit cube. Each coordinate takes every midpoint, in the order of i√prime."""
    primes = [p for p in range(2, 8 * size) if all(p % q for q in range(2, p))]
    steps = np.r_[1 / n, np.sqrt(primes[: size - 1])]
    ranks = (np.outer(np.arange(n), steps) % 1).argsort(axis=0).argsort(axis=0)
    return (ranks + 0.5) / n


class _Proposal:
    """A distribution of the variances that is a little wider than their posterior.

    In a balanced design the likelihood is that of independent mean squares. The expectation φ of
    each is its own variance plus multiples of those further in, so its posterior is an inverse
    gamma, cut off where its own variance would be negative.
    """

    def __init__(self, pieces: Pieces, free: Flags) -> None:
        estimates = np.array([piece.estimate for piece in pieces.pieces])
        sizes = (estimates + pieces.noise(estimates))[free]
        traces, slopes, information = _derivatives(pieces, estimates, free, _STEP * sizes)
        self._estimates = estimates[free]
        # Beyond this, rounding could leave a covariance matrix without a Cholesky factor.
        self._ceiling = 1e12 * pieces.layout.v.min()
        n = len(sizes)
        self._mixing = np.eye(n)
        self._means, self._shapes, self._rates = np.empty((3, n))
        least = (np.diag(information) / traces) ** 2
        for j in range(n):
            curvature = max(information[j, j], least[j])
            shares = information[j, j + 1 :] / curvature
            self._mixing[j, j + 1 :] = shares
            information[j + 1 :, j + 1 :] -= curvature * np.outer(shares, shares)
            traces[j + 1 :] -= traces[j] * shares
            df = max(max(traces[j], 0.0) ** 2 / curvature, 1.0)
            # Far against the bound at 0, the slope and not the curvature sets the width.
            mean = math.sqrt(df / max(curvature, slopes[j] ** 2 / 32))
            prior_power = min(mean / sizes[j], 1.0)
            flattening = 1 - 0.5 / math.sqrt(n)
            self._means[j] = mean
            self._shapes[j] = flattening * max(df / 2 + prior_power - 1, 0.5)
            self._rates[j] = flattening * mean * max(df - slopes[j] * mean, 0.01 * df) / 2

    def draw(self, points: Floats) -> Floats:
        """The variances at these points of the unit cube."""
        variances = np.zeros(points.shape)
        for j in reversed(range(len(self._means))):
            offset, low, high = self._range(variances, j)
            gammas = special.gammaincinv(self._shapes[j], low + points[:, j] * (high - low))
            with np.errstate(divide="ignore"):
                found = self._rates[j] / gammas - offset
            variances[:, j] = np.where(high > low, np.maximum(found, 0), 0)
        return variances

    def log_density(self, variances: Floats) -> Floats:
        """At each row. It is infinite where `draw` had no room left, so that has no weight."""
        total = np.zeros(len(variances))
        for j, (shape, rate) in enumerate(zip(self._shapes, self._rates, strict=True)):
            offset, low, high = self._range(variances, j)
            gammas = rate / np.maximum(variances[:, j] + offset, 1e-100 * rate)
            total += special.xlogy(shape + 1, gammas) - gammas - math.lgamma(shape) - math.log(rate)
            with np.errstate(divide="ignore"):
                total -= np.log(high - low)
        return total

    def _range(self, variances: Floats, j: int) -> tuple[Floats, Floats, Floats]:
        """φ less its own variance, given those further in; and the gamma's chances at φ's ends."""
        moved = (variances - self._estimates)[:, j + 1 :] @ self._mixing[j, j + 1 :]
        offset = self._means[j] - self._estimates[j] + moved
        least = np.maximum(offset, 1e-100 * self._rates[j])
        most = least + np.clip(self._ceiling, 1e3 * self._means[j], _REACH * self._means[j])
        low, high = special.gammainc(self._shapes[j], self._rates[j] / np.array([most, least]))
        return offset, low, high


def _derivatives(
    pieces: Pieces, at: Floats, free: Flags, steps: Floats
) -> tuple[Floats, Floats, Floats]:
    """The slopes of the log-determinants and of the whole deviance, and twice the information."""
    n = len(steps)
    moves = np.eye(len(at))[free] * steps[:, None]
    first, second = np.triu_indices(n)
    found = pieces.evaluate(at + np.vstack([0 * at, moves, moves[first] + moves[second]]))
    gains = found.log_determinants[1:] - found.log_determinants[0]
    bends = np.empty((n, n))
    bends[first, second] = bends[second, first] = gains[first] + gains[second] - gains[n:]
    # Rounding can hide a piece of which the data say almost nothing.
    traces = np.maximum(gains[:n], 1e-12) / steps
    bends[np.diag_indices(n)] = np.maximum(np.diag(bends), 1e-16)
    slopes = traces + (found.squares[1 : n + 1] - found.squares[0]) / steps
    return traces, slopes, bends / np.outer(steps, steps)


class Posterior:
    """Weighted sets of variances, each with the coefficients' normal posterior.

    Parameters
    ----------
    fitted : Components
        Estimated variances, about which the points are placed.
    prior : Prior, optional
        For the SD of a true effect over all levels, of which every split among the levels is then
        as likely. The default is the reference prior.
    """

    @one_blas_thread
    def __init__(self, fitted: Components, prior: Prior | None = None) -> None:
        self._pieces = pieces = Pieces(fitted)
        self._free = ~np.array([piece.lost for piece in pieces.pieces])
        points = _even_points(_n_points(fitted.data), len(pieces.pieces))[:, : self._free.sum()]
        if not self._free.any():
            variances, log_weights = self._filled(points[:1]), np.zeros(1)
        elif prior is None:
            variances, log_weights = self._by_reference(points)
        else:
            variances, log_weights = self._by_prior(points, prior)
        found = pieces.evaluate(variances)
        log_weights -= (found.log_determinants + found.squares) / 2
        weights = np.exp(log_weights - log_weights.max())
        kept = weights > 1e-12
        self.weights = weights[kept] / weights[kept].sum()
        self._variances = variances[kept]
        self._coefficients = found.coefficients[kept]
        self._roots = found.roots[kept]

    def of_contrast(self, contrast: Floats) -> NormalMixture:
        """The posterior of a combination of the coefficients."""
        means, variances = self._moments(contrast[None])
        return NormalMixture(self.weights, means[0], variances[0])

    def of_rows(self, contrasts: Floats) -> NormalMixtures:
        """That of each of several."""
        means, variances = self._moments(contrasts)
        return NormalMixtures(self.weights, means, np.sqrt(variances))

    def of_new_effects(self, contrasts: Floats, effects: Flags) -> NormalMixtures | None:
        """That of true effects with these means, which vary as `effects` do; None if unknown."""
        sizes = np.mean(self._pieces.loadings[:, effects] ** 2, axis=1)
        if sizes[~self._free].any():
            return None
        means, variances = self._moments(contrasts)
        return NormalMixtures(self.weights, means, np.sqrt(variances + self._variances @ sizes))

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        """The tail of Wald's test that some contrasts are all 0, averaged over the variances."""
        triangles = np.asarray(np.linalg.qr((contrasts @ self._roots).swapaxes(1, 2), mode="r"))
        estimates = (self._coefficients @ contrasts.T)[:, :, None]
        scores = np.linalg.solve(triangles.swapaxes(1, 2), estimates)
        return mixture_test(self.weights, np.sum(scores**2, axis=(1, 2)), len(contrasts))

    def unbounded(self, contrasts: Floats) -> Flags:
        """Whether each one's error depends on a variance that cannot be estimated."""
        if self._free.all():
            return np.zeros(len(contrasts), dtype=bool)
        without, with_lost = np.sum((contrasts @ self._lost_roots) ** 2, axis=2)
        return with_lost > (1 + 1e-8) * without

    def typical_factors(self, n: int) -> Iterator[list[Floats]]:
        """The components' factors at `n` sets of variances that stand for all, with one weight."""
        order = np.argsort(self._variances @ np.mean(self._pieces.loadings**2, axis=1))
        places = np.searchsorted(self.weights[order].cumsum(), (np.arange(n) + 0.5) / n)
        return map(self._pieces.factors, self._variances[order[places]])

    def _moments(self, contrasts: Floats) -> tuple[Floats, Floats]:
        variances = np.sum((contrasts @ self._roots) ** 2, axis=2)
        return contrasts @ self._coefficients.T, variances.T

    def _filled(self, free: Floats) -> Floats:
        variances = np.zeros((len(free), len(self._free)))
        variances[:, self._free] = free
        return variances

    def _by_reference(self, points: Floats) -> tuple[Floats, Floats]:
        """Sets of variances, and the log of each one's prior over the density it was drawn from."""
        proposal = _Proposal(self._pieces, self._free)
        drawn = proposal.draw(points)
        variances = self._filled(drawn)
        sizes = (variances + self._pieces.noise(variances))[:, self._free]
        return variances, -np.log(sizes).sum(axis=1) - proposal.log_density(drawn)

    def _by_prior(self, points: Floats, prior: Prior) -> tuple[Floats, Floats]:
        """As `_by_reference`, with as many again from the prior, which may be the narrower."""
        proposal = _Proposal(self._pieces, self._free)
        sizes = np.mean(self._pieces.loadings[self._free] ** 2, axis=1)
        n = len(sizes)
        logs = np.linspace(
            math.log(prior.quantile(1e-5)), math.log(prior.quantile(1 - 1e-5)), 2_000
        )
        left = np.exp(2 * np.interp(points[:, 0], prior.below(np.exp(logs)), logs))
        own = np.empty(points.shape)
        for j in range(1, n):
            own[:, j] = left * (1 - points[:, j] ** (1 / (n - j)))
            left = left - own[:, j]
        own[:, 0] = left
        drawn = np.vstack([proposal.draw(points), own / sizes])
        drawn = drawn[drawn.any(axis=1)]
        totals = drawn @ sizes
        log_prior = prior.log_density(np.sqrt(totals)) - (n - 0.5) * np.log(totals)
        log_prior += math.lgamma(n) + np.log(sizes).sum() - math.log(2)
        return self._filled(drawn), log_prior - np.logaddexp(log_prior, proposal.log_density(drawn))

    @cached_property
    def _lost_roots(self) -> Floats:
        estimates = np.array([piece.estimate for piece in self._pieces.pieces])
        raised = np.where(self._free, estimates, self._pieces.noise(estimates))
        return self._pieces.evaluate(np.array([estimates, raised])).roots
