"""The base class of every fit."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe._support.options import check_choice
from metaframe.inference.exportable import Exportable
from metaframe.inference.familiar import Familiar
from metaframe.inference.follow_ups import FollowUps
from metaframe.inference.views import forest, funnel, pvalue
from metaframe.inference.views.page import page_of
from metaframe.inference.views.summary import brief_summary, overall_table, summarise_fit
from metaframe.report import plots
from metaframe.report.figures import Labelled
from metaframe.report.page import Page
from metaframe.report.plots import Plot
from metaframe.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What a strategy's author defines. They work on any fit, but completion does not offer them.
_HOOKS = frozenset(
    (
        *("analysis_estimate", "analysis_interval", "analysis_pvalue", "available_plots"),
        *("cautions", "coefficient_rows", "details", "error_and_statistic", "extra_blocks"),
        *("notes", "predict_encoded", "pvalue_points", "reference_fits", "residuals_for_funnel"),
        *("study_weights", "uses_counts"),
    )
)


class Fit(Familiar, FollowUps, Exportable):
    """The result of `MetaModel.fit`.

    A subclass works on the analysis scale: it defines `analysis_estimate` and `analysis_pvalue`,
    and `analysis_interval` if it can do better than inverting the p-value numerically.

    Attributes
    ----------
    inference : Inference
        The strategy that made the fit.
    data : StudyData
        The checked data, or participant data.
    level : float
        The default confidence level.
    title : str
        The method in words.
    estimand : str
        What is estimated.
    guarantee : {"exact", "approximate"}
        Whether the level holds at any number of studies, given the assumption.
    assumption : str
        What the guarantee rests on.
    tau2 : float or None
        The between-study variance on the analysis scale, where the strategy estimates it.
    monotone : bool
        Whether the one-sided p-value is known to be monotone in the null value.
    uses_counts : bool
        Whether the method reads raw counts, so that no continuity correction enters.
    pvalue_points : int
        How many null values the p-value plot tries by default.
    """

    def __repr__(self) -> str:
        return str(brief_summary(self))

    def _repr_html_(self) -> str:
        return brief_summary(self)._repr_html_()

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _HOOKS]

    def summary(self) -> Summary:
        """The results in words and tables, for printing, HTML, Markdown or LaTeX."""
        return summarise_fit(self)

    def plot(self, kind: str = "forest", ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the fit. Nothing is shown, and the matplotlib backend is left alone.

        Parameters
        ----------
        kind : str
            One of `plot_kinds`; every fit of an overall effect has ``"forest"`` and ``"pvalue"``.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a figure of the right size is made.
        **options
            Options of that kind of plot. A forest plot takes ``title``, ``xlabel``,
            ``arms=(treated, control)``, ``favours=(left, right)``, ``totals=[other fits]``,
            ``sort``, ``columns``, ``hide``, ``digits``, ``ticks``, ``xlim`` on the natural scale,
            and ``width`` in inches; the manual's page on figures describes them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if kind == "pvalue":
            self._require_overall_effect("p-value plot")
        check_choice("kind", kind, self.plot_kinds)
        return plots.draw(kind, self.available_plots()[kind].draw, ax, options)

    @property
    def plot_kinds(self) -> tuple[str, ...]:
        """The plots that this fit can draw."""
        return tuple(self.available_plots())

    def available_plots(self) -> dict[str, Plot]:
        """Each plot by its kind. A subclass adds its own to those of its parent."""
        found = {"forest": Plot(forest.CAPTION, partial(forest.draw, self))}
        if not self.data.has_moderators:
            found["pvalue"] = Plot(pvalue.CAPTION, partial(pvalue.draw, self))
        if "funnel" in self.data.plot_kinds:
            found["funnel"] = Plot(funnel.CAPTION, partial(funnel.draw, self, 0))
        return found

    def _export_table(self) -> pd.DataFrame:
        return self.tidy() if self.data.has_moderators else overall_table([self])

    def _page(self) -> Page:
        known = self.available_plots()
        figures = {
            known[kind].caption: (Labelled if kind == "forest" else partial)(self.plot, kind)
            for kind in self.plot_kinds
        }
        return page_of([self], self.summary(), self.warnings, figures)
