"""Blaker and Clopper–Pearson: binomial intervals that stay exact when the studies differ.

Proportions. The total is treated as binomial. Among sums of independent trials with one mean, the
binomial has the heaviest tails (Hoeffding 1956), so heterogeneity only raises coverage.

Tables. Given its margins, a table's treated count is also a sum of independent trials. Let X be the
treated events in all tables, L and U the least and most that the margins allow, and E(ψ) the mean
of X at odds ratio ψ. X − L is treated as binomial on U − L trials, with chance (E(ψ) − L)/(U − L),
and the binomial limits are mapped back through E.

Rates. A sum of Poisson counts is Poisson however the rates differ, so heterogeneity costs nothing,
and `ClopperPearson` is Garwood's interval. For a rate ratio, each event is a trial whose success is
to fall in the treated arm; the rest is as for tables.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import limits, wording
from metaframe._support.options import check_seed, check_whole
from metaframe._support.types import Alternative, Floats
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError
from metaframe.methods.counts import binomial, conservatism
from metaframe.methods.counts.conditional import finite_estimate
from metaframe.methods.counts.conservatism import Conservatism, coverage
from metaframe.methods.counts.count_fit import CountFit, WholeCounts, independence, pooled
from metaframe.methods.counts.homogeneity import HomogeneityTest, fisher_test
from metaframe.methods.counts.pooled_trials import Conditioned, log_ratio
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.curves import CoverageCurves, draw_coverage

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COVERAGE_CAPTION = "The interval's exact coverage, and what heterogeneity adds"


def _draw_coverage(
    fit: Any,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
    deltas: Sequence[float] | None = None,
    points: int = 301,
) -> Figure:
    """Exact coverage if all studies share one effect, above the excess for a few values of δ."""
    check_whole("points", points, 2, 100_000)
    scale = fit.data.scale
    shown = _default_range(fit) if xlim is None else canvas.check_range(xlim, scale)
    shown = max(shown[0], scale.bounds[0]), min(shown[1], scale.bounds[1])
    values = (np.geomspace if scale.name == "log" else np.linspace)(*shown, points)
    table = fit.coverage_table(values, _default_deltas(fit) if deltas is None else deltas)

    curves = CoverageCurves(
        table, fit.estimate, fit.level, scale, fit.data.measure_label, fit.title
    )
    return draw_coverage(curves, ax, shown)


def _default_range(fit: Any) -> tuple[float, float]:
    """Somewhat beyond the limits. A limit at the end of the scale is brought in."""
    scale = fit.data.scale
    if scale.name != "log":
        low, high = fit.conf_int()
        return low - (high - low) / 4, high + (high - low) / 4
    low, high = scale.to_analysis(np.array(fit.conf_int()))
    low, high = (high - 3 if math.isinf(low) else low), (low + 3 if math.isinf(high) else high)
    return math.exp(low - (high - low) / 4), math.exp(high + (high - low) / 4)


def _default_deltas(fit: Any) -> list[float]:
    """δ by study between two others, all above the δ of a common effect."""
    delta = fit.conservatism(n=1).delta
    common, gap = delta["common"], delta["by_study"] - delta["common"]
    if gap < 0.01 * common or gap == 0:
        gap = 0.05
    return [min(common + share * gap, 0.5) for share in (0.5, 1, 1.5)]


class ExactBinomialFit(CountFit):
    """A binomial test of the total count, mapped to the overall effect.

    The total is a sum of independent trials. Among all such sums with one mean, the binomial has
    the heaviest tails (Hoeffding 1956), so the test stays valid however the studies differ.
    """

    guarantee = "exact"

    def __init__(
        self, inference: Inference, data: StudyData, level: float, test: binomial.BinomialTest
    ) -> None:
        super().__init__(inference, data, level)
        self.title = f"Exact {test.name} inference, heterogeneity allowed"
        self.estimand = f"overall {data.measure_label} in these studies"
        self._test = test
        self.assumption = (
            f"{independence(data)}. The studies may differ in any way; the result describes "
            "these studies, not a new one."
        )
        self._trials, self._total = pooled(data)
        self._logit = log_ratio(self._total, self._trials.size - self._total)

    def analysis_estimate(self) -> float:
        return self._to_analysis(self._estimate)

    def _to_analysis(self, effect: float) -> float:
        """From the trials' effect, which for a proportion is a logit whatever the model's scale."""
        if self.data.measure != "proportion" or self.data.scale.name == "logit":
            return effect
        return float(self.data.scale.to_analysis(special.expit(effect)))

    def _from_analysis(self, value: float) -> float:
        if self.data.measure != "proportion" or self.data.scale.name == "logit":
            return value
        return float(special.logit(min(max(self.data.scale.to_natural(value), 0), 1)))

    @cached_property
    def _estimate(self) -> float:
        return self._trials.effect(self._logit)

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        tails = {"less": binomial.at_most, "greater": binomial.at_least}
        pvalue = tails.get(alternative, self._test.pvalue)
        return pvalue(self._total, self._trials.size, self._trials.logit(self._from_analysis(null)))

    def analysis_interval(self, level: float) -> tuple[float, float]:
        x, n, lower = self._total, self._trials.size, self._test.lower
        low, high = lower(x, n, 1 - level), -lower(n - x, n, 1 - level)
        return self._to_analysis(self._trials.effect(low)), self._to_analysis(
            self._trials.effect(high)
        )

    def conservatism(self, n: int = 10_000, seed: int = 0) -> Conservatism:
        """Estimate how far the interval's true level lies above the nominal one.

        Parameters
        ----------
        n, seed : int
            The replicates and seed of the parametric bootstrap, which is for proportions only.

        Returns
        -------
        Conservatism
            With ``delta``, ``xi`` and ``level``, under a common effect and by study.
        """
        check_whole("n", n, 1, limits.MAX_PERMUTATIONS)
        check_seed(seed)
        cases = self._plug_in_cases()
        if self.data.measure == "proportion":
            events, sizes = self.data.raw["events"], self.data.raw["n"]
            low, high = conservatism.bootstrap_deltas(events, sizes, n, int(seed)).tolist()
            # A replicate has its own mean, and so may have a δ that the observed mean rules out.
            most = math.sqrt(special.expit(self._logit) * special.expit(-self._logit))
            unbiased = conservatism.unbiased_delta(events, sizes, cases["by_study"][1])
            deltas = {"unbiased": unbiased, "bootstrap_low": low, "bootstrap_high": high}
            cases |= {key: (self._logit, min(delta, most)) for key, delta in deltas.items()}
        return conservatism.describe_conservatism(self.level, cases)

    def homogeneity_test(self, n: int | None = None, seed: int = 0) -> HomogeneityTest:
        """Fisher's test that every study has the same true proportion.

        It is exact where enumeration is quick, and otherwise by Monte Carlo.

        Parameters
        ----------
        n : int, optional
            The number of random tables. The default is 99,999, or fewer for very large data.
        seed : int

        Returns
        -------
        HomogeneityTest
            With ``pvalue``, ``method`` and ``std_error``.
        """
        if self.data.measure != "proportion":
            raise NotApplicableError(
                "homogeneity_test() is for proportion(...). For other data, "
                "use fit.heterogeneity for Cochran's Q."
            )
        return fisher_test(self.data.raw["events"], self.data.raw["n"], n, seed)

    def coverage_table(self, values: Iterable[float], deltas: Iterable[float] = ()) -> pd.DataFrame:
        """The numbers behind ``plot("coverage")``, for studies of these sizes or margins.

        Parameters
        ----------
        values : iterable of float
            True overall effects, on the natural scale.
        deltas : iterable of float
            Values of δ.

        Returns
        -------
        pandas.DataFrame
            ``value``; ``coverage``, exact when every study has that effect; and a column named by
            each δ, with the approximate coverage that it adds (NaN where that δ is impossible).
        """
        deltas, rows = conservatism.check_deltas(deltas), []
        for value in conservatism.check_values(values, self.data.scale):
            effect = self._from_analysis(float(self.data.scale.to_analysis(value)))
            logit = self._trials.logit(effect)
            common, *others = (
                conservatism.approximate_level(self.level, conservatism.inflation(logit, delta))
                for delta in (self._trials.spread(effect), *deltas)
            )
            exact = coverage(self._test, self._trials, effect, self.level)
            rows.append([value, exact, *(level - common for level in others)])
        return pd.DataFrame(rows, columns=["value", "coverage", *deltas])

    def available_plots(self) -> dict[str, Plot]:
        if self.data.measure == "rate":
            return super().available_plots()
        drawn = Plot(_COVERAGE_CAPTION, partial(_draw_coverage, self))
        return {**super().available_plots(), "coverage": drawn}

    def study_weights(self) -> Floats:
        if not isinstance(self._trials, Conditioned):
            return self.data.raw["time" if self.data.measure == "rate" else "n"]
        return self._trials.moments(finite_estimate(self._trials, self._total))[2]

    def details(self) -> list[tuple[str, str]]:
        if self.data.measure == "rate":
            return super().details()
        found = conservatism.describe_conservatism(self.level, self._plug_in_cases())
        level, delta = found.level["by_study"], wording.number(found.delta["by_study"], 3)
        line = f"approximate true level {level:.1%} (δ = {delta}, from each study's own effect)"
        return [*super().details(), ("Conservatism", line)]

    def notes(self) -> list[str]:
        alpha, size = 1 - self.level, self._trials.size
        one_binomial = self.data.k == 1 and self.data.measure != "odds_ratio"
        binomial_total = size == 1 or one_binomial or self.data.measure == "rate"
        if (
            self._test != binomial.BLAKER
            or binomial_total
            or 1 not in (self._total, size - self._total)
        ):
            return super().notes()
        worst = 1 + math.log1p(-min(alpha, 0.5))
        return [
            "One of Blaker's limits rests on a single event or non-event, where Hoeffding's bound "
            f"does not hold: at worst the level is {worst:.2%}. ClopperPearson() has no such gap.",
            *super().notes(),
        ]

    def corrected_parts(self) -> list[str]:
        return super().corrected_parts() + ["the conservatism"] * ("e0" in self.data.raw)

    def _plug_in_cases(self) -> dict[str, tuple[float, float]]:
        """The logit of the mean chance, and δ."""
        raw, trials = self.data.raw, self._trials
        if self.data.measure == "proportion":
            by_study = self._logit, trials.spread(special.logit(raw["events"] / raw["n"]))
        elif self.data.measure == "rate":
            by_study = self._logit, 0.0
        else:
            by_study = conservatism.by_table(trials, self.data.y, self._logit)
        return {"common": (self._logit, trials.spread(self._estimate)), "by_study": by_study}


_UNDER_HETEROGENEITY = (
    "Hansen S (2022). Methods for Coherent and Exact Inference, chapters 3 and 4. "
    "PhD dissertation, University of Washington.",
    "Hoeffding W (1956). On the distribution of the number of successes in independent trials. "
    "Annals of Mathematical Statistics 27:713–721.",
)


@dataclass(frozen=True)
class _ExactBinomial(WholeCounts[ExactBinomialFit]):
    measures: ClassVar[tuple[str, ...]] = ("proportion", "odds_ratio", "rate", "rate_ratio")
    test: ClassVar[binomial.BinomialTest]

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),) if hasattr(cls, "test") else ()

    def fit(self, data: StudyData, level: float) -> ExactBinomialFit:
        return ExactBinomialFit(self, data.for_counts(), level, self.test)

    def name_in_words(self, data: ModelData) -> str:
        return self.test.name

    def methods_phrase(self, data: ModelData) -> str:
        return f"the exact {self.test.name} interval, which allows for heterogeneity"

    def is_monotone(self, data: ModelData) -> bool:
        return True


@dataclass(frozen=True)
class Blaker(_ExactBinomial):
    """Blaker's exact interval for the overall proportion, rate, odds ratio or rate ratio.

    The studies may differ in any way, and no continuity correction enters. The interval lies
    inside `ClopperPearson`'s. The two-sided p-value jumps and is not monotone in the null value,
    so a few values just inside the interval can be rejected.
    """

    test: ClassVar[binomial.BinomialTest] = binomial.BLAKER
    references: ClassVar[tuple[str, ...]] = (
        "Blaker H (2000). Confidence curves and improved exact confidence intervals for discrete "
        "distributions. Canadian Journal of Statistics 28:783–798.",
        *_UNDER_HETEROGENEITY,
    )


@dataclass(frozen=True)
class ClopperPearson(_ExactBinomial):
    """The exact central interval for the overall proportion, rate, odds ratio or rate ratio.

    The studies may differ in any way, and no continuity correction enters. It is a little wider
    than `Blaker`'s, and its p-value is continuous: prefer it when the test is what matters. For a
    rate it is Garwood's Poisson interval.
    """

    test: ClassVar[binomial.BinomialTest] = binomial.CLOPPER_PEARSON
    references: ClassVar[tuple[str, ...]] = (
        "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated in "
        "the case of the binomial. Biometrika 26:404–413.",
        *_UNDER_HETEROGENEITY,
    )
