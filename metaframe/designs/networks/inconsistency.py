"""Whether a network's direct and indirect evidence agree."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core.heterogeneity import weighted_regression
from metaframe.core.normal import critical_value
from metaframe.designs.networks.data import NetworkData
from metaframe.errors import NotApplicableError
from metaframe.report import plots
from metaframe.report.blocks import Block, Paragraph, Table
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SOURCES = ("direct", "indirect", "network")
_NO_LOOP = "The network has no loop of evidence, so its consistency cannot be tested."


class Direct(NamedTuple):
    """A comparison's own studies, their pooled estimate and variance, and the network's."""

    studies: int
    estimate: float
    variance: float
    network: float
    network_variance: float

    @property
    def share(self) -> float:
        """How much of the network's precision is direct."""
        share = self.network_variance / self.variance
        return 1.0 if share > 1 - 1e-8 else share


def direct_evidence(data: NetworkData, tau2: float) -> dict[tuple[str, str], Direct]:
    """For each pair that some study compares, by inverse-variance weights at this τ²."""
    sums: dict[tuple[str, str], list[float]] = {}
    for _, treatment, versus, y, v in data.comparisons():
        if treatment == data.reference:
            treatment, versus, y = versus, treatment, -y
        n, weight, total = sums.get((treatment, versus), (0, 0.0, 0.0))
        sums[treatment, versus] = [n + 1, weight + 1 / (v + tau2), total + y / (v + tau2)]
    coefficients, covariance, _ = weighted_regression(data.regression_rows, tau2)
    pairs = sorted(sums, key=lambda pair: (pair[1] != data.reference, pair[::-1]))
    contrasts = np.array([data.coding[a] - data.coding[b] for a, b in pairs])
    network = zip(
        contrasts @ coefficients, (contrasts @ covariance * contrasts).sum(1), strict=True
    )
    return {
        pair: Direct(int(sums[pair][0]), sums[pair][2] / sums[pair][1], 1 / sums[pair][1], *both)
        for pair, both in zip(pairs, network, strict=True)
    }


def _within_designs(data: NetworkData, tau2: float) -> dict[tuple[str, ...], Floats]:
    """For each design: its studies, Q about its own means, their df, and Q's slope in τ²."""
    y, v, matrix, studies = data.independent_rows
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, study in enumerate(studies.tolist()):
        rows.setdefault(data.trials[study].treatments, []).append(row)
    found = {}
    for design, own in sorted(rows.items()):
        size, roots = len(design) - 1, (v[own] + tau2) ** -0.5
        basis = np.linalg.svd(matrix[own] * roots[:, None], full_matrices=False)[0][:, :size]
        left = y[own] * roots - basis @ (y[own] * roots @ basis)
        slope = roots**2 @ (1 - (basis**2).sum(axis=1))
        q = left @ left if len(own) > size else 0.0
        found[design] = np.array([len(own) / size, q, len(own) - size, slope])
    return found


def _test(q: float, df: float) -> tuple[float, int, float]:
    q = max(q, 0.0) if df else 0.0
    return q, int(df), float(special.chdtrc(df, q)) if df else math.nan


def q_table(data: NetworkData) -> pd.DataFrame:
    """Q in all, within designs and between them; and between them with heterogeneity allowed."""
    rows = data.regression_rows
    _, within, df, slope = np.sum(list(_within_designs(data, 0.0).values()), axis=0)
    total, between_df = weighted_regression(rows, 0.0)[2], rows.residual_df - df
    tau2 = max(within - df, 0) / slope if df else 0.0
    allowed = weighted_regression(rows, tau2)[2]
    allowed -= sum(each[1] for each in _within_designs(data, tau2).values())
    tests = {
        "total": _test(total, rows.residual_df),
        "within designs": _test(within, df),
        "between designs": _test(total - within, between_df),
        "design by treatment": _test(allowed, between_df),
    }
    table = pd.DataFrame(tests.values(), list(tests), ["q", "df", "p_value"])
    return table.rename_axis("source")


def in_one_line(data: NetworkData) -> str:
    """The design-by-treatment test, for a fit's summary."""
    if data.has_moderators or data.is_pairwise:
        return ""
    q, df, p = q_table(data).iloc[-1]
    if not df:
        return "not testable, with no loop of evidence"
    return f"Q = {wording.number(q)} on {df:.0f} df, {wording.p_clause(p)} (design by treatment)"


@dataclass(frozen=True, eq=False, repr=False)
class Inconsistency(Summarised):
    """The result of `NetworkFit.inconsistency`. A design is the set of a study's treatments.

    Attributes
    ----------
    q : pandas.DataFrame
        ``q, df, p_value`` in total, within designs and between them, all with no heterogeneity;
        and for the design-by-treatment test, which allows for the τ² seen within designs.
    by_design : pandas.DataFrame
        ``design, studies, q, df, p_value``. A p-value on 0 df is NaN.
    """

    fit: Any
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
            [wording.sentence_case(name), wording.number(q), str(df), wording.p_value(p) * bool(df)]
            for name, q, df, p in self.q.itertuples()
        ]
        blocks: list[Block] = [Table(["Source", "Q", "df", "p"], tests)]
        rows = [
            [
                *(row["target"], str(row["studies"]), f"{row['direct_share']:.0%}"),
                *(_cell(row, source, data) for source in _SOURCES[:2]),
                wording.p_value(row["p_value"]),
            ]
            for row in self._split()
        ]
        header = ["Comparison", "Studies", "Direct share", "Direct", "Indirect", "p"]
        blocks.append(Table(header, rows) if rows else Paragraph(_NO_LOOP))
        corrected = ", and a continuity correction" * any(t.corrected for t in data.trials)
        note = (
            f"These checks use Wald's tests{corrected}. Indirect evidence is the network's less "
            "the direct, at this fit's τ². With few studies they can miss a real inconsistency."
        )
        return Summary("Inconsistency", blocks + remarks([note], []))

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
        return self._table[self._table["direct_share"] < 1].to_dict("records")

    def _sheets(self) -> dict[str, pd.DataFrame]:
        return super()._sheets() | {"Q": self.q.reset_index(), "Designs": self.by_design}


def _limits(row: Any, source: str) -> tuple[float, float, float]:
    return row[source], row[f"{source}_low"], row[f"{source}_high"]


def _cell(row: Any, source: str, data: NetworkData) -> str:
    texts = wording.results_alike([_limits(row, source)], data.scale.null)[0]
    return "{} [{}, {}]".format(*texts)


def _draw(result: Inconsistency, ax: Axes | None, **options: Any) -> Figure:
    fit, look, rows = result.fit, plots.gather(Look, "inconsistency", options), []
    if not result._split():
        raise NotApplicableError(f"{_NO_LOOP} Use plot('network') to see its shape.")
    for row in result._split():
        p = [wording.p_value(row["p_value"])]
        rows += [
            Row([row["target"], "direct"], "square", *_limits(row, "direct"), 0.5, p),
            Row(["", "indirect"], "square", *_limits(row, "indirect"), 0.5, colour=canvas.SECOND),
            Row(["", "network"], "diamond", *_limits(row, "network"), colour=canvas.ACCENT),
        ]
    label, note = wording.sentence_case(fit.data.measure_label), "Wald intervals at the fit's τ²."
    headings = ["Comparison", "Evidence"], ["p of the\ndifference"]
    return draw_rows(
        rows, *headings, fit.data.scale, label, fit.level, ax, look=look, footnotes=[note]
    )


def inconsistency_of(fit: Any) -> Inconsistency:
    """The checks of a network's fit, with the indirect evidence by back-calculation."""
    data, critical, rows = fit.data, critical_value(fit.level, math.inf), []
    if data.has_moderators:
        raise NotApplicableError("inconsistency() takes no moderators. Fit the network without.")
    for pair, own in direct_evidence(data, fit.tau2 or 0.0).items():
        rest = 1 - own.share or math.nan
        indirect = (own.network - own.share * own.estimate) / rest, own.network_variance / rest
        row: dict[str, Any] = {"target": " vs ".join(pair), "studies": own.studies}
        row["direct_share"] = own.share
        for source, (y, v) in zip(_SOURCES, (own[1:3], indirect, own[3:]), strict=True):
            limits = data.scale.to_natural(y + critical * math.sqrt(v) * np.array([0, -1, 1]))
            row |= dict(zip((source, f"{source}_low", f"{source}_high"), limits, strict=True))
        z = (own.estimate - indirect[0]) / math.sqrt(own.variance + indirect[1])
        rows.append(row | {"p_value": 2 * special.ndtr(-abs(z))})
    designs = [
        (" : ".join(design), int(studies), *_test(q, df))
        for design, (studies, q, df, _) in _within_designs(data, 0.0).items()
    ]
    by_design = pd.DataFrame(designs, columns=["design", "studies", "q", "df", "p_value"])
    return Inconsistency(fit, q_table(data), by_design, pd.DataFrame(rows))
