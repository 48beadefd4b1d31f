"""The conventional inverse-variance analyses: Wald and Hartung–Knapp."""

from dataclasses import dataclass
from typing import Any, ClassVar

from metaframe.formula.data import ModelData
from metaframe.formula.studies import StudyData
from metaframe.inference.base import Inference
from metaframe.inference.fit import Fit
from metaframe.inference.weighted.heterogeneity import ESTIMATORS, residual_df
from metaframe.inference.weighted.inverse_variance import InverseVarianceFit
from metaframe.options import check_tau2


@dataclass(frozen=True)
class Wald(Inference):
    """Inverse-variance weights with a normal reference distribution.

    It treats τ² as known, so with few studies its interval is too narrow.

    Parameters
    ----------
    tau2 : {"REML", "ML", "DL", "HE", "HS", "SJ", "PM", "EB"} or float
        The estimator of the between-study variance, or its value. 0 is the common-effect model.
    """

    tau2: str | float = "REML"

    takes_moderators: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (
        "DerSimonian R, Laird N (1986). Meta-analysis in clinical trials. "
        "Controlled Clinical Trials 7:177–188.",
    )

    def __post_init__(self) -> None:
        check_tau2(self.tau2, ESTIMATORS)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return cls(), cls(tau2="DL"), cls(tau2=0)

    def obstacle(self, data: ModelData) -> str | None:
        if isinstance(data, StudyData):
            return super().obstacle(data)
        return None if self.tau2 == "REML" else "participant data are always fitted by REML"

    def fit(self, data: Any, level: float) -> Fit:
        if not isinstance(data, StudyData):
            from metaframe.inference.participants.mixed_fit import mixed_wald

            return mixed_wald(self, data, level)
        return InverseVarianceFit(self, data, level, self.tau2, rescaled=False)


@dataclass(frozen=True)
class HartungKnapp(Inference):
    """Inverse-variance weights, a standard error from the residuals, and a t distribution.

    This is metafor's ``test="knha"``. It warns when its interval is narrower than Wald's.

    Parameters
    ----------
    tau2 : {"REML", "ML", "DL", "HE", "HS", "SJ", "PM", "EB"} or float
        The estimator of the between-study variance, or its value.
    """

    tau2: str | float = "REML"

    takes_moderators: ClassVar[bool] = True
    min_studies: ClassVar[int] = 2
    references: ClassVar[tuple[str, ...]] = (
        "Knapp G, Hartung J (2003). Improved tests for a random effects meta-regression with a "
        "single covariate. Statistics in Medicine 22:2693–2710.",
    )

    def __post_init__(self) -> None:
        check_tau2(self.tau2, ESTIMATORS)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def obstacle(self, data: ModelData) -> str | None:
        if isinstance(data, StudyData) and data.has_moderators and residual_df(data) < 1:
            return "it needs more studies than coefficients"
        return super().obstacle(data)

    def fit(self, data: StudyData, level: float) -> Fit:
        return InverseVarianceFit(self, data, level, self.tau2, rescaled=True)
