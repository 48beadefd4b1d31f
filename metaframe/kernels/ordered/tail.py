"""The Poisson-binomial tail behind the distribution of an order statistic."""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel


@kernel
def at_least(chances: NDArray[np.float64], needed: int) -> float:
    """The probability that at least `needed` of these independent events happen."""
    exactly, following, reached = np.zeros(needed), np.zeros(needed), 0.0
    exactly[0] = 1.0
    for chance in chances:
        reached += exactly[needed - 1] * chance
        following[0] = exactly[0] * (1 - chance)
        for count in range(needed - 1):
            following[count + 1] = exactly[count + 1] * (1 - chance) + exactly[count] * chance
        exactly, following = following, exactly
    return min(reached, 1.0)
