"""What follows from a fit of accuracy: the summary ROC curve, and predictive values."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_fraction, is_number
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.designs.accuracy.targets import both_sides, in_group
from metaframe.errors import NotApplicableError, OptionError
from metaframe.report.blocks import Block, Facts, Paragraph, Table
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

_NO_GROUPS = "needs groups of studies, and a moderator here is continuous. Use predict()."


@dataclass(frozen=True, eq=False, repr=False)
class Hsroc(Summarised):
    """The result of `AccuracyFit.hsroc`. ``result["Lambda"]`` is one parameter.

    With moderators, name the group too, as in ``result["Lambda (CT)"]``.

    Attributes
    ----------
    method : str
        The model that the parameters come from.
    """

    method: str
    _table: pd.DataFrame
    _symmetric: bool

    def tidy(self) -> pd.DataFrame:
        """``model, parameter, estimate``, with the parameters under RevMan's names."""
        return self._table.copy()

    def __getitem__(self, name: str) -> float:
        values = self._table.set_index("parameter")["estimate"]
        if name not in values:
            raise OptionError(f"Use {wording.listing(map(repr, values.index), 'or', most=None)}.")
        return float(values[name])

    def summary(self) -> Summary:
        """The parameters, as RevMan's boxes ask for them."""
        rows = [[m, name, f"{value:.6g}"] for m, name, value in self._table.itertuples(index=False)]
        notes = [
            "Lambda is the accuracy, Theta the threshold and beta the asymmetry of the curve "
            "(Harbord et al. 2007). Paste either model's parameters into RevMan."
        ]
        if self._symmetric:
            notes.append(
                "A variance is estimated as 0, so the data give the curve no shape. It is taken as "
                "symmetric, and the correlation as 0."
            )
        table = Table(["Model", "Parameter", "Estimate"], rows, text_columns=2)
        blocks = [table, Facts([("Method", self.method)]), *remarks(notes, [])]
        return Summary("Parameters of the summary ROC curve", blocks)


def hsroc(fit: Any) -> Hsroc:
    """The parameters of a bivariate fit, for each of its groups."""
    data = fit.data
    if not data.groups:
        raise NotApplicableError(f"hsroc() {_NO_GROUPS}")
    if fit.unbounded.any():
        raise NotApplicableError("A logit is infinite, so there is no curve. Use model.fit().")
    rows = []
    symmetric = False
    for group, row in data.group_rows.items():
        both = both_sides(row)
        between = fit.between_at(row)
        symmetric |= _is_shapeless(between)
        models = _parameters(both @ fit.coefficients, both @ fit.covariance @ both.T, between)
        models["Regions"]["Studies"] = data.groups[group].sum()
        rows += [
            (model, in_group(name, group), float(value))
            for model, values in models.items()
            for name, value in values.items()
        ]
    table = pd.DataFrame(rows, columns=["model", "parameter", "estimate"])
    return Hsroc(fit.method_name, table, symmetric)


def _is_shapeless(between: Floats) -> bool:
    return bool(between[0, 0] * between[1, 1] <= 0)


def _parameters(means: Floats, errors: Floats, between: Floats) -> dict[str, dict[str, float]]:
    first, second = np.sqrt(abs(np.diag(between)))
    cross = between[0, 1]
    if _is_shapeless(between):
        beta = correlation = 0.0
        product = (first**2 + second**2) / 2
    else:
        beta = math.log(second / first)
        product = first * second
        correlation = cross / product
    scaled = means * np.exp([beta / 2, -beta / 2])
    return {
        "HSROC": {
            "Lambda": scaled.sum(),
            "Theta": (scaled[0] - scaled[1]) / 2,
            "beta": beta,
            "Var(accuracy)": max(2 * (product + cross), 0),
            "Var(threshold)": max((product - cross) / 2, 0),
        },
        "Bivariate": {
            "E(logitSe)": means[0],
            "E(logitSp)": means[1],
            "Var(logitSe)": first**2,
            "Var(logitSp)": second**2,
            "Cov(logits)": cross,
            "Corr(logits)": correlation,
        },
        "Regions": {
            "SE(E(logitSe))": errors[0, 0] ** 0.5,
            "SE(E(logitSp))": errors[1, 1] ** 0.5,
            "Cov(Es)": errors[0, 1],
        },
    }


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveValues(Summarised):
    """The result of `AccuracyFit.predictive_values`.

    Attributes
    ----------
    prevalence, per : float
    """

    prevalence: float
    per: float
    _table: pd.DataFrame
    _interval: str

    def tidy(self) -> pd.DataFrame:
        """``quantity, estimate, conf_low, conf_high``: both predictive values, then four counts."""
        return self._table.copy()

    def summary(self) -> Summary:
        """The chance that a result is right, and what happens to those tested."""
        rows = []
        for name, *values in self._table.itertuples(index=False):
            estimate, low, high = (f"{x:.1%}" if "value" in name else f"{x:,.1f}" for x in values)
            rows.append([wording.sentence_case(name), estimate, f"{low} to {high}"])
        opening = (
            f"At a prevalence of {wording.percent(self.prevalence)}, which is taken as known. "
            f"Counts are per {self.per:,.10g} people tested."
        )
        blocks: list[Block] = [Paragraph(opening), Table(["", "Estimate", self._interval], rows)]
        return Summary("Predictive values", blocks)


def predictive_values(
    fit: Fit, groups: list[str], prevalence: float, per: float
) -> PredictiveValues:
    """Each follows from one target, so it takes that target's interval."""
    odds = special.logit(check_fraction("prevalence", prevalence))
    if not (is_number(per) and 0 < per < math.inf):
        raise OptionError(f"per={per!r} must be a number of people, such as 100 or 1000.")
    if not groups:
        raise NotApplicableError(f"predictive_values() {_NO_GROUPS}")
    ill = per * prevalence
    well = per * (1 - prevalence)
    rows = []
    rules = (
        ("positive predictive value", "positive likelihood ratio", 1, odds, 1),
        ("negative predictive value", "negative likelihood ratio", -1, odds, 1),
        ("true positives", "sensitivity", 1, 0, ill),
        ("false negatives", "sensitivity", -1, 0, ill),
        ("true negatives", "specificity", 1, 0, well),
        ("false positives", "specificity", -1, 0, well),
    )
    for group in groups:
        for name, source, sign, shift, total in rules:
            one = fit[in_group(source, group)]
            logs = np.array([one.analysis_estimate(), *one.analysis_interval(fit.level)[::sign]])
            rows.append((in_group(name, group), *total * special.expit(sign * (logs + shift))))
    table = pd.DataFrame(rows, columns=["quantity", "estimate", "conf_low", "conf_high"])
    interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
    return PredictiveValues(prevalence, per, table, interval)
