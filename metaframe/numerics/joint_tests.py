"""Tests that several quantities are all 0."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats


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
    method : str
        The method behind the test, if it is not that of the fit's own intervals.
    """

    statistic: float
    df: int
    df_residual: float
    p_value: float
    method: str = ""

    def describe(self) -> str:
        """The test as a phrase."""
        if math.isinf(self.df_residual):
            test = f"χ² = {wording.number(self.statistic)} on {self.df} df"
        else:
            residual = f"{round(self.df_residual, 1):.10g}"
            test = f"F = {wording.number(self.statistic)} on {self.df} and {residual} df"
        phrase = f"{test}, {wording.p_clause(self.p_value)}"
        return f"{phrase} ({self.method})" if self.method else phrase


def quadratic_form(estimates: Floats, root: Floats) -> float:
    """Wald's statistic for estimates whose covariance is ``root @ root.T``."""
    # Going through the covariance would square its condition number.
    triangle = np.linalg.qr(root.T)[1]
    return float(np.sum(np.linalg.solve(triangle.T, estimates) ** 2))


def squares_test(squares: float, m: int, df: float = math.inf) -> ModeratorTest:
    """The χ² test of a statistic for `m` contrasts, or with a finite `df` its F test."""
    if math.isinf(df):
        return ModeratorTest(squares, m, df, float(special.chdtrc(m, squares)))
    return ModeratorTest(squares / m, m, df, float(special.fdtrc(m, df, squares / m)))


def mixture_test(weights: Floats, squares: Floats, m: int) -> ModeratorTest:
    """The χ² tails of several statistics, averaged, with the χ² value that has that tail.

    Averaged over a variance's reference posterior, with no other error, this is the F test.
    """
    p = min(float(weights @ special.chdtrc(m, squares)), 1.0)
    statistic = float(special.chdtri(m, p)) if p > 0 else float(squares.min())
    return ModeratorTest(statistic, m, math.inf, p)


def hotelling_test(squares: float, m: int, wishart_df: float) -> ModeratorTest:
    """The F test of Hotelling's T² for `m` contrasts; NaN if no degrees of freedom are left."""
    df = wishart_df - m + 1
    if df <= 1e-8:
        return ModeratorTest(math.nan, m, 0.0, math.nan)
    ratio = squares * df / (wishart_df * m)
    return ModeratorTest(ratio, m, df, float(special.fdtrc(m, df, ratio)))
