"""Joint tests of moderators, what they explain, and predictions at their values."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe.core.heterogeneity import estimate_tau2
from metaframe.core.normal import studentize
from metaframe.data.design import INTERCEPT, Design, intercept_design
from metaframe.data.frame import new_frame
from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError
from metaframe.formula.design import encode_new_rows
from metaframe.report.blocks import Block, Table


@dataclass(frozen=True)
class ModeratorTest:
    """A joint test that some coefficients are 0, or that some groups share one effect.

    Attributes
    ----------
    statistic : float
        χ² where `df_residual` is infinite, and F otherwise.
    df : int
    df_residual : float
    p_value : float
    """

    statistic: float
    df: int
    df_residual: float
    p_value: float

    def describe(self) -> str:
        """The test as a phrase."""
        name, df = "F", f" and {round(self.df_residual, 1):.10g}"
        if math.isinf(self.df_residual):
            name, df = "χ²", ""
        value, p = wording.number(self.statistic), wording.p_clause(self.p_value)
        return f"{name} = {value} on {self.df}{df} df, {p}"


def omnibus_columns(design: Design) -> tuple[int, ...]:
    """The positions of every coefficient but the intercept."""
    return tuple(j for j, name in enumerate(design.columns) if name != INTERCEPT)


def omnibus_test(
    design: Design, test: Callable[[tuple[int, ...]], ModeratorTest]
) -> ModeratorTest | None:
    """The joint test of those coefficients; None if there are none."""
    columns = omnibus_columns(design)
    return test(columns) if columns else None


def wald_test(
    data: StudyData, tau2: float, variance_factor: float, df: float, columns: tuple[int, ...]
) -> ModeratorTest:
    """The Wald test of some columns; an F test if the covariance is rescaled, on `df`."""
    # With the tested columns last, no nearly singular covariance has to be inverted.
    order = [j for j in range(len(data.design.columns)) if j not in columns] + list(columns)
    roots, m = 1 / np.sqrt(data.v + tau2), len(columns)
    basis = np.linalg.qr(data.design.matrix[:, order] * roots[:, None])[0]
    squares = float(np.sum((basis[:, -m:].T @ (data.y * roots)) ** 2))
    if math.isinf(df):
        return ModeratorTest(squares, m, df, float(special.chdtrc(m, squares)))
    ratio = studentize(squares / m, variance_factor)
    return ModeratorTest(ratio, m, df, float(special.fdtrc(m, df, ratio)))


def anova_table(design: Design, test: Callable[[tuple[int, ...]], ModeratorTest]) -> pd.DataFrame:
    """One row for each term but the intercept."""
    if design.is_intercept_only:
        raise NotApplicableError(
            "anova() tests moderators, and this model has none. Put some on the right side of "
            "the formula, or use pvalue() for the overall effect."
        )
    terms = {term: columns for term, columns in design.terms.items() if term != "1"}
    return pd.DataFrame([{"term": term, **asdict(test(at))} for term, at in terms.items()])


def term_blocks(anova: pd.DataFrame) -> list[Block]:
    """The table of terms, where it says more than the coefficients and the omnibus test do."""
    if len(anova) == 1 or (anova["df"] == 1).all():
        return []
    rows = [
        [row.term, wording.number(row.statistic), str(row.df), wording.p_value(row.p_value)]
        for row in anova.itertuples()
    ]
    return [Table(["Term", "χ²" if np.isinf(anova["df_residual"]).all() else "F", "df", "p"], rows)]


def explained_share(data: StudyData, estimator: str, tau2: float) -> float | None:
    """R² in percent; None if the model does not contain the overall mean, or its τ² is 0."""
    if INTERCEPT not in data.design.columns:
        basis = np.linalg.qr(data.design.matrix)[0]
        if not np.allclose(basis @ basis.sum(axis=0), 1, rtol=0, atol=1e-8):
            return None
    total = estimate_tau2(replace(data, design=intercept_design(data.k)), estimator)
    return 100 * max(0.0, 1 - tau2 / total) if total > 0 else None


def predict_at(fit: Any, newdata: Any, level: float | None) -> pd.DataFrame:
    """The fit's `predict_encoded` at new values, or else at the studies' own."""
    if newdata is None:
        labels = pd.Index(fit.data.labels, name="study")
        return fit.predict_encoded(fit.data.design.matrix, level).set_axis(labels)
    frame = new_frame(newdata)
    return fit.predict_encoded(encode_new_rows(fit.data.design, frame), level).set_axis(frame.index)
