"""The test for small-study effects that suits the left side."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.heterogeneity import estimate_tau2
from metaframe.core.normal import coefficient_row, critical_value
from metaframe.core.strategy import run
from metaframe.data.studies import StudyData
from metaframe.designs.clusters.robust import Robust
from metaframe.diagnostics.conventional import counterpart_for_tests
from metaframe.errors import DataError, NotApplicableError
from metaframe.methods.selection.pet_peese import with_column
from metaframe.report.blocks import Block, Facts, Statement
from metaframe.report.results import data_facts, remarks
from metaframe.report.summary import Summarised, Summary

_NAMES = {
    "egger": "Egger's test",
    "peters": "Peters' test",
    "harbord": "Harbord's test",
    "begg": "Begg's rank test",
    "deeks": "Deeks' test",
    "pustejovsky": "Pustejovsky and Rodgers' test",
}
_TABLES = ("odds_ratio", "risk_ratio", "risk_difference")
_NEEDS = {
    "peters": (*_TABLES, "proportion"),
    "harbord": _TABLES[:2],
    "deeks": ("odds_ratio",),
    "pustejovsky": ("smd",),
}
_DEFAULTS = dict.fromkeys(_NEEDS["peters"], "peters") | {"smd": "pustejovsky"}
_FEW, _MOST_EXACT = 10, 150


@dataclass(frozen=True, eq=False, repr=False)
class SmallStudyTest(Summarised):
    """The result of `Fit.small_study_test`.

    Attributes
    ----------
    method, name : str
        As `Fit.small_study_test` takes it, and in words.
    slope : float
        How the effect changes as studies get smaller; for Begg's test, Kendall's τ.
    statistic, df, pvalue : float
        The two-sided t test; a z test where `df` is infinite.
    """

    method: str
    name: str
    slope: float
    statistic: float
    df: float
    pvalue: float
    _facts: list[tuple[str, str]]
    _notes: list[str]

    def tidy(self) -> pd.DataFrame:
        """One row: ``method, slope, statistic, df, p_value``."""
        row = self.method, self.slope, self.statistic, self.df, self.pvalue
        return pd.DataFrame([row], columns=["method", "slope", "statistic", "df", "p_value"])

    def _methods(self) -> list[Statement]:
        return [Statement(f"We tested for small-study effects by {self.name}.")]

    def summary(self) -> Summary:
        """The test, how it was made, and what it can detect."""
        value = wording.number(self.statistic)
        test = f"z = {value}" if math.isinf(self.df) else f"t = {value} on {round(self.df, 1):g} df"
        way = "higher" if self.slope > 0 else "lower"
        found = f"{test}, {wording.p_clause(self.pvalue)}; smaller studies' estimates are {way}"
        blocks: list[Block] = [Facts([("Asymmetry", found), *self._facts])]
        return Summary(f"Small-study effects: {self.name}", blocks + remarks(self._notes, []))


class _Regression(NamedTuple):
    """A test's outcome, its measure of smallness, its weights, and the three in words."""

    y: Floats
    smallness: Floats
    weights: Floats
    words: str


def _regression(method: str, rows: Any) -> _Regression:
    y, v = rows.study_effects()
    if method in ("egger", "begg"):
        return _Regression(y, np.sqrt(v), 1 / v, "the estimates on their standard errors")
    if method == "deeks":
        effective = 4 / (1 / rows.raw["n1"] + 1 / rows.raw["n0"])
        return _Regression(
            y, effective**-0.5, effective, "the log odds ratios on 1/√(effective size)"
        )
    raw = rows.raw
    if method == "pustejovsky":
        spread = 1 / raw["n1"] + 1 / raw["n0"]
        words = "the SMDs on a standard error that depends on the sizes alone"
        return _Regression(y, np.sqrt(spread), 1 / spread, words)
    events, n = (
        (raw["e1"] + raw["e0"], raw["n1"] + raw["n0"]) if "e1" in raw else (raw["events"], raw["n"])
    )
    if method == "peters":
        return _Regression(y, 1 / n, events * (n - events) / n, "the estimates on 1/size")
    score, arms = raw["e1"] - events * raw["n1"] / n, raw["n1"] * raw["n0"]
    information = arms * events * (n - events) / (n**2 * (n - 1))
    if rows.measure == "risk_ratio":
        score, information = score * n / (n - events), arms * events / (n * (n - events))
    return _Regression(
        score / information, information**-0.5, information, "the scores' estimates on their errors"
    )


@follow_up
def small_study_test(fit: Fit, method: str | None = None) -> SmallStudyTest:
    """Test whether small studies find other effects than large ones do.

    Parameters
    ----------
    method : {"egger", "peters", "harbord", "begg", "deeks", "pustejovsky"}, optional
        The default is Peters' test for counts, Pustejovsky and Rodgers' for SMDs, Deeks' for a
        test's accuracy, and otherwise Egger's. Dependent effects are regressed within their
        multilevel model.

    Returns
    -------
    SmallStudyTest
        With ``statistic``, ``pvalue``, ``tidy()`` and ``summary()``.
    """
    data, suited = fit.whole.data.kind.for_asymmetry(fit)
    method = suited if method is None else method
    rows = data.effect_rows
    if rows is None:
        raise NotApplicableError(
            "small_study_test() needs one comparison. Use plot('funnel'), or fit it by itself."
        )
    method = _DEFAULTS.get(rows.measure, "egger") if method is None else method
    check_choice("method", method, _NAMES)
    if rows.measure not in _NEEDS.get(method, (rows.measure,)):
        needs = wording.listing((f"{name}(...)" for name in _NEEDS[method]), "or")
        raise NotApplicableError(f"{_NAMES[method]} needs {needs}. Leave method= out.")
    with np.errstate(divide="ignore", invalid="ignore"):
        found = _regression(method, rows)
    used = np.isfinite(found.y + found.weights) & (found.weights > 0)
    if data.clustered:
        used[:] = True
        slope, statistic, df, p, how = _within_model(fit, data, method, found)
    else:
        _check_size(method, rows.design.matrix[used], found.smallness[used])
        if method == "pustejovsky":
            found = _with_heterogeneity(rows, found)
        test = _rank_test if method == "begg" else _weighted_test
        kept = found._replace(**{name: getattr(found, name)[used] for name in found._fields[:3]})
        slope, statistic, df, p, how = test(kept, rows.design.matrix[used])
    facts = [("Method", how), *(fact for fact in data_facts(data) if fact[0] != "Scale")]
    notes = _notes(method, data, rows, used, df)
    return SmallStudyTest(method, _NAMES[method], slope, statistic, df, p, facts, notes)


def _with_heterogeneity(rows: StudyData, found: _Regression) -> _Regression:
    """SMDs are so often heterogeneous that weights without τ² double the test's false alarms."""
    sized = replace(rows, v=1 / found.weights)
    tau2 = estimate_tau2(with_column(sized, "Smallness", found.smallness, "This test"), "REML")
    words = f"{found.words}, with random effects (REML) and Hartung and Knapp's test"
    return found._replace(weights=1 / (sized.v + tau2), words=words)


def _check_size(method: str, design: Floats, smallness: Floats) -> None:
    k, p = design.shape
    if k < p + 2:
        raise NotApplicableError(
            f"{_NAMES[method]} needs at least {wording.count(p + 2)} with information here, not "
            f"{k}."
        )
    both = np.c_[design, smallness]
    if np.linalg.matrix_rank(both / (abs(both).max(axis=0) + 1e-300), 1e-9) <= p:
        raise DataError(
            "The studies are all of one size, or their sizes follow from the moderators. Use this "
            "test among studies of different sizes."
        )


def _weighted_test(found: _Regression, design: Floats) -> tuple[float, float, float, float, str]:
    roots = np.sqrt(found.weights)
    basis, triangle = np.linalg.qr(np.c_[design, found.smallness] * roots[:, None])
    along, df = (found.y * roots) @ basis, len(roots) - basis.shape[1]
    scatter = float(np.linalg.norm(found.y * roots - basis @ along)) / math.sqrt(df)
    if scatter <= 1e-12 * abs(found.y * roots).max():
        raise DataError(
            "The effects lie exactly on a line, so nothing can be tested. Check the data."
        )
    pivot = triangle[-1, -1]
    _, slope, _, t, p, *_ = coefficient_row("", along[-1] / pivot, scatter / abs(pivot), df, 0.95)
    return float(slope), float(t), df, p, f"Weighted regression of {found.words}"


def _rank_test(found: _Regression, design: Floats) -> tuple[float, float, float, float, str]:
    from scipy.stats import kendalltau

    if design.shape[1] > 1:
        raise NotApplicableError("Begg's test takes no moderators. Leave method= out.")
    v, k = 1 / found.weights, len(found.y)
    standard = (found.y - np.average(found.y, weights=1 / v)) / np.sqrt(v - 1 / (1 / v).sum())
    if np.ptp(found.y) == 0:
        raise DataError("The effects are all the same, so nothing can be tested. Check the data.")
    exact = k <= _MOST_EXACT and len({*standard}) == len({*v}) == k
    tau, p = kendalltau(standard, v, method="exact" if exact else "asymptotic")
    z = math.copysign(special.ndtri(kendalltau(standard, v, method="asymptotic")[1] / 2), tau)
    how = f"Kendall's τ, {tau:.3f}, between the standardised estimates and their variances"
    if exact:
        how += ", with an exact p-value"
    return float(tau), z, math.inf, float(p), how


def _within_model(
    fit: Fit, data: Any, method: str, found: _Regression
) -> tuple[float, float, float, float, str]:
    if method in ("begg", "harbord"):
        raise NotApplicableError(f"{_NAMES[method]} needs independent studies. Leave method= out.")
    effects: StudyData = with_column(data.effects, "Smallness", found.smallness, _NAMES[method])
    data, usual = replace(data, effects=effects), counterpart_for_tests(fit)
    strategy = Robust(usual.tau2) if Robust(usual.tau2).obstacle(data) is None else usual
    regression: Any = run(strategy, data, fit.level)
    _, slope, _, statistic, p, *_ = regression.coefficient_rows()[-1]
    how = f"Regression of {found.words}, within the multilevel model ({regression.method_name})"
    return float(slope), float(statistic), float(regression.coefficient_df.iloc[-1]), p, how


def _notes(method: str, data: Any, rows: Any, used: Any, df: float) -> list[str]:
    notes = ["Asymmetry has causes other than publication bias, such as heterogeneity."]
    if (k := data.k if data.clustered else int(used.sum())) < _FEW:
        # The t that has 80% power, as a correlation.
        free = df if math.isfinite(df) else k - 2
        t = critical_value(0.95, free) + special.stdtrit(free, 0.8)
        notes.append(
            f"With only {wording.count(k, *data.unit)} the test has little power: it would usually "
            f"miss a correlation between size and effect below {t / math.hypot(t, free**0.5):.2f}. "
            "A large p-value is no sign that all is well; use Selection(weights=...)."
        )
    if not used.all():
        named = wording.name_studies(np.array(rows.labels)[~used])
        notes.append(f"Left out, with no information for this test: {named}.")
    if method in ("egger", "begg") and rows.left_side.linked_variance:
        notes.append(
            "This measure's standard error depends on its estimate, which can tilt the funnel."
        )
    return notes if method == "harbord" else notes + rows.correction_notes()
