"""Profile-likelihood intervals for variances and correlations."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from metaframe.inference.clusters.coordinates import Fixed, Unstructured
from metaframe.inference.clusters.search import Minimum, Search
from metaframe.inference.roots import root_between


def variance_interval(
    search: Search, best: Minimum, component: int, outcome: int, level: float
) -> tuple[float, float]:
    """The variances that a likelihood-ratio test does not reject."""
    if search.confounded[component]:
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


def _profile(
    search: Search, best: Minimum, component: int, held: tuple[int, ...], level: float
) -> Callable[[float], float]:
    """How far the root of the likelihood ratio is above its critical value, by the value held."""
    critical, spreads = float(special.ndtri((1 + level) / 2)), search.spreads[component]

    def excess(value: float) -> float:
        coordinates = list(search.coordinates)
        coordinates[component] = (
            Unstructured(spreads, held, value) if len(spreads) > 1 else Fixed(np.sqrt([[value]]))
        )
        gain = search.descend(coordinates, best.factors).deviance - best.deviance
        return math.sqrt(max(gain, 0.0)) - critical

    return excess
