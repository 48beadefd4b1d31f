"""A network's plots and its report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.core.estimands import Estimand
from metaframe.core.normal import critical_value
from metaframe.core.views.forest_rows import method_words
from metaframe.core.views.summary import fit_page
from metaframe.designs.networks import evidence
from metaframe.designs.networks.asymmetry import seniority
from metaframe.designs.networks.confidence import rounded_level, study_levels
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.fit import NetworkFit
from metaframe.report import plots
from metaframe.report.page import Page
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows
from metaframe.report.plots.networks import draw_graph
from metaframe.report.plots.scatter import Funnel, draw_funnel
from metaframe.report.summary import Summarised

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Beyond this a report leaves the league table out, for its length and its time.
_MOST_IN_REPORT = 30
_GRAPH = "The network; a line's width, and a node's area, follow the number of studies"
_LOOPS = "Direct beside indirect evidence"


def network_plots(fit: NetworkFit) -> dict[str, Plot]:
    """The plots that need no option."""
    data = fit.data
    forest = f"Each treatment against {data.reference}"
    if data.components is not None:
        forest = "The effect of adding each component"
    found = {
        "network": Plot(_GRAPH, partial(_draw_graph, data), in_report=True),
        "forest": Plot(forest, partial(_draw_forest, fit)),
        "studies": Plot("The studies of each direct comparison", partial(_draw_studies, fit)),
    }
    if not data.has_moderators:
        found["funnel"] = Plot("Comparison-adjusted funnel plot", partial(_draw_funnel, fit))
    if _has_loops(fit):
        found["inconsistency"] = Plot(_LOOPS, lambda ax, **k: fit.inconsistency().plot(ax, **k))
    return found


def _is_plain(data: NetworkData) -> bool:
    return not data.has_moderators and data.components is None


def _has_loops(fit: NetworkFit) -> bool:
    return _is_plain(fit.data) and evidence.has_indirect_evidence(fit)


def network_page(fit: NetworkFit) -> Page:
    """The report, with the league table and the checks of consistency."""
    page = fit_page(fit)
    tables = {}
    extras: list[Summarised] = []
    supplements: list[Summarised] = []
    if 2 < len(fit.data.treatments) <= _MOST_IN_REPORT:
        extras.append(league := fit.league())
        tables["League"] = league.tidy
        tables["League table"] = lambda: league._sheets()["League table"]
    if _has_loops(fit):
        supplements.append(checks := fit.inconsistency())
        tables["Direct and indirect"] = checks.tidy

    def sheets() -> dict[str, pd.DataFrame]:
        return page.tables() | {name: make() for name, make in tables.items()}

    figures = {caption: draw for caption, draw in page.figures.items() if caption != _LOOPS}
    return replace(page, extras=extras, supplements=supplements, figures=figures, tables=sheets)


def _draw_graph(
    data: NetworkData, ax: Axes | None, title: str | None = None, risk_of_bias: str | None = None
) -> Figure:
    """With `risk_of_bias`, a line has the colour of its studies' mean judgement."""
    nodes = Counter(name for trial in data.trials for name in trial.treatments)
    direct = evidence.direct_results(data)
    edges = dict(zip(direct.pairs, direct.counts.tolist(), strict=True))
    levels = None
    if risk_of_bias is not None:
        totals = np.bincount(direct.pair, study_levels(data, risk_of_bias)[direct.study])
        levels = dict(zip(edges, rounded_level(totals / direct.counts).tolist(), strict=True))
    return draw_graph(nodes, edges, data.reference, title, ax, levels)


def _draw_forest(
    fit: NetworkFit,
    ax: Axes | None,
    reference: str | None = None,
    arms: object = None,
    risk_of_bias: object = None,
    **options: Any,
) -> Figure:
    """`arms` and `risk_of_bias` come with a report, and belong to studies' rows, not to these."""
    data = fit.data
    look = plots.gather(Look, "forest", options)
    label = wording.sentence_case(data.measure_label)
    if data.components is not None and reference is None:
        heading = "Component"
        targets = {effect.name: effect for effect in data.effects}
        label += " of adding the component"
    else:
        heading = "Treatment"
        reference = data.reference if reference is None else reference
        check_choice("reference", reference, data.treatments)
        others = [name for name in data.treatments if name != reference]
        targets = {name: data.contrast(name, reference) for name in others}
        label += f" against {reference}"
    table = fit.comparison_table(np.array([target.contrast for target in targets.values()]))
    numbers = dict(zip(targets, data.scale.to_natural(table[:, :5]).tolist(), strict=True))
    after = [] if fit.estimand == Estimand.COMMON else ["Prediction\ninterval"]
    rows = []
    for name in sorted(numbers, key=numbers.__getitem__):
        estimate, low, high, least, most = numbers[name]
        new = "[{1}, {2}]".format(*wording.results_alike([(estimate, least, most)], None)[0])
        cells = [name, str(len(data.direct_studies(targets[name])))]
        rows.append(
            Row(cells, "square", estimate, low, high, 0.6, [wording.typeset(new)][: len(after)])
        )
    notes = [method_words(fit)]
    if data.has_moderators:
        notes.append(f"Where {data.moderators.where}.")
    return draw_rows(
        rows,
        [heading, "Direct\nstudies"],
        after,
        data.scale,
        label,
        fit.level,
        ax,
        look=look,
        interval_name=wording.interval_name(fit.guarantee),
        footnotes=notes,
    )


def _draw_studies(
    fit: NetworkFit, ax: Axes | None, comparisons: str | Sequence[str] | None = None, **options: Any
) -> Figure:
    """Each direct comparison's studies, their pooled result, and the network's."""
    data = fit.data
    look = plots.gather(Look, "studies", options)
    direct = evidence.direct_results(data)
    known = {name: (i, 1) for i, name in enumerate(direct.names)}
    known |= {f"{second} vs {first}": (i, -1) for i, (first, second) in enumerate(direct.pairs)}
    chosen = [comparisons] if isinstance(comparisons, str) else comparisons or direct.names
    contrasts = np.array([data.coding[a] - data.coding[b] for a, b in direct.pairs])
    pooled = {"Network": fit.comparison_table(contrasts)[:, :3]}
    if _is_plain(data):
        own = evidence.evidence_table(fit)[["direct", "direct_low", "direct_high"]].to_numpy()
        with np.errstate(divide="ignore"):
            pooled = {"Direct": data.scale.to_analysis(own), **pooled}
    margins = critical_value(fit.level, math.inf) * np.sqrt(direct.v)
    results = direct.y[:, None] + np.outer(margins, [0, -1, 1])
    weights = 1 / (direct.v + (fit.tau2 or 0.0))

    def numbers(values: np.ndarray, sign: int) -> tuple[float, float, float]:
        estimate, low, high = data.scale.to_natural(values if sign > 0 else -values[[0, 2, 1]])
        return float(estimate), float(low), float(high)

    rows = []
    for name in chosen:
        check_choice("comparisons", name, known)
        pair, sign = known[name]
        rows.append(Row([name], bold=True))
        for i in np.flatnonzero(direct.pair == pair):
            label = data.labels[direct.study[i]]
            rows.append(Row([label], "square", *numbers(results[i], sign), weight=weights[i]))
        for source, table in pooled.items():
            colour = canvas.ACCENT if source == "Network" else canvas.INK
            if not np.isnan(table[pair, 0]):
                rows.append(Row([source], "diamond", *numbers(table[pair], sign), colour=colour))
        rows.append(Row())
    notes = [method_words(fit), "A multi-arm study stands under each of its comparisons."]
    if data.has_moderators:
        notes.append(f"The network's result is where {data.moderators.where}.")
    if any(trial.corrected for trial in data.trials):
        notes.append("A study with a zero cell is drawn with a continuity correction.")
    label = wording.sentence_case(data.measure_label)
    return draw_rows(
        rows[:-1], ["Study"], [], data.scale, label, fit.level, ax, look=look, footnotes=notes
    )


def _draw_funnel(
    fit: NetworkFit,
    ax: Axes | None,
    order: Sequence[str] | None = None,
    xlim: tuple[float, float] | None = None,
) -> Figure:
    """Each result less its comparison's direct common effect (Chaimani and Salanti 2012).

    `order` lists the treatments from the oldest, since bias is expected to favour the newer.
    """
    data = fit.data
    place = seniority(data, order or ())
    direct = evidence.direct_results(data)
    signs = np.array([1 if place[first] > place[second] else -1 for first, second in direct.pairs])
    y = signs[direct.pair] * (direct.y - direct.pooled(np.zeros(1))[0][direct.pair, 0])
    corrected = np.array([data.trials[study].corrected for study in direct.study])
    turned = "later against earlier in order=" if order else "less against more studied treatment"
    label = f"{wording.sentence_case(data.measure_label)}, centred on its comparison"
    label = f"{canvas.wrapped(label, 330)}\n({turned})"
    analysed = f"log {data.measure_label}" if data.scale.name == "log" else data.measure_label
    errors = np.sqrt(direct.v)
    plot = Funnel(y, errors, 0.0, "Centre", 0, fit.level, data.scale, label, analysed, corrected)
    return draw_funnel(replace(plot, point_name="Comparison"), ax, xlim, [])
