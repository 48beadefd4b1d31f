"""The likelihood-ratio test, calibrated at the heterogeneity that is worst for it."""

from dataclasses import dataclass
from typing import ClassVar

from metaframe._support.options import check_finite, check_seed, check_whole
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.inference.base import Inference
from metaframe.inference.few.likelihood_fit import LikelihoodFit, LikelihoodOptions
from metaframe.inference.few.residual_sample import MOST_CELLS
from metaframe.inference.phrases import with_options

# These keep a calibration within a few hundred megabytes.
_MOST_DRAWS = 100_000
_MOST_RESIDUALS = 31_000_000
_MOST_COMPARED = 200


@dataclass(frozen=True)
class ExactLikelihood(LikelihoodOptions[LikelihoodFit]):
    """An exact, finite interval for the mean effect or a coefficient, from two studies.

    It is the profile-likelihood interval, with the critical value of whichever τ² needs the
    largest. It is exact for normal effects and known variances, and conservative at other τ².

    Parameters
    ----------
    max_tau : float, optional
        The most that the standard deviation of the true effects can be, on the analysis scale.
        Choose it before seeing the results. With two or three studies it shortens the interval
        greatly, and 0 gives the common-effect interval.
    draws : int
        The size of the simulation that finds the critical value.
    seed : int

    Examples
    --------
    >>> import metaframe as mf
    >>> trials = mf.datasets.statins().head(4)
    >>> model = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", trials)
    >>> model.fit(mf.ExactLikelihood()).conf_int()[1] < 0
    True
    """

    takes_moderators: ClassVar[bool] = True
    min_studies: ClassVar[int] = 2
    max_studies: ClassVar[int] = 5_000
    needs_residual_df: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (
        "Hardy RJ, Thompson SG (1996). A likelihood approach to meta-analysis with random "
        "effects. Statistics in Medicine 15:619–629.",
        "Michael H, Thornton S, Xie M, Tian L (2019). Exact inference on the random-effects model "
        "for meta-analyses with few studies. Biometrics 75:485–493.",
    )

    def __post_init__(self) -> None:
        if self.max_tau is not None:
            check_finite("max_tau", self.max_tau, least=0)
        check_whole("draws", self.draws, 1_000, _MOST_DRAWS)
        check_seed(self.seed)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),) if data.k <= _MOST_COMPARED else ()

    def obstacle(self, data: ModelData) -> str | None:
        general = super().obstacle(data)
        if general is not None or not isinstance(data, StudyData):
            return general
        if data.design.matrix.size > MOST_CELLS:
            return f"studies times coefficients may be at most {MOST_CELLS:,}"
        if data.k * self.draws > _MOST_RESIDUALS:
            return f"studies times draws may be at most {_MOST_RESIDUALS:,}"
        return None

    def fit(self, data: StudyData, level: float) -> LikelihoodFit:
        return LikelihoodFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return "Exact likelihood" + ("" if self.max_tau is None else f", τ ≤ {self.max_tau:g}")

    def methods_phrase(self, data: ModelData) -> str:
        model = "meta-regression" if data.has_moderators else "model"
        return with_options(
            f"a random-effects {model} with a likelihood-ratio test, calibrated by simulation at "
            "the least favourable between-study variance",
            "" if self.max_tau is None else f"τ at most {self.max_tau:g}",
            f"{self.draws:,} draws, seed {self.seed}",
        )

    def is_monotone(self, data: ModelData) -> bool:
        return True
