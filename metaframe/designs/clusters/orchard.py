"""The orchard plot (Nakagawa et al. 2021): every effect, under its group's mean and spread."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support import wording
from metaframe.data.control_arm import arm_name
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAPTION = "Orchard plot: the effects, their mean, and where a new true effect should lie"
_MOST_GROUPS = 20


def _groups(fit: Any) -> list[tuple[str, Any, Any]]:
    """Each group's name, its effects, and its estimate with confidence and prediction limits."""
    effects = fit.data.effects
    everything, matrix = np.ones(effects.k, dtype=bool), effects.design.matrix
    if not effects.has_moderators:
        new = () if fit.tau2 is None else fit.prediction_interval()
        return [("All effects", everything, (fit.estimate, *fit.conf_int(), *new))]
    frame = effects.frame[list(dict.fromkeys(effects.design.variables.values()))]
    named = [header for header in frame if frame[header].dtype.kind not in "iuf"]
    named += [h for h in frame if h not in named and f"C({h}" in effects.design.right]
    keys = np.array([", ".join(map(arm_name, row)) for row in frame[named].to_numpy()])
    if len(names := sorted(set(keys))) > _MOST_GROUPS:
        named, keys, names = [], np.full(effects.k, ""), [""]
    members = [keys == name for name in names]
    table = fit.predict_encoded(np.array([matrix[own].mean(axis=0) for own in members]))
    columns = [
        c for c in ("estimate", "conf_low", "conf_high", "pred_low", "pred_high") if c in table
    ]
    rest = "\nat its mean moderators" * (len(named) < frame.shape[1])
    labels = [canvas.wrapped(name or "All effects", 150) + rest for name in names]
    return list(zip(labels, members, table[columns].to_numpy(), strict=True))


def _swarm(y: Any) -> Any:
    """Heights that spread the points most where they are densest, with nothing random."""
    ranks = y.argsort().argsort()
    near = np.searchsorted(np.sort(y), y + np.outer([-1, 1], (y.std() or 1) / 4))
    crowd = np.sqrt(near[1] - near[0] - 1)
    return 0.7 * ((ranks * 0.618034) % 1 - 0.5) * crowd / max(crowd.max(), 3)


def draw(
    fit: Any, ax: Axes | None, xlim: tuple[float, float] | None = None, title: str | None = None
) -> Figure:
    """A point's area follows its precision. Thick lines are confidence intervals."""
    data, effects, groups = fit.data, fit.data.effects, _groups(fit)
    figure, ax = canvas.open_axes(ax, 7.0, 1.7 + 0.95 * len(groups))
    natural, level = data.scale.to_natural, wording.percent(fit.level)
    areas = 5 + 110 * np.sqrt(effects.v.min() / effects.v)
    marks = data.scale.to_analysis(np.concatenate([row for _, _, row in groups]))
    seen = np.concatenate([effects.y, marks[np.isfinite(marks)]])
    margin = 0.04 * (np.ptp(seen) or 1)
    edges = natural(np.array([seen.min() - margin, seen.max() + margin]))
    span = tuple(edges) if xlim is None else canvas.check_range(xlim, data.scale)
    ticks = []
    for i, (name, own, (centre, *limits)) in enumerate(groups):
        y = effects.y[own]
        ax.scatter(natural(y), i + _swarm(y), areas[own], canvas.ACCENT, alpha=0.3, lw=0)
        names = f"{level} {wording.interval_name(fit.guarantee)}", f"{level} prediction interval"
        for pair, width, label in zip((limits[:2], limits[2:]), (4, 1.2), names, strict=True):
            style: dict[str, Any] = {"lw": width, "color": canvas.INK, "solid_capstyle": "butt"}
            if pair:
                # An open side runs to the edge of the plot.
                ax.plot(np.clip(pair, *span), [i, i], label=label if i == 0 else "", **style)
        ax.plot(centre, i, "o", color="white", mec=canvas.INK, ms=7, label="" if i else "Mean")
        clusters = wording.count(len(np.unique(data.study_index[own])), *data.unit)
        ticks.append(f"{name}\n{wording.count(len(y), 'effect', 'effects')}, {clusters}")
    canvas.effect_axis(ax, data.scale, span)
    if data.scale.null is not None:
        ax.axvline(data.scale.null, color=canvas.MUTED, lw=0.8, ls="--", zorder=0)
    ax.set_yticks(range(len(groups)), ticks, fontsize=9, **canvas.LITERAL)
    ax.set_ylim(len(groups) - 0.45, -0.55)
    ax.set_xlabel(wording.sentence_case(data.measure_label), **canvas.LITERAL)
    ax.set_title(title or "", pad=22, **canvas.LITERAL)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=8)
    return figure
