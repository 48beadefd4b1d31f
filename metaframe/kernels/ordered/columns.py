"""Order statistics of every column of a matrix."""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# A sorting network costs K log² K but works on many columns at once; selection is linear in K.
_MOST_SORTED = 128


@kernel
def _sort_columns(values: Floats, weights: Floats, weighted: bool) -> None:
    """Sort every column by Batcher's merge exchange. If `weighted`, the weights move along."""
    k, columns = values.shape
    top = 1
    while 2 * top < k:
        top *= 2
    bit = top
    while bit > 0:
        reach, match, gap = top, 0, bit
        while gap > 0:
            for i in range(k - gap):
                if i & bit != match:
                    continue
                low, high = values[i], values[i + gap]
                if weighted:
                    low_weight, high_weight = weights[i], weights[i + gap]
                    for r in range(columns):
                        a, b, swap = low_weight[r], high_weight[r], high[r] < low[r]
                        low_weight[r], high_weight[r] = b if swap else a, a if swap else b
                for r in range(columns):
                    a, b = low[r], high[r]
                    low[r], high[r] = b if b < a else a, a if b < a else b
            gap, reach, match = reach - bit, reach // 2, bit
        bit //= 2


@kernel
def _split(
    values: Floats, weights: Floats, weighted: bool, start: int, stop: int, bound: float
) -> int:
    """Move the values below `bound` to the front of a range, without branching on them."""
    front = np.uint64(start)
    for i in range(np.uint64(start), np.uint64(stop)):
        value = values[i]
        values[i], values[front] = values[front], value
        if weighted:
            weights[i], weights[front] = weights[front], weights[i]
        front += np.uint64(value < bound)
    return int(np.int64(front))


@kernel
def _select(values: Floats, weights: Floats, weighted: bool, start: int, place: int) -> None:
    """Partition the values from `start` on round the one that belongs at `place`."""
    stop = len(values)
    while start <= place < stop and stop - start > 1:
        pivot = values[place]
        front = _split(values, weights, weighted, start, stop, pivot)
        if front > place:
            stop = front
        elif front > start:
            start = front
        else:
            # The pivot is the least value: step over all its ties at once.
            start = _split(values, weights, weighted, start, stop, np.nextafter(pivot, np.inf))


@kernel
def arrange_columns(values: Floats, weights: Floats, weighted: bool, places: Ints) -> None:
    """Put each column's order statistics at the ascending `places`, with lesser values before.

    If `weighted`, the weights move with their values.
    """
    k, columns = values.shape
    if k <= _MOST_SORTED or len(places) > 2:
        _sort_columns(values, weights, weighted)
        return
    column, column_weights = np.empty(k), np.empty(k)
    for r in range(columns):
        for i in range(k):
            column[i] = values[i, r]
            if weighted:
                column_weights[i] = weights[i, r]
        for j in range(len(places)):
            _select(column, column_weights, weighted, places[j - 1] + 1 if j else 0, places[j])
        for i in range(k):
            values[i, r] = column[i]
            if weighted:
                weights[i, r] = column_weights[i]
