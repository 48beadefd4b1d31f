"""Coefficients, joint tests and predictions from a generalised least-squares fit."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing
from metaframe.core import moderators
from metaframe.core.fit import TargetTest
from metaframe.core.moderators import new_frame
from metaframe.core.normal import NormalFit, coefficient_row, normal_test, prediction_limits
from metaframe.core.strategy import Inference
from metaframe.data.targets import Target
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.likelihood import Regression
from metaframe.designs.clusters.standard_errors import ClusterRobust, Reference
from metaframe.errors import coded
from metaframe.formula.design import encode_new_rows
from metaframe.report.blocks import Block, Table

# Below this the t approximation can reject too often (Tipton 2015).
FEWEST_DF = 4
# A standard error that misses 2% of the variance costs under 0.3% of coverage.
_LEAST_SEEN = 0.98


@coded("few-clusters")
def robust_cautions(
    data: Any, dfs: Floats, seen: Floats, joint: dict[str, float], errors: Floats
) -> list[str]:
    """Warnings from the coefficients' df, shares of variance seen and errors, and tests' df."""
    unit, units = data.unit
    terms = data.design.columns
    names = [f"'{term}'" for term in terms] if data.has_moderators else ["the mean effect"]

    def named(flags: Flags) -> str:
        return listing(names[j] for j in np.flatnonzero(flags))

    found, lone = [], seen < _LEAST_SEEN
    if lone.any():
        found.append(
            f"One {unit} alone determines part of {named(lone)}, so a robust standard error cannot "
            "allow for its error. Merge rare groups, or use HartungKnapp()."
        )
    low = dfs < FEWEST_DF - 1e-9
    few = [f"{names[j]} ({dfs[j]:.1f})" for j in np.flatnonzero(low & np.isfinite(errors))]
    few += [f"the test of {name} ({df:.1f})" for name, df in joint.items() if 0 < df < FEWEST_DF]
    if few:
        exact = "TwoStage(UnweightedT())" if data.clustered else "ExactLikelihood()"
        remedy = "Use fewer terms" if data.has_moderators else f"Report {exact} beside it"
        found.append(
            f"Robust inference has under {FEWEST_DF} degrees of freedom for {listing(few)}, so its "
            f"level may not hold. {remedy}."
        )
    if impossible := [name for name, df in joint.items() if df == 0]:
        found.append(
            f"There are too few {units} for a robust joint test of {listing(impossible)}. "
            "Use fewer terms, or merge levels."
        )
    if (flat := errors <= 1e-10 * np.sqrt(data.study_effects()[1].min())).any():
        found.append(
            f"The {units} agree exactly, so the robust interval for {named(flat)} has no width and "
            "cannot be used. Use Wald()."
        )
    return found


class RegressionFit(NormalFit):
    """What the fits of dependent effects, and robust fits, have in common.

    Attributes
    ----------
    coefficients, covariance : numpy.ndarray
        On the analysis scale.
    model_covariance : numpy.ndarray
        What the model alone gives, which is `covariance` unless the fit is robust.
    coefficient_df : pandas.Series
        The degrees of freedom of each coefficient's t test; infinite for Wald.
    df : float
        Those of the overall effect.
    """

    def __init__(
        self,
        inference: Inference,
        data: Any,
        level: float,
        clustered: ClusteredData,
        regression: Regression,
        reference: Reference,
    ) -> None:
        self._effects, self._reference = clustered.effects, reference
        self._root, self._rotated = regression.root, regression.rotated
        self.coefficients = regression.coefficients
        self.model_covariance = self._root @ self._root.T
        spread = self._root @ reference.root
        self.covariance = spread @ spread.T
        self._errors, self._dfs = reference.errors_and_df(self._root)
        super().__init__(
            inference, data, level, self.coefficients[0], self._errors[0], self._dfs[0]
        )

    @property
    def coefficient_df(self) -> pd.Series:
        """The degrees of freedom of each coefficient's t test."""
        return pd.Series(self._dfs, self._effects.design.columns, name="df")

    @cached_property
    def omnibus(self) -> moderators.ModeratorTest | None:
        """The joint test of every coefficient but the intercept; None without moderators."""
        return moderators.omnibus_test(self._effects.design, self._test)

    def anova(self) -> pd.DataFrame:
        """Test each term, with every other term kept in the model.

        Returns
        -------
        pandas.DataFrame
            ``term, statistic, df, df_residual, p_value``. The statistic is F, but χ² for Wald,
            whose ``df_residual`` is infinite. A robust test for which the clusters are too few
            has NaN, and the fit warns of it.
        """
        return self._anova.copy()

    def prediction_interval(self, level: float | None = None) -> tuple[float, float]:
        """Where a true effect in a new cluster should lie, on the natural scale.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        self._require_overall_effect("prediction_interval()")
        row = self.predict(pd.DataFrame(index=[0]), level).iloc[0]
        return float(row.pred_low), float(row.pred_high)

    def predict(self, newdata: Any = None, level: float | None = None) -> pd.DataFrame:
        """The mean effect, and a true effect in a new cluster, at given values of the moderators.

        Parameters
        ----------
        newdata : pandas.DataFrame or dict, optional
            The moderators' values, and the outcome if random effects differ by it. The default
            is the effects themselves.
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``estimate, std_error, conf_low, conf_high, pred_low, pred_high``, on the natural scale
            but for ``std_error``. The index is that of `newdata`, or the effects' labels.
        """
        if newdata is None:
            table = self._predict(self._effects.design.matrix, self._true_variances(None), level)
            return table.set_axis(pd.Index(self._effects.labels, name="study"))
        frame = new_frame(newdata)
        rows = encode_new_rows(self._effects.design, frame)
        return self._predict(rows, self._true_variances(frame), level).set_axis(frame.index)

    def predict_encoded(self, rows: Floats, level: float | None = None) -> pd.DataFrame:
        """As `predict`, for rows of a model matrix, with the mean variance of the true effects."""
        return self._predict(rows, np.mean(self._true_variances(None)), level)

    def residuals_for_funnel(self) -> Floats:
        return self._effects.y - self._effects.design.matrix @ self.coefficients

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        if not self.data.has_moderators:
            return super().coefficient_rows()
        rows = zip(
            self._effects.design.columns, self.coefficients, self._errors, self._dfs, strict=True
        )
        return [coefficient_row(*row, self.level) for row in rows]

    def target_test(self, target: Target) -> TargetTest:
        (error,), (df,) = self._reference.errors_and_df(target.contrast[None] @ self._root)
        estimate = float(target.contrast @ self.coefficients)
        return normal_test(estimate, float(error), float(df), self._variance_about(target))

    def _variance_about(self, target: Target) -> float | None:
        return self.tau2 if target.is_effect else None

    def details(self) -> list[tuple[str, str]]:
        lines = []
        if self.omnibus is not None:
            made = self.omnibus.df_residual > 0
            lines.append(("Moderators", self.omnibus.describe() if made else "too few clusters"))
        lines += self._heterogeneity_lines()
        if self.tau2 and not self.data.has_moderators:
            limits, level = wording.interval(*self.prediction_interval()), self.level
            new = f"a true effect in a new {self.data.unit[0]}"
            lines.append(("Prediction interval", f"{limits} ({wording.percent(level)}, {new})"))
        if isinstance(self._reference, ClusterRobust):
            dfs = (f"{df:.1f}" for df in self._dfs)
            if self.data.has_moderators:
                dfs = (f"{df:.1f} for {term}" for term, df in self.coefficient_df.items())
            lines.append(("Satterthwaite df", wording.listing(dfs, most=None)))
        elif np.isfinite(self.df):
            lines.append(("Reference", f"t distribution on {self.df:.0f} df"))
        return lines

    def extra_blocks(self) -> list[Block]:
        if not self.data.has_moderators:
            return []
        blocks = moderators.term_blocks(self._anova)
        if not blocks or not isinstance(self._reference, ClusterRobust):
            return blocks
        table, dfs = blocks[0], self._anova["df_residual"]
        assert isinstance(table, Table)
        rows = [[*r[:3], f"{df:.1f}", *r[3:]] for r, df in zip(table.rows, dfs, strict=True)]
        return [Table([*table.header[:3], "Residual df", *table.header[3:]], rows)]

    def cautions(self, level: float) -> list[str]:
        return list(self._robust_cautions)

    @abstractmethod
    def _true_variances(self, newdata: pd.DataFrame | None) -> Floats | float:
        """The variance of the true effect for each new row, or for each effect."""

    @abstractmethod
    def _heterogeneity_lines(self) -> list[tuple[str, str]]:
        """What the summary says of heterogeneity."""

    @cached_property
    def _robust_cautions(self) -> list[str]:
        if not isinstance(self._reference, ClusterRobust):
            return []
        joint = {}
        if self.omnibus is not None:
            several = self._anova[self._anova["df"] > 1]
            joint = {f"'{row.term}'": row.df_residual for row in several.itertuples()}
            if len(self._anova) > 1:
                joint["all moderators"] = self.omnibus.df_residual
        seen = self._reference.sandwich.seen_share(self._root)
        return robust_cautions(self.data, self._dfs, seen, joint, self._errors)

    @cached_property
    def _anova(self) -> pd.DataFrame:
        return moderators.anova_table(self._effects.design, self._test)

    def _test(self, columns: tuple[int, ...]) -> moderators.ModeratorTest:
        contrasts = np.linalg.qr(self._root[list(columns)].T)[0].T
        return self._reference.test(contrasts, self._rotated)

    def _predict(self, rows: Floats, variances: Any, level: float | None) -> pd.DataFrame:
        errors, df = self._reference.errors_and_df(rows @ self._root)
        critical = -special.stdtrit(df, (1 - self._level_or_own(level)) / 2)
        centre, natural = rows @ self.coefficients, self.data.scale.to_natural
        table = {"estimate": natural(centre), "std_error": errors}
        for name, tau2 in (("conf", 0.0), ("pred", variances)):
            limits = prediction_limits(centre, errors, tau2, critical)
            table[f"{name}_low"], table[f"{name}_high"] = natural(limits)
        return pd.DataFrame(table)
