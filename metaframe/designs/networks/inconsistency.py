"""Whether a network's direct and indirect evidence agree."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe._support import wording
from metaframe.designs.networks.base_fit import BaseNetworkFit
from metaframe.designs.networks.count_split import DIAS
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.evidence import SOURCES, check_plain, evidence_table, splits_counts
from metaframe.designs.networks.lack_of_fit import design_table, q_table
from metaframe.errors import NotApplicableError
from metaframe.report import journal, plots
from metaframe.report.blocks import Block, Paragraph, Statement, Table
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NO_LOOP = "The network has no loop of evidence in which to set direct against indirect."
_OF_DESIGNS = "Heterogeneity within designs, and inconsistency between them"
_OF_PAIRS = "Direct and indirect evidence, for each comparison that has both"


@dataclass(frozen=True, eq=False, repr=False)
class Inconsistency(Summarised):
    """The result of `NetworkFit.inconsistency`. A design is the set of a study's treatments.

    Attributes
    ----------
    q : pandas.DataFrame
        ``q, df, p_value`` in total, within designs and between them, all with no heterogeneity;
        and for the design-by-treatment test, which allows for the τ seen within designs.
    by_design : pandas.DataFrame
        ``design, studies, q, df, p_value``. A p-value on 0 df is NaN.
    """

    fit: BaseNetworkFit
    q: pd.DataFrame
    by_design: pd.DataFrame
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row for each direct comparison, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``target, studies, direct_share``; ``direct``, ``indirect`` and ``network``, each with
            ``_low`` and ``_high``; and the ``p_value`` of the first two's difference. The indirect
            columns and the p-value are NaN where there is no indirect evidence.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The tests over all designs, then each comparison that has both kinds of evidence."""
        data = self.fit.data
        tests = [
            [wording.sentence_case(name), _number(q), str(df), _p(p)]
            for name, q, df, p in self.q.itertuples()
        ]
        blocks: list[Block] = [Table(["Source", "Q", "df", "p"], tests, caption=_OF_DESIGNS)]
        rows = [
            [
                *(row["target"], str(row["studies"]), f"{row['direct_share']:.0%}"),
                *(_cell(row, source, data) for source in SOURCES[:2]),
                _p(row["p_value"]),
            ]
            for row in self._split()
        ]
        header = ["Comparison", "Studies", "Direct share", "Direct", "Indirect", "p"]
        blocks.append(Table(header, rows, caption=_OF_PAIRS) if rows else Paragraph(_NO_LOOP))
        indirect = "Indirect evidence is the network's less the direct."
        of_estimates = "They use"
        if splits_counts(self.fit):
            indirect = "Direct evidence is from a pair's own arms, and indirect from all others."
            of_estimates = "The tests by Q use"
        notes = [
            f"These checks {_how(self.fit)}. With few studies they can miss a real inconsistency. "
            f"{indirect}"
        ]
        if any(trial.corrected for trial in data.trials):
            notes.append(
                f"{of_estimates} each study's estimate, with a continuity correction for zeros."
            )
        if self.q["q"].isna().any():
            notes.append(
                "No design is repeated, so inconsistency cannot be told from heterogeneity."
            )
        return Summary("Inconsistency", blocks + remarks(notes, []))

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw direct beside indirect evidence, for each comparison that has both.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            ``title``, ``xlabel``, ``favours``, ``xlim``, ``ticks``, ``digits`` and ``width``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.draw("inconsistency", partial(_draw, self), ax, options)

    def _split(self) -> list[Any]:
        return self._table[self._table["indirect"].notna()].to_dict("records")

    def _methods(self) -> list[Statement]:
        by_counts = splits_counts(self.fit)
        method = "node-splitting" if by_counts else "back-calculation"
        text = (
            "We tested for inconsistency over the whole network by the interaction of design and "
            "treatment, and set each comparison's direct evidence against its indirect evidence by "
            f"{method}. These tests {_how(self.fit)}."
        )
        return [Statement(text, (DIAS,))]

    def _sheets(self) -> dict[str, pd.DataFrame]:
        return super()._sheets() | {"Q": self.q.reset_index(), "Designs": self.by_design}


def _how(fit: BaseNetworkFit) -> str:
    if fit.tau_prior is None:
        return "are Wald's, and take τ as known"
    return "allow for the uncertainty in τ"


def _number(value: float) -> str:
    return "" if math.isnan(value) else wording.number(value)


def _p(value: float) -> str:
    return "" if math.isnan(value) else wording.p_value(value)


def _limits(row: Any, source: str) -> tuple[float, float, float]:
    return row[source], row[f"{source}_low"], row[f"{source}_high"]


def _cell(row: Any, source: str, data: NetworkData) -> str:
    texts = wording.results_alike([_limits(row, source)], data.scale.null)[0]
    return "{} [{}, {}]".format(*texts)


def _draw(result: Inconsistency, ax: Axes | None, **options: Any) -> Figure:
    fit = result.fit
    look = plots.gather(Look, "inconsistency", options)
    rows = []
    if not result._split():
        raise NotApplicableError(f"{_NO_LOOP} Use plot('network') to see its shape.")
    for row in result._split():
        p = [journal.round_p_cell(_p(row["p_value"]))]
        rows += [
            Row([row["target"], "direct"], "square", *_limits(row, "direct"), 0.5, p),
            Row(["", "indirect"], "square", *_limits(row, "indirect"), 0.5, colour=canvas.SECOND),
            Row(["", "network"], "diamond", *_limits(row, "network"), colour=canvas.ACCENT),
        ]
    label = wording.sentence_case(fit.data.measure_label)
    note = f"The direct and indirect intervals {_how(fit)}."
    headings = ["Comparison", "Evidence"], ["p of the\ndifference"]
    return draw_rows(
        rows,
        *headings,
        fit.data.scale,
        label,
        fit.level,
        ax,
        look=look,
        interval_name=wording.interval_name(fit.guarantee),
        footnotes=[note],
    )


def inconsistency_of(fit: BaseNetworkFit) -> Inconsistency:
    """The checks of a network's fit."""
    data = fit.data
    check_plain(data, "inconsistency()")
    return Inconsistency(fit, q_table(data, fit.tau_prior), design_table(data), evidence_table(fit))
