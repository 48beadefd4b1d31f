"""Freeman and Tukey's double arcsine, whose map to a proportion depends on a sample size."""

from typing import Any

import numpy as np

from metaframe._support.types import Floats
from metaframe._support.wording import interval, number


def transform(proportions: Any, n: Any) -> Any:
    """The mean of the two angles, as in metafor; Freeman and Tukey took their sum."""
    events = np.multiply(proportions, n)
    return (np.arcsin(np.sqrt(events / (n + 1))) + np.arcsin(np.sqrt((events + 1) / (n + 1)))) / 2


def back_transform(angles: Any, n: Any) -> Any:
    """Miller's (1978) inverse. Angles beyond those of 0 and 1 give 0 and 1."""
    least, most = transform(0.0, n), transform(1.0, n)
    doubled = 2 * np.clip(angles, least, most)
    # His formula, with the cosine taken out of the root so that it is accurate near one half.
    sine, cosine = np.sin(doubled), np.cos(doubled)
    inside = (1 - cosine * np.sqrt(1 + 2 / n - (cosine / (n * sine)) ** 2)) / 2
    return np.where(angles <= least, 0.0, np.where(angles >= most, 1.0, np.clip(inside, 0, 1)))[()]


def harmonic_mean(sizes: Floats) -> float:
    """The size at which a pooled angle becomes a proportion."""
    return float(1 / np.mean(1 / sizes))


def size_warnings(y: Floats, v: Floats, sizes: Floats) -> list[str]:
    """A warning if the choice of size moves the common-effect result enough to matter.

    The rival is the arithmetic mean, which suits weights that are proportional to the sizes.
    """
    precision = np.sum(1 / v)
    angles = np.sum(y / v) / precision + np.array([0, -1.96, 1.96]) / np.sqrt(precision)
    size, other_size = harmonic_mean(sizes), float(sizes.mean())
    ours, other = back_transform(angles, size), back_transform(angles, other_size)
    gaps = abs(ours - other)
    moves_estimate = gaps[0] > 0.1 * min(other[0], 1 - other[0]) + 1e-12
    if not moves_estimate and gaps.max() <= (other[2] - other[1]) / 4:
        return []
    return [
        f"The studies' sizes, from {sizes.min():,.0f} to {sizes.max():,.0f}, differ enough to "
        "matter to the Freeman–Tukey back-transform. At their harmonic mean, "
        f"{number(size)}, which is used, the common-effect proportion is {number(ours[0])} "
        f"{interval(*ours[1:])}; at their arithmetic mean, {number(other_size)}, it is "
        f"{number(other[0])} {interval(*other[1:])}. Prefer GLMM() on the default logit scale, "
        'or scale="arcsine".'
    ]
