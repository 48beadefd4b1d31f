"""Concave curves, read off between the nodes at which they and two derivatives are known."""

from metaframe._support.types import Floats, Ints
from metaframe.kernels.jit import kernel


@kernel
def read_curves(
    scores: Floats,
    centres: Floats,
    widths: Floats,
    table: Floats,
    sheets: Ints,
    points: Floats,
    out: Floats,
) -> None:
    """Write each curve's value and first two derivatives at its point, as three tables.

    Curve i of a sheet is known at ``centres[sheet, i] + widths[sheet, i] * scores``, where
    ``table[sheet, i]`` has a row of those three numbers for each score. Each row of `points` is
    read from the sheet that `sheets` gives. Beyond its nodes a curve is a straight line.
    """
    last = len(scores) - 1
    for row in range(len(sheets)):
        sheet = sheets[row]
        j = last // 2
        for i in range(points.shape[1]):
            width = widths[sheet, i]
            score = (points[row, i] - centres[sheet, i]) / width
            while j < last - 1 and score > scores[j + 1]:
                j += 1
            while j > 0 and score < scores[j]:
                j -= 1
            span = width * (scores[j + 1] - scores[j])
            t = width * (score - scores[j]) / span
            if t < 0 or t > 1:
                end = 0 if t < 0 else last
                slope = table[sheet, i, end, 1]
                out[0, row, i] = table[sheet, i, end, 0] + slope * width * (score - scores[end])
                out[1, row, i] = slope
                out[2, row, i] = table[sheet, i, end, 2]
                continue
            start = table[sheet, i, j, 0]
            rise = table[sheet, i, j + 1, 0] - start
            slope0 = table[sheet, i, j, 1] * span
            slope1 = table[sheet, i, j + 1, 1] * span
            bend0 = table[sheet, i, j, 2] * span * span
            bend1 = table[sheet, i, j + 1, 2] * span * span
            # The quintic through all six numbers.
            third = 10 * rise - 6 * slope0 - 4 * slope1 - 1.5 * bend0 + 0.5 * bend1
            fourth = -15 * rise + 8 * slope0 + 7 * slope1 + 1.5 * bend0 - bend1
            fifth = 6 * rise - 3 * slope0 - 3 * slope1 - 0.5 * bend0 + 0.5 * bend1
            value = t * (slope0 + t * (bend0 / 2 + t * (third + t * (fourth + t * fifth))))
            slope = slope0 + t * (bend0 + t * (3 * third + t * (4 * fourth + t * 5 * fifth)))
            # At a cliff it would overshoot. A concave curve lies between its chord and tangents.
            value = max(min(value, t * slope0, rise - (1 - t) * slope1), t * rise)
            out[0, row, i] = start + value
            out[1, row, i] = max(min(slope, slope0), slope1) / span
            out[2, row, i] = (bend0 + t * (bend1 - bend0)) / (span * span)
