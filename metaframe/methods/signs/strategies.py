"""The exact sign tests of Liu, Tian, Lee and Xie (2018)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from metaframe._support import limits
from metaframe._support.options import check_choice, check_fraction, settle_tau2
from metaframe._support.types import Floats
from metaframe._support.wording import name_studies, percent
from metaframe.core.strategy import GroupFitter, Inference, with_options
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import DataError, FormulaError, OptionError
from metaframe.kernels.jit import worth_compiling
from metaframe.kernels.signs.searches import fit_groups
from metaframe.methods.signs.sign_fit import STEPS_PER_FIT, SignTestFit, sign_groups
from metaframe.methods.signs.sign_tail import MOST_COUNTED

SYMMETRY = (
    "Studies are independent, and each estimate is distributed symmetrically about the same "
    "centre. Neither normality nor correct variances are needed."
)
LIU_2018 = (
    "Liu S, Tian L, Lee S, Xie M (2018). Exact inference on meta-analysis with generalized "
    "fixed-effects and random-effects models. Biostatistics & Epidemiology 2:1–22."
)
_FROM_VARIANCES = ("adaptive", "precision", "equal")
_WEIGHT_PHRASES = {
    "adaptive": "adaptive weights",
    "precision": "weights inverse to the standard errors",
    "equal": "equal weights",
    "size": "the roots of the study sizes as weights",
}
_FIXED_WEIGHTS = {"precision": "1/SE", "equal": "all equal", "size": "√n"}


@dataclass(frozen=True)
class _SignTest(Inference[SignTestFit]):
    tau2: str | float = field(default="DL", kw_only=True)
    tail_split: float = field(default=0.5, kw_only=True)

    max_studies: ClassVar[int] = limits.MAX_SIGN_TEST_STUDIES
    references: ClassVar[tuple[str, ...]] = (LIU_2018,)

    def __post_init__(self) -> None:
        settle_tau2(self, ("DL", "median"))
        check_fraction("tail_split", self.tail_split)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def _fitter(
        self, scores: str | Callable[[Floats], Floats], quantile: float, level: float, n_groups: int
    ) -> GroupFitter | None:
        usual = quantile == 0.5 and self.tau2 != "median"
        if not usual or not worth_compiling(fit_groups, n_groups * STEPS_PER_FIT):
            return None
        return partial(sign_groups, scores, self.tau2, self.tail_split, level)

    def _phrase(self, test: str) -> str:
        tau2 = "τ² by the median estimator" if self.tau2 == "median" else ""
        return with_options(
            test,
            tau2 if isinstance(self.tau2, str) else f"τ² fixed at {self.tau2:g}",
            f"{percent(self.tail_split)} of the error rate in the lower tail"
            * (self.tail_split != 0.5),
        )

    def _fit(
        self,
        data: StudyData,
        level: float,
        scores: str | Floats,
        quantile: float,
        title: str,
        assumption: str,
    ) -> SignTestFit:

        fit = SignTestFit(self, data, level, scores, self.tau2, quantile, self.tail_split)
        fit.title, fit.assumption = title, assumption
        return fit


@dataclass(frozen=True)
class ExactSign(_SignTest):
    """The exact weighted sign test and its interval: T1 and T2 of Liu et al. (2018).

    Parameters
    ----------
    weights : str
        ``"adaptive"`` is 1/√(v + τ²), with τ² estimated at each null value. The fixed weights are
        ``"precision"`` (1/√v), ``"equal"``, ``"size"`` (√n), or the name of a column.
    quantile : float
        The quantile of the studies' estimates to infer. Any but 0.5 needs fixed weights.
    tau2 : {"DL", "median"} or float
        How adaptive weights estimate τ², or its known value, which makes them fixed. "DL" is
        the unweighted method of moments, about the value that is being tested.
    tail_split : float
        The share of the error rate spent on the lower limit.
    """

    weights: str = "adaptive"
    quantile: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction("quantile", self.quantile)
        if not isinstance(self.weights, str):
            raise OptionError(
                "weights must be 'adaptive', 'precision', 'equal', 'size' or a column's name. "
                "Put your own weights in a column of the data."
            )
        if self.weights != "adaptive" and self.tau2 != "DL":
            raise OptionError(f"tau2 has no effect with weights={self.weights!r}. Leave one out.")
        if self.quantile != 0.5 and self.weights == "adaptive" and isinstance(self.tau2, str):
            raise OptionError(
                f"quantile={self.quantile:g} needs fixed weights: adaptive ones are exact only at "
                "the centre. Use weights='equal', 'precision', 'size' or a column's name."
            )

    def obstacle(self, data: Any) -> str | None:
        if self.weights == "size" and data.as_studies and data.n is None:
            return "it needs study sizes, so add n=... to the left side of the formula"
        return super().obstacle(data)

    def fit(self, data: StudyData, level: float) -> SignTestFit:
        if self.weights == "adaptive" and isinstance(self.tau2, str):
            title = "Exact sign test with adaptive weights"
            return self._fit(data, level, "adaptive", 0.5, title, SYMMETRY)
        weights = _FIXED_WEIGHTS.get(self.weights, f"column '{self.weights}'")
        if self.weights == "adaptive":
            weights = f"1/√(v + {self.tau2:g})"
        assumption = (
            "Studies are independent, each estimate falls below the same value with probability "
            f"{self.quantile:g}, and the weights do not depend on which side it falls."
        )
        title = f"Exact sign test with fixed weights ({weights})"
        return self._fit(data, level, self._fixed_weights(data), self.quantile, title, assumption)

    def group_fitter(self, level: float, n_groups: int) -> GroupFitter | None:
        if self.weights == "adaptive" and isinstance(self.tau2, str):
            return self._fitter("adaptive", self.quantile, level, n_groups)
        if self.weights not in _FROM_VARIANCES:
            return None
        return self._fitter(self._weights_from, self.quantile, level, n_groups)

    def _weights_from(self, v: Floats) -> Floats:
        if self.weights == "equal":
            return np.ones(len(v))
        return 1 / np.sqrt(v if self.weights == "precision" else v + float(self.tau2))

    def _fixed_weights(self, data: StudyData) -> Floats:
        if self.weights in _FROM_VARIANCES:
            return self._weights_from(data.v)
        if self.weights == "size" and data.n is not None:
            return np.sqrt(data.n)
        try:
            weights = data.column(self.weights)
        except FormulaError as error:
            raise OptionError(
                f"weights must be 'adaptive', 'precision', 'equal', 'size' or a column. {error}"
            ) from error
        unusable = np.flatnonzero(~(np.isfinite(weights) & (weights > 0)))
        if len(unusable):
            raise DataError(
                f"Column '{self.weights}' has no positive weight for "
                f"{name_studies(data.labels[i] for i in unusable)}. Give every study one."
            )
        return weights

    def name_in_words(self, data: ModelData) -> str:
        return "Sign test" if self.weights == "adaptive" else "Sign test, fixed weights"

    def methods_phrase(self, data: ModelData) -> str:
        kind = _WEIGHT_PHRASES.get(self.weights, f"the weights in the column “{self.weights}”")
        return self._phrase(f"the sign test with {kind}")

    def is_monotone(self, data: ModelData) -> bool:
        return self.weights != "adaptive" or not isinstance(self.tau2, str)

    @classmethod
    def monotone_form(cls) -> Inference:
        return cls(weights="precision")


@dataclass(frozen=True)
class HodgesLehmann(_SignTest):
    """The exact signed-rank test on standardised distances: T3 of Liu et al. (2018).

    Ranks limit the pull of an outlying study.

    Parameters
    ----------
    quantile : float
        The quantile to infer. Any but 0.5 is exact only under the paper's Condition C.
    tau2 : {"DL", "median"} or float
        How τ² is estimated at each null value, or its known value.
    tail_split : float
        The share of the error rate spent on the lower limit.
    """

    quantile: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction("quantile", self.quantile)

    def fit(self, data: StudyData, level: float) -> SignTestFit:
        assumption = SYMMETRY
        if self.quantile != 0.5:
            assumption = (
                "Condition C of Liu et al.: studies are independent, and how far an estimate lies "
                "from the quantile is independent of the side it lies on. Normal effects do not "
                "meet this; ExactSign with fixed weights does not need it."
            )
        title = "Exact Hodges–Lehmann signed-rank test"
        return self._fit(data, level, "ranks", self.quantile, title, assumption)

    def group_fitter(self, level: float, n_groups: int) -> GroupFitter | None:
        return self._fitter("ranks", self.quantile, level, n_groups)

    def name_in_words(self, data: ModelData) -> str:
        return "Hodges–Lehmann signed-rank test"

    def methods_phrase(self, data: ModelData) -> str:
        return self._phrase("the Hodges–Lehmann signed-rank test")


@dataclass(frozen=True)
class SignFlip(_SignTest):
    """The exact sign-flip test on weighted distances: T4 of Liu et al. (2018).

    For roughly normal effects it gives the shortest of the exact intervals.

    Parameters
    ----------
    scores : {"linear", "bounded"}
        ``"linear"`` is |r|/(v + τ²), for a distance r from the null. ``"bounded"`` is
        Φ(|r|/√(v + τ²)) − ½, after Wang et al. (2010), which limits the pull of outliers.
    tau2 : {"DL", "median"} or float
        How τ² is estimated at each null value, or its known value.
    tail_split : float
        The share of the error rate spent on the lower limit.
    """

    scores: str = "linear"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("scores", self.scores, ("linear", "bounded"))

    def fit(self, data: StudyData, level: float) -> SignTestFit:
        title = "Exact sign-flip test" + (
            " with bounded scores" if self.scores == "bounded" else ""
        )
        return self._fit(data, level, self.scores, 0.5, title, SYMMETRY)

    def group_fitter(self, level: float, n_groups: int) -> GroupFitter | None:
        return self._fitter(self.scores, 0.5, level, n_groups)

    def name_in_words(self, data: ModelData) -> str:
        return "Sign-flip test" + ", bounded scores" * (self.scores == "bounded")

    def methods_phrase(self, data: ModelData) -> str:
        return self._phrase(
            "the sign-flip test" + " with bounded scores" * (self.scores == "bounded")
        )

    def is_monotone(self, data: ModelData) -> bool:
        return not isinstance(self.tau2, str) and data.k <= MOST_COUNTED
