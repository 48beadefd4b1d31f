"""Which studies stand apart from a fit, and which move it (Viechtbauer and Cheung 2010)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.parallel import with_progress
from metaframe._support.types import Flags, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.heterogeneity import estimate_tau2, fitted_variances, weighted_regression
from metaframe.core.strategy import run
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.designs.advice import recommend
from metaframe.diagnostics.cluster_influence import cluster_influence_table
from metaframe.diagnostics.conventional import (
    independent_studies,
    inverse_variance_strategy,
    wald_counterpart,
)
from metaframe.diagnostics.refit_influence import refit_influence_table
from metaframe.errors import DataError, NotApplicableError, coded, warn
from metaframe.methods.weighted.wald import HartungKnapp
from metaframe.report.blocks import Block, Facts, Statement, Table
from metaframe.report.plots import residuals as drawing
from metaframe.report.plots.residuals import draw_quantiles
from metaframe.report.results import data_facts, remarks
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A study with a leverage this close to 1 has a coefficient to itself.
_OWN_COEFFICIENT = 1e-9


class _Regression(NamedTuple):
    coefficients: Floats
    tau2: float
    dispersion: float


def influence_table(data: StudyData, estimator: str | float, rescaled: bool) -> pd.DataFrame:
    """One row per study; NaN where the model cannot be fitted without it."""
    design, whole = data.design.matrix, _regress(data, estimator, rescaled)
    variances = data.v + whole.tau2
    fitted = design @ whole.coefficients
    leverage = fitted_variances(data, whole.tau2, design) / variances
    needed = leverage > 1 - _OWN_COEFFICIENT
    deleted = np.full((data.k, 4 + design.shape[1]), math.nan)
    free = np.flatnonzero(~needed)
    with np.errstate(divide="ignore", invalid="ignore"):
        # As in metafor, Hartung and Knapp's factor enters the deletion measures alone.
        spread = np.sqrt(variances * np.where(needed, math.nan, 1 - leverage))
        standardised = (data.y - fitted) / spread
        for i in with_progress(free.tolist(), len(free), "Refits"):
            deleted[i] = _without(i, data, estimator, rescaled, whole, leverage[i])
    table = pd.DataFrame(
        {
            "study": data.labels,
            "fitted": fitted,
            "residual": data.y - fitted,
            "standardised": standardised,
            "studentised": deleted[:, 0],
            "leverage": leverage,
            "cooks_distance": deleted[:, 1],
            "dffits": deleted[:, 2],
            "tau2_without": deleted[:, 3],
            "influential": _influential(leverage, deleted[:, 1], deleted[:, 2], deleted[:, 4:]),
        }
    )
    names = [f"dfbetas_{term}" for term in data.design.columns]
    return pd.concat([table, pd.DataFrame(deleted[:, 4:], columns=names)], axis=1)


def cutoffs(k: int, p: int) -> dict[str, float]:
    """The sizes beyond which a study is called influential; metafor's rules of thumb."""
    return {
        "leverage": 3 * p / k,
        "cooks_distance": float(special.chdtri(p, 0.5)),
        "dffits": 3 * math.sqrt(p / (k - p)),
        "dfbetas": 1.0,
    }


def _influential(leverage: Floats, cook: Floats, dffits: Floats, dfbetas: Floats) -> Flags:
    most = cutoffs(*dfbetas.shape)
    return (
        (leverage > most["leverage"])
        | (cook > most["cooks_distance"])
        | (np.abs(dffits) > most["dffits"])
        | (np.abs(dfbetas) > most["dfbetas"]).any(axis=1)
    )


def _regress(data: StudyData, estimator: str | float, rescaled: bool) -> _Regression:
    tau2 = estimate_tau2(data, estimator)
    coefficients, _, squares = weighted_regression(data, tau2)
    return _Regression(coefficients, tau2, squares / data.residual_df if rescaled else 1.0)


def _without(
    i: int,
    data: StudyData,
    estimator: str | float,
    rescaled: bool,
    whole: _Regression,
    leverage: float,
) -> list[float]:
    design, others = data.design.matrix, data.take(np.delete(np.arange(data.k), i))
    rest = _regress(others, estimator, rescaled)
    change, own = whole.coefficients - rest.coefficients, data.v[i] + rest.tau2
    predicted = fitted_variances(others, rest.tau2, design[i : i + 1])[0]
    errors = np.sqrt(rest.dispersion * np.diag(weighted_regression(data, rest.tau2)[1]))
    return [
        (data.y[i] - design[i] @ rest.coefficients) / np.sqrt(rest.dispersion * (own + predicted)),
        np.sum((design @ change) ** 2 / (data.v + whole.tau2)) / whole.dispersion,
        design[i] @ change / np.sqrt(rest.dispersion * leverage * own),
        rest.tau2,
        *(change / errors),
    ]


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
    data : ModelData
    method : str
        The analysis that was checked, in words.
    """

    data: ModelData
    method: str
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row per study, on the analysis scale.

        Returns
        -------
        pandas.DataFrame
            ``study, fitted, residual, standardised, studentised, leverage, cooks_distance, dffits,
            tau2_without, influential``, then ``dfbetas_<term>`` for each coefficient. A measure
            that does not exist for a study is NaN, and `warnings` says why. Where a study has
            several rows, residuals and DFFITS are absent, and DFBETAS are of each target.
        """
        return self._table.copy()

    @property
    @coded("undefined-measures")
    def warnings(self) -> list[str]:
        """The studies that lack some measures, and why."""
        table = self._table
        lacking = table["study"][~np.isfinite(table.get("studentised", self._largest_dfbetas()[1]))]
        if lacking.empty:
            return []
        return [
            f"Some measures do not exist for {wording.name_studies(lacking)}: without such a "
            "study, a coefficient cannot be estimated or the others have no scatter."
        ]

    def summary(self) -> Summary:
        """The main measures, with the influential studies marked."""
        table = self._table
        shown = {name: table[key] for key, name in _HEADINGS.items() if key in table}
        shown.update([self._largest_dfbetas()])
        cells = [wording.numbers_alike(column) for column in shown.values()]
        marks = ["yes" if flag else "" for flag in table["influential"]]
        rows = list(zip(table["study"], *cells, marks, strict=True))
        blocks: list[Block] = [
            Facts([*data_facts(self.data), ("Method", self.method)]),
            Table([wording.sentence_case(self.data.unit[0]), *shown, "Influential"], rows),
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
        table = self._table
        check_choice(
            "kind", kind, ("influence", "qq") if "studentised" in table else ("influence",)
        )
        if kind == "qq":
            return draw_quantiles(table["studentised"].to_numpy(), self.data.labels, ax)
        p = np.linalg.matrix_rank([target.contrast for target in self.data.listed_targets])
        lines: dict[str, tuple[float, ...]] = {
            "studentised": (-1.96, 1.96),
            "leverage": (),
            "cooks_distance": (special.chdtri(p, 0.5),),
        }
        if "studentised" in table:
            lines["leverage"] = (cutoffs(self.data.k, p)["leverage"],)
        panels = [
            drawing.Panel(_HEADINGS[key].replace(" ", "\n"), table[key].to_numpy(), marks)
            for key, marks in lines.items()
            if key in table
        ]
        name, dfbetas = self._largest_dfbetas()
        panels.append(drawing.Panel(name.replace(" ", "\n"), dfbetas, (-1, 1)))
        return drawing.draw_influence(panels, self.data.labels, table["influential"].to_numpy(), ax)

    def _methods(self) -> list[Statement]:
        return [Statement("We measured each study's influence by fitting again without it.")]

    def _largest_dfbetas(self) -> tuple[str, Floats]:
        values = self._table.filter(regex="^dfbetas_").to_numpy()
        sizes = np.nan_to_num(np.abs(values), nan=-1.0)
        largest = values[np.arange(len(values)), sizes.argmax(axis=1)]
        return "DFBETAS" if values.shape[1] == 1 else "Largest DFBETAS", largest


@follow_up
def influence(fit: Fit) -> Influence:
    """Residuals, leverage, Cook's distance and DFBETAS, as in metafor.

    They are those of the fit's inverse-variance analysis. A fit that has none is checked
    through ``Wald()``, or ``Wald(tau2=0)`` for a common effect. Dependent effects are left out a
    cluster at a time, and participants' trials are checked through their own effects. Any other
    design is fitted again by its usual method without each study. The summary names the method.

    Returns
    -------
    Influence
        With ``tidy()``, ``summary()``, ``plot()`` and ``plot("qq")``.
    """
    fit = fit.whole
    if fit.data.clustered:
        rows = fit.data
        return Influence(rows, *cluster_influence_table(rows, wald_counterpart(fit).tau2))
    data = independent_studies(fit)
    if data is None:
        return _by_refits(fit)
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


def _by_refits(fit: Fit) -> Influence:
    data = fit.data
    if data.k < 3:
        raise NotApplicableError(
            f"influence() needs at least 3 studies, not {data.k}. Use leave_one_out()."
        )
    strategy = data.kind.default(data)
    if fit.estimand == Estimand.COMMON:
        strategy = recommend(data, estimand="common").strategy
    usual = run(strategy, data, fit.level)
    result = Influence(data, usual.method_name, refit_influence_table(usual))
    warn(result.warnings)
    return result
