"""Which studies stand apart from a fit, and which move it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.data.studies import StudyData
from metaframe.diagnostics.conventional import aggregate_data, inverse_variance_strategy
from metaframe.diagnostics.influence_measures import cutoffs, influence_table
from metaframe.errors import DataError, NotApplicableError, warn
from metaframe.inference.fit import Fit
from metaframe.inference.weighted.wald import HartungKnapp
from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.plots import influence as drawing
from metaframe.report.plots import normal_quantiles
from metaframe.report.results import data_facts, remarks
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADINGS = {
    "residual": "Residual",
    "studentised": "Studentised residual",
    "leverage": "Leverage",
    "cooks_distance": "Cook's distance",
}


@dataclass(frozen=True, eq=False, repr=False)
class Influence(Summarised):
    """The result of `Fit.influence`.

    Attributes
    ----------
    data : StudyData
    method : str
        The inverse-variance analysis that was checked, in words.
    """

    data: StudyData
    method: str
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row per study, on the analysis scale.

        Returns
        -------
        pandas.DataFrame
            ``study, fitted, residual, standardised, studentised, leverage, cooks_distance, dffits,
            tau2_without, influential``, then ``dfbetas_<term>`` for each coefficient. A measure
            that does not exist for a study is NaN, and `warnings` says why.
        """
        return self._table.copy()

    @property
    def warnings(self) -> list[str]:
        """The studies that lack some measures, and why."""
        table = self._table
        lacking = table["study"][~np.isfinite(table["studentised"])]
        if lacking.empty:
            return []
        return [
            f"Some measures do not exist for {wording.name_studies(lacking)}: without such a "
            "study, a coefficient cannot be estimated or the others have no scatter."
        ]

    def summary(self) -> Summary:
        """The main measures, with the influential studies marked."""
        table = self._table
        shown = {**{name: table[key] for key, name in _HEADINGS.items()}, **self._largest_dfbetas()}
        cells = [wording.numbers_alike(column) for column in shown.values()]
        marks = ["yes" if flag else "" for flag in table["influential"]]
        rows = list(zip(table["study"], *cells, marks, strict=True))
        blocks: list[Block] = [
            Facts([*data_facts(self.data), ("Method", self.method)]),
            Table(["Study", *shown, "Influential"], rows),
        ]
        note = "Influential is a rule of thumb: a reason to look at a study, not to remove it."
        return Summary("Residuals and influence", blocks + remarks([note], self.warnings))

    def plot(self, kind: str = "influence", ax: Axes | None = None) -> Figure:
        """Draw the measures by study, or the studentised residuals against normal quantiles.

        Parameters
        ----------
        kind : {"influence", "qq"}
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_choice("kind", kind, ("influence", "qq"))
        table = self._table
        if kind == "qq":
            return normal_quantiles.draw(table["studentised"].to_numpy(), self.data.labels, ax)
        most = cutoffs(self.data.k, len(self.data.design.columns))
        ((name, dfbetas),) = self._largest_dfbetas().items()
        panels = [
            drawing.Panel("Studentised\nresidual", table["studentised"].to_numpy(), (-1.96, 1.96)),
            *(
                drawing.Panel(
                    _HEADINGS[key].replace(" ", "\n"), table[key].to_numpy(), (most[key],)
                )
                for key in ("leverage", "cooks_distance")
            ),
            drawing.Panel(name.replace(" ", "\n"), dfbetas, (-most["dfbetas"], most["dfbetas"])),
        ]
        return drawing.draw(panels, self.data.labels, table["influential"].to_numpy(), ax)

    def _largest_dfbetas(self) -> dict[str, np.ndarray]:
        values = self._table.filter(regex="^dfbetas_").to_numpy()
        largest = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
        return {"DFBETAS" if values.shape[1] == 1 else "Largest DFBETAS": largest}


def influence(fit: Fit) -> Influence:
    """Check the fit's own inverse-variance analysis, or the one that stands in for it."""
    data = aggregate_data(fit, "influence()")
    if data.residual_df < 2:
        raise NotApplicableError(
            f"influence() needs at least {wording.count(len(data.design.columns) + 2)} here, not "
            f"{data.k}. Use leave_one_out(), or compare the studies in the forest plot."
        )
    strategy = inverse_variance_strategy(fit)
    rescaled = isinstance(strategy, HartungKnapp)
    table = influence_table(data, strategy.tau2, rescaled)
    if rescaled and table["residual"].abs().max() <= 1e-12 * np.abs(data.y).max():
        raise DataError("The model fits every study exactly, so there are no residuals to check.")
    result = Influence(data, strategy.name_in_words(data), table)
    warn(result.warnings)
    return result
