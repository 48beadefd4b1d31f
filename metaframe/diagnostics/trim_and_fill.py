"""The trim-and-fill method of Duval and Tweedie (2000)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice
from metaframe._support.types import Floats, Ints
from metaframe.data.studies import StudyData
from metaframe.diagnostics import subsets
from metaframe.diagnostics.conventional import aggregate_data, inverse_variance_strategy
from metaframe.diagnostics.egger import with_standard_errors
from metaframe.errors import DataError, NotApplicableError
from metaframe.inference.fit import Fit
from metaframe.inference.heterogeneity import estimate_tau2, weighted_regression
from metaframe.inference.views import funnel
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TrimAndFill(Summarised):
    """The result of `Fit.trim_and_fill`.

    Attributes
    ----------
    n_missing : int
        The estimated number of missing studies.
    side : {"left", "right"}
        Where they are filled in: below the overall effect, or above it.
    estimator : {"L0", "R0"}
    observed, filled : Fit
        The inverse-variance fits without and with them. They come last in ``filled.data``.
    """

    n_missing: int
    side: str
    estimator: str
    observed: Fit
    filled: Fit

    def tidy(self) -> pd.DataFrame:
        """The observed and the filled result, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``studies, k, estimate, conf_low, conf_high, p_value, tau2, i2, note``.
        """
        return pd.DataFrame(
            {"studies": name, "k": fit.data.k, **subsets.result_row(fit)}
            for name, fit in (("observed", self.observed), ("filled", self.filled))
        )

    def summary(self) -> Summary:
        """The number of studies filled in, and the result without and with them."""
        data, table = self.observed.data, self.tidy()
        spread = subsets.spread_cells(table)
        rows = [
            [row.studies, str(row.k), *result_cells(row, data), *(c[i] for c in spread.values())]
            for i, row in enumerate(table.itertuples())
        ]
        missing = f"{self.n_missing:,} on the {self.side} (estimator {self.estimator})"
        method = [("Method", self.observed.inference.label), ("Missing studies", missing)]
        header = ["Analysis", "Studies", *result_header(data, self.observed.level), *spread]
        notes = [
            *self.observed.notes(),
            "This shows how sensitive the result is to one kind of selection. The filled row is "
            "not a corrected estimate, and its interval treats invented studies as real.",
        ]
        cautions = subsets.grouped_notes("Analysis", table["studies"], table["note"].tolist())
        blocks: list[Block] = [Facts([*data_facts(data), *method]), Table(header, rows)]
        return Summary("Trim and fill", blocks + remarks(notes, [*data.warnings, *cautions]))

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the funnel plot, with the filled studies as open circles.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of the funnel plot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.draw("funnel", partial(funnel.draw, self.filled, self.n_missing), ax, options)


def trim_and_fill(fit: Fit, side: str | None, estimator: str) -> TrimAndFill:
    """Trim the most extreme studies on one side to find the centre, then mirror them about it."""
    check_choice("estimator", estimator, ("L0", "R0"))
    data = aggregate_data(fit, "trim_and_fill()")
    if data.has_moderators or data.k < 3:
        raise NotApplicableError(
            "trim_and_fill() needs at least 3 studies and no moderators. "
            "With moderators, egger_test() looks for asymmetry."
        )
    inference = inverse_variance_strategy(fit)
    side = _thin_side(data, inference.tau2) if side is None else side
    check_choice("side", side, ("left", "right"))
    direction = 1 if side == "left" else -1
    # As in metafor, equal effects are trimmed in the order of the table.
    order = np.argsort(direction * data.y, kind="stable")
    n_missing, tried = 0, set()
    while n_missing not in tried:
        tried.add(n_missing)
        trimmed, kept = n_missing, data.take(order[: data.k - n_missing])
        centre = weighted_regression(kept, estimate_tau2(kept, inference.tau2))[0][0]
        n_missing = _count_missing(direction * (data.y[order] - centre), estimator)
    if n_missing != trimmed:
        raise DataError(
            f"Trim and fill does not settle: estimator {estimator} keeps moving between "
            f"{min(n_missing, trimmed)} and {max(n_missing, trimmed)} missing studies. "
            "Try the other estimator, or a common-effect fit."
        )
    filled = _with_mirror_images(data, order[data.k - n_missing :], centre)
    fits = (inference.fit(studies, fit.level) for studies in (data, filled))
    return TrimAndFill(n_missing, side, estimator, *fits)


def _thin_side(data: StudyData, tau2: str | float) -> str:
    """Studies are missing opposite to where the small ones lean."""
    try:
        widened = with_standard_errors(data)
    except DataError as error:
        raise DataError(f"{error} To go on, give side='left' or side='right'.") from None
    slope = weighted_regression(widened, estimate_tau2(widened, tau2))[0][-1]
    return "right" if slope < 0 else "left"


def _count_missing(ascending: Floats, estimator: str) -> int:
    """The estimated number missing on the left, from distances to the centre."""
    k = len(ascending)
    positive = ascending[np.argsort(np.abs(ascending), kind="stable")] > 0
    ranks = np.arange(1, k + 1)
    if estimator == "R0":
        estimate = float(k - ranks[~positive].max(initial=0) - 1)
    else:
        estimate = (4 * ranks[positive].sum() - k * (k + 1)) / (2 * k - 1)
    return min(max(0, math.floor(estimate + 0.5)), k - 1)


def _with_mirror_images(data: StudyData, studies: Ints, centre: float) -> StudyData:
    """An invented study has an estimate and a variance, and no counts behind them."""
    both = data.take(np.concatenate([np.arange(data.k), studies]))
    return replace(
        both,
        measure="effect",
        labels=(*data.labels, *(f"Filled: {data.labels[i]}" for i in studies)),
        y=np.concatenate([data.y, 2 * centre - data.y[studies]]),
        raw={},
        corrected=np.concatenate([data.corrected, np.zeros(len(studies), dtype=bool)]),
    )
