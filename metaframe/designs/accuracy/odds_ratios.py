"""A test's tables as diagnostic odds ratios, which is how Deeks' test and the funnel see them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from metaframe._support.types import Ints
from metaframe.core.fit import Fit
from metaframe.data.arguments import DEFAULT, ZeroCells
from metaframe.data.design import Design, intercept_design
from metaframe.data.scales import LOG
from metaframe.data.studies import StudyData
from metaframe.designs.accuracy.data import AccuracyData, Tables
from metaframe.designs.accuracy.targets import in_group
from metaframe.errors import NotApplicableError
from metaframe.report.plots import canvas
from metaframe.report.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FUNNEL = "Deeks' funnel plot: each study's diagnostic odds ratio against its effective size"


def for_asymmetry(fit: Fit) -> tuple[StudyData, str]:
    """One table from each study: of the target's own group, if the fit is of one target."""
    data: AccuracyData = fit.whole.data
    chosen = (data.sizes > 0).all(axis=1)
    design: Design | None = data.design
    if fit.data.has_one_target and data.groups and fit.data.targets[0].is_effect:
        chosen &= data.tables_behind(fit.data.targets[0])
        design = None
    tables = np.flatnonzero(chosen)
    if len(np.unique(data.studies[tables])) < len(tables):
        remedy = "Write ~ threshold(cut), or keep one table a study"
        if data.groups:
            name = in_group("diagnostic odds ratio", next(iter(data.groups)))
            remedy = f"Pick one group, as in fit[{name!r}]"
        raise NotApplicableError(
            f"Small-study effects are sought among independent tables, and some studies have "
            f"several. {remedy}."
        )
    return odds_ratios(data, tables, data.zero_cells, design and design.take(tables)), "deeks"


def odds_ratios(
    data: Tables, tables: Ints, zero_cells: ZeroCells = DEFAULT, design: Design | None = None
) -> StudyData:
    """These tables, each from another study, with the diseased as one arm."""
    tp, fp, fn, tn = data.cells[tables].T
    if not len(tables):
        raise NotApplicableError(
            "No table has both diseased and healthy people, so none is a ratio."
        )
    if zero_cells.correction == 0 and not data.cells[tables].all():
        raise NotApplicableError("A zero cell has no diagnostic odds ratio. Leave correction= out.")
    cells, corrected = zero_cells.apply(tp, fp, fn, tn)
    return StudyData(
        formula=data.formula,
        measure="odds_ratio",
        measure_label="diagnostic odds ratio",
        scale=LOG,
        labels=tuple(data.labels[i] for i in data.studies[tables]),
        n_given=data.n_given,
        source=data.source,
        rows=data.rows[tables],
        dropped=(),
        warnings=(),
        y=np.log(cells[0] * cells[3] / (cells[1] * cells[2])),
        v=(1 / cells).sum(axis=0),
        n=data.sizes[tables].sum(axis=1),
        raw={"e1": tp, "n1": tp + fn, "e0": fp, "n0": fp + tn},
        corrected=corrected,
        design=design or intercept_design(len(tables)),
        zero_cells=replace(zero_cells, double_zero="keep"),
    )


def draw_funnel(fit: Fit, ax: Axes | None, title: str | None = None) -> Figure:
    """A standard error would depend on the ratio itself, so the sizes stand in its place.

    Each group has its own colour, and the line of Deeks' regression.
    """
    figure, ax = canvas.open_axes(ax)
    data = fit.whole.data
    parts = {"Study": fit}
    if data.has_moderators and getattr(data, "groups", None):
        parts = {name: fit[in_group("diagnostic odds ratio", name)] for name in data.groups}
    handles = []
    ratios = []
    for part in parts.values():
        studies = data.kind.for_asymmetry(part)[0]
        smallness = np.sqrt(1 / studies.raw["n1"] + 1 / studies.raw["n0"]) / 2
        (points,) = ax.plot(np.exp(studies.y), smallness, "o", alpha=0.7)
        handles.append(points)
        ratios += np.exp(studies.y).tolist()
        if studies.k > 2 and np.ptp(smallness) > 0 and not studies.has_moderators:
            line = np.polynomial.Polynomial.fit(smallness, studies.y, 1, w=1 / smallness)
            ends = np.array([smallness.min(), smallness.max()])
            ax.plot(np.exp(line(ends)), ends, "--", color=points.get_color(), lw=1)
    canvas.effect_axis(ax, LOG, (min(ratios) / 1.5, max(ratios) * 1.5))
    ax.set(xlabel="Diagnostic odds ratio", ylabel="1/√(effective size)", ylim=(ax.get_ylim()[1], 0))
    ax.set_title(title or "", **canvas.LITERAL)
    if len(parts) > 1:
        for text in ax.legend(handles, list(map(one_line, parts)), frameon=False).get_texts():
            text.set(**canvas.LITERAL)
    return figure
