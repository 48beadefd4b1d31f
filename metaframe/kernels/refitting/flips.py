"""Numbered patterns of sign flips, made when needed so that none has to be stored."""

import numpy as np

from metaframe.kernels.jit import kernel
from metaframe.kernels.random import next_bits, open_stream


@kernel
def flip_bits(seed: int, pattern: int, study: int, k: int) -> np.uint64:
    """One bit for each of the 64 studies from `study` on, set where the pattern flips it.

    Pattern 0 flips nothing. With a negative seed a pattern is its own binary digits.
    """
    if seed < 0 or pattern == 0:
        return np.uint64(pattern)
    return next_bits(open_stream(seed, pattern * ((k + 63) // 64) + study // 64))[1]
