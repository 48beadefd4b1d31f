"""Asymmetry in the funnel plot: Egger's test, and Duval and Tweedie's trim and fill."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.types import Floats, Ints
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.heterogeneity import estimate_tau2, weighted_regression
from metaframe.core.strategy import run
from metaframe.core.views import funnel
from metaframe.data.studies import StudyData
from metaframe.designs.clusters.multilevel import Multilevel
from metaframe.designs.clusters.regression_fit import RegressionFit
from metaframe.designs.clusters.robust import Robust
from metaframe.diagnostics import subsets
from metaframe.diagnostics.conventional import (
    counterpart_for_tests,
    funnel_data,
    inverse_variance_strategy,
)
from metaframe.errors import DataError, NotApplicableError
from metaframe.methods.selection.pet_peese import with_column
from metaframe.methods.weighted.inverse_variance import InverseVarianceFit
from metaframe.methods.weighted.wald import HartungKnapp
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Statement, Table
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_FOR_POWER = 10
_CLASSICAL_IN_CLUSTERS = (
    "weighted least squares, with a cluster-robust test. Its weights are 1/v, so it uses neither "
    "the fitted variances nor rho; small_study_test() uses the fitted model"
)


@dataclass(frozen=True, eq=False, repr=False)
class EggerTest(Summarised):
    """The result of `Fit.egger_test`.

    Attributes
    ----------
    slope : float
        How the effect, on the analysis scale, changes with its standard error.
    statistic, df, pvalue : float
        The two-sided t test of the slope; a z test where `df` is infinite.
    """

    slope: float
    statistic: float
    df: float
    pvalue: float
    _regression: InverseVarianceFit | RegressionFit
    _method: str

    def tidy(self) -> pd.DataFrame:
        """The regression's coefficients on the analysis scale; the last is the slope."""
        return self._regression.tidy()

    def _methods(self) -> list[Statement]:
        return [Statement("We tested for small-study effects by Egger's regression.")]

    def summary(self) -> Summary:
        """The test, the slope, and the effect that the line gives an infinitely large study."""
        data, table = self._regression.data, self.tidy()
        level, value = wording.percent(self._regression.level), wording.number(self.statistic)
        df = f"{round(self.df, 1):.10g}"
        test = f"z = {value}" if math.isinf(self.df) else f"t = {value} on {df} df"
        effects = data.effect_rows

        def with_limits(row: pd.Series) -> str:
            limits = wording.interval(row.conf_low, row.conf_high)
            return f"{wording.number(row.estimate)}, {level} CI {limits}"

        lines = [
            ("Regression", self._method),
            ("Asymmetry", f"{test}, {wording.p_clause(self.pvalue)}"),
            ("Slope on SE", with_limits(table.iloc[-1])),
        ]
        if data.design.right == "1":
            limit = with_limits(self._regression.tidy(transform=True).iloc[0])
            lines.append((f"{wording.sentence_case(data.measure_label)} at SE 0", limit))
        notes = ["Asymmetry has causes other than publication bias, such as heterogeneity."]
        if data.k < _FEWEST_FOR_POWER:
            few = wording.count(data.k, *data.unit)
            notes.append(f"With only {few} the test has little power.")
        if effects.left_side.linked_variance:
            notes.append(
                f"The standard error of this measure ({data.measure_label}) depends on its "
                "estimate, which can tilt the funnel without any bias."
            )
        facts = [fact for fact in data_facts(data) if fact[0] != "Scale"]
        blocks: list[Block] = [Facts([*facts, *lines])]
        robust = isinstance(self._regression, RegressionFit)
        cautions = self._regression.warnings if robust else data.warnings
        return Summary(
            "Egger's test", blocks + remarks(effects.correction_notes() + notes, cautions)
        )


@follow_up
def egger_test(fit: Fit, method: str = "classical") -> EggerTest:
    """Test whether small studies find other effects than large ones do.

    Parameters
    ----------
    method : {"classical", "meta-regression"}
        Egger's weighted regression on the standard error (metafor's ``model="lm"``), or a
        meta-regression on it with this fit's τ² estimator (``model="rma"``).

    Returns
    -------
    EggerTest
        With ``slope``, ``statistic``, ``df``, ``pvalue``, ``tidy()`` and ``summary()``.
    """
    check_choice("method", method, ("classical", "meta-regression"))
    rows = funnel_data(fit)
    if rows.clustered or (isinstance(fit.inference, Robust) and method != "classical"):
        return _robust_or_clustered(fit.whole, rows, method)
    data = with_standard_errors(rows.as_studies)
    # Weighted least squares with a free dispersion is Hartung–Knapp with τ² = 0.
    inference = HartungKnapp(0) if method == "classical" else inverse_variance_strategy(fit)
    rescaled = isinstance(inference, HartungKnapp)
    regression = InverseVarianceFit(inference, data, fit.level, inference.tau2, rescaled)
    residuals = data.y - data.design.matrix @ regression.coefficients
    if rescaled and np.abs(residuals).max() <= 1e-12 * np.abs(data.y).max():
        raise DataError(
            "The effects lie exactly on a line in their standard errors, so no scatter is left "
            "to test against. Check the data."
        )
    _, slope, _, statistic, p, *_ = regression.coefficient_rows()[-1]
    described = "weighted least squares" if method == "classical" else inference.label
    return EggerTest(float(slope), float(statistic), regression.df, p, regression, described)


def _robust_or_clustered(fit: Fit, data: Any, method: str) -> EggerTest:
    if data.clustered:
        data = replace(data, effects=with_standard_errors(data.effects))
    else:
        data = with_standard_errors(data)
    if method == "classical" and not getattr(data, "is_crossed", False):
        # Egger's own weights, 1/v. The robust error allows for the correlations that they ignore.
        regression: Any = run(Robust(0), replace(data, rho=0.0, blocks=None), fit.level)
        regression.data, described = data, _CLASSICAL_IN_CLUSTERS
    else:
        has_t_test = isinstance(fit, RegressionFit) and not isinstance(fit.inference, Multilevel)
        inference = fit.inference if has_t_test else counterpart_for_tests(fit)
        regression, described = run(inference, data, fit.level), inference.label
    _, slope, _, statistic, p, *_ = regression.coefficient_rows()[-1]
    df = float(regression.coefficient_df.iloc[-1])
    return EggerTest(float(slope), float(statistic), df, p, regression, described)


def with_standard_errors(data: StudyData) -> StudyData:
    """The data with the standard error as a last moderator."""
    return with_column(data, "Standard error", np.sqrt(data.v), "Egger's test")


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

    def _methods(self) -> list[Statement]:
        return [Statement("We filled in the funnel plot by Duval and Tweedie's trim and fill.")]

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


@follow_up
def trim_and_fill(fit: Fit, side: str | None = None, estimator: str = "L0") -> TrimAndFill:
    """Fill in the studies that would make the funnel plot symmetric, and fit again.

    Parameters
    ----------
    side : {"left", "right"}, optional
        Where studies are missing. The default is opposite to where the small ones lean.
    estimator : {"L0", "R0"}
        Duval and Tweedie's estimator of how many are missing.

    Returns
    -------
    TrimAndFill
        With ``n_missing``, ``tidy()``, ``summary()`` and ``plot()``.
    """
    check_choice("estimator", estimator, ("L0", "R0"))
    data = funnel_data(fit).as_studies
    if data is None:
        remedy = "Fit model.two_stage() first, or use" if fit.data.kind.two_stage else "Use"
        raise NotApplicableError(
            f"trim_and_fill() needs independent studies. {remedy} small_study_test(), which allows "
            "for clusters."
        )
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
        as_reported=None,
        corrected=np.concatenate([data.corrected, np.zeros(len(studies), dtype=bool)]),
    )
