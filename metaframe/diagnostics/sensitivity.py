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
from metaframe.core.views.summary import other_methods
from metaframe.designs.building import subset_where, without_derived
from metaframe.diagnostics import subsets
from metaframe.errors import ArgumentTypeError, DataError, NotApplicableError, OptionError
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Statement, Table
from metaframe.report.paper import Section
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
    _results: dict[str, Fit | str]

    def __getitem__(self, target: str) -> Sensitivity:
        """The analyses of one of several targets."""
        each = {label: subsets.one_target(fit, target) for label, fit in self._results.items()}
        return _gathered(self.fit[target], each)

    def tidy(self) -> pd.DataFrame:
        """One row per analysis, the main one first, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``analysis, k, estimate, conf_low, conf_high, p_value, tau2, i2, note, method,
            rows_where, left_out``. With several targets, ``target`` comes first.
        """
        if not self.fit.data.has_one_target:
            return subsets.by_target({name: self[name].tidy() for name in self.fit.targets})
        return pd.DataFrame(_row(label, each, self.fit) for label, each in self._results.items())

    def summary(self) -> Summary:
        """The table, and what each analysis changed."""
        data = self.fit.data
        parts = [self] if data.has_one_target else [self[name] for name in self.fit.targets]
        table = parts[0].tidy()
        blocks: list[Block] = [Facts(data_facts(data))]
        blocks += [part._result_table(named=not data.has_one_target) for part in parts]
        blocks.append(Facts([(row.analysis, _change(row)) for row in table.itertuples()]))
        notes = subsets.grouped_notes("Analysis", table["analysis"], table["note"].tolist())
        if len({fit.estimand for fit in self.fits.values()}) > 1:
            each = wording.listing(dict.fromkeys(f"the {f.estimand}" for f in self.fits.values()))
            notes.append(f"These analyses estimate different things: {each}.")
        return Summary("Sensitivity analyses", blocks + remarks(notes, data.warnings))

    def _methods(self) -> list[Statement]:
        labels = [f"“{label}”" for label in self._results if label != MAIN]
        analyses = "a sensitivity analysis" if len(labels) == 1 else "sensitivity analyses"
        ran = Statement(f"We ran {analyses}: {wording.listing(labels, most=None)}.")
        return [ran, *other_methods(self.fit, self.fits)]

    def _section(self) -> Section:
        """The table alone, since a figure would repeat it."""
        summary = self.summary()
        return Section(summary.title, summary.blocks)

    def _result_table(self, named: bool) -> Table:
        table, data = self.tidy(), self.fit.data
        header = result_header(data, self.fit.level, self._interval)
        spread = subsets.spread_cells(table)
        rows = []
        for i, row in enumerate(table.itertuples()):
            if math.isnan(row.conf_low):
                cells = ["", "not fitted", *[""] * (len(header) + len(spread) - 1)]
            else:
                cells = [str(row.k), *result_cells(row, data), *(c[i] for c in spread.values())]
            rows.append([row.analysis, *cells])
        return Table([self.fit.term if named else "Analysis", "Studies", *header, *spread], rows)

    def plot(self, ax: Axes | None = None, target: str | None = None, **options: Any) -> Figure:
        """Draw a diamond for each analysis, with a line at the main estimate.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        target : str, optional
            Which of several targets to draw. The default is the first.
        **options
            ``title``, ``xlabel``, ``favours``, ``xlim``, ``ticks``, ``digits`` and ``width``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        one = subsets.one_target_fit(self.fit, target)
        shown = self if one is self.fit else self[one.term]
        return plots.draw("sensitivity", partial(_draw, shown), ax, options)

    @property
    def _interval(self) -> str:
        names = {wording.interval_name(fit.guarantee) for fit in self.fits.values()}
        return names.pop() if len(names) == 1 else interval_name(list(self.fits.values()))


def _change(row: Any) -> str:
    if not row.rows_where:
        return row.method
    return f"{row.method}, where {row.rows_where}; left out: {row.left_out or 'none'}"


def _gathered(fit: Fit, results: dict[str, Fit | str]) -> Sensitivity:
    fits = {label: result for label, result in results.items() if isinstance(result, Fit)}
    return Sensitivity(fit, fits, results)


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
        ["Analysis" if fit.whole is fit else fit.term, "Studies"],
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
    if analyses is not None and not (isinstance(analyses, Mapping) and analyses):
        raise ArgumentTypeError(
            """Give a label for each analysis, as in sensitivity({"Low risk": "bias == 'low'"})."""
        )
    if analyses is not None and MAIN in analyses:
        raise OptionError(f"'{MAIN}' is the label of the first row. Use another.")
    data, plans = fit.whole.given, {}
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
    return _gathered(fit, results)


def _plan(fit: Fit, change: Any) -> tuple[Any, Inference]:
    data, strategy = fit.whole.given, fit.asked
    rows: Any = lambda: data  # noqa: E731
    for part in change if isinstance(change, tuple | list) else [change]:
        if isinstance(part, str):
            rows = partial(subset_where, data, part)
        elif hasattr(part, "why_recommended"):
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
        "k": subsets.studies_of(result),
        "method": method,
        "rows_where": where,
        "left_out": "; ".join(gone),
    }
