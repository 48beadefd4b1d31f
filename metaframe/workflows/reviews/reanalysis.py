"""The result of reproducing and checking a whole review."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe._support import wording
from metaframe._support.parallel import map_batches
from metaframe.core.strategy import Inference, check_strategy
from metaframe.data import scales
from metaframe.designs.advice import check_aim
from metaframe.errors import OptionError, warn
from metaframe.report import plots
from metaframe.report.blocks import Block, Table
from metaframe.report.export import Path
from metaframe.report.plots.interval_rows import draw_rows
from metaframe.report.plots.row import Look
from metaframe.report.results import remarks
from metaframe.report.review_page import review_report
from metaframe.report.summary import Summarised, Summary
from metaframe.workflows.reviews import cross_checks, entries, overview
from metaframe.workflows.reviews.analysis import Analysis
from metaframe.workflows.reviews.checks import CheckedAnalysis, Plan, check_analysis
from metaframe.workflows.reviews.entries import forest_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PLOTTED = 300


class Reanalysis(Summarised):
    """The result of `Review.reanalyse`.

    Attributes
    ----------
    title : str
    warnings : list of str
        Those about the whole review. Each analysis's own are in `tidy`.
    """

    def __init__(
        self, title: str, analyses: list[CheckedAnalysis], warnings: list[str], chosen: bool = False
    ) -> None:
        self._chosen = chosen
        self.title, self.warnings = title, warnings
        self._analyses = {checked.whole.analysis.id: checked for checked in analyses}

    def tidy(self, subtotals: bool = False) -> pd.DataFrame:
        """One row per analysis, on the natural scale; one per subgroup where only those are pooled.

        Parameters
        ----------
        subtotals : bool
            Add a row for each subtotal of an analysis that has an overall total too.

        Returns
        -------
        pandas.DataFrame
            ``analysis, subgroup, name, measure, n_studies, n_rows, level``; then ``estimate,
            conf_low, conf_high, p_value, excludes_null`` under each of the prefixes
            ``published_``, ``revman_`` and ``recommended_``; then ``revman_method,
            recommended_method, estimand, guarantee, reproduced, conclusion, assumed, warning,
            error``; then the five under ``informed_``, ``tipping_tau``, and ``repeats``: an
            earlier analysis of the same rows.
            What the file does not store, or what is not estimable, is missing.
        """
        table = pd.DataFrame(
            entries.tidy_row(checked, check)
            for checked in self._analyses.values()
            for check in checked.conclusions + checked.subtotals * subtotals
        )
        flags = [name for name in table if name.endswith(("excludes_null", "reproduced"))]
        return table.astype(dict.fromkeys(flags, "boolean"))

    def summary(self) -> Summary:
        """How much was reproduced, and each conclusion beside its check."""
        analyses = list(self._analyses.values())
        if len(analyses) == 1:
            blocks = entries.details(analyses[0])
            notes = entries.warnings_of(analyses[0])
            blocks += remarks([overview.FAIRNESS], [*self.warnings, *notes])
            return Summary(entries.heading(analyses[0]), blocks)
        rows = [
            [
                f"{check.analysis.id} {_shortened(overview.full_name(checked, check))}",
                overview.verdict_text(checked, check)
                + " *" * bool(entries.warnings_of(checked, check)),
                overview.studies_text(check),
                overview.result_text(check, check.original),
                overview.result_text(check, check.informed),
                overview.result_text(check, check.checked),
                overview.tipping_text(check),
            ]
            for checked in analyses
            for check in checked.conclusions
        ]
        header = ["Analysis", "Conclusion", "Studies", "Review", "Informed", self._check_heading]
        table: Block = Table([*header, "Tipping τ"], rows, 2)
        starred = ["* has a warning, which tidy() and the report give."]
        starred *= any(row[1].endswith("*") for row in rows)
        counts, *words = overview.opening(analyses)
        blocks = [counts, table, *words, *remarks(starred, self.warnings)]
        return Summary(f"Reanalysis: {self.title}", blocks)

    def plot(self, analysis: str | None = None, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw every conclusion beside its check, or the forest plot of one analysis.

        Parameters
        ----------
        analysis : str, optional
            A number such as ``"4.1"``. It can be left out if only one was reanalysed.
        ax : matplotlib.axes.Axes, optional
        **options
            ``title``, ``xlabel``, ``favours``, ``xlim``, ``ticks``, ``digits`` and ``width``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if analysis is None and len(self._analyses) > 1:
            return self._plot_overview(ax, options)
        number = next(iter(self._analyses)) if analysis is None else analysis
        if not isinstance(number, str) or number not in self._analyses:
            known = wording.listing(map(repr, self._analyses), "or", most=30)
            raise OptionError(f"There is no analysis {number!r} here. Use {known}.")
        checked = self._analyses[number]
        rows, headings, scale, label, level, favours, limits = forest_of(checked)
        if not rows:
            raise OptionError(f"Analysis {number} has no rows to plot.")
        own: dict[str, Any] = {"title": entries.heading(checked), "favours": favours}
        own["xlim"] = None if "ticks" in options else limits
        look = plots.gather(Look, "forest", own | options)
        return draw_rows(rows, headings, ["Weight"], scale, label, level, ax, look=look)

    def report(self, path: Path = None) -> str:
        """An overview, then each analysis: in Word for a .docx path, and otherwise as HTML."""
        page = entries.page_of(self.title, list(self._analyses.values()), self.warnings)
        return review_report(page._replace(check_heading=self._check_heading), path)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        studies = {number: each.whole.analysis.table for number, each in self._analyses.items()}
        return {
            "Results": self.tidy(subtotals=True),
            "Studies": pd.concat(studies, names=["analysis", None]).reset_index(level=0),
            "Notes": self.summary().notes_table(),
        }

    @property
    def _check_heading(self) -> str:
        return "Check" if self._chosen else "Default"

    def _plot_overview(self, ax: Axes | None, options: dict[str, Any]) -> Figure:
        analyses = list(self._analyses.values())
        if (n := sum(len(checked.conclusions) for checked in analyses)) > _MOST_PLOTTED:
            raise OptionError(
                f"{n:,} totals would not be legible; the limit is {_MOST_PLOTTED}. Name one "
                "analysis to plot, or choose some with reanalyse(analyses=...)."
            )
        look = plots.gather(Look, "overview", {"title": self.title, "xlim": (-10, 10)} | options)
        label = "Distance from no effect, in standard errors of the review's total"
        rows, headings = overview.overview_rows(analyses), ["Analysis", "", "Estimate [CI]"]
        style: dict[str, Any] = {"look": look, "interval_name": None}
        return draw_rows(rows, headings, [], scales.IDENTITY, label, 0.95, ax, **style)


def reanalyse(
    title: str,
    analyses: Sequence[Analysis],
    warnings: Sequence[str],
    inference: Inference | None,
    n_jobs: int | None,
    field: str,
    every: Sequence[Analysis],
) -> Reanalysis:
    """Check each analysis, and warn once of each kind of trouble."""
    if inference is not None:
        check_strategy(inference)
    check_aim(field, "mean")
    work, n = partial(_check_batch, Plan(inference, field, {})), len(analyses)
    done = map_batches(work, n, lambda batch: [analyses[i] for i in batch], n_jobs, "Reanalysing")
    repeated, differing = cross_checks.repeats(analyses), cross_checks.discrepancies(every)
    done = [
        checked._replace(repeats=repeated.get(one.id, ""), discrepancies=differing.get(one.id, ()))
        for checked, one in zip(done, analyses, strict=True)
    ]
    troubles = {
        "A study's numbers differ between analyses of one outcome": lambda c: c.discrepancies,
        "The stored results were not reproduced": lambda c: c.agreement.reproduced is False,
        "A study is counted more than once": entries.counts_twice,
        "A fit failed": lambda c: any(check.error for check in (c.whole, *c.parts)),
    }
    found = []
    for trouble, applies in troubles.items():
        if numbers := [checked.whole.analysis.id for checked in done if applies(checked)]:
            noun = "analysis" if len(numbers) == 1 else "analyses"
            found.append(f"{trouble} in {noun} {wording.listing(numbers)}.")
    warn(found)
    return Reanalysis(title, done, [*warnings, *found], inference is not None)


def _check_batch(plan: Plan, batch: list[Analysis]) -> list[CheckedAnalysis]:
    return [check_analysis(analysis, plan) for analysis in batch]


def _shortened(name: str, most: int = 36) -> str:
    """A long name keeps its end too, which is where like analyses differ."""
    return name if len(name) <= most else f"{name[: most // 2].rstrip()}…{name[1 - most // 2 :]}"
