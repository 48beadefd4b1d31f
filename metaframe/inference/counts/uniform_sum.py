"""The distribution of a weighted mean of independent uniform numbers."""

import numpy as np

from metaframe._support.types import Floats


class UniformSum:
    """The distribution function, by convolution on a grid. The weights must sum to 1.

    Adding a uniform term averages the function so far over a window of that term's width. Only
    sums of positive numbers enter, so a small probability keeps its accuracy, and what error the
    grid leaves makes it larger.
    """

    def __init__(self, weights: Floats) -> None:
        largest, *others = np.sort(weights)[::-1].tolist()
        cells = max(8192, 100 * len(weights))
        # The distribution is symmetric, so its lower half will do.
        self._points = np.linspace(0, 0.5, cells + 1)
        self._below = np.minimum(self._points / largest, 1.0)
        for weight in others:
            self._below = _window_means(self._below, 2 * cells * weight)

    def at_most(self, total: float) -> float:
        """The probability of a sum no greater than `total`."""
        tail = float(np.interp(min(total, 1 - total), self._points, self._below))
        return min(tail, 0.5) if total <= 0.5 else 1 - min(tail, 0.5)


def _window_means(values: Floats, width: float) -> Floats:
    """The mean of a broken line over the `width` cells before each point; 0 before it starts."""
    areas = np.append(0.0, np.cumsum((values[1:] + values[:-1]) / 2))
    whole, part = int(width), width % 1
    # The area up to a point that lies `part` of a cell before each point.
    earlier = areas - part * (values - part / 2 * np.diff(values, prepend=0.0))
    kept = max(len(values) - whole, 0)
    return (areas - np.append(np.zeros(len(values) - kept), earlier[:kept])) / width
