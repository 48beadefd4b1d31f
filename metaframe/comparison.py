"""Several strategies on one model, side by side."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe.errors import DataError, NotApplicableError
from metaframe.formula.data import ModelData
from metaframe.inference.base import Inference, built_in_strategies, run, strategy_list
from metaframe.inference.fit import Fit
from metaframe.report import plots
from metaframe.report.exportable import Exportable
from metaframe.report.fit_summary import summarise_comparison
from metaframe.report.summary import Summarised, Summary
from metaframe.wording import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = ("method", "estimand", "guarantee", "estimate", "conf_low", "conf_high", "p_value")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised, Exportable):
    """The result of `MetaModel.compare`.

    Attributes
    ----------
    data : StudyData
    level : float
    fits : tuple of Fit
        In the order of the rows.
    skipped : tuple of str
        Why each default strategy that these data defeat was left out.
    """

    data: ModelData
    level: float
    fits: tuple[Fit, ...]
    skipped: tuple[str, ...] = ()

    def tidy(self) -> pd.DataFrame:
        """One row per strategy, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``method, estimand, guarantee, estimate, conf_low, conf_high, p_value``. The p-value is
            for no effect, and NaN for a proportion, which has no such value.
        """
        rows = [
            (
                fit.inference.label,
                fit.estimand,
                fit.guarantee,
                fit.estimate,
                *fit.conf_int(),
                math.nan if self.data.scale.null is None else fit.pvalue(),
            )
            for fit in self.fits
        ]
        return pd.DataFrame(rows, columns=_COLUMNS)

    def summary(self) -> Summary:
        """The table grouped by estimand, with each method's assumption."""
        return summarise_comparison(self)

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw one diamond per strategy.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            ``xlim``, on the natural scale.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.draw("comparison", self, ax, options)

    @property
    def cautions(self) -> list[str]:
        """The fits' warnings, each once, with the strategies that it concerns."""
        methods: dict[str, list[str]] = {}
        for fit in self.fits:
            for message in fit.cautions(self.level):
                methods.setdefault(message, []).append(fit.inference.label)
        return [f"{listing(labels)}: {message}" for message, labels in methods.items()]

    @property
    def warnings(self) -> list[str]:
        """Every warning about the data and the fits."""
        return [*self.data.warnings, *self.cautions]


def compare(data: ModelData, inferences: Iterable[Inference] | None, level: float) -> Comparison:
    """Fit the strategies given, in their order, or else the default set."""
    if data.has_moderators:
        raise NotApplicableError(
            "compare() needs one overall effect, and this model has moderators. "
            "Use fit(strategy).tidy() for each strategy."
        )
    if inferences is None:
        return _default_comparison(data, level)
    chosen = strategy_list(inferences)
    return Comparison(data, level, tuple(run(inference, data, level) for inference in chosen))


def _default_comparison(data: ModelData, level: float) -> Comparison:
    fits, skipped = [], []
    for strategy in built_in_strategies():
        for inference in strategy.for_comparison(data):
            if inference.obstacle(data) is not None:
                continue
            try:
                fits.append(inference.fit(data, level))
            except DataError as error:
                skipped.append(f"{inference.label} was left out. {error}")
    if not fits:
        raise NotApplicableError(" ".join(["No strategy applies to these data.", *skipped]))
    # The conventional estimand leads; the one that denies heterogeneity comes last.
    place = {"mean effect": 0, "common effect": 2}
    fits.sort(key=lambda fit: (place.get(fit.estimand, 1), fit.estimand))
    return Comparison(data, level, tuple(fits), tuple(skipped))
