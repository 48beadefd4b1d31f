"""The CR2 adjustment of one large cluster, in time linear in its effects.

With Σ the cluster's covariance and X its rotated design, the adjusted score is g′e, where
g = Σ(Σ² − XX′Σ)^−½ Σ⁻¹X. The inverse root is the integral of (2/π)(A + t²)⁻¹ over t, and Σ + it is
a diagonal plus nested terms of rank one, so each step is a few sums within groups.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.designs.clusters.likelihood import ByUpdates, SortedEffects, covariance_terms

# The trapezoid's step in log t, and how far it runs beyond Σ's eigenvalues.
_STEP, _MARGIN = 0.5, 22.0
_FULL_LEVERAGE = 1e-6


def large_cluster(
    layout: SortedEffects, factors: Sequence[Floats], rows: Ints, columns: Floats
) -> tuple[Floats, Floats] | None:
    """The whitened `columns` of design and residuals, and the adjusted basis.

    None if the cluster determines some contrast alone, which needs the full matrices.
    """
    order = np.argsort(rows)
    diagonal, shared = covariance_terms(layout, factors, slice(rows.min(), rows.max() + 1))

    def times(values: Floats) -> Floats:
        return values * diagonal + sum(w * u * r.spread(r.total(values * u)) for r, u, w in shared)

    def solve(values: Any, shift: complex = 0) -> Any:
        stacked = np.vstack([values, *(u for _, u, _ in shared)]) / (diagonal + shift)
        for i, (runs, u, weight) in enumerate(shared):
            image = stacked[len(values) + i].copy()
            lost = weight / (1 + weight * runs.total(image * u))
            stacked -= image * runs.spread(runs.total(stacked * u) * lost)
        return stacked[: len(values)]

    x = columns[order, :-1].T
    weighted, pushed, p = solve(x), times(x), len(x)
    if np.linalg.eigvalsh(x @ weighted.T)[-1] > 1 - _FULL_LEVERAGE:
        return None
    largest = diagonal.max() + sum(abs(w) * r.total(u * u).max() for r, u, w in shared)
    total = np.zeros_like(x)
    for t in np.exp(
        np.arange(math.log(diagonal.min()) - _MARGIN, math.log(largest) + _MARGIN, _STEP)
    ):
        images = -solve(np.vstack([weighted, x]), 1j * t).imag / t
        core = np.eye(p) - pushed @ images[p:].T
        total += t * (images[:p] + np.linalg.solve(core, pushed @ images[:p].T).T @ images[p:])
    scores = times(total * 2 * _STEP / math.pi)
    whitening = ByUpdates(diagonal, shared)
    white, adjusted = np.empty_like(columns), np.empty_like(columns[:, :-1])
    white[order] = whitening.apply(columns[order].T).T
    adjusted[order] = whitening.apply(times(scores)).T
    return white, adjusted
