"""Leave-one-out and cumulative analyses, for any strategy."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.parallel import with_progress
from metaframe._support.types import Ints
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.views.forest_rows import method_words
from metaframe.data.design import INTERCEPT
from metaframe.data.ordering import ascending, one_for_each_study
from metaframe.diagnostics import subsets
from metaframe.diagnostics.subsets import count_cells, method_of_refits, spread_cells
from metaframe.errors import NotApplicableError, OptionError
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Statement, Table
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _draw_refits(
    fit: Fit,
    table: pd.DataFrame,
    heading: str,
    ax: Axes | None,
    term: str | None = None,
    **options: Any,
) -> Figure:
    """One interval per refit, above the diamond of all the studies."""
    look = plots.gather(Look, "refits", options)
    data, whole = fit.data, fit.tidy(transform=not fit.data.lists_coefficients).set_index("term")
    scale, label = data.scale, wording.sentence_case(data.measure_label)
    if not data.has_one_target:
        term = next(name for name in whole.index if name != INTERCEPT) if term is None else term
        check_choice("term", term, whole.index.tolist())
        table, target = table[table["term"] == term], data.target(term)
        scale, label = target.scale, wording.sentence_case(target.label)
        if term.lower() not in label.lower():
            label += f", {term}"
    elif term is not None:
        raise OptionError("term= is for a model with moderators. Leave it out.")
    counts, after = count_cells(table), spread_cells(table)
    if table["p_value"].notna().any():
        after = {"p": [wording.p_value(p) for p in table["p_value"]], **after}
    rows = [
        Row(
            [row.study, *(cells[i] for cells in counts.values())],
            "square",
            row.estimate,
            row.conf_low,
            row.conf_high,
            after=[] if math.isnan(row.conf_low) else [cells[i] for cells in after.values()],
        )
        for i, row in enumerate(table.itertuples())
    ]
    estimate, low, high = whole.loc[term or fit.term, ["estimate", "conf_low", "conf_high"]]
    sizes = fit.whole.data.counts_of(
        data.studies_behind(data.target(term) if term else data.targets[0])
    )
    cells = [f"All {fit.whole.data.unit[1]}", *map(str, sizes.values())]
    rows += [Row(), Row(cells, "diamond", estimate, low, high, bold=True, colour=canvas.ACCENT)]
    rows.append(Row([method_words(fit)]))
    return draw_rows(rows, [heading, *counts], list(after), scale, label, fit.level, ax, look=look)


@dataclass(frozen=True, eq=False, repr=False)
class Refits(Summarised):
    """The result of `Fit.leave_one_out` or `Fit.cumulative`.

    Attributes
    ----------
    fit : Fit
        The fit of all the studies.
    title : str
    heading : str
        What a row's study is: left out, or added.
    """

    fit: Fit
    title: str
    heading: str
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row per refit, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``study, k, estimate, conf_low, conf_high, p_value, tau2, i2, note``. ``note`` has the
            refit's warnings, or the reason why it could not be made and its numbers are NaN. With
            moderators there is a row for each ``term`` of each refit, on the analysis scale.
            Other models with several targets have a ``term`` for each, on the natural scale.
            With dependent effects a study is a cluster, and ``n_effects`` follows ``k``.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The table, with the notes on its rows below it."""
        fit, table, data = self.fit, self._table, self.fit.data
        labels = {self.heading: table["study"].tolist()}
        header = result_header(data, fit.level)
        if not data.has_one_target:
            labels["Term" if data.lists_coefficients else "Target"] = table["term"].tolist()
        named = table if data.lists_coefficients else table.rename(columns={"term": "target"})
        results = [result_cells(row, data) for row in named.itertuples()]
        if data.lists_coefficients:
            p_values = map(wording.p_value, table["p_value"])
            results = [[*cells[:2], p] for cells, p in zip(results, p_values, strict=True)]
        sizes, spread = subsets.count_cells(table), subsets.spread_cells(table)
        rows = [
            [cells[i] for cells in (*labels.values(), *sizes.values())]
            + (
                ["not fitted"] + [""] * (len(header) + len(spread) - 1)
                if math.isnan(row.conf_low)
                else [*results[i], *(cells[i] for cells in spread.values())]
            )
            for i, row in enumerate(table.itertuples())
        ]
        blocks: list[Block] = [
            Facts(
                [*data_facts(data), ("Method", method_of_refits(fit)), ("Estimand", fit.estimand)]
            ),
            Table([*labels, *sizes, *header, *spread], rows, text_columns=len(labels)),
        ]
        notes = subsets.grouped_notes(self.heading, table["study"], table["note"].tolist())
        return Summary(self.title, blocks + remarks([*fit.notes(), *notes], data.warnings))

    def _methods(self) -> list[Statement]:
        if self.heading == "Without":
            return [Statement("We repeated the analysis without each study in turn.")]
        order = self.title.removeprefix("Cumulative analysis")
        return [Statement(f"We repeated the analysis as the studies were added{order}.")]

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw each refit's interval above that of all the studies.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            ``xlim``; and with moderators ``term``, by default the first after the intercept.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.draw(
            "refits", partial(_draw_refits, self.fit, self._table, self.heading), ax, options
        )


@follow_up
def leave_one_out(fit: Fit) -> Refits:
    """Fit again without each study in turn.

    Returns
    -------
    Refits
        With ``tidy()``, ``summary()`` and ``plot()``.
    """
    every = np.arange(fit.data.k)
    if len(every) < 2:
        raise NotApplicableError("leave_one_out() needs at least 2 studies, and there is only 1.")
    table = _refit(fit, every, (np.delete(every, study) for study in every))
    return Refits(fit, "Leave-one-out analysis", "Without", table)


@follow_up
def cumulative(fit: Fit, order: Any = None) -> Refits:
    """Fit again as the studies are added one at a time.

    Parameters
    ----------
    order : str or sequence, optional
        A column to sort the studies by, or one sort key per study. The default is the order
        of the data.

    Returns
    -------
    Refits
        With ``tidy()``, ``summary()`` and ``plot()``.
    """
    studies = np.arange(fit.data.k) if order is None else _sorted_studies(fit.whole.data, order)
    table = _refit(fit, studies, (np.sort(studies[: i + 1]) for i in range(len(studies))))
    by = f" by {order}" if isinstance(order, str) else ""
    return Refits(fit, f"Cumulative analysis{by}", "Adding", table)


def _refit(fit: Fit, named: Ints, selections: Iterable[Ints]) -> pd.DataFrame:
    """Only rows are kept: the refits' data together would grow with the square of the studies."""
    data, rows = fit.data, []
    behind = {target.name: data.studies_behind(target) for target in data.targets}
    for study, studies in zip(named, with_progress(selections, len(named), "Refits"), strict=True):
        refit = subsets.refit_subset(fit, studies)
        for row in _result_rows(fit, refit):
            counted = np.intersect1d(studies, behind.get(row.get("term", fit.term), studies))
            rows.append({"study": data.labels[study], **fit.whole.data.counts_of(counted), **row})
    return pd.DataFrame(rows)


def _result_rows(fit: Fit, refit: Fit | str) -> list[dict[str, Any]]:
    if fit.data.has_one_target:
        return [subsets.result_row(refit)]
    if not fit.data.lists_coefficients:
        each = {name: subsets.one_target(refit, name) for name in fit.targets}
        return [{"term": name, **subsets.result_row(one)} for name, one in each.items()]
    if isinstance(refit, str):
        return [{"term": term, **subsets.result_row(refit)} for term in fit.tidy()["term"]]
    table = refit.tidy()[["term", *subsets.RESULT_COLUMNS[:4]]]
    return table.assign(**subsets.spread(refit)).to_dict("records")


def _sorted_studies(data: Any, order: Any) -> Ints:
    if isinstance(order, str):
        name, keys = data.study_column(order)
    else:
        name, keys = "order", one_for_each_study(order, data, "order")
    return ascending(keys, name, data.labels)
