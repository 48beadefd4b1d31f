"""Kenward and Roger's standard error and degrees of freedom, for participant data."""

from dataclasses import dataclass
from typing import Any, ClassVar

from metaframe._support.types import Floats
from metaframe.data.base import ModelData
from metaframe.inference.base import Inference
from metaframe.inference.participants.mixed_fit import MixedTFit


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
    def _errors_and_df(self) -> tuple[Floats, Floats]:
        return self._model.coefficients.kenward_roger
