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
from metaframe._support.threads import with_progress
from metaframe._support.types import Ints
from metaframe.data.ordering import ascending, one_for_each_study
from metaframe.diagnostics import refits_plot, subsets
from metaframe.errors import NotApplicableError
from metaframe.inference.fit import Fit
from metaframe.inference.views.forest_columns import study_column
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
            With dependent effects a study is a cluster, and ``n_effects`` follows ``k``.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The table, with the notes on its rows below it."""
        fit, table, data = self.fit, self._table, self.fit.data
        labels = {self.heading: table["study"].tolist()}
        header = result_header(data, fit.level)
        results = [result_cells(row, data) for row in table.itertuples()]
        if data.has_moderators:
            labels["Term"] = table["term"].tolist()
            header = ["Estimate", header[1], "p"]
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
            Facts([*data_facts(data), ("Method", fit.inference.label), ("Estimand", fit.estimand)]),
            Table([*labels, *sizes, *header, *spread], rows, text_columns=len(labels)),
        ]
        notes = subsets.grouped_notes(self.heading, table["study"], table["note"].tolist())
        return Summary(self.title, blocks + remarks([*fit.notes(), *notes], data.warnings))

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
            "refits", partial(refits_plot.draw, self.fit, self._table, self.heading), ax, options
        )


def leave_one_out(fit: Fit) -> Refits:
    """Fit again without each study in turn."""
    every = np.arange(fit.data.k)
    if len(every) < 2:
        raise NotApplicableError("leave_one_out() needs at least 2 studies, and there is only 1.")
    table = _refit(fit, every, (np.delete(every, study) for study in every))
    return Refits(fit, "Leave-one-out analysis", "Without", table)


def cumulative(fit: Fit, order: Any) -> Refits:
    """Fit again as the studies are added in ascending `order`; ties keep the data's order."""
    studies = np.arange(fit.data.k) if order is None else _sorted_studies(fit.data, order)
    table = _refit(fit, studies, (np.sort(studies[: i + 1]) for i in range(len(studies))))
    by = f" by {order}" if isinstance(order, str) else ""
    return Refits(fit, f"Cumulative analysis{by}", "Adding", table)


def _refit(fit: Fit, named: Ints, selections: Iterable[Ints]) -> pd.DataFrame:
    """Only rows are kept: the refits' data together would grow with the square of the studies."""
    data, rows = fit.data, []
    terms = fit.tidy()["term"].tolist() if data.has_moderators else []
    for study, studies in zip(named, with_progress(selections, len(named), "Refits"), strict=True):
        refit = subsets.fit_subset(fit.inference, data, studies, fit.level)
        results = _term_rows(refit, terms) if terms else [subsets.result_row(refit)]
        which = {"study": data.labels[study], **subsets.counts(data, studies)}
        rows += [which | row for row in results]
    return pd.DataFrame(rows)


def _term_rows(refit: Fit | str, terms: list[str]) -> list[dict[str, Any]]:
    if isinstance(refit, str):
        return [{"term": term, **subsets.result_row(refit)} for term in terms]
    table = refit.tidy()[["term", *subsets.RESULT_COLUMNS[:4]]]
    return table.assign(**subsets.spread(refit)).to_dict("records")


def _sorted_studies(data: Any, order: Any) -> Ints:
    if isinstance(order, str):
        name, keys = study_column(data, order)
    else:
        name, keys = "order", one_for_each_study(order, data, "order")
    return ascending(keys, name, data.labels)
