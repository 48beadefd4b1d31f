"""The forest plot of a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from metaframe._support import wording
from metaframe.inference.result import Result
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


CAPTION = "Forest plot: each study's estimate and confidence interval"


def draw(fit: Result, ax: Axes | None, xlim: tuple[float, float] | None = None) -> Figure:
    """Each study's data, estimate and weight, above the overall result."""
    data = fit.data
    columns = data.display_columns()
    rows = study_rows(fit, list(columns.values()))
    if not data.has_moderators:
        rows += [Row(), overall_row(fit, wording.sentence_case(fit.estimand))]
        rows.append(Row([f"{fit.inference.label}, {fit.guarantee}"]))
        if fit.tau2 and hasattr(fit, "prediction_interval"):
            low, high = fit.prediction_interval()
            rows.append(
                Row(["Prediction interval"], "bar", math.nan, low, high, colour=canvas.SECOND)
            )
    label = wording.sentence_case(data.measure_label)
    return draw_rows(rows, ["Study", *columns], ["Weight"], data.scale, label, fit.level, ax, xlim)


def study_rows(fit: Result, columns: Sequence[Sequence[str]]) -> list[Row]:
    """One square per study, beside its cells of `columns`."""
    return [
        Row(
            [study.study, *(column[i] for column in columns)],
            "square",
            study.estimate,
            study.conf_low,
            study.conf_high,
            study.weight,
            [f"{study.weight:.1f}%" if math.isfinite(study.weight) else ""],
        )
        for i, study in enumerate(fit.study_table().itertuples())
    ]


def overall_row(fit: Result, label: str) -> Row:
    """The diamond of a fit."""
    return Row([label], "diamond", fit.estimate, *fit.conf_int(), bold=True, colour=canvas.ACCENT)
