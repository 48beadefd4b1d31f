"""Plots that need the participants: survival curves, and the effect against a covariate."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support import wording
from metaframe.core.fit import Fit
from metaframe.designs.participants.event_data import kaplan_meier
from metaframe.designs.studies.kind import study_plots
from metaframe.errors import NotApplicableError
from metaframe.report.plots import Plot, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 48


def participant_plots(fit: Fit) -> dict[str, Plot]:
    """Those of studies, and those that the participants behind a fit allow."""
    return study_plots(fit) | _own_plots(fit)


def _own_plots(fit: Fit) -> dict[str, Plot]:
    people = fit.data.people
    if getattr(fit.data, "covariate", None):
        caption = "The treatment effect against the covariate, in each trial and on average"
        return {"interaction": Plot(caption, partial(_draw_interaction, fit))}
    if people is not None and people.regression == "Cox":
        caption = "Kaplan–Meier curves in each trial; a tick marks a censored time"
        return {"survival": Plot(caption, partial(_draw_survival, fit))}
    return {}


def _draw_survival(fit: Fit, ax: Axes | None, study: str | None = None) -> Figure:
    """A panel for each trial, or for the one named."""
    people = fit.data.people
    chosen = [i for i, label in enumerate(people.labels) if study in (None, label)]
    if not chosen or len(chosen) > (_MOST_PANELS if ax is None else 1):
        raise NotApplicableError(
            f"Give one trial to draw, as in plot('survival', study={people.labels[0]!r})."
        )
    columns = min(len(chosen), 3 if len(chosen) in (3, 5, 6, 9) else 4 if len(chosen) > 4 else 2)
    if ax is None:
        rows = math.ceil(len(chosen) / columns)
        size = max(2.3 * columns, 5.6), max(1.9 * rows + 0.9, 3.6)
        figure = canvas.new_figure(*size, layout="constrained")
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(chosen))]
    else:
        figure, axes = canvas.figure_of(ax), [ax]
    is_treated = people.treated > people.treated.min()
    names = people.arm_names or ("Treated", "Control")
    arms = (True, names[0], canvas.ACCENT, "-"), (False, names[1], canvas.SECOND, "--")
    handles: dict[str, Any] = {}
    for i, panel in zip(chosen, axes, strict=True):
        canvas.open_axes(panel)
        for treated, name, colour, style in arms:
            part = people.members[i][is_treated[people.members[i]] == treated]
            if len(part):
                times, free = kaplan_meier(people.time[part], people.y[part])
                curve = np.r_[0, times], np.r_[1, free]
                (handles[name],) = panel.step(*curve, where="post", color=colour, ls=style, lw=1.3)
                censored = np.isin(times, people.time[part][people.y[part] == 0])
                if censored.sum() <= 100:
                    panel.plot(times[censored], free[censored], "|", color=colour, ms=4)
        panel.set(xlim=(0, 1.03 * people.time.max() or 1), ylim=(0, 1.04))
        panel.set_title(canvas.wrapped(people.labels[i], 150), fontsize=9, **canvas.LITERAL)
        panel.tick_params(labelsize=8)
    labels = people.time_name, "Share free of the event"
    if ax is None:
        figure.supxlabel(labels[0], fontsize=10, **canvas.LITERAL)
        figure.supylabel(labels[1], fontsize=10)
        legend = figure.legend(handles.values(), handles, loc="outside upper center", ncols=2)
    else:
        ax.set_xlabel(labels[0], **canvas.LITERAL)
        ax.set_ylabel(labels[1])
        legend = ax.legend(handles.values(), handles)
    legend.set_frame_on(False)
    for text in legend.get_texts():
        text.set(**canvas.LITERAL)
    return figure


def _draw_interaction(fit: Fit, ax: Axes | None) -> Figure:
    """Each trial's line over its own range, and the pooled slope through the trials' centre."""
    data, scale = fit.data, fit.data.scale
    name, levels, lines = data.covariate
    low, mean, high, effect = np.array([lines[label] for label in data.labels]).T
    known = ~np.isnan(effect)
    figure, ax = canvas.open_axes(ax)
    ends = effect + data.y * (np.array([low, high]) - mean)
    own = ax.plot([low, high], scale.to_natural(ends), color=canvas.MUTED, lw=0.9)
    own[0].set_label("One trial")
    ax.plot(mean, scale.to_natural(effect), "o", color=canvas.MUTED, ms=3)
    x0, y0 = (np.average(each[known], weights=data.n[known]) for each in (mean, effect))
    x = np.array([low.min(), x0, high.max()])
    pooled = y0 + fit.analysis_estimate() * (x - x0)
    ax.plot(x, scale.to_natural(pooled), color=canvas.ACCENT, lw=2, label="Pooled slope")
    # A tiny trial's wild line may run off the plot, so that the others can be read.
    seen = np.r_[ends[:, known & (data.v < 10 * data.v.min())].ravel(), pooled, 0]
    bottom, top = seen.min(), seen.max()
    room = 0.25 * (top - bottom) or 1.0
    band = y0 + np.outer(np.clip(fit.analysis_interval(fit.level), -1e9, 1e9), x - x0)
    interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)} of the slope"
    band = scale.to_natural(np.clip(band, -300, 300) if scale.name == "log" else band)
    ax.fill_between(x, *band, color=canvas.ACCENT, alpha=0.15, lw=0, label=interval)
    ax.axhline(scale.null, color=canvas.INK, lw=0.7)
    shown = scale.to_natural(np.array([bottom - room, top + room]))
    canvas.effect_axis(ax, scale, (shown[0], shown[1]), "y")
    if levels:
        ax.set_xticks([0, 1], levels, **canvas.LITERAL)
    ax.set_xlabel(name, **canvas.LITERAL)
    ax.set_ylabel(wording.sentence_case(getattr(data.people, "ratio", "treatment effect")))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=9)
    return figure
