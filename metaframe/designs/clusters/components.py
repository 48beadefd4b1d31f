"""The fitted variance components, their profile intervals, and their heterogeneity."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.types import Floats
from metaframe.core.heterogeneity import NORMAL_ESTIMATES, without_rounding
from metaframe.core.hooks import LogLikelihood
from metaframe.data.design import intercept_design
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.levels import Level
from metaframe.designs.clusters.likelihood import Deviance, SortedEffects, regress
from metaframe.designs.clusters.search import Diagonal, Fixed, Minimum, Search, Unstructured
from metaframe.numerics.roots import root_between


def variance_interval(
    search: Search, best: Minimum, component: int, outcome: int, level: float
) -> tuple[float, float]:
    """The variances that a likelihood-ratio test does not reject."""
    if search.confounded[component][outcome]:
        return 0.0, math.inf
    spread = float(search.spreads[component][outcome])
    profile = _profile(search, best, component, (outcome,), level)
    # In standard deviations, the root of the likelihood ratio is nearly a straight line.
    excess = cache(lambda sd: profile(sd**2))
    estimate = float(np.linalg.norm(best.factors[component][outcome]))
    low = 0.0
    if estimate > 0 and excess(0.0) > 0:
        low = root_between(excess, 0.0, estimate, 1e-7 * estimate)
    inside, outside = estimate, estimate + spread
    while excess(outside) <= 0:
        if outside**2 > search.most:
            return low**2, math.inf
        inside, outside = outside, 3 * outside
    return low**2, root_between(excess, inside, outside, 1e-8 * outside) ** 2


def correlation_interval(
    search: Search, best: Minimum, component: int, pair: tuple[int, int], level: float
) -> tuple[float, float]:
    """The correlations that a likelihood-ratio test does not reject."""
    first, second = best.factors[component][list(pair)]
    estimate = float(
        np.clip(first @ second / math.sqrt((first @ first) * (second @ second)), -1, 1)
    )
    excess = cache(_profile(search, best, component, pair, level))
    low, high = (
        end if excess(end) <= 0 else root_between(excess, estimate, end, 1e-7)
        for end in (-1.0, 1.0)
    )
    return low, high


def ratio_test(
    search: Search, best: Minimum, component: int, held: tuple[int, ...]
) -> tuple[float, float]:
    """The likelihood-ratio statistic that a variance or a correlation is 0, and its χ² p-value."""
    statistic = _deviance_gain(search, best, component, held, 0.0)
    return statistic, float(special.chdtrc(1, statistic))


def _profile(
    search: Search, best: Minimum, component: int, held: tuple[int, ...], level: float
) -> Callable[[float], float]:
    """How far the root of the likelihood ratio is above its critical value, by the value held."""
    critical = float(special.ndtri((1 + level) / 2))
    return lambda value: math.sqrt(_deviance_gain(search, best, component, held, value)) - critical


def _deviance_gain(
    search: Search, best: Minimum, component: int, held: tuple[int, ...], value: float
) -> float:
    """What the deviance gains if one outcome's variance, or two outcomes' correlation, is held."""
    spreads = search.spreads[component]
    coordinates = list(search.coordinates)
    own = coordinates[component]
    if isinstance(own, Diagonal):
        coordinates[component] = own.holding(held[0], value)
    elif len(spreads) > 1:
        coordinates[component] = Unstructured(spreads, held, value)
    else:
        coordinates[component] = Fixed(np.sqrt([[value]]))
    return max(search.descend(coordinates, best.factors).deviance - best.deviance, 0.0)


ESTIMATORS = ("REML", "ML", 0)
_COLUMNS = (
    *("component", "parameter", "groups", "estimate", "conf_low", "conf_high", "i2"),
    *("statistic", "p_value"),
)


@dataclass(frozen=True)
class ClusteredHeterogeneity:
    """Heterogeneity at all levels together. ``variance_components`` has each level's.

    Attributes
    ----------
    q, df, p_value : float
        Cochran's test among the effects, allowing for correlated sampling errors.
    i2 : float
        I², in percent.
    tau2 : float
        The variance of a true effect; its mean over the effects, if it differs by outcome.
    """

    q: float
    df: int
    p_value: float
    i2: float
    tau2: float


def _names(level: Level) -> list[str]:
    return [f"{level.name}: {name}" for name in level.outcome_names] or [level.name]


def _layout_of(data: Any) -> SortedEffects:
    if not data.is_crossed:
        return SortedEffects(data)
    # Its sparse matrices are slow to import, and few models need them.
    from metaframe.designs.clusters.crossed import CrossedEffects

    return CrossedEffects(data)


class Components:
    """The variance components of clustered data, by one of `ESTIMATORS`.

    With `start`, the factors of a fit to nearly the same data, only the peak near them is sought.

    Attributes
    ----------
    factors : list of numpy.ndarray
        For each of ``data.components``, L such that LL′ is its covariance matrix.
    lost : list of numpy.ndarray
        For each component, the variances that the moderators leave nothing to estimate from.
    converged : bool
    """

    def __init__(
        self, data: ClusteredData, estimator: str | float, start: list[Floats] | None = None
    ) -> None:
        self.data = data
        self.layout = _layout_of(data)
        self.estimator = estimator
        self.estimated = estimator != 0
        self._zeros = [np.zeros((len(rows),) * 2) for rows in self.layout.indicators]
        self.factors = self._zeros
        self.converged = True
        self.lost = [np.zeros(len(rows), dtype=bool) for rows in self.layout.indicators]
        if self.estimated:
            self._search = Search(self.layout, restricted=estimator == "REML")
            self._best = self._search.best(start)
            self.factors = self._best.factors
            self.converged = self._best.converged
            self.lost = self._search.confounded

    @property
    def confounded(self) -> list[str]:
        """The names of the variances in `lost`."""
        names = []
        for level, lost in zip(self.data.components, self.lost, strict=True):
            if lost.all():
                names.append(level.name)
            else:
                names += compress(_names(level), lost)
        return names

    def log_likelihood(self) -> LogLikelihood:
        """The maximum, with metafor's constants. It is restricted for REML alone."""
        restricted = self.estimator == "REML"
        effects = self.data.effects
        n = effects.residual_df if restricted else effects.k
        deviance = Deviance(self.layout, restricted).value(self.factors) + n * math.log(2 * math.pi)
        n_variances = len(self.table(None)) if self.estimated else 0
        n_coefficients = len(self.data.design.columns)
        return LogLikelihood(
            -deviance / 2, n_coefficients, n_variances, n, restricted, NORMAL_ESTIMATES
        )

    def explained_share(self) -> float:
        """R² in percent, of the variance over all levels; NaN where that is not one number."""
        data = self.data
        basis = np.linalg.qr(data.design.matrix)[0]
        has_the_mean = np.allclose(basis @ basis.sum(axis=0), 1, rtol=0, atol=1e-8)
        if not self.estimated or data.outcome_level or self.confounded or not has_the_mean:
            return math.nan
        plain = replace(data, effects=replace(data.effects, design=intercept_design(len(basis))))
        total = Components(plain, self.estimator).totals[0]
        return 100 * max(0.0, 1 - self.totals[0] / total) if total > 0 else math.nan

    @cached_property
    def variances(self) -> list[Floats]:
        """For each level, the variance of each of its random effects."""
        return [np.sum(factor**2, axis=1) for factor in self.factors]

    @cached_property
    def totals(self) -> Floats:
        """The variance of each effect's true value, over all levels."""
        pairs = zip(self.data.components, self.variances, strict=True)
        return np.sum([variances @ level.indicators() for level, variances in pairs], axis=0)

    def cluster_weights(self) -> Floats:
        """Each cluster's weight in the overall mean."""
        white = self.layout.whitening(self.factors)
        weights = white.apply_transpose(white.apply(np.ones((1, self.data.effects.k))))[0]
        return np.bincount(self.data.study_index[self.layout.order], weights).astype(float)

    def heterogeneity(self) -> ClusteredHeterogeneity:
        """Q and the total I². As in metafor, a common-effect model takes I² from Q."""
        q, df = regress(self.layout, self._zeros).squares, self.data.effects.residual_df
        q, total = without_rounding(q, self.layout.y, self.layout.v), float(self.totals.mean())
        i2 = total / (total + self._typical_variance(slice(None)))
        if not self.estimated:
            i2 = (q - df) / q if q > df else 0.0
        return ClusteredHeterogeneity(q, df, float(special.chdtrc(df, q)), 100 * i2, total)

    def table(self, level: float | None) -> pd.DataFrame:
        """Every variance and correlation. Without a `level` there are no limits or tests."""
        at_level = level if self.estimated else None
        rows = (
            r for i, each in enumerate(self.data.components) for r in self._rows(i, each, at_level)
        )
        return pd.DataFrame(rows, columns=_COLUMNS)

    def _rows(self, i: int, each: Level, level: float | None) -> Iterator[tuple[Any, ...]]:
        names = _names(each)
        present = np.array([np.bincount(each.groups, row) > 0 for row in each.indicators()])
        variances, unknown = self.variances[i], (math.nan, math.nan)
        for a, has in enumerate(each.indicators() > 0):
            limits = test = unknown
            if level is not None:
                limits = variance_interval(self._search, self._best, i, a, level)
                # Without its variance an outcome has no correlations, so that is no test of one.
                if (each.uncorrelated or len(names) == 1) and not self.lost[i][a]:
                    test = ratio_test(self._search, self._best, i, (a,))
            i2 = 100 * variances[a] / (self.totals[has].mean() + self._typical_variance(has))
            yield names[a], "variance", int(present[a].sum()), variances[a], *limits, i2, *test
        if each.uncorrelated:
            return
        for a, b in combinations(range(len(names)), 2):
            both, product = int(np.sum(present[a] & present[b])), variances[a] * variances[b]
            estimate, limits = math.nan, unknown if level is None else (-1.0, 1.0)
            test = unknown
            if both and product > 0:
                estimate = np.clip(self.factors[i][a] @ self.factors[i][b] / product**0.5, -1, 1)
                if level is not None:
                    limits = correlation_interval(self._search, self._best, i, (a, b), level)
                    test = ratio_test(self._search, self._best, i, (a, b))
            name = f"{names[a]}, {each.outcome_names[b]}"
            yield name, "correlation", both, estimate, *limits, math.nan, *test

    def _typical_variance(self, effects: Any) -> float:
        """Higgins and Thompson's typical sampling variance, among some of the effects."""
        left = self._residual_shares[effects]
        return float(left.sum() / np.sum(left / self.data.effects.v[effects]))

    @cached_property
    def _residual_shares(self) -> Floats:
        basis = np.linalg.qr(self.data.design.matrix / np.sqrt(self.data.effects.v)[:, None])[0]
        return np.maximum(1 - np.sum(basis**2, axis=1), 1e-16)
