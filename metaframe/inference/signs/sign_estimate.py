"""The point estimate of a sign test: the middle of the stretch where the p-value is largest."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise

from metaframe.inference.roots import boundary

_PROBES_PER_GAP = 8
# The ends of the stretch are located to this share of the gap between two studies.
_RESOLUTION = 2.0**-30


def most_plausible(
    tail: Callable[[float], float],
    past_centre: Callable[[float], bool],
    jumps: Sequence[float],
    drifts: bool,
) -> float:
    """Find where the two tails balance, then the flat stretch of the p-value there.

    Parameters
    ----------
    tail : callable
        The smaller tail probability at a null value.
    past_centre : callable
        Whether the lower tail is the larger one at a null value.
    jumps : sequence of float
        The distinct effects, ascending. The p-value spikes at these points, which are left out.
    drifts : bool
        Whether the p-value can rise away from the balance point, as it does between two studies
        when only the weights change.
    """
    if len(jumps) == 1:
        return jumps[0]
    gaps = range(len(jumps) - 1)
    after = bisect_left(gaps, True, key=lambda i: past_centre((jumps[i] + jumps[i + 1]) / 2))
    near = jumps[max(after - 1, 0) : after + 2]
    width = (near[-1] - near[0]) * _RESOLUTION

    def off_jumps(null: float, direction: float) -> float:
        index = bisect_left(jumps, null)
        return null + direction * width if index < len(jumps) and jumps[index] == null else null

    start, stop = (near[0] + near[1]) / 2, (near[-2] + near[-1]) / 2
    if after == 0:
        start = near[0]
    if after == len(gaps):
        stop = near[-1]
    centre = boundary(past_centre, stop, start, width / 2)
    probes = [centre - width, centre + width]
    if drifts:
        for low, high in pairwise(near):
            step = (high - low - 2 * width) / _PROBES_PER_GAP
            probes += [low + width + i * step for i in range(_PROBES_PER_GAP + 1)]
    heights = {probe: tail(off_jumps(probe, 1)) for probe in probes}
    floor = max(heights.values()) * (1 - 1e-10)
    highest = [probe for probe, height in heights.items() if height >= floor]

    def end(inside: float, direction: int) -> float:
        def level(null: float) -> bool:
            return tail(off_jumps(null, direction)) >= floor

        last, step = jumps[-1] if direction > 0 else jumps[0], direction * width * 16
        while (last - inside - step) * direction > 0 and level(inside + step):
            inside, step = inside + step, step * 16
        if (last - inside) * direction <= 0:
            return last
        outside = inside + step if (last - inside - step) * direction > 0 else last
        found = boundary(level, inside, outside, width)
        snapped = jumps[
            bisect_left(jumps, found - 2 * width) : bisect_right(jumps, found + 2 * width)
        ]
        return snapped[0] if snapped else found

    return (end(min(highest), -1) + end(max(highest), 1)) / 2
