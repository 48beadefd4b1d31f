"""The seeded random stream: SplitMix64, with a stream of its own for each replicate.

A replicate's numbers depend on the seed and its index alone, so results do not depend on how
replicates are shared among threads. The state is a plain integer that callers pass along.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def open_stream(seed: int, replicate: int) -> np.uint64:
    """The first state of one replicate's stream."""
    return _mix(_mix(np.uint64(seed) + _STEP) + np.uint64(replicate) * _STEP)


@kernel
def next_bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The next state and 64 random bits."""
    state = np.uint64(state) + _STEP
    return state, _mix(state)


@kernel
def next_uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state and a number strictly between 0 and 1."""
    state, bits = next_bits(state)
    return state, (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def next_normals(state: np.uint64) -> tuple[np.uint64, float, float]:
    """The next state and two independent standard normal numbers, by the polar method."""
    while True:
        state, first = next_uniform(state)
        state, second = next_uniform(state)
        first, second = 2 * first - 1, 2 * second - 1
        radius = first * first + second * second
        if radius < 1:
            factor = math.sqrt(-2 * math.log(radius) / radius)
            return state, first * factor, second * factor


@kernel
def shuffle(state: np.uint64, values: NDArray[Any]) -> np.uint64:
    """Shuffle fewer than 2**24 values in place, and return the next state."""
    for last in range(len(values) - 1, 0, -1):
        state, bits = next_bits(state)
        # Scaling 40 bits avoids a division; the bias is below len(values) / 2**40.
        pick = ((bits >> np.uint64(24)) * np.uint64(last + 1)) >> np.uint64(40)
        values[last], values[pick] = values[pick], values[last]
    return state
