"""The fits of a network: through its independent rows, or from its arms' counts."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.heterogeneity import (
    ESTIMATORS,
    Heterogeneity,
    describe_heterogeneity,
    estimate_tau2,
    q_and_i2,
    weighted_regression,
)
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import critical_value, normal_test, tail_probability
from metaframe.core.sparse import too_few
from metaframe.core.strategy import Inference
from metaframe.core.target_fit import TargetsFit
from metaframe.data.targets import Target
from metaframe.designs.networks import inconsistency, league, ranks
from metaframe.designs.networks.arm_likelihood import EFFECT_SD, CountEstimates, LaplacePosterior
from metaframe.designs.networks.data import NetworkData
from metaframe.errors import Caution, coded
from metaframe.methods.bayes.fit import central, prior_conflict, tail_area
from metaframe.methods.priors import Prior
from metaframe.numerics.mixtures import covariance_root

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CONSISTENCY = "Direct and indirect evidence agree, and every comparison has the same τ²."
_LU = (
    "Lu G, Ades AE (2004). Combination of direct and indirect evidence in mixed treatment "
    "comparisons. Statistics in Medicine 23:3105–3124."
)
_SMALL_ARM, _AMPLE_EVENTS = 15, 20


def rarer_counts(data: NetworkData) -> Floats | None:
    """Each study's count of its rarer outcome, per arm; None unless the data are counts."""
    if "events" not in data.arms:
        return None
    events = np.array([trial.raw["events"].mean() for trial in data.trials])
    if "n" not in data.arms:
        return events
    return np.minimum(events, [trial.raw["n"].mean() for trial in data.trials] - events)


def has_sparse_counts(data: NetworkData) -> bool:
    """The rule for two treatments, with the number of studies that each coefficient has."""
    events = rarer_counts(data)
    return events is not None and too_few(events, len(data.treatments) - 1)


def has_modest_counts(data: NetworkData) -> bool:
    """Whether the typical study has too few events for its variance to be taken as known."""
    events = rarer_counts(data)
    return events is not None and bool(has_sparse_counts(data) or np.median(events) < _AMPLE_EVENTS)


class NetworkFit(TargetsFit):
    """A fit of a network. ``fit["B vs A"]`` is any one comparison, as an ordinary result.

    Attributes
    ----------
    tau2 : float
        The between-study variance, which all comparisons share.
    normal : tuple or None
        The coefficients, their covariance and degrees of freedom, if its tests are z or t tests.
    """

    data: NetworkData
    estimand: str = Estimand.MEAN
    normal: tuple[Floats, Floats, float] | None = None

    @abstractmethod
    def _test_of(self, contrast: Floats) -> TargetTest:
        """The inference on a combination of the coefficients, with a prediction interval."""

    @cached_property
    def _tests(self) -> dict[bytes, TargetTest]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        # Tests hold closures, which cannot be pickled.
        return {name: value for name, value in super().__getstate__().items() if name != "_tests"}

    def target_test(self, target: Target) -> TargetTest:
        flipped = target.contrast[np.flatnonzero(target.contrast)[0]] < 0
        contrast = 0.0 - target.contrast if flipped else target.contrast + 0.0
        if (key := contrast.tobytes()) not in self._tests:
            self._tests[key] = self._test_of(contrast)
        test = _negated(self._tests[key]) if flipped else self._tests[key]
        return test if target.is_effect else replace(test, tau2=None, prediction=None)

    def league(self) -> league.League:
        """Every treatment against every other, with the share of each estimate that is direct.

        Returns
        -------
        League
            With ``tidy()``, ``table()`` and ``summary()``.
        """
        return league.league_of(self)

    def ranks(self, better: str | None = None, draws: int = 20_000, seed: int = 0) -> ranks.Ranks:
        """How the treatments rank, and how sure that is.

        Parameters
        ----------
        better : {"lower", "higher"}
            Which values of the outcome are good. It must be given.
        draws, seed : int
            For the probability of each rank.

        Returns
        -------
        Ranks
            With ``tidy()``, ``summary()`` and ``plot()``.
        """
        return ranks.ranks_of(self, better, draws, seed)

    def inconsistency(self) -> inconsistency.Inconsistency:
        """Whether direct and indirect evidence agree: over all designs, and for each comparison.

        Returns
        -------
        Inconsistency
            With ``q``, ``by_design``, ``tidy()``, ``summary()`` and ``plot()``.
        """
        return inconsistency.inconsistency_of(self)

    def plot(self, kind: str = "forest", ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the network.

        Parameters
        ----------
        kind : {"forest", "network", "inconsistency", "funnel", "ranks"}
            The forest plot takes ``reference``, and the rankogram needs ``better``.
        ax : matplotlib.axes.Axes, optional
        **options

        Returns
        -------
        matplotlib.figure.Figure
        """
        if kind in ("ranks", "rankogram"):
            return self.ranks(options.pop("better", None)).plot(ax, **options)
        return super().plot(kind, ax, **options)

    def _joint_draws(self, rows: Floats, rng: np.random.Generator, n: int) -> tuple[Floats, str]:
        """Draws of some combinations of the coefficients, and where they come from."""
        normals = rng.standard_normal((n, rows.shape[1]))
        if (posterior := getattr(self, "posterior", None)) is not None and len(rows) > 2:
            return posterior.joint_draws(rows, normals), "the posterior"
        (centre, covariance, df), source = self._approximation()
        if math.isfinite(df):
            normals /= np.sqrt(rng.chisquare(df, (n, 1)) / df)
        return (centre + normals @ covariance_root(covariance)) @ rows.T, source

    def _approximation(self) -> tuple[tuple[Floats, Floats, float], str]:
        if self.normal is not None:
            return self.normal, "the estimates' own distribution"
        rows = self.data.regression_rows
        centre, covariance, squares = weighted_regression(rows, self.tau2 or 0.0)
        df = rows.residual_df or math.inf
        source = "an approximation, the modified Hartung–Knapp distribution at this fit's τ²"
        return (centre, covariance * max(squares / df, 1), df), source

    @property
    def references(self) -> tuple[str, ...]:
        return (_LU, *self.inference.references)

    @cached_property
    def heterogeneity(self) -> Heterogeneity | None:
        """Q, I² and τ² of the whole network; None without residual degrees of freedom."""
        rows, estimator = self.data.regression_rows, self.inference.tau2_estimator()
        if rows.residual_df == 0:
            return None
        tau2 = estimate_tau2(rows, "DL") if estimator is None else self.tau2 or 0.0
        return describe_heterogeneity(rows, tau2, estimator == 0, self.level)

    @property
    def model_in_words(self) -> str:
        """What a methods paragraph adds about the model."""
        return " ".join(
            ["We allowed for the correlations within multi-arm studies.", *self._added()]
        )

    def study_table(self) -> pd.DataFrame:
        """Each pair of arms: ``study, treatment, versus, estimate, conf_low, conf_high``."""
        studies, treatments, others, y, v = zip(*self.data.comparisons(), strict=True)
        margins = critical_value(self.level, math.inf) * np.sqrt(v)
        limits = self.data.scale.to_natural(y + np.outer([0, -1, 1], margins))
        table = {"study": [self.data.labels[i] for i in studies]}
        table |= {"treatment": [*treatments], "versus": [*others]}
        names = "estimate", "conf_low", "conf_high"
        return pd.DataFrame(table | dict(zip(names, limits, strict=True)))

    def study_weights(self) -> Floats:
        _, v, _, studies = self.data.independent_rows
        return np.bincount(studies, 1 / (v + (self.tau2 or 0.0))).astype(float)

    def details(self) -> list[tuple[str, str]]:
        lines = [("τ²", f"{wording.number(self.tau2 or 0.0)} ({self._source_of_tau()})")]
        if self.heterogeneity is not None and not self.uses_counts:
            lines.insert(0, ("Heterogeneity", q_and_i2(self.heterogeneity)))
        if line := inconsistency.in_one_line(self.data):
            lines.append(("Inconsistency", line))
        return lines

    def notes(self) -> list[str]:
        bayesian = self.guarantee == wording.BAYESIAN
        tail = (
            "A Bayesian p is twice the chance that the effect lies on the other side of no effect."
        )
        return [*self._added(), *[tail] * bayesian]

    def _source_of_tau(self) -> str:
        if self.guarantee == wording.BAYESIAN:
            return "the square of τ's posterior median"
        estimator = self.inference.tau2_estimator()
        return ESTIMATORS.get("ML" if estimator is None else str(estimator), "fixed, not estimated")

    def _added(self) -> list[str]:
        data = self.data
        named = [label for label, t in zip(data.labels, data.trials, strict=True) if t.corrected]
        if self.uses_counts or not named:
            return []
        where = f"every arm of {wording.name_studies(named)}"
        return [
            f"For a zero cell, {data.zero_cells.correction:g} was added to each cell in {where}."
        ]

    def _title(self, method: str) -> str:
        return f"Network meta-analysis: {method[0].lower()}{method[1:]}"


def _negated(test: TargetTest) -> TargetTest:
    sides: dict[str, Alternative] = {"less": "greater", "greater": "less", "two-sided": "two-sided"}

    def mirror(limits: Any, level: float) -> tuple[float, float]:
        low, high = limits(level)
        return -high, -low

    return replace(
        test,
        estimate=-test.estimate,
        pvalue=lambda null, alternative: test.pvalue(-null, sides[alternative]),
        interval=partial(mirror, test.interval),
        statistic=-test.statistic,
        prediction=test.prediction and partial(mirror, test.prediction),
    )


class RowsFit(NetworkFit):
    """A strategy's own fit of the meta-regression that the network amounts to."""

    def __init__(self, inference: Inference, data: NetworkData, level: float) -> None:
        super().__init__(inference, data, level)
        self._inner: Any = inference.fit(data.regression_rows, level)
        inner = self._inner
        self.tau2, self.guarantee, self.uses_counts = inner.tau2, inner.guarantee, inner.uses_counts
        self.monte_carlo_draws = inner.monte_carlo_draws
        self.posterior = getattr(inner, "posterior", None)
        if inference.tau2_estimator() is not None:
            self.normal = inner.coefficients, inner.covariance, inner.df
        if 0 in (inference.tau2_estimator(), getattr(inference, "max_tau", None)):
            self.estimand = Estimand.COMMON
        self.title = self._title(inner.title.replace("meta-regression", "model"))
        own = inner.assumption.replace("Apart from the moderators, ", "")
        self.assumption = f"{_CONSISTENCY} {wording.sentence_case(own)}"
        if self.guarantee == wording.EXACT and not data.is_pairwise:
            small = "m" in data.arms and data.arms["n"].min() < _SMALL_ARM
            if small or has_modest_counts(data):
                why = "some arms are small" if small else "the typical study has few events"
                self.guarantee = wording.APPROXIMATE
                self.assumption += f" That is only roughly so here, since {why}."

    def _test_of(self, contrast: Floats) -> TargetTest:
        inner: Fit = self._inner
        if self.normal is not None:
            centre, covariance, df = self.normal
            error = math.sqrt(contrast @ covariance @ contrast)
            return normal_test(float(contrast @ centre), error, df, self.tau2)
        if not self.data.is_pairwise:
            return inner.target_test(Target("", contrast, self.data.scale, ""))

        def new(level: float) -> tuple[float, float]:
            return tuple(self.data.scale.to_analysis(np.array(inner.prediction_interval(level))))

        tests = inner.analysis_estimate(), inner.analysis_pvalue, inner.analysis_interval
        return TargetTest(*tests, *inner.error_and_statistic(), tau2=self.tau2, prediction=new)

    @property
    def references(self) -> tuple[str, ...]:
        return (_LU, *self._inner.references)

    def details(self) -> list[tuple[str, str]]:
        own = self._inner.details() if self.posterior is not None else []
        return super().details() + [line for line in own if line[0] in ("τ", "Prior for τ")]

    def cautions(self, level: float) -> list[str]:
        found = self._inner.cautions(level)
        if self.data.is_pairwise or not has_sparse_counts(self.data):
            return found
        text = (
            "The counts are sparse, so the studies' estimates are skewed and this interval may "
            "cover less than its level. With a ratio, use model.recommended() or InformedBayes()."
        )
        return [*found, Caution(text, "sparse-counts")]


class _CountsFit(NetworkFit):
    uses_counts = True

    def _assume(self) -> str:
        law = "binomial" if self.data.measure == "odds_ratio" else "Poisson"
        rare = ", as holds for rare events" * (self.data.measure == "risk_ratio")
        return f"{_CONSISTENCY} The true effects are normal, and each arm's count is {law}{rare}."

    def _silent(self, labels: list[str]) -> list[str]:
        named = wording.name_studies(sorted(labels))
        return [f"With no events, or only events, {named} had no information."] * bool(labels)


class CountModelFit(_CountsFit):
    """The mixed model of the arms' counts, by maximum likelihood."""

    pvalue_points = 41

    def __init__(self, inference: Any, data: NetworkData, level: float) -> None:
        super().__init__(inference, data, level)
        self._fitted = fitted = CountEstimates(data)
        self._profiled, self.tau2 = inference.interval == "profile", fitted.tau2
        if fitted.is_regular and not self._profiled:
            self.normal = fitted.coefficients, fitted.covariance, math.inf
        test = "profile likelihood" if self._profiled else "Wald"
        self.title = self._title(f"mixed model of the counts with {test} inference")
        self.assumption = f"{self._assume()} The level may not hold with few studies."

    def _test_of(self, contrast: Floats) -> TargetTest:
        fitted = self._fitted
        estimate, error = fitted.estimate(contrast)
        if not self._profiled and math.isfinite(error):
            return normal_test(estimate, error, tau2=self.tau2)
        known: dict[float, Any] = {}

        def interval(level: float) -> tuple[float, float]:
            if level not in known:
                critical = critical_value(level, math.inf)
                known[level] = tuple(fitted.profile_limit(contrast, critical, s) for s in (-1, 1))
            return known[level]

        def new(level: float) -> tuple[float, float]:
            if math.isinf(estimate):
                return -math.inf, math.inf
            spread = critical_value(level, math.inf) * math.sqrt(fitted.tau2)
            below, above = np.hypot(np.subtract(interval(level), estimate), spread)
            return estimate - below, estimate + above

        def pvalue(null: float, alternative: Alternative) -> float:
            return tail_probability(fitted.signed_root(contrast, null), math.inf, alternative)

        statistic = fitted.signed_root(contrast, 0)
        return TargetTest(estimate, pvalue, interval, error, statistic, math.nan, self.tau2, new)

    def _approximation(self) -> tuple[tuple[Floats, Floats, float], str]:
        if not self._fitted.is_regular:
            normal, source = super()._approximation()
            return normal, f"{source}, with a continuity correction"
        return (self._fitted.coefficients, self._fitted.covariance, math.inf), "Wald's distribution"

    def notes(self) -> list[str]:
        return super().notes() + self._silent(self._fitted.likelihood.silent)

    @coded("mixed-model")
    def cautions(self, level: float) -> list[str]:
        return [
            "Some treatment has no events where it is compared, or only events, so its ratios are "
            "0, infinite or arbitrary, with profile intervals. InformedBayes() gives finite ones."
        ] * (not self._fitted.is_regular)


class CountPosteriorFit(_CountsFit):
    """The posterior from the arms' counts."""

    guarantee = wording.BAYESIAN

    def __init__(self, inference: Inference, data: NetworkData, level: float, prior: Prior) -> None:
        super().__init__(inference, data, level)
        self._prior, self.posterior = prior, LaplacePosterior(data, prior)
        self.tau = self.posterior.tau_quantile(0.5)
        self.tau2 = self.tau**2
        self.title = self._title("random-effects model of the counts, with a prior on τ")
        self.assumption = (
            f"{self._assume()} Each log ratio has a normal prior with SD {EFFECT_SD}, and at each "
            "τ the posterior is taken as normal."
        )
        if prior.informed:
            self.assumption += " The level holds on average over past reviews, not at every τ."

    def _test_of(self, contrast: Floats) -> TargetTest:
        mean, new = self.posterior.marginals(contrast)
        tests = mean.limit(0.5, -1), partial(tail_area, mean), partial(central, mean)
        return TargetTest(*tests, tau2=self.tau2, prediction=partial(central, new))

    @property
    def references(self) -> tuple[str, ...]:
        return (*super().references, *self._prior.references)

    def details(self) -> list[tuple[str, str]]:
        prior = f"{self._prior.words}. It expects {self._prior.expectation}"
        return [*super().details(), ("Prior for τ", prior)]

    def notes(self) -> list[str]:
        return super().notes() + self._silent(self.posterior.likelihood.silent)

    def cautions(self, level: float) -> list[str]:
        return prior_conflict(self.data.regression_rows, self._prior)
