"""Egger's regression test for asymmetry in the funnel plot."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.data.clusters import ClusteredData
from metaframe.data.design import check_full_rank
from metaframe.data.studies import StudyData
from metaframe.diagnostics.conventional import (
    aggregate_data,
    counterpart_for_tests,
    inverse_variance_strategy,
)
from metaframe.errors import DataError, NotApplicableError
from metaframe.inference.base import run
from metaframe.inference.clusters.regression_fit import RegressionFit
from metaframe.inference.clusters.robust import Robust
from metaframe.inference.fit import Fit
from metaframe.inference.weighted.inverse_variance import InverseVarianceFit
from metaframe.inference.weighted.wald import HartungKnapp
from metaframe.report.blocks import Block, Facts
from metaframe.report.results import data_facts, remarks
from metaframe.report.summary import Summarised, Summary

_FEWEST_FOR_POWER = 10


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

    def summary(self) -> Summary:
        """The test, the slope, and the effect that the line gives an infinitely large study."""
        data, table = self._regression.data, self.tidy()
        level, value = wording.percent(self._regression.level), wording.number(self.statistic)
        df = f"{round(self.df, 1):.10g}"
        test = f"z = {value}" if math.isinf(self.df) else f"t = {value} on {df} df"
        effects = data.effects if isinstance(data, ClusteredData) else data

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
            few = wording.count(data.k, *(("cluster", "clusters") if data.clustered else ()))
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


def egger_test(fit: Fit, method: str) -> EggerTest:
    """Regress the effects on their standard errors, beside any moderators."""
    check_choice("method", method, ("classical", "meta-regression"))
    if fit.data.clustered or (isinstance(fit.inference, Robust) and method != "classical"):
        return _robust_or_clustered(fit, method)
    data = with_standard_errors(aggregate_data(fit, "egger_test()"))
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


def _robust_or_clustered(fit: Fit, method: str) -> EggerTest:
    data = fit.data
    if isinstance(data, ClusteredData):
        data = replace(data, effects=with_standard_errors(data.effects))
    else:
        data = with_standard_errors(data)
    if method == "classical":
        # Egger's own weights, 1/v. The robust error allows for the correlations that they ignore.
        regression: Any = run(Robust(0), replace(data, rho=0.0, blocks=None), fit.level)
        regression.data, described = data, "weighted least squares, with a cluster-robust test"
    else:
        inference = fit.inference if isinstance(fit, RegressionFit) else counterpart_for_tests(fit)
        regression, described = run(inference, data, fit.level), inference.label
    _, slope, _, statistic, p, *_ = regression.coefficient_rows()[-1]
    df = float(regression.coefficient_df.iloc[-1])
    return EggerTest(float(slope), float(statistic), df, p, regression, described)


def with_standard_errors(data: StudyData) -> StudyData:
    """The data with the standard error as a last moderator."""
    design, needed = data.design, len(data.design.columns) + 2
    if data.residual_df < 2:
        raise NotApplicableError(
            f"Egger's test needs at least {wording.count(needed)} here, not {data.k}."
        )
    matrix = np.column_stack([design.matrix, np.sqrt(data.v)])
    name, terms = "Standard error", {**design.terms, "Standard error": (len(design.columns),)}
    design = replace(design, matrix=matrix, columns=(*design.columns, name), terms=terms)
    try:
        check_full_rank(design)
    except DataError:
        raise DataError(
            "The standard errors are all alike, or follow from the moderators, so a trend in them "
            "cannot be estimated. Asymmetry can only be judged among studies of different sizes."
        ) from None
    return replace(data, design=design)
