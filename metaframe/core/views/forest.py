"""The forest plot of a fit, and its options."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support import wording
from metaframe._support.options import check_choice, is_number
from metaframe._support.types import Ints
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.views import forest_columns
from metaframe.core.views.forest_rows import (
    has_nested_rows,
    interval_name,
    overall_row,
    regression_rows,
    several_totals,
    share,
    study_rows,
    total_rows,
)
from metaframe.core.views.spread import prediction_lender, predicts
from metaframe.data.derivations import derived_rows
from metaframe.data.scales import Scale
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError
from metaframe.report import plots
from metaframe.report.plots import risk_of_bias
from metaframe.report.plots.interval_rows import Row, check_size, draw_rows
from metaframe.report.plots.row import Look, check_pair, check_text
from metaframe.report.plots.row_layout import TooNarrowError
from metaframe.report.subject import heading_with_arms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PARTS = ("data", "estimate", "weight", "prediction", "statistics")


@dataclass(frozen=True)
class ForestOptions(Look):
    """What a forest plot shows, and in what order. `Fit.plot` describes each option."""

    arms: tuple[str, str] | None = None
    totals: Any = ()
    sort: str | None = None
    columns: Any = ()
    hide: Any = ()
    risk_of_bias: Any = ()
    per: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_pair("arms", self.arms, '("Aspirin", "Placebo")')
        check_text("sort", self.sort)
        columns = self.columns
        if not isinstance(columns, Mapping):
            columns = dict.fromkeys(map(str, _as_list(columns)))
        # A comparison stands for its fits.
        totals = _as_list(getattr(self.totals, "fits", self.totals))
        for name, value in (
            ("columns", columns),
            ("totals", totals),
            ("hide", _as_list(self.hide)),
        ):
            object.__setattr__(self, name, value)
        for part in self.hide:
            check_choice("hide", part, PARTS)

    def fits_with(self, fit: Fit) -> Sequence[Fit]:
        """The fit, then each other total, once they are known to be of the same studies."""
        for other in self.totals:
            if not isinstance(other, Fit):
                raise OptionError(
                    "totals= takes fits of the same data, as in totals=[model.fit(mf.Wald())]; "
                    f"got {type(other).__name__}."
                )
            if not other.data.has_one_target:
                raise OptionError("A fit with moderators has no total. Take it out of totals=.")
            if not _same_studies(fit, other):
                raise OptionError(
                    f"The total by {other.method_name} is of other studies or another measure, "
                    "so it cannot stand under these. Fit it from the same model."
                )
            if other.level != fit.level:
                raise OptionError(
                    f"The total by {other.method_name} has level={other.level:g}, and this plot "
                    f"has {fit.level:g}. Fit both at one level."
                )
        chosen = [fit]
        for other in self.totals:
            if not any(_same_analysis(other, known) for known in chosen):
                chosen.append(other)
        return chosen


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _same_analysis(one: Fit, other: Fit) -> bool:
    alike = one.inference == other.inference and one.data.formula == other.data.formula
    return alike and one.conf_int() == other.conf_int()


def _same_studies(one: Fit, other: Fit) -> bool:
    first, second = one.data, other.data
    # A method that reads raw counts keeps studies that others leave out for their zero cells.
    first, second = first.for_counts(), second.for_counts()
    if sorted(first.labels) != sorted(second.labels) or first.scale != second.scale:
        return False
    if first.effect_rows is first and second.effect_rows is second and first.corrected.any():
        if first.measure != second.measure:
            return False
        values = [np.sort(np.concatenate([*data.raw.values()])) for data in (first, second)]
    else:
        values = [np.sort(data.study_effects()[0]) for data in (first, second)]
    return values[0].shape == values[1].shape and bool(
        np.allclose(values[0], values[1], rtol=1e-6, atol=0, equal_nan=True)
    )


__all__ = ["CAPTION", "Forest", "correction_note", "draw", "draw_forest", "overall_row"]

CAPTION = "Forest plot: each study's estimate and confidence interval"


class Forest:
    """The rows that a fit's forest plot is put together from, under the user's options."""

    def __init__(self, fit: Fit, options: ForestOptions) -> None:
        data = fit.data
        # Clustered data have a row for each effect.
        self._shown = shown = data.effect_rows or data
        check_size(shown.k)
        self.fit, self.options, self.fits = fit, options, options.fits_with(fit)
        self._table = fit.study_table()
        self._order = forest_columns.study_order(data, self._table, options.sort)
        self._added = forest_columns.added_columns(shown, options.columns)
        own = {} if "data" in options.hide else shown.display_columns()
        arms = options.arms or data.arm_names
        self._columns = self._added + [
            (heading_with_arms(heading, arms), [*map(wording.typeset, cells)])
            for heading, cells in own.items()
        ]
        self._rows = study_rows(fit, self._table, [cells for _, cells in self._columns])
        self._domains = risk_of_bias.read_domains(data, options.risk_of_bias)
        for i, rows in enumerate(self._rows if self._domains else ()):
            rows[0] = replace(rows[0], lights=[each[i].symbol for each in self._domains.values()])
        derived = derived_rows(data.derived, shown.k)
        squares = [
            (rows, j) for rows in self._rows for j, row in enumerate(rows) if row.marker == "square"
        ]
        order = np.arange(shown.k)
        if has_nested_rows(data):
            order = np.argsort(data.row_studies, kind="stable")
        for (rows, j), marked in zip(squares, derived[order], strict=False):
            if marked:
                rows[j] = replace(rows[j], cells=[f"{rows[j].cells[0]} ‡", *rows[j].cells[1:]])

    def studies(self, members: Ints | None = None) -> list[Row]:
        """A square for each study, or for those at the positions `members`, in sorted order."""
        order = self._order if members is None else self._order[np.isin(self._order, members)]
        return [row for i in order for row in self._rows[i]]

    def subtotal(self, fit: Fit, members: Ints) -> list[Row]:
        """The diamond and statistics of the fit of some studies."""
        alone = len(members) == 1 and self.fit.estimand != Estimand.COMMON
        cells, weight = self._total_cells("Subtotal" + " (τ² not estimable)" * alone, members)
        rows = total_rows(fit, cells, weight, self.options.hide, named=False)
        return [replace(rows[0], hollow=True), *rows[1:]]

    def totals(self) -> list[Row]:
        """Every total of all the studies, with its statistics."""
        fit, hide = self.fit, self.options.hide
        cells, weight = self._total_cells("Total", np.arange(fit.data.k))
        if len(self.fits) == 1 and fit.data.has_one_target:
            return [Row(), *total_rows(fit, cells, weight, hide)]
        rows = [Row(cells, after=[weight], bold=True)] * any(cells[1:])
        if fit.data.has_one_target:
            return rows + several_totals(self.fits, hide)
        rows += [Row(), *regression_rows(fit)[: 1 if "statistics" in hide else None]]
        return rows + (several_totals(self.fits[1:], hide) if self.fits[1:] else [])

    def draw(self, rows: Sequence[Row], ax: Axes | None) -> Figure:
        """Draw rows under this forest's headings, and above its footnotes."""
        fit, hide = self.fit, self.options.hide
        if "weight" in hide:
            rows = [replace(row, after=()) for row in rows]
        scale, label = fit.data.scale, wording.sentence_case(fit.data.measure_label)
        if (per := self.options.per) is not None:
            rows, scale = _per(rows, fit, per)
            label += f" per {per:,.10g}"
        return draw_rows(
            rows,
            [
                "Cluster and effect" if has_nested_rows(fit.data) else "Study",
                *(heading for heading, _ in self._columns),
            ],
            ["Weight"],
            scale,
            label,
            fit.level,
            ax,
            look=self.options,
            interval_name=None if "estimate" in hide else interval_name(self.fits),
            footnotes=self._footnotes(),
            domains=list(self._domains),
        )

    def _total_cells(self, label: str, members: Ints) -> tuple[list[str], str]:
        cells = [label, *[""] * len(self._added)]
        if "data" not in self.options.hide:
            cells += self.fit.data.total_cells(members)
        return cells, share(self._table["weight"].iloc[members].sum(min_count=1))

    def _footnotes(self) -> list[str]:
        notes = []
        if any(row.hollow for rows in self._rows for row in rows):
            exempt = [fit.method_name for fit in self.fits if fit.uses_counts]
            unused = f" Totals without it: {'; '.join(exempt)}."
            if len(self.fits) == 1:
                unused = " The total has no correction."
            notes.append(correction_note(self._shown) + unused * bool(exempt))
        if self.fit.data.derived:
            notes.append("‡ Some values were derived from what the study reported.")
        if self._domains:
            notes.append(risk_of_bias.key(self._domains))
        if has_nested_rows(self.fit.data):
            size = wording.sentence_case(self.fit.data.size_in_words)
            notes.append(f"{size}. The area of a square follows its effect's own precision.")
        if "prediction" not in self.options.hide:
            lenders = dict.fromkeys(prediction_lender(fit) for fit in self.fits if predicts(fit))
            notes += [f"Prediction interval: {name}." for name in lenders if name]
        if len(self.fits) > 1:
            notes.append(f"Weights: {self.fit.method_name}.")
        return notes


def _per(rows: Sequence[Row], fit: Fit, per: float) -> tuple[list[Row], Scale]:
    """The rows and the scale, in events per so many people."""
    if not (is_number(per) and 0 < per < math.inf):
        raise OptionError(f"per={per!r} must be a number of people, such as 100 or 1000.")
    if fit.data.measure not in ("proportion", "rate", "risk_difference"):
        raise OptionError(
            "per= is for proportions, rates and risk differences. For a ratio, use absolute()."
        )
    scale = fit.data.scale
    rows = [replace(r, estimate=per * r.estimate, low=per * r.low, high=per * r.high) for r in rows]
    name = "log" if scale.name == "log" else "identity"
    return rows, Scale(name, (per * scale.bounds[0], per * scale.bounds[1]), scale.null)


def draw(fit: Fit, ax: Axes | None, **options: Any) -> Figure:
    """Each study's data, estimate and weight, above the overall result."""
    return draw_forest(fit, lambda forest: forest.studies() + forest.totals(), ax, options)


def draw_forest(
    fit: Fit, arrange: Callable[[Forest], list[Row]], ax: Axes | None, options: dict[str, Any]
) -> Figure:
    """Draw the rows that `arrange` picks. A narrow figure gives up the data, then the weights."""
    chosen = plots.gather(ForestOptions, "forest", options)
    spared = [[]] if "hide" in options else [[], ["data"], ["data", "weight"]]
    while True:
        forest = Forest(fit, replace(chosen, hide=chosen.hide + spared.pop(0)))
        try:
            return forest.draw(arrange(forest), ax)
        except TooNarrowError:
            if not spared:
                raise


def correction_note(data: StudyData) -> str:
    """The footnote to the rows that are marked with a dagger."""
    return f"† Continuity correction: {data.correction_clause('the marked studies')}."
