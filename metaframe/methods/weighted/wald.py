"""The conventional inverse-variance analyses: Wald and Hartung–Knapp."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import special

from metaframe._support.options import settle_tau2
from metaframe.core.heterogeneity import ESTIMATORS, estimator_code, estimator_phrase
from metaframe.core.normal import critical_value
from metaframe.core.sparse import sparse_groups
from metaframe.core.strategy import GroupFits, GroupFitter, Inference, with_options
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData, StudyGroups
from metaframe.errors import OptionError
from metaframe.kernels.weighted import fit_groups
from metaframe.methods.weighted.inverse_variance import InverseVarianceFit


def weighted_groups(
    tau2: str | float, rescaled: bool, modified: bool, level: float, groups: StudyGroups
) -> GroupFits:
    """The rows of `InverseVarianceFit`, for the groups of which it would not warn."""
    method, known = (estimator_code(tau2), 0.0) if isinstance(tau2, str) else (-1, float(tau2))
    sizes = groups.sizes
    mean, variance, squares = out = np.empty((3, len(sizes)))
    fit_groups(groups.y, groups.v, groups.edges, method, known, out)
    done, normal = (sizes > 1) & ~sparse_groups(groups), critical_value(level, math.inf)
    factor, critical, df = (
        np.ones(len(sizes)),
        np.full(len(sizes), normal),
        np.maximum(sizes - 1, 1),
    )
    if rescaled:
        distinct, which = np.unique(df, return_inverse=True)
        critical = np.array([critical_value(level, each) for each in distinct])[which]
        factor = np.maximum(squares / df, float(modified))
        done &= np.sqrt(factor) * critical >= normal
    error = np.sqrt(variance * factor)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = mean / error if groups.left_side.scale.null is not None else mean * math.nan
    tail = special.stdtr(df, -np.abs(statistic)) if rescaled else special.ndtr(-np.abs(statistic))
    margin = critical * error
    return GroupFits(
        np.array([mean, error, statistic, 2 * tail, mean - margin, mean + margin]).T, done, {}
    )


@dataclass(frozen=True)
class Wald(Inference[InverseVarianceFit]):
    """Inverse-variance weights with a normal reference distribution.

    It treats τ² as known, so with few studies its interval is too narrow.

    Parameters
    ----------
    tau2 : {"REML", "ML", "DL", "HE", "HS", "SJ", "PM", "EB"} or float
        The estimator of the between-study variance, or its value. 0 is the common-effect model.
        Dependent effects take "REML", "ML" or 0.
    """

    tau2: str | float = "REML"

    takes_moderators: ClassVar[bool] = True
    takes_clusters: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (
        "DerSimonian R, Laird N (1986). Meta-analysis in clinical trials. "
        "Controlled Clinical Trials 7:177–188.",
    )

    def __post_init__(self) -> None:
        settle_tau2(self, ESTIMATORS)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return cls(), cls(tau2="DL"), cls(tau2=0)

    def fit(self, data: StudyData, level: float) -> InverseVarianceFit:
        return InverseVarianceFit(self, data, level, self.tau2, rescaled=False)

    def name_in_words(self, data: ModelData) -> str:
        return _name("Wald", self.tau2)

    def methods_phrase(self, data: ModelData) -> str:
        return _phrase("Wald", self.tau2, data)

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def group_fitter(self, level: float, n_groups: int) -> GroupFitter:
        return partial(weighted_groups, self.tau2, False, False, level)

    def tau2_estimator(self) -> str | float:
        return self.tau2


@dataclass(frozen=True)
class HartungKnapp(Inference[InverseVarianceFit]):
    """Inverse-variance weights, a standard error from the residuals, and a t distribution.

    This is metafor's ``test="knha"``. It warns when its interval is narrower than Wald's. With
    dependent effects it is a t test on the clusters less the coefficients, and is not rescaled.

    Parameters
    ----------
    tau2 : {"REML", "ML", "DL", "HE", "HS", "SJ", "PM", "EB"} or float
        The estimator of the between-study variance, or its value.
    modified : bool
        Never let the standard error fall below Wald's. This is metafor's ``test="adhoc"``.
    """

    tau2: str | float = "REML"
    modified: bool = False

    takes_moderators: ClassVar[bool] = True
    takes_clusters: ClassVar[bool] = True
    min_studies: ClassVar[int] = 2
    needs_residual_df: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (
        "Knapp G, Hartung J (2003). Improved tests for a random effects meta-regression with a "
        "single covariate. Statistics in Medicine 22:2693–2710.",
    )

    def __post_init__(self) -> None:
        settle_tau2(self, ESTIMATORS)
        if not isinstance(self.modified, bool):
            raise OptionError(f"modified={self.modified!r} must be True or False.")

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return cls(), cls(modified=True)

    def fit(self, data: StudyData, level: float) -> InverseVarianceFit:
        return InverseVarianceFit(
            self, data, level, self.tau2, rescaled=True, modified=self.modified
        )

    def name_in_words(self, data: ModelData) -> str:
        return _name("modified " * self.modified + "Hartung–Knapp", self.tau2)

    def methods_phrase(self, data: ModelData) -> str:
        return _phrase("modified " * self.modified + "Hartung–Knapp", self.tau2, data)

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def group_fitter(self, level: float, n_groups: int) -> GroupFitter:
        return partial(weighted_groups, self.tau2, True, self.modified, level)

    def tau2_estimator(self) -> str | float:
        return self.tau2


def _name(method: str, tau2: str | float) -> str:
    if tau2 == 0:
        return f"Common effect, {'inverse variance' if method == 'Wald' else method}"
    if not isinstance(tau2, str):
        return f"Random effects, {method}, τ² fixed at {tau2:g}"
    estimator = tau2 if tau2 in ("REML", "ML") else ESTIMATORS[tau2].split(",")[0]
    return f"Random effects, {method}, {estimator}"


def _phrase(method: str, tau2: str | float, data: ModelData) -> str:
    effects = "common-effect" if tau2 == 0 else "random-effects"
    model = "meta-regression" if data.has_moderators else "model"
    return with_options(f"a {effects} {model} with {method} inference", estimator_phrase(tau2))
