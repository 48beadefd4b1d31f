"""Plots that need the participants: survival curves, and the effect against a covariate."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe.core import moderators
from metaframe.core.fit import Fit
from metaframe.designs.participants import curves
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


def interaction_lines(fit: Fit) -> list[tuple[str, str]]:
    """The summary's joint test of each interaction that has several coefficients."""
    lines = []
    for term, contrasts in fit.data.term_contrasts().items():
        if len(contrasts) > 1:
            with suppress(NotApplicableError):
                lines.append((term, moderators.joint_test_of(fit, contrasts).describe()))
    return lines


def _own_plots(fit: Fit) -> dict[str, Plot]:
    data = fit.data
    caption = "The treatment's effect against the covariate"
    if getattr(data, "covariate", None):
        return {"interaction": Plot(caption, partial(curves.draw_of_trials, fit))}
    found = {}
    if data.people is data and data.modifiers.design.variables:
        found["interaction"] = Plot(caption, partial(curves.draw_of_model, fit))
    if data.people is not None and data.people.regression == "Cox":
        caption = "Kaplan–Meier curves in each trial; a tick marks a censored time"
        found["survival"] = Plot(caption, partial(_draw_survival, fit))
    return found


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
