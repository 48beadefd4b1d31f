"""Draws from the studies' confidence distributions: a row per study, a column per draw."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.random import next_normals, next_uniform, open_stream

Floats = NDArray[np.float64]


@kernel
def fill_normals(seed: int, stream: int, out: Floats) -> None:
    """Fill a vector with independent standard normal numbers."""
    state = open_stream(seed, stream)
    for i in range(0, len(out), 2):
        state, out[i], second = next_normals(state)
        if i + 1 < len(out):
            out[i + 1] = second


@kernel
def fill_uniforms(seed: int, stream: int, out: Floats) -> None:
    """Fill a vector with independent numbers strictly between 0 and 1."""
    state = open_stream(seed, stream)
    for i in range(len(out)):
        state, out[i] = next_uniform(state)


@kernel
def _next_gamma(state: np.uint64, shape: float) -> tuple[np.uint64, float]:
    """The next state and a gamma number of whole shape, by Marsaglia and Tsang's method."""
    if shape == 0:
        return state, 0.0
    centre = shape - 1 / 3
    while True:
        state, normal, _ = next_normals(state)
        state, uniform = next_uniform(state)
        cube = (1 + normal / math.sqrt(9 * centre)) ** 3
        if cube > 0 and (
            uniform < 1 - 0.0331 * normal**4
            or math.log(uniform) < normal**2 / 2 + centre * (1 - cube + math.log(cube))
        ):
            return state, centre * cube


@kernel
def fill_risks(seed: int, stream: int, events: Floats, sizes: Floats, out: Floats) -> None:
    """Fill each row with risks from the mid-p confidence distribution of x events in n.

    That is an even mixture of Beta(x, n − x + 1) and Beta(x + 1, n − x).
    """
    state = open_stream(seed, stream)
    for row in range(len(events)):
        for column in range(out.shape[1]):
            state, coin = next_uniform(state)
            shape = events[row] + (coin < 0.5)
            state, with_event = _next_gamma(state, shape)
            state, without = _next_gamma(state, sizes[row] + 1 - shape)
            out[row, column] = with_event / (with_event + without)
