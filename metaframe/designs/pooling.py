"""One result from the fits of several imputed data sets."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.core import moderators
from metaframe.core.fit import Fit
from metaframe.core.hooks import Limits, TargetTest
from metaframe.core.normal import coefficient_row, critical_value, normal_test
from metaframe.core.strategy import Inference
from metaframe.core.target_fit import TargetsFit
from metaframe.core.views.summary import further_targets, prediction_lines
from metaframe.data.base import ModelData
from metaframe.data.targets import Target
from metaframe.errors import ArgumentTypeError, NotApplicableError, OptionError
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.numerics.roots import invert_pvalue, root_near
from metaframe.report.blocks import Block

_RUBIN = "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley."


def pool(fits: Iterable[Fit]) -> Fit:
    """Combine the fits of your own imputed data sets, by Rubin's rules.

    A t or z test gets Barnard and Rubin's degrees of freedom. A method with no standard error,
    such as the default, has its p-values averaged over the data sets.

    Parameters
    ----------
    fits : iterable of Fit
        One for each completed data set, all of the same formula, studies and strategy.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import metaframe as mf
    >>> formula = "effect(y, se=se) ~ 1"
    >>> tables = [{"y": [0.2, 0.5, y], "se": [0.1, 0.2, 0.2]} for y in (0.1, 0.3, 0.6)]
    >>> fits = [mf.MetaModel(formula, table).fit(mf.Wald(tau2=0)) for table in tables]
    >>> round(mf.pool(fits).estimate, 3)
    0.272
    """
    chosen = list(fits) if isinstance(fits, Iterable) and not isinstance(fits, Fit) else [fits]
    if not all(isinstance(fit, Fit) for fit in chosen):
        raise ArgumentTypeError("pool() takes a list of fits. Call fit() on each model first.")
    if len(chosen) < 2:
        raise OptionError("pool() needs the fits of at least 2 imputed data sets. Give more.")
    first = chosen[0]
    for number, fit in enumerate(chosen[1:], start=2):
        for what, mine in _marks(fit).items():
            if mine != _marks(first)[what]:
                raise NotApplicableError(
                    f"Fits 1 and {number} differ in their {what}, so they are not imputations of "
                    "one analysis. Fit the same model in the same way to each data set."
                )
    return PooledFit(_Pooled(first.inference), first.data, first.level, chosen)


def _marks(fit: Fit) -> dict[str, object]:
    """What all imputations of one analysis share."""
    data = fit.whole.given
    return {
        "formula": "".join(data.formula.split()),
        "studies": sorted(data.for_counts().labels),
        "number of rows": len(data.for_counts().rows),
        "targets": fit.targets,
        "arms": data.arm_names,
        "strategy": fit.asked,
        "level": fit.level,
    }


@dataclass(frozen=True)
class _Pooled(Inference[Fit]):
    """Stands for fits that the user made. We hold no recipe for their data, so none is refitted."""

    each: Inference | None = None

    follows_routes: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return f"pool({'' if self.each is None else self.each.label})"

    def obstacle(self, data: ModelData) -> str:
        return "a pooled result cannot be refitted, so refit each data set and use pool() again"

    def fit(self, data: ModelData, level: float) -> Fit:
        raise NotApplicableError(f"{wording.sentence_case(self.obstacle(data))}.")

    def methods_phrase(self, data: ModelData) -> str:
        assert self.each is not None
        phrase = self.each.methods_phrase(data) or self.each.label
        return f"{phrase} in each imputed data set, and Rubin's rules"


def rubin(estimates: Floats, errors: Floats, df: float) -> tuple[float, float, float]:
    """The estimate, its standard error, and Barnard and Rubin's degrees of freedom."""
    m = len(estimates)
    between = (1 + 1 / m) * float(estimates.var(ddof=1))
    total = float(np.mean(errors**2)) + between
    if between <= 1e-20 * total:
        return float(estimates.mean()), math.sqrt(total), df
    missing_share = between / total
    inverse = missing_share**2 / (m - 1)
    if math.isfinite(df):
        inverse += (df + 3) / ((df + 1) * df * (1 - missing_share))
    return float(estimates.mean()), math.sqrt(total), 1 / inverse


class PooledFit(TargetsFit):
    """The fits of several completed data sets, as one.

    Attributes
    ----------
    fits : tuple of Fit
        That of each data set.
    """

    def __init__(
        self, inference: Inference, data: ModelData, level: float, fits: Sequence[Fit]
    ) -> None:
        super().__init__(inference, data, level)
        self.fits = tuple(fits)
        first = fits[0]
        self.title = f"{first.title or first.method_name}, over {len(fits)} imputations"
        self.estimand = first.estimand
        if first.guarantee == wording.BAYESIAN:
            self.guarantee = first.guarantee
        self.assumption = f"{first.assumption} The imputation model is right."
        variances = [fit.tau2 for fit in fits if fit.tau2 is not None]
        self.tau2 = float(np.mean(variances)) if variances else None
        self.monotone = first.monotone
        self.pvalue_points = min(first.pvalue_points, 41)

    @property
    def targets(self) -> tuple[str, ...]:
        return self.fits[0].targets

    @property
    def method_name(self) -> str:
        return f"{self.fits[0].method_name}, with Rubin's rules"

    @property
    def references(self) -> tuple[str, ...]:
        return (*self.fits[0].references, _RUBIN)

    def target_test(self, target: Target) -> TargetTest:
        tests = [fit.test_of(target) for fit in self.fits]
        estimates = np.array([test.estimate for test in tests])
        if not np.isfinite(estimates).all():
            raise NotApplicableError(
                "An estimate is infinite in some imputed data set, so they cannot be pooled. Use "
                "field= for finite estimates."
            )
        variances = [test.tau2 for test in tests if test.tau2 is not None]
        tau2 = float(np.mean(variances)) if variances else None
        df = float(np.mean([test.df for test in tests]))
        if math.isnan(df):
            return _averaged(tests, estimates, tau2)
        errors = np.array([test.std_error for test in tests])
        return replace(normal_test(*rubin(estimates, errors, df)), tau2=tau2)

    def prediction_rule(self, target: Target) -> tuple[Fit, Limits] | None:
        rules = [rule for fit in self.fits if (rule := fit.prediction_rule(target))]
        if len(rules) < len(self.fits):
            return None
        lender = self if rules[0][0] is self.fits[0].whole else rules[0][0]
        return lender, partial(_widened, [rule[1] for rule in rules], self.test_of(target))

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        """Li, Meng, Raghunathan and Rubin's combination of χ² statistics."""
        if len(contrasts) == 1:
            return None
        tests = [moderators.joint_test_of(fit, contrasts) for fit in self.fits]
        m = len(tests)
        df = tests[0].df
        squares = special.chdtri(df, np.clip([test.p_value for test in tests], 1e-300, 1))
        increase = (1 + 1 / m) * float(np.sqrt(squares).var(ddof=1))
        if increase < 1e-12:
            return tests[0]
        ratio = max((squares.mean() / df - increase * (m + 1) / (m - 1)) / (1 + increase), 0)
        residual = df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2
        return ModeratorTest(ratio, df, residual, float(special.fdtrc(df, residual, ratio)))

    def component_table(self) -> pd.DataFrame | None:
        """The mean of the data sets' variances."""
        tables = [getattr(fit, "variance_components", None) for fit in self.fits]
        if tables[0] is None:
            return None
        numbers = tables[0].select_dtypes(float).columns
        table = tables[0].copy()
        table[numbers] = np.mean([each[numbers] for each in tables if each is not None], axis=0)
        return table.assign(sd=np.sqrt(table["variance"])) if "sd" in table else table

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        if self.data.lists_coefficients:
            return super().coefficient_rows()
        own = {name: self._row_of(self.data.target(name)) for name in self.targets}
        tables = pd.concat([fit.tidy() for fit in self.fits])
        rows = []
        for term, found in tables.groupby("term", sort=False):
            if term in own:
                rows.append(own[str(term)])
            elif len(found) == len(self.fits) and np.isfinite(found["std_error"]).all():
                rows.append(self._pooled_row(str(term), found))
        return rows

    def _pooled_row(self, term: str, found: pd.DataFrame) -> tuple[Any, ...]:
        errors = found["std_error"].to_numpy()
        critical = float(((found["conf_high"] - found["estimate"]) / errors).mean())
        df = math.inf
        if critical > critical_value(self.level, math.inf) + 1e-9:
            df = float(special.stdtridf((1 + self.level) / 2, critical))
        return coefficient_row(term, *rubin(found["estimate"].to_numpy(), errors, df), self.level)

    def study_table(self) -> pd.DataFrame:
        """Each study's own result, by Rubin's rules too."""
        tables = [fit.study_table() for fit in self.fits]
        table = tables[0].copy()
        columns = ["estimate", "conf_low", "conf_high"]
        if self.data.people is None and self.data.as_studies is None:
            return table
        aligned = [each.set_index("study").reindex(table["study"]) for each in tables]
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.array(
                [self.data.scale.to_analysis(each[columns].values) for each in aligned]
            )
            centre = values[:, :, 0].mean(axis=0)
            between = (1 + 1 / len(tables)) * values[:, :, 0].var(axis=0, ddof=1)
            within = ((values[:, :, 1:] - values[:, :, :1]) ** 2).mean(axis=0)
            margins = np.sqrt(within + critical_value(self.level, math.inf) ** 2 * between[:, None])
        pooled = np.c_[centre, centre - margins[:, 0], centre + margins[:, 1]]
        finite = np.isfinite(pooled).all(axis=1)
        table.loc[finite, columns] = self.data.scale.to_natural(pooled[finite])
        return table

    def study_weights(self) -> Floats:
        return self.fits[0].study_weights()

    def details(self) -> list[tuple[str, str]]:
        lines = [("Pooled", f"{len(self.fits)} imputed data sets")]
        if self.tau2 is not None:
            lines.append(("τ²", f"{wording.number(self.tau2)} (their mean)"))
        return [*lines, *prediction_lines(self)]

    def extra_blocks(self) -> list[Block]:
        return further_targets(self, "Interaction")

    def cautions(self, level: float) -> list[str]:
        return list(dict.fromkeys(text for fit in self.fits for text in fit.cautions(level)))


def _averaged(tests: Sequence[TargetTest], estimates: Floats, tau2: float | None) -> TargetTest:
    """The mean of the one-sided p-values, with the estimates as far apart as Rubin's rules ask."""
    m = len(tests)
    centre = float(estimates.mean())
    shifts = (estimates - centre) * (math.sqrt((m + 1) / (m - 1)) - 1)

    @cache
    def pvalue(null: float, alternative: Alternative) -> float:
        if alternative == "two-sided":
            return min(1.0, 2 * pvalue(null, "less" if null > centre else "greater"))
        pairs = zip(tests, shifts.tolist(), strict=True)
        return float(np.mean([test.pvalue(null - shift, alternative) for test, shift in pairs]))

    @cache
    def interval(level: float) -> tuple[float, float]:
        limits = np.array([test.interval(level) for test in tests]) + shifts[:, None]
        if np.isfinite(limits).all():
            low, high = (_limit(pvalue, level, side, limits) for side in (0, 1))
            return low, high
        margins = abs(limits[0] - centre)
        if np.isinf(margins).all():
            return -math.inf, math.inf
        two_sided = partial(pvalue, alternative="two-sided")
        return invert_pvalue(two_sided, 1 - level, centre, float(margins.min()) or 1.0)

    return TargetTest(centre, pvalue, interval, tau2=tau2)


def _limit(
    pvalue: Callable[[float, Alternative], float], level: float, side: int, limits: Floats
) -> float:
    """The lower (0) or upper (1) limit, searched for from those of the data sets."""
    width = float(np.ptp(limits)) or 1.0

    def excess(null: float) -> float:
        if side == 0:
            return pvalue(null, "greater") - (1 - level) / 2
        return (1 - level) / 2 - pvalue(null, "less")

    return root_near(excess, float(limits[:, side].mean()), width / 50, 1e-8 * width)


def _widened(rules: Sequence[Limits], test: TargetTest, level: float) -> tuple[float, float]:
    """The mean prediction limits, widened by how far they move between the data sets."""
    limits = np.array([rule(level) for rule in rules])
    if not np.isfinite(limits).all():
        return -math.inf, math.inf
    between = (1 + 1 / len(rules)) * limits.mean(axis=1).var(ddof=1)
    added = critical_value(level, len(rules) - 1) * math.sqrt(between)
    below, above = np.hypot(limits.mean(axis=0) - test.estimate, added)
    low, high = test.interval(level)
    return min(low, test.estimate - below), max(high, test.estimate + above)
