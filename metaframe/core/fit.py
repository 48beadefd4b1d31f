"""The base class of every fit."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice, check_fraction, low_level_warning
from metaframe._support.types import Alternative, Floats
from metaframe.core.exportable import Exportable
from metaframe.core.heterogeneity import Heterogeneity, describe_heterogeneity, estimate_tau2
from metaframe.core.strategy import Inference
from metaframe.data.frame import new_frame
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import (
    UNCODED,
    NotApplicableError,
    NotAvailableError,
    OptionError,
    warn,
    with_code,
)
from metaframe.numerics.roots import invert_pvalue
from metaframe.report import plots
from metaframe.report.blocks import Block
from metaframe.report.page import Page
from metaframe.report.plots import Plot
from metaframe.report.plots import risk_of_bias as bias
from metaframe.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FollowUp = TypeVar("FollowUp", bound=Callable[..., Any])

TIDY_COLUMNS = ("term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")


_OUR_NAMES = {
    **dict.fromkeys(("tvalues", "zvalues"), "tidy()['statistic']"),
    **dict.fromkeys(("coef", "coef_", "fe_params", "beta"), "params, or estimate"),
    **dict.fromkeys(("se", "std_errors"), "bse"),
    **dict.fromkeys(("ci", "confint"), "conf_int()"),
    **dict.fromkeys(("pval", "p_value"), "pvalue()"),
    **dict.fromkeys(("summary2", "summary_frame"), "summary() or tidy()"),
    **dict.fromkeys(("get_influence", "resid_pearson", "rstudent"), "influence()"),
    **dict.fromkeys(("f_test", "wald_test", "fvalue"), "anova() or omnibus, on a meta-regression"),
    **dict.fromkeys(("i2", "I2", "q", "Q"), "heterogeneity"),
    "t_test": "pvalue(null)",
    "residuals": "resid",
    "nobs": "data.k",
    "df_resid": "df, on a fit with a t or normal reference",
    "cov_params": "covariance, on a Wald() or HartungKnapp() fit",
    "rsquared": "r2, on a Wald() or HartungKnapp() meta-regression",
    "get_prediction": "predict(), on a Wald() or HartungKnapp() fit",
}


_OF_OTHER_FITS = {
    **dict.fromkeys(
        ("anova", "omnibus"), "HartungKnapp(), Robust() or GLMM() on a model with moderators"
    ),
    **dict.fromkeys(
        ("shrunken_estimates", "worst_coverage", "r2"),
        "Wald() or HartungKnapp() on independent studies",
    ),
    **dict.fromkeys(("tau", "tau_interval"), "InformedBayes() or Bayes()"),
    **dict.fromkeys(("homogeneity_test", "conservatism"), "Blaker() on counts"),
    **dict.fromkeys(
        ("variance_components", "over_rho"), "a model with a random term such as (1 | paper)"
    ),
    **dict.fromkeys(
        ("null_distribution", "observed_statistic"), "Permutation(), which draws that distribution"
    ),
    **dict.fromkeys(("league", "inconsistency"), "a model of a network(...)"),
    **dict.fromkeys(("hsroc", "predictive_values"), "GLMM() on accuracy(tp, fp, fn, tn)"),
    **dict.fromkeys(("mixedlm", "sigma2", "random_covariance"), "participant data"),
    "ranks": "a model of a network(...), or CDKernel()",
    "critical_values": "ExactLikelihood()",
}

# What a strategy's author defines. They work on any fit, but completion does not offer them.
_HOOKS = frozenset(
    (
        *("analysis_estimate", "analysis_interval", "analysis_pvalue", "available_plots"),
        *("cautions", "coefficient_rows", "details", "error_and_statistic", "extra_blocks"),
        *(
            "notes",
            "predict_encoded",
            "predicts",
            "monte_carlo_draws",
            "pvalue_points",
            "reference_fits",
            "residuals_for_funnel",
        ),
        *("study_weights", "target_test", "uses_counts"),
    )
)


@dataclass(frozen=True)
class TargetTest:
    """What a fit says of one target, on the analysis scale. NaN marks what it does not define.

    Attributes
    ----------
    estimate : float
    pvalue : callable
        From a null value and an alternative to the p-value.
    interval : callable
        From a level to the confidence limits.
    std_error, statistic, df : float
    tau2 : float or None
        The variance of the true effects about the target, if it is their mean.
    prediction : callable or None
        From a level to the limits of a new study's true effect.
    """

    estimate: float
    pvalue: Callable[[float, Alternative], float]
    interval: Callable[[float], tuple[float, float]]
    std_error: float = math.nan
    statistic: float = math.nan
    df: float = math.nan
    tau2: float | None = None
    prediction: Callable[[float], tuple[float, float]] | None = None


class Fit(Exportable):
    """The result of `MetaModel.fit`.

    A subclass works on the analysis scale: it defines `analysis_estimate` and `analysis_pvalue`,
    and `analysis_interval` if it can do better than inverting the p-value numerically.

    A model may have several targets, such as a meta-regression's coefficients. Then ``fit[name]``
    is one of them, with its own `estimate`, `conf_int` and `pvalue`.

    Attributes
    ----------
    inference : Inference
        The strategy that made the fit.
    data : StudyData
        The checked data, or participant data.
    level : float
        The default confidence level.
    title : str
        The method in words.
    estimand : str
        What is estimated.
    guarantee : {"exact", "approximate"}
        Whether the level holds at any number of studies, given the assumption.
    assumption : str
        What the guarantee rests on.
    tau2 : float or None
        The between-study variance on the analysis scale, where the strategy estimates it.
    monotone : bool
        Whether the one-sided p-value is known to be monotone in the null value.
    uses_counts : bool
        Whether the method reads raw counts, so that no continuity correction enters.
    pvalue_points : int
        How many null values the p-value plot tries by default.
    """

    title: str = ""
    estimand: str = "overall effect"
    guarantee: str = wording.APPROXIMATE
    assumption: str = "Not stated by this strategy."
    tau2: float | None = None
    monotone: bool = False
    uses_counts: bool = False
    pvalue_points: int = 301
    # Whether `target_test` has a rule for the prediction interval.
    predicts: bool = False
    # How many independent draws a two-sided p-value rests on, or would with as small an error.
    monte_carlo_draws: float | None = None

    def __init__(self, inference: Inference, data: Any, level: float) -> None:
        self.inference = inference
        self.data = data
        self.level = level
        if inference.is_monotone(data):
            self.monotone = True
        self._warned: list[str] = []
        self._intervals: dict[float, tuple[float, float]] = {}

    @abstractmethod
    def analysis_estimate(self) -> float:
        """The overall estimate on the analysis scale."""

    @abstractmethod
    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        """The p-value for a null value on the analysis scale."""

    def analysis_interval(self, level: float) -> tuple[float, float]:
        """The confidence limits on the analysis scale."""
        _, variances = self.data.study_effects()
        return invert_pvalue(
            lambda null: self.analysis_pvalue(null, "two-sided"),
            1 - level,
            self.analysis_estimate(),
            step=math.sqrt(np.nanmin(variances)),
        )

    @property
    def estimate(self) -> float:
        """The overall effect on the natural scale."""
        self._require_overall_effect("estimate")
        return float(self.data.scale.to_natural(self.analysis_estimate()))

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The confidence interval of the overall effect, on the natural scale.

        Parameters
        ----------
        level : float, optional
            Between 0 and 1. The default is the fit's own level.

        Returns
        -------
        tuple of float
            The lower and upper limits. An unbounded side is the end of the natural scale.
        """
        self._require_overall_effect("conf_int()")
        level = self._level_or_own(level)
        if level != self.level:
            self._warn_once(self.cautions(level))
        low, high = self.data.scale.to_natural(self._limits(level))
        return float(low), float(high)

    def pvalue(self, null: float | None = None, alternative: Alternative = "two-sided") -> float:
        """The p-value of the test that the interval inverts.

        Parameters
        ----------
        null : float, optional
            On the natural scale. The default is no effect; a proportion has no default.
        alternative : {"two-sided", "less", "greater"}
            ``"greater"`` asks whether the effect is above `null`.

        Returns
        -------
        float
        """
        self._require_overall_effect("pvalue()")
        check_choice("alternative", alternative, ("two-sided", "less", "greater"))
        return float(self.analysis_pvalue(self.data.scale.analysis_null(null), alternative))

    def prediction_interval(self, level: float | None = None) -> tuple[float, float]:
        """Where the true effect of a new study should lie, on the natural scale.

        Unless the method has its own rule, each half of the confidence interval is widened as τ²
        widens the estimate's standard error. That is approximate, even for an exact method.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        self._require_overall_effect("prediction_interval()")
        level = self._level_or_own(level)
        limits = self.target_test(self.data.targets[0]).prediction if self.predicts else None
        low, high = self.data.scale.to_natural(limits(level) if limits else self._widened(level))
        return float(low), float(high)

    def predict(self, newdata: Any = None, level: float | None = None) -> pd.DataFrame:
        """The mean effect, and a new study's true effect if the fit has a τ.

        Parameters
        ----------
        newdata : pandas.DataFrame or dict, optional
            The moderators' values. The default is the studies themselves.
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``estimate, conf_low, conf_high``, any ``pred_low, pred_high``: on the natural scale.
        """
        if not self.data.has_one_target:
            raise NotApplicableError(
                f"{self.inference.label} has no predict() here. Use tidy(), or pick one target as "
                f"in fit[{self.targets[-1]!r}]."
            )
        row = dict(zip(("conf_low", "conf_high"), self.conf_int(level), strict=True))
        if self.tau2 is not None:
            row["pred_low"], row["pred_high"] = self.prediction_interval(level)
        index = pd.Index(self.data.labels, name="study")
        if newdata is not None:
            index = new_frame(newdata).index
        return pd.DataFrame({"estimate": self.estimate, **row}, index)

    @property
    def targets(self) -> tuple[str, ...]:
        """The names that ``fit[name]`` takes."""
        return tuple(target.name for target in self.data.targets)

    @property
    def whole(self) -> Fit:
        """The fit of the whole model: this one, unless it came from ``fit[name]``."""
        return self

    def target_test(self, target: Target) -> TargetTest:
        """The inference on one of several targets. By default it is read from `tidy`."""
        if target.position is None:
            raise NotApplicableError(
                f"{self.inference.label} gives results for the coefficients alone, and "
                f"'{target.name}' combines several. Write the right side without an intercept."
            )
        _, estimate, error, statistic, p, low, high = self.coefficient_rows()[target.position]

        def pvalue(null: float, alternative: Alternative) -> float:
            if null != 0 or alternative != "two-sided":
                raise NotApplicableError(
                    f"{self.inference.label} gives a coefficient only its two-sided p-value for 0. "
                    "Use HartungKnapp() or ExactLikelihood() for other tests."
                )
            return p

        def interval(level: float) -> tuple[float, float]:
            if level == self.level:
                return low, high
            return self.inference.fit(self.data, level).target_test(target).interval(level)

        return TargetTest(estimate, pvalue, interval, error, statistic)

    def tidy(self, transform: bool = False) -> pd.DataFrame:
        """One row per coefficient.

        Parameters
        ----------
        transform : bool
            Put the estimate and limits on the natural scale. ``std_error`` stays as it is.

        Returns
        -------
        pandas.DataFrame
            ``term, estimate, std_error, statistic, p_value, conf_low, conf_high``. NaN marks what
            the method does not define: a sign test has no standard error, a proportion no null.
        """
        table = pd.DataFrame(self.coefficient_rows(), columns=TIDY_COLUMNS)
        if transform:
            columns = ["estimate", "conf_low", "conf_high"]
            table[columns] = self._to_natural(table["term"], table[columns].to_numpy(dtype=float))
        return table

    @cached_property
    def heterogeneity(self) -> Heterogeneity | None:
        """Q, I², and τ² with its Q-profile interval; None without residual degrees of freedom.

        A method with no inverse-variance weights of its own reports DerSimonian and Laird's τ²,
        whose I² is the usual (Q − df)/Q. Participant data have none.
        """
        if self.data.as_studies is None or self.data.residual_df == 0:
            return None
        estimator = self.inference.tau2_estimator()
        tau2 = estimate_tau2(self.data, "DL" if estimator is None else estimator)
        return describe_heterogeneity(self.data, tau2, estimator == 0, self.level)

    @cached_property
    def method_name(self) -> str:
        """The method's short name in words, as figures give it."""
        return self.inference.name_in_words(self.data) or self.title or self.inference.label

    @property
    def references(self) -> tuple[str, ...]:
        """The papers to cite for this fit."""
        return self.inference.references

    @property
    def warnings(self) -> list[str]:
        """Every warning about the data and this fit. Each is a `Caution`, with a code."""
        return with_code(UNCODED, [*self.data.warnings, *self.cautions(self.level)])

    def study_table(self) -> pd.DataFrame:
        """Each study's own result, as the forest plot shows it.

        Returns
        -------
        pandas.DataFrame
            ``study, estimate, conf_low, conf_high`` on the natural scale; ``weight`` in percent.
        """
        return self.data.kind.study_table(self)

    def study_weights(self) -> Floats:
        """Each study's relative weight in this method."""
        return 1 / (self.data.study_effects()[1] + (self.tau2 or 0.0))

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        """The rows of `tidy`, on the analysis scale."""
        error, statistic = self.error_and_statistic()
        p = math.nan if self.data.scale.null is None else self.pvalue()
        low, high = self._limits(self.level)
        return [(self.term, self.analysis_estimate(), error, statistic, p, low, high)]

    @property
    def term(self) -> str:
        """The overall effect's name in `tidy`."""
        return self.data.targets[0].name

    def error_and_statistic(self) -> tuple[float, float]:
        """The standard error, and the test statistic for no effect; NaN where there is none."""
        return math.nan, math.nan

    def residuals_for_funnel(self) -> Floats:
        """Each study's estimate less its fitted value, where there are moderators."""
        return self.data.y - self.data.design.matrix @ self.tidy()["estimate"].to_numpy()

    def details(self) -> list[tuple[str, str]]:
        """Labelled lines that the method adds to the summary."""
        return []

    def extra_blocks(self) -> list[Block]:
        """Tables or paragraphs that the method adds to the summary, below `details`."""
        return []

    def notes(self) -> list[str]:
        """Remarks for the foot of the summary."""
        if self.data.as_studies is None or self.uses_counts:
            return []
        return self.data.correction_notes()

    def cautions(self, level: float) -> list[str]:
        """The warnings that the fit deserves at this confidence level."""
        return []

    def _widened(self, level: float) -> tuple[float, float]:
        if self.tau2 is None:
            raise NotApplicableError(
                f"{self.inference.label} estimates no variance between studies, so it has no "
                "prediction interval. Use model.recommended(), or HartungKnapp()."
            )
        centre, limits = self.analysis_estimate(), np.array(self._limits(level))
        variance = self.error_and_statistic()[0] ** 2
        if not variance > 0:
            variance = 1 / np.nansum(1 / (self.data.study_effects()[1] + self.tau2))
        low, high = centre + (limits - centre) * math.sqrt(1 + self.tau2 / variance)
        return low, high

    def _warn_once(self, messages: list[str]) -> None:
        known = {*self.cautions(self.level), *self._warned}
        self._warned += messages
        warn(message for message in messages if message not in known)

    def _level_or_own(self, level: float | None) -> float:
        level = self.level if level is None else check_fraction("level", level)
        if level != self.level:
            self._warn_once(low_level_warning(level))
        return level

    def _limits(self, level: float) -> tuple[float, float]:
        if level not in self._intervals:
            self._intervals[level] = self.analysis_interval(level)
        return self._intervals[level]

    def _require_overall_effect(self, member: str) -> None:
        if self.data.has_one_target:
            return
        one = f"fit[{self.targets[-1]!r}]"
        if self.data.lists_coefficients:
            raise NotApplicableError(
                f"With moderators there is no single overall effect, so no {member}. Use tidy() "
                f"for the coefficients, {one} for one, or predict() for the effect at given "
                "values."
            )
        raise NotApplicableError(
            f"This model has several targets, so no single {member}. Pick one, as in {one}, or "
            "use tidy()."
        )

    def _to_natural(self, terms: Iterable[str], values: Floats) -> Floats:
        """Rows of `tidy` on the natural scale: the data's, or else each target's own."""
        if self.data.has_one_target or self.data.lists_coefficients:
            return self.data.scale.to_natural(values)
        rows = zip(terms, values, strict=True)
        return np.array([self.data.target(term).scale.to_natural(row) for term, row in rows])

    def _effect_rows(self) -> StudyData:
        if self.data.effect_rows is None:
            remedy = "Fit model.two_stage()" if self.data.kind.two_stage else "Use study_table()"
            raise NotAvailableError(f"This fit has no residuals by study. {remedy}.")
        return self.data.effect_rows

    def __repr__(self) -> str:
        return str(self.data.kind.brief(self))

    def _repr_html_(self) -> str:
        return self.data.kind.brief(self)._repr_html_()

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _HOOKS]

    def summary(self) -> Summary:
        """The results in words and tables, for printing, HTML, Markdown or LaTeX."""
        return self.data.kind.summary(self)

    def plot(self, kind: str = "forest", ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the fit. Nothing is shown, and the matplotlib backend is left alone.

        Parameters
        ----------
        kind : str
            One of `plot_kinds`; every fit of an overall effect has ``"forest"`` and ``"pvalue"``.
            ``"risk_of_bias"``, with ``columns=[...]``, draws summary bars.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a figure of the right size is made.
        **options
            Options of that kind of plot. A forest plot takes ``title``, ``xlabel``,
            ``arms=(treated, control)``, ``favours=(left, right)``, ``totals=[other fits]``,
            ``risk_of_bias=[columns]``, ``per``, ``sort``, ``columns``, ``hide``, ``digits``,
            ``ticks``, ``xlim`` on the natural scale, and ``width`` in inches; the manual's page on
            figures describes them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if kind == "pvalue":
            self._require_overall_effect("p-value plot")
        if kind == "risk_of_bias":
            return plots.draw(kind, self._draw_bias_bars, ax, options)
        check_choice("kind", kind, self.plot_kinds)
        return plots.draw(kind, self.available_plots()[kind].draw, ax, options)

    @property
    def plot_kinds(self) -> tuple[str, ...]:
        """The plots that this fit can draw."""
        return tuple(self.available_plots())

    def available_plots(self) -> dict[str, Plot]:
        """Each plot by its kind. A subclass adds its own to those of its parent."""
        return self.data.kind.plots(self)

    def _draw_bias_bars(
        self, ax: Axes | None, columns: Any = (), weighted: bool = False, risk_of_bias: Any = ()
    ) -> Figure:
        domains = bias.read_domains(self.data, columns or risk_of_bias)
        if not domains:
            raise OptionError("Name the columns of judgements, as in columns=['blinding'].")
        weights = np.nan_to_num(self.study_weights()) if weighted else np.ones(self.data.k)
        return bias.draw_bars(domains, weights, "weight" if weighted else self.data.unit[1], ax)

    def _export_table(self) -> pd.DataFrame:
        return self.data.kind.export(self)

    def _page(self) -> Page:
        return self.data.kind.page(self)

    @cached_property
    def params(self) -> pd.Series:
        """The estimates by term, on the analysis scale: a ratio is its logarithm here."""
        return self._by_term("estimate", "params", "Use tidy().")

    @cached_property
    def bse(self) -> pd.Series:
        """The standard errors by term, on the analysis scale, for a method that has them."""
        return self._by_term("std_error", "bse", "It inverts a test, so use conf_int().")

    @cached_property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values for no effect, by term."""
        return self._by_term("p_value", "pvalues", "Give a null value, as in pvalue(0.1).")

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """Each study's mean effect under the model, on the analysis scale."""
        return self._effect_rows().y - self.resid

    @cached_property
    def resid(self) -> pd.Series:
        """Each study's estimate less its fitted value. `influence` standardises them."""
        data = self._effect_rows()
        left = (
            self.residuals_for_funnel()
            if data.has_moderators
            else data.y - self.analysis_estimate()
        )
        return pd.Series(left, pd.Index(data.labels, name="study"))

    if TYPE_CHECKING:
        # What the layers above attach with `follow_up`.
        test_interval: Callable[..., Any]
        leave_one_out: Callable[..., Any]
        cumulative: Callable[..., Any]
        influence: Callable[..., Any]
        egger_test: Callable[..., Any]
        trim_and_fill: Callable[..., Any]
        absolute: Callable[..., Any]
        in_units: Callable[..., Any]
        sensitivity: Callable[..., Any]
        small_study_test: Callable[..., Any]
        tipping_tau: Callable[..., float]
        proportional_hazards: Callable[..., Any]

        def __getitem__(self, name: str) -> Fit: ...
    else:
        # Python would otherwise loop over a fit by asking for fit[0].
        __iter__ = None

        # A type checker would take every name for a member if it saw this.
        def __getattr__(self, name: str) -> Any:
            if name in _OUR_NAMES and not hasattr(type(self), name):
                raise NotAvailableError(f"A fit has no '{name}'. Use {_OUR_NAMES[name]}.")
            if name in _OF_OTHER_FITS and not hasattr(type(self), name):
                raise NotAvailableError(
                    f"A fit by {self.inference.label} has no '{name}' for these data. "
                    f"Use {_OF_OTHER_FITS[name]}."
                )
            return object.__getattribute__(self, name)

    def _by_term(self, column: str, member: str, remedy: str) -> pd.Series:
        values = self.tidy().set_index("term")[column]
        if np.isnan(values).all():
            raise NotAvailableError(f"{self.inference.label} has no {member} here. {remedy}")
        return values


def follow_up(function: FollowUp) -> FollowUp:
    """Make a function of a fit a method of every fit, so that no import has to run upward."""
    setattr(Fit, function.__name__, function)
    return function
