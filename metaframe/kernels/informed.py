"""Each study's tabulated log-likelihood, integrated over a normal true effect.

A table has a row for each study: increasing effects, the log-likelihood there, and its slope.
Between nodes it is the cubic through those, and beyond them a straight line.
"""

import math

from metaframe._support.types import Floats
from metaframe.kernels.glmm.laws import log_likelihood
from metaframe.kernels.jit import kernel

# The trapezoid's largest steps, in the integrand's widths and in the study's own scale.
_WIDTHS, _SCALES = 1.1, 0.7
_LOG_NEGLIGIBLE = -15.0


@kernel
def tabulate_laws(laws: Floats, counts: Floats, nodes: Floats, out: Floats) -> None:
    """Write the log-likelihood and its slope at each study's nodes, for `glmm.laws`."""
    for i in range(len(counts)):
        law = laws[i, 0], laws[i, 1], laws[i, 2]
        for j in range(nodes.shape[1]):
            out[0, i, j], out[1, i, j], _ = log_likelihood(law, counts[i], nodes[i, j])


@kernel
def _between(
    nodes: Floats, values: Floats, slopes: Floats, j: int, at: float
) -> tuple[float, float]:
    """The log-likelihood and its slope, at a point whose nearest span starts at node `j`."""
    width = nodes[j + 1] - nodes[j]
    t = (at - nodes[j]) / width
    if t < 0:
        return values[j] + slopes[j] * (at - nodes[j]), slopes[j]
    if t > 1:
        return values[j + 1] + slopes[j + 1] * (at - nodes[j + 1]), slopes[j + 1]
    chord = (values[j + 1] - values[j]) / width
    first, last = slopes[j] - chord, slopes[j + 1] - chord
    if first * last > 0 or abs(first) > 4 * abs(last) + 1 or abs(last) > 4 * abs(first) + 1:
        # At a cliff the cubic would overshoot.
        return values[j] + chord * t * width, chord
    bend = first * (1 - t) - last * t
    value = values[j] + width * t * (chord + (1 - t) * bend)
    return value, chord + (1 - 2 * t) * bend - t * (1 - t) * (first + last)


@kernel
def integrate_studies(
    nodes: Floats,
    values: Floats,
    slopes: Floats,
    scales: Floats,
    means: Floats,
    taus: Floats,
    out: Floats,
) -> None:
    """Write the log of each integral, and its first two derivatives by the mean.

    `means` has a row for each of `taus` and a column for each study, as each of the three
    tables in `out` has.
    """
    last = nodes.shape[1] - 1
    for i in range(len(nodes)):
        x, value, slope = nodes[i], values[i], slopes[i]
        for row in range(len(taus)):
            mean, tau = means[row, i], taus[row]
            precision = 1 / (tau * tau)
            low, high = 0, last
            while high - low > 1:
                middle = (low + high) // 2
                if slope[middle] > (x[middle] - mean) * precision:
                    low = middle
                else:
                    high = middle
            bend = max((slope[low] - slope[high]) / (x[high] - x[low]), 0.0)
            peak = (slope[low] + bend * x[low] + mean * precision) / (bend + precision)
            if peak < x[0] or peak > x[last]:
                bend, peak = 0.0, mean + slope[0 if peak < x[0] else last] / precision
            top = _between(x, value, slope, low, peak)[0] - (peak - mean) ** 2 * precision / 2
            step = min(_WIDTHS / math.sqrt(bend + precision), max(_SCALES * scales[i], tau / 100))
            total = by_slope = by_offset = by_both = 0.0
            for direction in (1.0, -1.0):
                j, offset = low, min(direction, 0.0) * step
                for _ in range(2_000):
                    at = peak + offset
                    while j < last - 1 and at > x[j + 1]:
                        j += 1
                    while j > 0 and at < x[j]:
                        j -= 1
                    height, rise = _between(x, value, slope, j, at)
                    height -= (at - mean) ** 2 * precision / 2 + top
                    weight = math.exp(min(height, 600.0))
                    total, by_slope = total + weight, by_slope + weight * rise
                    by_offset, by_both = (
                        by_offset + weight * offset,
                        by_both + weight * rise * offset,
                    )
                    if not height > _LOG_NEGLIGIBLE:
                        break
                    offset += direction * step
            by_slope, by_offset = by_slope / total, by_offset / total
            out[0, row, i] = top + math.log(total * step / (tau * math.sqrt(2 * math.pi)))
            if bend > precision:
                # Differentiating the wider of the two factors avoids cancellation.
                out[1, row, i] = (peak + by_offset - mean) * precision
            else:
                out[1, row, i] = by_slope
            curvature = (by_both / total - by_slope * by_offset) * precision
            out[2, row, i] = max(min(curvature, 0.0), -precision)
