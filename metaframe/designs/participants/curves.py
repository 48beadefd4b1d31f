"""The treatment's effect against a covariate, with an interval at each value."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.questions import group_effects
from metaframe.core.strategy import run
from metaframe.data.columns import row_labels
from metaframe.designs.participants import two_stage
from metaframe.errors import MetaframeError
from metaframe.formula.design import has_groups, moderator_named, read_columns
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 17
# The curve spans this much of the participants, so that it shows no one's own extreme value.
_SHARES = 0.025, 0.975
_MOST_AVERAGED = 500
_FARTHEST = 50.0


class Curve(NamedTuple):
    """At each of `x`: the effect and its limits, on the analysis scale. `own` has the trials'."""

    name: str
    x: Floats
    groups: list[str] | None
    effects: Floats
    own: Floats | None = None


def draw_of_model(fit: Fit, ax: Axes | None, moderator: str | None = None) -> Figure:
    """Against a variable of the formula, by default the first, with any others averaged."""
    data = fit.data
    design = data.moderator_design
    name = next(iter(design.variables))
    if moderator is not None:
        name = moderator_named(design, moderator, "moderator")
    header = design.variables[name]
    frame = data.source.iloc[data.moderator_rows]
    columns = read_columns(design.right, design.variables, frame, row_labels(frame))[0]
    groups = None
    if has_groups(design, columns, name) or len(pd.unique(columns[name])) == 2:
        by_group = group_effects(data, name)
        groups = list(by_group)
        x = np.arange(len(groups), dtype=float)
        targets = [effects[0] for effects in by_group.values()]
    else:
        x = _grid(columns[name])
        step = len(frame) if len(columns) == 1 else 1 + len(frame) // _MOST_AVERAGED
        rows = [data.encode_modifiers(frame[::step].assign(**{header: each})) for each in x]
        targets = [data.effects_at(each.mean(axis=0), "")[0] for each in rows]
    effects = np.full((len(x), 3), np.nan)
    for i, target in enumerate(targets):
        effects[i] = _limits(lambda target=target: fit.test_of(target), fit.level)  # type: ignore[misc]
    return _draw(fit, data, Curve(header, x, groups, effects), ax)


def draw_of_trials(fit: Fit, ax: Axes | None) -> Figure:
    """Each trial's own line, and the trials' effects at each value pooled by the fit's strategy."""
    people = fit.data.people
    covariate = fit.data.covariate
    x = np.arange(2.0) if covariate.levels else _grid(covariate.values)
    effects = np.full((len(x), 3), np.nan)
    own = np.full((len(x), people.k), np.nan)
    for i, value in enumerate(x):
        found = covariate.effects(np.array([1, value - covariate.centre]))
        own[i] = [each.estimate for each in found]

        def pooled(found: Any = found) -> Any:
            studies = two_stage.estimates_of(people, found)
            return run(fit.asked, studies, fit.level).test_of(studies.targets[0])

        effects[i] = _limits(pooled, fit.level)
    for j, rows in enumerate(people.members):
        seen = covariate.values[rows][~np.isnan(covariate.values[rows])]
        if len(seen) and not covariate.levels:
            low, high = np.quantile(seen, _SHARES)
            own[(x < low) | (x > high), j] = np.nan
    groups = list(covariate.levels) if covariate.levels else None
    return _draw(fit, people, Curve(covariate.name, x, groups, effects, own), ax)


def _grid(values: Floats) -> Floats:
    low, high = np.nanquantile(values, _SHARES)
    if low == high or len(np.unique(values)) < _POINTS:
        low, high = np.nanmin(values), np.nanmax(values)
    return np.linspace(low, high, _POINTS)


def _limits(find_test: Any, level: float) -> tuple[float, float, float]:
    """The estimate and its limits; NaN at a value of which the trials say nothing."""
    try:
        test = find_test()
        return test.estimate, *test.interval(level)
    except MetaframeError:
        return np.nan, np.nan, np.nan


def _draw(fit: Fit, people: Any, curve: Curve, ax: Axes | None) -> Figure:
    scale = people.scale
    x = curve.x
    seen = np.append(curve.effects[np.isfinite(curve.effects)], 0)
    room = 0.1 * np.ptp(seen) or 1.0
    ends = np.array([seen.min() - room, seen.max() + room])
    if scale.name == "log":
        ends = ends.clip(-_FARTHEST, _FARTHEST)
    outside = ends + np.array([-1, 1]) * room

    def natural(values: Floats) -> Floats:
        return scale.to_natural(values.clip(*outside))

    figure, ax = canvas.open_axes(ax)
    if curve.own is not None:
        own = curve.own.clip(-_FARTHEST, _FARTHEST) if scale.name == "log" else curve.own
        lines = ax.plot(x, scale.to_natural(own), color=canvas.MUTED, lw=0.8, alpha=0.8)
        lines[0].set_label("One trial")
    centre, low, high = natural(curve.effects).T
    interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
    if curve.groups is None:
        ax.plot(x, centre, color=canvas.ACCENT, lw=2, label="Pooled effect")
        label = f"{interval} at each value"
        ax.fill_between(x, low, high, color=canvas.ACCENT, alpha=0.15, lw=0, label=label)
        ax.set_xlim(x[0], x[-1])
    else:
        ax.plot(x, centre, "D", color=canvas.ACCENT, label="Pooled effect")
        ax.vlines(x, low, high, color=canvas.ACCENT, lw=2, label=interval)
        ax.set_xticks(x, curve.groups, **canvas.LITERAL)
        ax.set_xlim(-0.5, len(x) - 0.5)
    ax.axhline(scale.null, color=canvas.INK, lw=0.7)
    bottom, top = scale.to_natural(ends)
    canvas.effect_axis(ax, scale, (bottom, top), "y")
    ax.set_xlabel(curve.name, **canvas.LITERAL)
    ax.set_ylabel(wording.sentence_case(people.effect_label), **canvas.LITERAL)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=9)
    return figure
