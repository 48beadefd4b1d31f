"""The studies' effects against one moderator, with the fitted line."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe.formula.design import encode_new_rows, has_groups, moderator_named, read_columns
from metaframe.report.plots import Plot
from metaframe.report.plots.scatter import Bubbles, draw_bubbles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_CAPTION = "Bubble plot: the studies against the first moderator, with the fitted effect"
_POINTS = 101
_MOST_AVERAGED = 500


def offered(fit: Any) -> dict[str, Plot]:
    """The plot under its kind, if the fit has a moderator and can predict along it."""
    design = fit.data.design
    if not (design.variables and design.predicts):
        return {}
    return {"bubble": Plot(_CAPTION, partial(draw, fit), in_report=True)}


def draw(fit: Any, ax: Axes | None, moderator: str | None = None) -> Figure:
    """Bubbles with areas that follow the weights. `moderator` is by default the formula's first.

    The line is averaged over the studies' values of any other moderators.
    """
    data, design = fit.data, fit.data.design
    name = next(iter(design.variables))
    if moderator is not None:
        name = moderator_named(design, moderator, "moderator")
    columns = read_columns(design.right, design.variables, data.frame, data.labels)[0]
    grouped = has_groups(design, columns, name)
    if grouped:
        groups = pd.Categorical(columns[name])
        values, x, at = (
            groups.categories.to_numpy(),
            groups.codes,
            np.arange(len(groups.categories)),
        )
    else:
        x = columns[name]
        values = at = np.linspace(x.min(), x.max(), _POINTS)
    line = fit.predict_encoded(_average_rows(design, columns, name, values))

    others = " (other moderators averaged)" if len(columns) > 1 else ""
    plot = Bubbles(
        x=x,
        y=data.y,
        weights=fit.study_weights(),
        at=at,
        line=line,
        groups=[str(value) for value in groups.categories] if grouped else None,
        predicts=bool(fit.tau2) and "pred_low" in line,
        level=fit.level,
        scale=data.scale,
        measure=data.measure_label,
        moderator=design.variables[name] + others,
        corrected=data.corrected,
    )
    return draw_bubbles(plot, ax)


def _average_rows(design: Any, columns: dict[str, Any], name: str, values: Any) -> Floats:
    """The mean row of the model matrix if every study had each of `values` in turn."""
    studies = pd.DataFrame(columns)
    if len(studies) > _MOST_AVERAGED:
        ordered = studies.sort_values([*studies.columns.drop(name), name])
        middles = (np.arange(_MOST_AVERAGED) + 0.5) * len(studies) / _MOST_AVERAGED
        studies = ordered.iloc[middles.astype(int)]
    return np.array(
        [encode_new_rows(design, studies.assign(**{name: value})).mean(axis=0) for value in values]
    )
