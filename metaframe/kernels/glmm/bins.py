"""Group each study's possible counts into bins, and give the bins' probabilities.

`nodes` is a rising grid of true effects. A bin is about as wide as the grid is there, so small
counts each have their own, and a study of any size has no more bins than there are nodes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.glmm.laws import EXTREME, NEGLIGIBLE, mode, rise, rough_variance
from metaframe.kernels.jit import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# In the count's standard deviations.
_NARROWEST_BIN = 0.1
# Beyond this variance, the normal curve gives a tail to within 0.001 at a fraction of the cost.
_NORMAL_VARIANCE = 1e5


@kernel
def fill_edges(laws: Floats, offsets: Floats, nodes: Floats, edges: Floats, starts: Ints) -> None:
    """Write each bin's least count. Study i's bins begin at ``starts[i]``."""
    used = 0
    for i in range(len(offsets)):
        law = laws[i, 0], laws[i, 1], laws[i, 2]
        starts[i], edges[used] = used, 0.0
        for j in range(1, len(nodes)):
            effect = offsets[i] + (nodes[j - 1] + nodes[j]) / 2
            count = mode(law, math.exp(min(effect, EXTREME)))
            if count - edges[used] > _NARROWEST_BIN * math.sqrt(rough_variance(law, count)):
                used += 1
                edges[used] = count
        used += 1
    starts[len(offsets)] = used


@kernel
def fill_masses(
    laws: Floats,
    offsets: Floats,
    nodes: Floats,
    edges: Floats,
    starts: Ints,
    sums: Floats,
    masses: NDArray[np.float32],
) -> None:
    """Write the probability of each bin (column) at each node (row), into zeros.

    `sums` is scratch space, as long as `edges`.
    """
    for i in range(len(offsets)):
        law = laws[i, 0], laws[i, 1], laws[i, 2]
        first, last = starts[i], starts[i + 1] - 1
        home = first
        for j in range(len(nodes)):
            ratio = math.exp(min(max(offsets[i] + nodes[j], -EXTREME), EXTREME))
            centre = mode(law, ratio)
            while home < last and edges[home + 1] <= centre:
                home += 1
            variance = rough_variance(law, centre)
            if variance > _NORMAL_VARIANCE:
                below, scale = 0.0, math.sqrt(2 * variance)
                for b in range(first, last):
                    upto = math.erfc((centre + 0.5 - edges[b + 1]) / scale) / 2
                    masses[j, b] = upto - below if upto - below > NEGLIGIBLE else 0.0
                    below = upto
                masses[j, last] = 1 - below
                continue
            low = high = home
            sums[home] = total = weight = 1.0
            count = centre
            while count < law[0]:
                weight *= ratio * rise(law, count)
                count += 1
                if weight < NEGLIGIBLE:
                    break
                if high < last and count >= edges[high + 1]:
                    high += 1
                    sums[high] = 0.0
                sums[high] += weight
                total += weight
            weight, count = 1.0, centre
            while count > 0:
                count -= 1
                weight /= ratio * rise(law, count)
                if weight < NEGLIGIBLE:
                    break
                if count < edges[low]:
                    low -= 1
                    sums[low] = 0.0
                sums[low] += weight
                total += weight
            for b in range(low, high + 1):
                masses[j, b] = sums[b] / total
