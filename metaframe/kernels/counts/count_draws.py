"""Random counts: uniform numbers to invert, and 2×k tables with fixed margins."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.random import next_uniform, open_stream

Floats = NDArray[np.float64]


@kernel
def fill_uniforms(seed: int, replicate: int, values: Floats) -> None:
    """Fill `values` from one replicate's stream."""
    state = open_stream(seed, replicate)
    for i in range(len(values)):
        state, values[i] = next_uniform(state)


@kernel
def log_choose(n: float, chosen: float) -> float:
    """The log of a binomial coefficient."""
    return math.lgamma(n + 1) - (math.lgamma(chosen + 1) + math.lgamma(n - chosen + 1))


@kernel
def _events_in_study(size: float, others: float, events: float, uniform: float) -> float:
    """Invert the hypergeometric distribution, taking counts in turn on both sides of its mode."""
    mode = (events + 1) * (size + 1) // (size + others + 2)
    ways = log_choose(size, mode) + log_choose(others, events - mode)
    rising = falling = math.exp(ways - log_choose(size + others, events))
    high = low = mode
    uniform -= rising
    while uniform > 0 and rising + falling > 1e-18:
        rising *= (size - high) * (events - high) / ((high + 1) * (others - events + high + 1))
        high += 1
        uniform -= rising
        if uniform <= 0:
            return high
        falling *= low * (others - events + low) / ((size - low + 1) * (events - low + 1))
        low -= 1
        uniform -= falling
        if uniform <= 0:
            return low
    return mode


@kernel
def count_unlikely_tables(
    sizes: Floats, events: float, threshold: float, seed: int, start: int, stop: int
) -> int:
    """How many random tables have a sum of log binomial coefficients of at most `threshold`."""
    participants, found = 0.0, 0
    for size in sizes:
        participants += size
    for replicate in range(start, stop):
        state = open_stream(seed, replicate)
        others, left, ways = participants, events, 0.0
        for size in sizes:
            others -= size
            state, uniform = next_uniform(state)
            drawn = _events_in_study(size, others, left, uniform)
            ways += log_choose(size, drawn)
            left -= drawn
        if ways <= threshold:
            found += 1
    return found
