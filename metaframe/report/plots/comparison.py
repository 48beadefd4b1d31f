"""The plot of a comparison."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metaframe import wording
from metaframe.comparison import Comparison
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Row, draw_rows


def draw(
    comparison: Comparison, ax: Axes | None, xlim: tuple[float, float] | None = None
) -> Figure:
    """One diamond per strategy, grouped by estimand, with the exact ones in colour."""
    data = comparison.data
    tested = data.scale.null is not None
    rows = []
    for estimand, group in comparison.tidy().groupby("estimand", sort=False):
        rows.append(Row([wording.sentence_case(estimand)], bold=True))
        rows += [
            Row(
                [result.method, result.guarantee],
                "diamond",
                result.estimate,
                result.conf_low,
                result.conf_high,
                after=[wording.p_value(result.p_value)] if tested else [],
                colour=canvas.ACCENT if result.guarantee == "exact" else canvas.MUTED,
            )
            for result in group.itertuples()
        ]
    label, after = wording.sentence_case(data.measure_label), ["p"] if tested else []
    return draw_rows(
        rows, ["Method", "Guarantee"], after, data.scale, label, comparison.level, ax, xlim
    )
