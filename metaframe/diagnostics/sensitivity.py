"""The main result beside refits on other rows or by other strategies."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe._support import wording
from metaframe._support.parallel import with_progress
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.strategy import Inference, check_strategy, run
from metaframe.core.views.forest_rows import interval_name
from metaframe.designs.building import subset_where, without_derived
from metaframe.diagnostics import subsets
from metaframe.errors import ArgumentTypeError, DataError, NotApplicableError, OptionError
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAIN, WITHOUT_DERIVED = "Main analysis", "Without derived values"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Summarised):
    """The result of `Fit.sensitivity`.

    Attributes
    ----------
    fit : Fit
        The main analysis.
    fits : dict
        Each analysis by its label. One that could not be fitted is absent; `tidy` says why.
    """

    fit: Fit
    fits: dict[str, Fit]
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row per analysis, the main one first, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``analysis, k, estimate, conf_low, conf_high, p_value, tau2, i2, note, method,
            rows_where, left_out``.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The table, and what each analysis changed."""
        table, data = self._table, self.fit.data
        header = result_header(data, self.fit.level, self._interval)
        spread = subsets.spread_cells(table)
        rows = [
            [row.analysis, str(row.k), *result_cells(row, data), *(c[i] for c in spread.values())]
            if not math.isnan(row.conf_low)
            else [row.analysis, "", "not fitted", *[""] * (len(header) + len(spread) - 1)]
            for i, row in enumerate(table.itertuples())
        ]
        changes = [
            (
                row.analysis,
                f"{row.method}"
                + f", where {row.rows_where}; left out: {row.left_out or 'none'}"
                * bool(row.rows_where),
            )
            for row in table.itertuples()
        ]
        blocks: list[Block] = [
            Facts(data_facts(data)),
            Table(["Analysis", "Studies", *header, *spread], rows),
            Facts(changes),
        ]
        notes = subsets.grouped_notes("Analysis", table["analysis"], table["note"].tolist())
        if len({fit.estimand for fit in self.fits.values()}) > 1:
            each = wording.listing(dict.fromkeys(f"the {f.estimand}" for f in self.fits.values()))
            notes.append(f"These analyses estimate different things: {each}.")
        return Summary("Sensitivity analyses", blocks + remarks(notes, data.warnings))

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw a diamond for each analysis, with a line at the main estimate.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            ``title``, ``xlabel``, ``favours``, ``xlim``, ``ticks``, ``digits`` and ``width``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.draw("sensitivity", partial(_draw, self), ax, options)

    @property
    def _interval(self) -> str:
        names = {wording.interval_name(fit.guarantee) for fit in self.fits.values()}
        return names.pop() if len(names) == 1 else interval_name(list(self.fits.values()))


def _draw(result: Sensitivity, ax: Axes | None, **options: Any) -> Figure:
    fit, look = result.fit, plots.gather(Look, "sensitivity", options)
    rows = [
        Row(
            [row.analysis, str(row.k or "")],
            "diamond",
            row.estimate,
            row.conf_low,
            row.conf_high,
            after=["" if math.isnan(row.i2) else f"{row.i2:.0f}%"],
            bold=i == 0,
            colour=canvas.ACCENT,
            hollow=i > 0,
        )
        for i, row in enumerate(result.tidy().itertuples())
    ]
    return draw_rows(
        rows,
        ["Analysis", "Studies"],
        ["I²"],
        fit.data.scale,
        wording.sentence_case(fit.data.measure_label),
        fit.level,
        ax,
        look=look,
        interval_name=result._interval,
        rules=[(fit.estimate, len(rows) - 1, canvas.ACCENT, ":")],
    )


@follow_up
def sensitivity(fit: Fit, analyses: Mapping[str, Any] | None = None) -> Sensitivity:
    """Fit again on some of the rows, or by other strategies.

    Parameters
    ----------
    analyses : dict, optional
        For each label: a condition such as ``"bias != 'high'"``, a strategy, a pair of both, or
        a `MetaModel`. The default leaves out the studies with derived values.

    Returns
    -------
    Sensitivity
        With ``tidy()``, ``summary()`` and ``plot()``.
    """
    fit._require_overall_effect("sensitivity()")
    if analyses is not None and not (isinstance(analyses, Mapping) and analyses):
        raise ArgumentTypeError(
            """Give a label for each analysis, as in sensitivity({"Low risk": "bias == 'low'"})."""
        )
    if analyses is not None and MAIN in analyses:
        raise OptionError(f"'{MAIN}' is the label of the first row. Use another.")
    data, plans = fit.whole.data, {}
    if analyses is None:
        if not data.derived:
            raise NotApplicableError(
                "No value was derived. Give the analyses, as in "
                "sensitivity({'Recent': 'year > 2010'})."
            )
        plans[WITHOUT_DERIVED] = partial(without_derived, data), fit.asked
    for label, change in (analyses or {}).items():
        plans[str(label)] = _plan(fit, change)
    results: dict[str, Fit | str] = {MAIN: fit}
    for label, (rows, strategy) in with_progress(plans.items(), len(plans), "Refits"):
        try:
            found = run(strategy, rows(), fit.level)
            found.coefficient_rows()
            results[label] = subsets.same_result(fit, found)
        except (DataError, NotApplicableError) as error:
            results[label] = f"Not fitted. {error}"
    table = pd.DataFrame(_row(label, result, fit) for label, result in results.items())
    fits = {label: result for label, result in results.items() if isinstance(result, Fit)}
    return Sensitivity(fit, fits, table)


def _plan(fit: Fit, change: Any) -> tuple[Any, Inference]:
    data, strategy = fit.whole.data, fit.asked
    rows: Any = lambda: data  # noqa: E731
    for part in change if isinstance(change, tuple | list) else [change]:
        if isinstance(part, str):
            rows = partial(subset_where, data, part)
        elif hasattr(part, "recommended"):
            if (
                part.data.scale.name != data.scale.name
                or part.data.has_one_target != data.has_one_target
            ):
                raise OptionError(f"'{part.formula}' is on another scale. Report it by itself.")
            rows = partial(getattr, part, "data")
        else:
            check_strategy(part)
            strategy = part
    return rows, strategy


def _row(label: str, result: Fit | str, main: Fit) -> dict[str, Any]:
    row = {"analysis": label, "k": 0, **subsets.result_row(result)}
    if isinstance(result, str):
        return row | {"method": "not fitted", "rows_where": "", "left_out": ""}
    own = [each for each in result.data.filters if each not in main.data.filters]
    gone = dict.fromkeys(study for each in own for study in each.studies)
    method = result.method_name
    if result.data.formula != main.data.formula:
        method += f", of {result.data.formula}"
    where = "; ".join(each.condition for each in own)
    return row | {
        "k": result.data.k,
        "method": method,
        "rows_where": where,
        "left_out": "; ".join(gone),
    }
