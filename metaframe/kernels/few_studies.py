"""The errors of simulated studies, and the estimates of τ² from simulated residuals."""

from metaframe._support.types import Floats
from metaframe.kernels.jit import deferred_kernel, kernel
from metaframe.kernels.random import next_normals, open_stream
from metaframe.kernels.weighted import estimate_variance


@deferred_kernel(lambda seed, first_draw, out: 80 * out.size)
def fill_normals(seed: int, first_draw: int, out: Floats) -> None:
    """Standard normal numbers, with each column from the stream of its own draw."""
    for column in range(out.shape[1]):
        state = open_stream(seed, first_draw + column)
        for i in range(0, out.shape[0], 2):
            state, first, second = next_normals(state)
            out[i, column] = first
            if i + 1 < out.shape[0]:
                out[i + 1, column] = second


@kernel
def estimate_each(
    residuals: Floats, v: Floats, design: Floats, estimator: int, work: Floats, out: Floats
) -> None:
    """Each row's estimate of τ²."""
    for draw in range(len(residuals)):
        out[draw] = estimate_variance(residuals[draw], v, design, estimator, work)
