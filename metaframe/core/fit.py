"""The base class of every fit."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from metaframe._support import wording
from metaframe._support.options import check_choice, check_fraction, low_level_warning
from metaframe._support.parallel import with_progress
from metaframe._support.types import Alternative, Floats, MaybeNone
from metaframe.core.estimands import OF_A_POPULATION
from metaframe.core.exportable import Exportable
from metaframe.core.follow_ups import FollowUps
from metaframe.core.heterogeneity import Heterogeneity, describe_heterogeneity, estimate_tau2
from metaframe.core.hints import HOOKS, OF_OTHER_FITS, OUR_NAMES
from metaframe.core.hooks import Limits, LogLikelihood, TargetTest
from metaframe.core.strategy import Inference, run
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import (
    UNCODED,
    MetaframeError,
    NotApplicableError,
    NotAvailableError,
    OptionError,
    warn,
    with_code,
)
from metaframe.numerics.joint_tests import ModeratorTest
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

Lent = TypeVar("Lent")

TIDY_COLUMNS = ("term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")


class Fit(Exportable, FollowUps):
    """The result of `MetaModel.fit`.

    A subclass works on the analysis scale. For one overall effect it defines `analysis_estimate`
    and `analysis_pvalue`, and `analysis_interval` if it can do better than inverting the p-value.
    For several it defines `target_test`. Coefficients, predictions, means and the other follow-ups
    are written once, on those. What a strategy does not define is lent by another: see `rests_on`.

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
    # How many independent draws a two-sided p-value rests on, or would with as small an error.
    monte_carlo_draws: float | None = None

    def __init__(self, inference: Inference, data: Any, level: float) -> None:
        self.inference = inference
        # What refits use: the strategy that was named, or the rule that chose this one.
        self.asked = inference
        self.data = data
        # The model's own data, of which `data` may be a reduction such as a first stage.
        self.given = data
        self.level = level
        if inference.is_monotone(data):
            self.monotone = True
        self._warned: list[str] = []
        self._intervals: dict[float, tuple[float, float]] = {}

    def __getstate__(self) -> dict[str, Any]:
        # Tests hold closures, which cannot be pickled. They are made again on first use.
        return {name: value for name, value in vars(self).items() if name != "_known_tests"}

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

        A method that has its own rule, such as `Wald`, uses it. Any other borrows one that allows
        for the uncertainty in τ, and `rests_on` names it.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        self._require_overall_effect("prediction_interval()")
        target = self.data.targets[0]
        rule = self.prediction_rule(target)
        if rule is None:
            raise NotApplicableError(
                f"{self.inference.label} gives the {self.estimand} here no variance between "
                "studies, so it has no prediction interval. Use conf_int()."
            )
        low, high = target.scale.to_natural(np.array(rule[1](self._level_or_own(level))))
        return float(low), float(high)

    @property
    def targets(self) -> tuple[str, ...]:
        """The names that ``fit[name]`` takes."""
        return tuple(target.name for target in self.data.targets)

    @property
    def is_recommended(self) -> bool:
        """Whether we chose the strategy, as ``model.fit()`` does when it is given none."""
        return self.asked is not self.inference

    @property
    def whole(self) -> Fit:
        """The fit of the whole model: this one, unless it came from ``fit[name]``."""
        return self

    def target_test(self, target: Target) -> TargetTest:
        """The inference on one target: all that a strategy for several has to supply."""
        if self.data.has_one_target and np.array_equal(
            target.contrast, self.data.targets[0].contrast
        ):
            tests = self.analysis_estimate(), self.analysis_pvalue, self._limits
            return TargetTest(*tests, *self.error_and_statistic(), tau2=self.tau2)
        if target.position is None or type(self).coefficient_rows is Fit.coefficient_rows:
            raise NotApplicableError(
                f"{self.inference.label} has no test of '{target.name}'. Use model.fit()."
            )
        return self._test_from_row(target, target.position)

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        """The test that these combinations of the coefficients are all 0, if the method has one."""
        return None

    def log_likelihood(self) -> LogLikelihood | None:
        """The maximum of the likelihood, if the method has one."""
        return None

    def explained_share(self) -> float | None:
        """R² in percent, if the method has one. NaN says that these data do not define it."""
        return None

    def shrinkage(self, level: float) -> pd.DataFrame | None:
        """The table of `shrunken_estimates`, if the method has one."""
        return None

    def test_of(self, target: Target) -> TargetTest:
        """`target_test`, made only once for each target."""
        known = vars(self).setdefault("_known_tests", {})
        if target.key not in known:
            known[target.key] = self.target_test(target)
        return known[target.key]

    def lender(self, asked: Callable[[Fit], Lent | None]) -> tuple[Fit, Lent] | None:
        """The first of this fit and its kind's companions that has an answer, with that answer."""
        for fit in self._with_companions():
            if (answer := asked(fit)) is not None:
                return fit, answer
        return None

    def prediction_rule(self, target: Target) -> tuple[Fit, Limits] | None:
        """The fit behind a target's prediction interval, and its limits at any level."""
        test = self.test_of(target)
        if test.prediction is not None:
            return self, test.prediction
        if not target.is_effect:
            return None
        if self.estimand not in OF_A_POPULATION:
            return None if test.tau2 is None else (self, partial(self._widened, test))
        found = self.lender(lambda fit: fit.test_of(target).prediction)
        if found is None:
            return None
        # A new effect is no better known than the mean, whichever method says so.
        return found[0], partial(_hull, found[1], test.interval)

    def target_table(self, targets: Sequence[Target], level: float) -> Floats:
        """A row for each: estimate, standard error, confidence limits and prediction limits."""
        table = np.full((len(targets), 6), math.nan)
        rows: dict[tuple[object, ...], int] = {}
        for i, target in enumerate(with_progress(targets, len(targets), "Intervals")):
            if rows.setdefault(target.key, i) < i:
                table[i] = table[rows[target.key]]
            elif not target.contrast.any():
                table[i] = 0.0
            else:
                test = self.test_of(target)
                table[i, :4] = test.estimate, test.std_error, *test.interval(level)
                if rule := self.prediction_rule(target):
                    table[i, 4:] = rule[1](level)
        return table

    def same_question(self, other: Fit) -> Fit:
        """Of another fit of the model, the result that this one is of `whole`."""
        return other

    def _with_companions(self) -> Iterator[Fit]:
        yield self
        made = vars(self).setdefault("_companions", {})
        for strategy in self.data.kind.companions(self):
            if strategy != self.inference and strategy.label not in made:
                made[strategy.label] = self._companion(strategy)
            if made.get(strategy.label) is not None:
                yield made[strategy.label]

    def _companion(self, strategy: Inference) -> Fit | None:
        if strategy.obstacle(self.data.for_estimates()) is not None:
            return None
        try:
            return run(strategy, self.data, self.level)
        except MetaframeError:
            # These data defeat that method, so the next companion is asked.
            return None

    def _test_from_row(self, target: Target, position: int) -> TargetTest:
        """For a strategy of the user's that defines `coefficient_rows` in place of a test."""
        _, estimate, error, statistic, p, low, high = self.coefficient_rows()[position]

        def pvalue(null: float, alternative: Alternative) -> float:
            if null != 0 or alternative != "two-sided":
                raise NotApplicableError(
                    f"{self.inference.label} gives a coefficient only its two-sided p-value for 0. "
                    "Use model.fit() for other tests."
                )
            return p

        def interval(level: float) -> tuple[float, float]:
            if level == self.level:
                return low, high
            return self.inference.fit(self.data, level).test_of(target).interval(level)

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
        table.columns.name = self._scale_of_table(transform)
        return table

    def _scale_of_table(self, transformed: bool) -> str | None:
        """What heads a printed table, where its numbers could be on either of two scales."""
        scales = {self.data.scale.name, *(target.scale.name for target in self.data.targets)}
        scales.discard("identity")
        if not scales:
            return None
        return "natural scale" if transformed else f"{' or '.join(sorted(scales))} scale"

    @cached_property
    def heterogeneity(self) -> Heterogeneity | MaybeNone:
        """Q, I², and τ² with its Q-profile interval; None without residual degrees of freedom.

        A method with no inverse-variance weights of its own reports DerSimonian and Laird's τ²,
        whose I² is the usual (Q − df)/Q. Participant data have none.
        """
        if self.data.as_studies is None or self.data.residual_df == 0:
            return None
        estimator = self.inference.tau2_estimator()
        tau2 = estimate_tau2(self.data, "DL" if estimator is None else estimator)
        return describe_heterogeneity(self.data, tau2, estimator == 0, self.level)

    def heterogeneity_about(self, target: Target) -> Heterogeneity | None:
        """That of the estimates behind one target."""
        return self.heterogeneity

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
        if self.data.has_one_target:
            error, statistic = self.error_and_statistic()
            p = math.nan if self.data.scale.null is None else self.pvalue()
            low, high = self._limits(self.level)
            return [(self.term, self.analysis_estimate(), error, statistic, p, low, high)]
        return self.target_rows(self.data.listed_targets)

    def target_rows(self, targets: Sequence[Target]) -> list[tuple[Any, ...]]:
        """A row of `tidy` for each target. A method may have a quicker way to do many at once."""
        return [self._row_of(each) for each in with_progress(targets, len(targets), "Intervals")]

    def _row_of(self, target: Target) -> tuple[Any, ...]:
        test = self.test_of(target)
        statistic = p = math.nan
        if target.null is not None:
            statistic = test.statistic
            p = float(test.pvalue(target.scale.analysis_null(None), "two-sided"))
        return target.name, test.estimate, test.std_error, statistic, p, *test.interval(self.level)

    @property
    def term(self) -> str:
        """The overall effect's name in `tidy`."""
        return self.data.targets[0].name

    def error_and_statistic(self) -> tuple[float, float]:
        """The standard error, and the test statistic for no effect; NaN where there is none."""
        return math.nan, math.nan

    def residuals_for_funnel(self) -> Floats:
        """Each study's estimate less its fitted value, where there are moderators."""
        rows = self._effect_rows()
        return rows.y - rows.design.matrix @ [self.test_of(each).estimate for each in rows.targets]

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

    def _widened(self, test: TargetTest, level: float) -> tuple[float, float]:
        """Each half of the interval, widened as τ² widens the estimate's standard error."""
        tau2, variance = test.tau2 or 0.0, test.std_error**2
        if not variance > 0:
            variance = 1 / np.nansum(1 / (self.data.study_effects()[1] + tau2))
        margins = np.subtract(test.interval(level), test.estimate)
        low, high = test.estimate + margins * math.sqrt(1 + tau2 / variance)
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
        return str(self._brief())

    def _repr_html_(self) -> str:
        return self._brief()._repr_html_()

    def _brief(self) -> Summary:
        return self.data.kind.brief(self)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in HOOKS]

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
        """The standard errors by term, on the analysis scale, for a method that has them.

        Where the recommended analysis has none, it is that of a normal interval of the same width.
        """
        if not self.is_recommended:
            return self._by_term("std_error", "bse", "It inverts a test, so use conf_int().")
        table = self.tidy().set_index("term")
        implied = (table["conf_high"] - table["conf_low"]) / (2 * ndtri((1 + self.level) / 2))
        return table["std_error"].fillna(implied)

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
        """Each estimate less its fitted value, indexed as the table's rows are.

        Where the estimates were worked out from several rows each, the index has their labels.
        """
        data = self._effect_rows()
        left = (
            self.residuals_for_funnel()
            if data.has_moderators
            else data.y - self.analysis_estimate()
        )
        if data.source is not self.given.source:
            return pd.Series(left, pd.Index(data.labels, name="study"))
        return pd.Series(left, data.source.index[data.rows])

    if not TYPE_CHECKING:
        # Python would otherwise loop over a fit by asking for fit[0].
        __iter__ = None

        # A type checker would take every name for a member if it saw this.
        def __getattr__(self, name: str) -> Any:
            if name in OUR_NAMES and not hasattr(type(self), name):
                raise NotAvailableError(f"A fit has no '{name}'. Use {OUR_NAMES[name]}.")
            if name in OF_OTHER_FITS and not hasattr(type(self), name):
                raise NotAvailableError(
                    f"A fit by {self.inference.label} has no '{name}' for these data. "
                    f"Use {OF_OTHER_FITS[name]}."
                )
            return object.__getattribute__(self, name)

    def _by_term(self, column: str, member: str, remedy: str) -> pd.Series:
        values = self.tidy().set_index("term")[column]
        if np.isnan(values).all():
            raise NotAvailableError(f"{self.inference.label} has no {member} here. {remedy}")
        return values


def _hull(first: Limits, second: Limits, level: float) -> tuple[float, float]:
    limits = *first(level), *second(level)
    return min(limits), max(limits)
