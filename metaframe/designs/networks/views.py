"""A network's plots and its report."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.core.estimands import Estimand
from metaframe.core.views.forest_rows import method_words
from metaframe.core.views.summary import fit_page
from metaframe.data.scales import Scale
from metaframe.designs.networks.inconsistency import direct_evidence
from metaframe.report import plots
from metaframe.report.page import Page
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows
from metaframe.report.plots.networks import draw_graph
from metaframe.report.plots.scatter import Funnel, draw_funnel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Beyond this a report leaves the league table out, for its length and its time.
_MOST_IN_REPORT = 30
_LOOPS = "Direct beside indirect evidence"


def network_plots(fit: Any) -> dict[str, Plot]:
    """The plots that need no option."""
    graph = "The network; a line's width, and a node's area, follow the number of studies"
    found = {
        "network": Plot(graph, partial(_draw_graph, fit)),
        "forest": Plot(f"Each treatment against {fit.data.reference}", partial(_draw_forest, fit)),
    }
    if fit.data.has_moderators:
        return found
    found["funnel"] = Plot("Comparison-adjusted funnel plot", partial(_draw_funnel, fit))
    if any(own.share < 1 for own in direct_evidence(fit.data, 0.0).values()):
        found["inconsistency"] = Plot(_LOOPS, lambda ax, **k: fit.inconsistency().plot(ax, **k))
    return found


def network_page(fit: Any) -> Page:
    """The report, with the league table and the checks of consistency."""
    page, data = fit_page(fit), fit.data
    extras = [fit.league()] if 2 < len(data.treatments) <= _MOST_IN_REPORT else []
    if _LOOPS in page.figures:
        extras.append(fit.inconsistency())

    def tables() -> dict[str, Any]:
        names = {"League": "League", "Inconsistency": "Direct and indirect"}
        return page.tables() | {names[type(each).__name__]: each.tidy() for each in extras}

    figures = {caption: draw for caption, draw in page.figures.items() if caption != _LOOPS}
    return replace(page, extras=extras, figures=figures, tables=tables)


def _draw_graph(fit: Any, ax: Axes | None, title: str | None = None) -> Figure:
    nodes = Counter(name for trial in fit.data.trials for name in trial.treatments)
    edges = Counter((first, second) for _, first, second, *_ in fit.data.comparisons())
    return draw_graph(nodes, edges, fit.data.reference, title, ax)


def _draw_forest(
    fit: Any,
    ax: Axes | None,
    reference: str | None = None,
    arms: Any = None,
    risk_of_bias: Any = None,
    **options: Any,
) -> Figure:
    """`arms` and `risk_of_bias` come with a report, and belong to studies' rows, not to these."""
    data, look = fit.data, plots.gather(Look, "forest", options)
    reference = data.reference if reference is None else reference
    check_choice("reference", reference, data.treatments)
    direct = Counter(frozenset(each[1:3]) for each in data.comparisons())
    each = {name: fit[f"{name} vs {reference}"] for name in data.treatments if name != reference}
    predicts, rows = fit.estimand != Estimand.COMMON, []
    for name, one in sorted(each.items(), key=lambda item: item[1].estimate):
        low, high = one.prediction_interval() if predicts else one.conf_int()
        after = "[{1}, {2}]".format(*wording.results_alike([(one.estimate, low, high)], None)[0])
        cells = [name, str(direct[frozenset((name, reference))])]
        numbers: wording.Triple = one.estimate, *one.conf_int()
        rows.append(Row(cells, "square", *numbers, 0.6, [wording.typeset(after)] * predicts))
    return draw_rows(
        rows,
        ["Treatment", "Direct\nstudies"],
        ["Prediction\ninterval"] * predicts,
        data.scale,
        f"{wording.sentence_case(data.measure_label)} against {reference}",
        fit.level,
        ax,
        look=look,
        interval_name=wording.interval_name(fit.guarantee),
        footnotes=[method_words(fit)],
    )


def _draw_funnel(
    fit: Any, ax: Axes | None, order: Any = None, xlim: tuple[float, float] | None = None
) -> Figure:
    """Each result less its comparison's direct common effect (Chaimani and Salanti 2012).

    `order` lists the treatments from the oldest, since bias is expected to favour the newer.
    """
    data = fit.data
    uses = Counter(name for trial in data.trials for name in trial.treatments)
    usual = sorted(uses, key=lambda name: (name != data.reference, -uses[name], name))
    for name in order or ():
        check_choice("order", name, data.treatments)
    place = {name: i for i, name in enumerate(dict.fromkeys([*(order or ()), *usual]))}
    direct, points = direct_evidence(data, 0.0), []
    for study, first, second, y, v in data.comparisons():
        own = direct.get((first, second))
        left = y - own.estimate if own else y + direct[second, first].estimate
        sign = 1 if place[first] > place[second] else -1
        points.append((sign * left, v**0.5, data.trials[study].corrected))
    y, errors, corrected = np.array(points).T
    scale: Scale = data.scale
    turned = "later against earlier in order=" if order else "less against more studied treatment"
    label = f"{wording.sentence_case(data.measure_label)}, centred on its comparison"
    analysed = f"{'log ' * (scale.name == 'log')}{data.measure_label}"
    label = f"{canvas.wrapped(label, 330)}\n({turned})"
    plot = Funnel(y, errors, 0.0, "Centre", 0, fit.level, scale, label, analysed, corrected > 0)
    return draw_funnel(replace(plot, point_name="Comparison"), ax, xlim, [])
