"""Coefficients, joint tests and predictions from a generalised least-squares fit."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing
from metaframe.core import moderators
from metaframe.core.normal import (
    LinearFit,
)
from metaframe.core.strategy import Inference
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.likelihood import Regression
from metaframe.designs.clusters.standard_errors import ClusterRobust, Reference
from metaframe.designs.clusters.words import prediction_line
from metaframe.errors import coded
from metaframe.numerics.joint_tests import ModeratorTest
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


class RegressionFit(LinearFit):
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

    def residuals_for_funnel(self) -> Floats:
        return self._effects.y - self._effects.design.matrix @ self.coefficients

    def _estimates(self, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
        errors, df = self._reference.errors_and_df(contrasts @ self._root)
        return contrasts @ self.coefficients, errors, df

    def details(self) -> list[tuple[str, str]]:
        lines = []
        if self.omnibus is not None:
            made = self.omnibus.df_residual > 0
            lines.append(("Moderators", self.omnibus.describe() if made else "too few clusters"))
        lines += self._heterogeneity_lines()
        if self.tau2 and not self.data.has_moderators:
            lines.append(prediction_line(self))
        if isinstance(self._reference, ClusterRobust):
            dfs = (f"{df:.1f}" for df in self._dfs)
            if self.data.has_moderators:
                dfs = (f"{df:.1f} for {term}" for term, df in self.coefficient_df.items())
            lines.append(("Satterthwaite df", wording.listing(dfs, most=None)))
        elif np.isfinite(self.df):
            lines.append(("Reference", f"t distribution on {self.df:.0f} df"))
        return lines

    def extra_blocks(self) -> list[Block]:
        return self._term_blocks() if self.data.has_moderators else []

    def _term_blocks(self) -> list[Block]:
        blocks = moderators.term_blocks(self.anova())
        if not blocks or not isinstance(self._reference, ClusterRobust):
            return blocks
        table, dfs = blocks[0], self.anova()["df_residual"]
        assert isinstance(table, Table)
        rows = [[*r[:3], f"{df:.1f}", *r[3:]] for r, df in zip(table.rows, dfs, strict=True)]
        return [Table([*table.header[:3], "Residual df", *table.header[3:]], rows)]

    def cautions(self, level: float) -> list[str]:
        return list(self._robust_cautions)

    @abstractmethod
    def _heterogeneity_lines(self) -> list[tuple[str, str]]:
        """What the summary says of heterogeneity."""

    @cached_property
    def _robust_cautions(self) -> list[str]:
        if not isinstance(self._reference, ClusterRobust):
            return []
        joint = {}
        if self.omnibus is not None:
            terms = self.anova()
            several = terms[terms["df"] > 1]
            joint = {f"'{row.term}'": row.df_residual for row in several.itertuples()}
            if len(terms) > 1:
                joint["all moderators"] = self.omnibus.df_residual
        seen = self._reference.sandwich.seen_share(self._root)
        return robust_cautions(self.data, self._dfs, seen, joint, self._errors)

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        basis = np.linalg.qr((contrasts @ self._root).T)[0].T
        return self._reference.test(basis, self._rotated)
