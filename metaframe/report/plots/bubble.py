"""The bubble plot: the studies' effects against one moderator, with the fitted line."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metaframe import wording
from metaframe._typing import Floats
from metaframe.formula import engine
from metaframe.formula.design import encode_new_rows, read_columns
from metaframe.options import check_choice
from metaframe.report.plots import canvas

_POINTS = 101
_MOST_AVERAGED = 500


def draw(fit: Any, ax: Axes | None, moderator: str | None = None) -> Figure:
    """Bubbles with areas that follow the weights. `moderator` is by default the formula's first.

    The line is averaged over the studies' values of any other moderators.
    """
    data, design = fit.data, fit.data.design
    names = {header: name for name, header in design.variables.items()}
    name = (
        next(iter(design.variables)) if moderator is None else names.get(str(moderator), moderator)
    )
    check_choice("moderator", name, design.variables)
    columns = read_columns(design.right, design.variables, data.frame, data.labels)[0]
    grouped = name not in design.numeric or columns[name].dtype == bool or _in_groups(design, name)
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

    figure, ax = canvas.open_axes(ax, 7.0, 4.4)
    level, colour = wording.percent(fit.level), canvas.ACCENT
    bands = [("conf", f"{level} CI", 0.3)]
    if fit.tau2:
        bands.append(("pred", f"{level} prediction\ninterval", 0.12))
    for prefix, label, alpha in bands:
        low, high = line[f"{prefix}_low"], line[f"{prefix}_high"]
        if grouped:
            ax.vlines(at, low, high, color=colour, alpha=alpha, lw=14, label=label)
        else:
            ax.fill_between(at, low, high, color=colour, alpha=alpha, lw=0, label=label)
    style: dict[str, Any] = {"ls": "", "marker": "_", "ms": 30, "mew": 2} if grouped else {}
    ax.plot(at, line["estimate"], color=colour, label="Fitted mean", zorder=4, **style)
    weights, effects = fit.study_weights(), data.scale.to_natural(data.y)
    areas = np.maximum(min(300, 12_000 / data.k) * weights / weights.max(), 3)
    ax.scatter(x, effects, areas, facecolor="#ffffffa0", edgecolor=canvas.INK, lw=0.8, zorder=3)
    if data.scale.null is not None:
        ax.axhline(data.scale.null, color=canvas.MUTED, lw=0.8, ls="--")
    if grouped:
        ax.set_xticks(at, [str(value) for value in groups.categories], **canvas.LITERAL)
        ax.set_xlim(-0.5, len(at) - 0.5)
        ax.tick_params("x", labelrotation=90 if sum(len(str(v)) + 2 for v in values) > 55 else 0)
    shown = line[[f"{prefix}_{end}" for prefix, _, _ in bands for end in ("low", "high")]]
    canvas.effect_axis(ax, data.scale, _range(data, shown.to_numpy().ravel()), "y")
    others = " (other moderators averaged)" if len(columns) > 1 else ""
    ax.set_xlabel(design.variables[name] + others, **canvas.LITERAL)
    ax.set_ylabel(wording.sentence_case(data.measure_label), **canvas.LITERAL)
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
        markerscale=0.5,
        labelspacing=1,
    )
    return figure


def _in_groups(design: Any, name: str) -> bool:
    """Whether the formula makes groups of a numeric column, as ``C(dose)`` does."""
    starts = tuple(f"C({text}{end}" for text in (name, f"`{name}`") for end in ",)")
    return any(factor.startswith(starts) for factor in engine.group_factors(design.spec))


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


def _range(data: Any, limits: Floats) -> tuple[float, float]:
    ends = np.concatenate([data.y, data.scale.to_analysis(limits)])
    ends = ends[np.isfinite(ends)]
    margin = 0.07 * np.ptp(ends) or 1.0
    ends = np.array([ends.min() - margin, ends.max() + margin])
    low, high = data.scale.to_natural(
        np.clip(ends, -700, 700) if data.scale.name == "log" else ends
    )
    return float(low), float(high)
