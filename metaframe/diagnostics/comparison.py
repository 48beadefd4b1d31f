"""Several strategies on one model, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe._support import wording
from metaframe._support.wording import listing
from metaframe.core.estimands import Estimand
from metaframe.core.exportable import Exportable
from metaframe.core.fit import Fit
from metaframe.core.strategy import Advice, Inference, run, strategy_list
from metaframe.core.views.forest_rows import interval_name
from metaframe.core.views.summary import overall_table, page_of
from metaframe.data.base import ModelData
from metaframe.data.design import INTERCEPT
from metaframe.designs.advice import recommend
from metaframe.errors import DataError, NotApplicableError, prefixed
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Paragraph, Table
from metaframe.report.figures import Labelled
from metaframe.report.page import Page
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _draw_comparison(
    fits: Sequence[Fit], ax: Axes | None, recommended: Fit | None = None, **options: Any
) -> Figure:
    """One diamond per strategy, grouped by estimand, with the exact ones filled."""
    look, data = plots.gather(Look, "comparison", options), fits[0].data
    tested = data.scale.null is not None
    names = [fit.method_name + ", recommended" * (fit is recommended) for fit in fits]
    rows = []
    for estimand, group in overall_table(fits).groupby("estimand", sort=False):
        rows.append(Row([wording.sentence_case(estimand)], bold=True))
        rows += [
            Row(
                [names[result.Index], result.guarantee],
                "diamond",
                result.estimate,
                result.conf_low,
                result.conf_high,
                after=[wording.p_value(result.p_value)] if tested else [],
                bold=fits[result.Index] is recommended,
                colour=canvas.ACCENT,
                hollow=result.guarantee != wording.EXACT,
            )
            for result in group.itertuples()
        ]
    label, after = wording.sentence_case(data.measure_label), ["p"] if tested else []
    return draw_rows(
        rows,
        ["Method", "Guarantee"],
        after,
        data.scale,
        label,
        fits[0].level,
        ax,
        look=look,
        interval_name=interval_name(fits),
    )


# These rows keep the first places within their estimands, whatever strategies are added.
_LEADING = frozenset(
    (
        *("HartungKnapp()", "Wald()", "Wald(tau2='DL')", "Wald(tau2=0)", "ExactSign()"),
        *("HodgesLehmann()", "SignFlip()", "Blaker()", "ClopperPearson()", "ConditionalExact()"),
        *("ConditionalML()", "MantelHaenszel()", "Peto()", "KenwardRoger()", "Permutation()"),
        "Satterthwaite()",
    )
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Exportable, Summarised):
    """The result of `MetaModel.compare`.

    Attributes
    ----------
    data : StudyData
    level : float
    fits : tuple of Fit
        In the order of the rows.
    skipped : tuple of str
        Why each default strategy that these data defeat was left out.
    recommended : Fit or None
        The one of `fits` that `MetaModel.recommended` names, if it is among them.
    """

    data: ModelData
    level: float
    fits: tuple[Fit, ...]
    skipped: tuple[str, ...] = ()

    @cached_property
    def recommended(self) -> Fit | None:
        return next((fit for fit in self.fits if fit.inference == self._advice.strategy), None)

    @cached_property
    def _advice(self) -> Advice:
        return recommend(self.data)

    def tidy(self) -> pd.DataFrame:
        """One row per strategy, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``method, estimand, guarantee, estimate, conf_low, conf_high, p_value``. The p-value is
            for no effect, and NaN for a proportion, which has no such value. With several
            targets there is a row for each, and ``target`` comes first.
        """
        return overall_table(self.fits)

    def summary(self) -> Summary:
        """The table grouped by estimand, with each method's assumption."""
        data, table = self.data, self.tidy()
        names = [fit.inference.label + " *" * (fit is self.recommended) for fit in self.fits]
        rows = []
        by = "estimand" if data.has_one_target else "target"
        for heading, group in table.groupby(by, sort=False):
            rows += [
                [
                    heading if i == 0 else "",
                    names[row.Index % len(names)],
                    row.guarantee,
                    *result_cells(row, data),
                ]
                for i, row in enumerate(group.itertuples())
            ]
        header = [by.capitalize(), "Method", "Guarantee", *result_header(data, self.level)]
        methods: dict[str, list[str]] = {}
        for fit in self.fits:
            methods.setdefault(fit.assumption, []).append(fit.inference.label)
        blocks: list[Block] = [Facts(data_facts(data)), Table(header, rows, text_columns=3)]
        if self.recommended is not None:
            blocks.append(Paragraph(f"* Recommended. {self._advice.reason}"))
        if len({fit.estimand for fit in self.fits}) > 1:
            blocks.append(
                Paragraph("Intervals for different estimands answer different questions.")
            )
        blocks += [
            Paragraph(f"{wording.listing(names)}: {text}") for text, names in methods.items()
        ]
        notes = [note for fit in self.fits for note in fit.notes()] + list(self.skipped)
        return Summary("Comparison of methods", blocks + remarks(notes, self.warnings))

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw one diamond per strategy.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            ``title``, ``xlabel``, ``favours``, ``digits`` and ``width``; ``xlim`` and ``ticks``, on
            the natural scale; and ``target``, by default the first that is no intercept.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = self.fits[0].targets
        name = options.pop("target", next((each for each in names if each != INTERCEPT), names[0]))
        fits = [fit[name] for fit in self.fits]
        draw = partial(
            _draw_comparison, fits, recommended=self.recommended and self.recommended[name]
        )
        return plots.draw("comparison", draw, ax, options)

    @property
    def cautions(self) -> list[str]:
        """The fits' warnings, each once, with the strategies that it concerns."""
        methods: dict[str, list[str]] = {}
        for fit in self.fits:
            for message in fit.cautions(self.level):
                methods.setdefault(message, []).append(fit.inference.label)
        return [prefixed(listing(labels), message) for message, labels in methods.items()]

    @property
    def warnings(self) -> list[str]:
        """Every warning about the data and the fits."""
        return [*self.data.warnings, *self.cautions]

    def _export_table(self) -> pd.DataFrame:
        return self.tidy()

    def _page(self) -> Page:
        lead = self.recommended or self.fits[0]
        figures: dict[str, Any] = {"Each method's estimate and confidence interval": self.plot}
        if "forest" in lead.plot_kinds:
            caption = f"Forest plot, with the weights and result of {lead.method_name}"
            figures[caption] = Labelled(lead.plot)
        return page_of(self.fits, self.summary(), self.warnings, figures, lead=lead)


def compare(data: ModelData, inferences: Iterable[Inference] | None, level: float) -> Comparison:
    """Fit the strategies given, in their order, or else the default set."""
    if inferences is None:
        return _default_comparison(data, level)
    chosen = strategy_list(inferences)
    return Comparison(data, level, tuple(run(inference, data, level) for inference in chosen))


def _default_comparison(data: ModelData, level: float) -> Comparison:
    fits, skipped = [], []
    for inference in dict.fromkeys([*data.kind.comparison(data), recommend(data).strategy]):
        if inference.obstacle(data) is not None:
            continue
        try:
            fits.append(inference.fit(data, level))
        except DataError as error:
            skipped.append(f"{inference.label} was left out. {error}")
    if not fits:
        raise NotApplicableError(" ".join(["No strategy applies to these data.", *skipped]))
    # The conventional estimand leads; the one that denies heterogeneity comes last.
    place = {Estimand.MEAN: 0, Estimand.COMMON: 2}
    fits.sort(key=lambda fit: fit.inference.label not in _LEADING)
    fits.sort(key=lambda fit: (place.get(fit.estimand, 1), fit.estimand))
    return Comparison(data, level, tuple(fits), tuple(skipped))
