"""Satterthwaite's and Kenward and Roger's t tests, for participant data."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.designs.participants.coefficients import Coefficients
from metaframe.designs.participants.mixed_fit import MixedTFit
from metaframe.numerics.joint_tests import ModeratorTest, squares_test


@dataclass(frozen=True)
class Satterthwaite(Inference[MixedTFit]):
    """The REML estimate with a t distribution on Satterthwaite's degrees of freedom.

    It matches R's lmerTest. Where τ² is estimated as 0, the degrees of freedom are those of
    ordinary regression, however few the studies.
    """

    measures: ClassVar[tuple[str, ...]] = ("participants",)
    min_studies: ClassVar[int] = 2
    references: ClassVar[tuple[str, ...]] = (
        "Satterthwaite FE (1946). An approximate distribution of estimates of variance "
        "components. Biometrics Bulletin 2:110–114.",
        "Kuznetsova A, Brockhoff PB, Christensen RHB (2017). lmerTest package: tests in linear "
        "mixed effects models. Journal of Statistical Software 82(13):1–26.",
    )

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def fit(self, data: Any, level: float) -> MixedTFit:
        return _SatterthwaiteFit(self, data, level, "Satterthwaite")

    def name_in_words(self, data: ModelData) -> str:
        return "Satterthwaite"

    def methods_phrase(self, data: ModelData) -> str:
        return "a participant-level mixed model with Satterthwaite inference"

    def is_monotone(self, data: ModelData) -> bool:
        return True


class _SatterthwaiteFit(MixedTFit):
    def _errors_and_df(self, found: Coefficients) -> tuple[Floats, Floats]:
        return found.std_errors, found.satterthwaite_df

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        """The F test whose mean is that of the squared t tests along the principal axes."""
        axes = np.linalg.svd(self._model.combinations(contrasts).root, full_matrices=False)[0]
        estimates, errors, df = self._estimates(axes.T @ contrasts)
        residual = float(df[0]) if len(df) == 1 else 2.0
        if len(df) > 1 and (df > 2).all():
            mean = float((df / (df - 2)).sum())
            residual = 2 * mean / (mean - len(df))
        return squares_test(float(((estimates / errors) ** 2).sum()), len(df), residual)

    def notes(self) -> list[str]:
        if self.tau2 > 0 or not self.data.random.slope:
            return super().notes()
        return [
            *super().notes(),
            "At τ² = 0, Satterthwaite's degrees of freedom count participants, not studies. "
            "model.fit() still allows for the uncertainty in τ².",
        ]


@dataclass(frozen=True)
class KenwardRoger(Inference[MixedTFit]):
    """The REML estimate with a standard error that allows for the estimated variances.

    It matches R's pbkrtest. With few studies and little heterogeneity it is conservative.
    """

    measures: ClassVar[tuple[str, ...]] = ("participants",)
    min_studies: ClassVar[int] = 2
    references: ClassVar[tuple[str, ...]] = (
        "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from restricted "
        "maximum likelihood. Biometrics 53:983–997.",
        "Halekoh U, Højsgaard S (2014). A Kenward-Roger approximation and parametric bootstrap "
        "methods for tests in linear mixed models: the R package pbkrtest. "
        "Journal of Statistical Software 59(9):1–30.",
    )

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def fit(self, data: Any, level: float) -> MixedTFit:
        return _KenwardRogerFit(self, data, level, "Kenward–Roger")

    def name_in_words(self, data: ModelData) -> str:
        return "Kenward–Roger"

    def methods_phrase(self, data: ModelData) -> str:
        return "a participant-level mixed model with Kenward–Roger inference"

    def is_monotone(self, data: ModelData) -> bool:
        return True


class _KenwardRogerFit(MixedTFit):
    def _errors_and_df(self, found: Coefficients) -> tuple[Floats, Floats]:
        return found.kenward_roger

    def joint_test(self, contrasts: Floats) -> None:
        return None
