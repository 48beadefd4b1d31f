"""One table's two binomial counts, when the effect is fixed and the baseline fits best."""

import math
from typing import Any

import numpy as np
from scipy import special

from metaframe._support.types import Floats


def fitted_risks(measure: str, effect: Any, e1: Any, n1: Any, e0: Any, n0: Any) -> tuple[Any, Any]:
    """The treated and the control risk, by the closed forms of Miettinen and Nurminen (1985).

    `effect` is on the analysis scale.
    """
    events, total = e1 + e0, n1 + n0
    if measure == "risk_difference":
        effect = np.clip(effect, -1 + 1e-9, 1 - 1e-9)
        second = ((n1 + 2 * n0) * effect - total - events) / total
        first = ((n0 * effect - total - 2 * e0) * effect + events) / total
        q = second**3 / 27 - first * second / 6 + e0 * effect * (1 - effect) / (2 * total)
        p = np.where(q < 0, -1, 1) * np.sqrt(np.maximum(second**2 / 9 - first / 3, 1e-300))
        angle = (math.pi + np.arccos(np.clip(q / p**3, -1, 1))) / 3
        control = np.clip(2 * p * np.cos(angle) - second / 3, *np.clip([-effect, 1 - effect], 0, 1))
        return np.clip(control + effect, 0, 1), control
    ratio = np.exp(effect)
    if measure == "risk_ratio":
        linear = (n1 + e0) * ratio + e1 + n0
        root = np.sqrt(np.maximum(linear**2 - 4 * total * ratio * events, 0))
        control = np.minimum(2 * events / (linear + root), np.minimum(1, 1 / ratio))
        return np.minimum(control * ratio, 1), control
    # The controls' odds solve a quadratic, whose two forms each avoid a cancellation.
    square, linear = ratio * (total - events), ratio * (n1 - events) + n0 - events
    root = np.sqrt(linear**2 + 4 * square * events)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = np.where(linear > 0, 2 * events / (linear + root), (root - linear) / (2 * square))
        return special.expit(np.log(odds) + effect), special.expit(np.log(odds))


def profile_likelihood(measure: str, effect: Any, e1: Any, n1: Any, e0: Any, n0: Any) -> Floats:
    """The log-likelihood less its greatest, with the baseline maximised out."""
    total = np.zeros(np.broadcast(effect, e1).shape)
    risks = fitted_risks(measure, effect, e1, n1, e0, n0)
    for events, size, risk in zip((e1, e0), (n1, n0), risks, strict=True):
        for count, chance in ((events, risk), (size - events, 1 - risk)):
            total -= special.rel_entr(count, size * np.maximum(chance, 1e-300))
    if measure == "risk_difference":
        # No difference lies beyond ±1.
        total -= (n1 + n0) * 100 * np.maximum(np.abs(effect) - 1, 0) ** 2
    return total


def score_statistic(measure: str, effect: Floats, *table: Floats, moved: float = 0.0) -> Floats:
    """Each table's z for a risk ratio or difference, positive where its own is above `effect`.

    A continuity correction takes `moved` events from the controls' count to the treated's.
    """
    e1, n1, e0, n0 = table
    p1, p0 = fitted_risks(measure, effect, *table)
    treated = (e1 + moved) / n1
    control = (e0 - moved) / n0
    if measure == "risk_ratio":
        factor = np.exp(effect)
        gap = treated - factor * control
    else:
        factor = np.ones_like(effect)
        gap = treated - control - effect
    variance = p1 * (1 - p1) / n1 + factor**2 * p0 * (1 - p0) / n0
    return gap / np.sqrt(np.maximum(variance, 1e-300))


def score_limits(
    measure: str, critical: float, *table: Floats, correction: float = 0.0
) -> tuple[Floats, Floats]:
    """Each table's score interval for a risk ratio or difference, on the analysis scale."""
    e1, _, e0, _ = table
    ratio = measure == "risk_ratio"
    reach = 40.0 if ratio else 1.0
    limits = []
    for side in (-1, 1):
        low, high = np.full(len(e1), -reach), np.full(len(e1), reach)
        for _ in range(50):
            middle = (low + high) / 2
            scores = score_statistic(measure, middle, *table, moved=side * correction)
            below = scores > -side * critical
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        endless = ratio & ((e1 if side < 0 else e0) <= correction)
        limits.append(np.where(endless, side * math.inf, (low + high) / 2))
    return limits[0], limits[1]
