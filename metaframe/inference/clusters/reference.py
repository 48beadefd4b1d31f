"""Standard errors and reference distributions: from the model, or robust to it.

A contrast is a row whose product with `Regression.rotated` is the quantity of interest.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.inference.clusters.sandwich import Sandwich
from metaframe.inference.moderators import ModeratorTest


class Reference(ABC):
    """How estimates are judged. The covariance of the rotated coefficients is ``root @ root.T``."""

    root: Floats

    @abstractmethod
    def errors_and_df(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Each contrast's standard error and degrees of freedom."""

    @abstractmethod
    def test(self, contrasts: Floats, rotated: Floats) -> ModeratorTest:
        """The joint test that some orthonormal contrasts are all 0."""


class ModelBased(Reference):
    """The model's own standard errors, on fixed degrees of freedom; infinite ones give z and χ²."""

    def __init__(self, n_coefficients: int, df: float) -> None:
        self.root, self._df = np.eye(n_coefficients), float(df)

    def errors_and_df(self, contrasts: Floats) -> tuple[Floats, Floats]:
        return np.linalg.norm(contrasts, axis=1), np.full(len(contrasts), self._df)

    def test(self, contrasts: Floats, rotated: Floats) -> ModeratorTest:
        m, squares, df = len(contrasts), float(np.sum((contrasts @ rotated) ** 2)), self._df
        if math.isinf(df):
            return ModeratorTest(squares, m, df, float(special.chdtrc(m, squares)))
        return ModeratorTest(squares / m, m, df, float(special.fdtrc(m, df, squares / m)))


class ClusterRobust(Reference):
    """CR2 standard errors with Satterthwaite's t, and the approximate Hotelling test (HTZ)."""

    def __init__(self, sandwich: Sandwich) -> None:
        self.root, self.sandwich = sandwich.root, sandwich

    def errors_and_df(self, contrasts: Floats) -> tuple[Floats, Floats]:
        errors, df = np.linalg.norm(contrasts @ self.root, axis=1), self.sandwich.each_df(contrasts)
        # Where no residual shows a contrast, nothing bounds its error.
        return np.where(df > 0, errors, np.inf), np.maximum(df, 1.0)

    def test(self, contrasts: Floats, rotated: Floats) -> ModeratorTest:
        m = len(contrasts)
        vectors, sizes, _ = np.linalg.svd(contrasts @ self.root, full_matrices=False)
        if len(sizes) < m or sizes[-1] <= 1e-8 * sizes[0]:
            return hotelling_test(math.nan, m, 0.0)
        squares = float(np.sum((contrasts @ rotated @ vectors / sizes) ** 2))
        return hotelling_test(squares, m, self.sandwich.joint_df(contrasts))


def hotelling_test(squares: float, m: int, wishart_df: float) -> ModeratorTest:
    """The F test of Hotelling's T² for `m` contrasts; NaN if no degrees of freedom are left."""
    df = wishart_df - m + 1
    if df <= 1e-8:
        return ModeratorTest(math.nan, m, 0.0, math.nan)
    ratio = squares * df / (wishart_df * m)
    return ModeratorTest(ratio, m, df, float(special.fdtrc(m, df, ratio)))
