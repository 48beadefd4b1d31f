"""The mixed model for counts, with large-sample tests or with a calibrated one."""

from dataclasses import dataclass
from typing import Any, ClassVar

from metaframe._support import limits
from metaframe._support.options import check_choice, check_finite, check_seed, check_whole
from metaframe.core.strategy import FitT_co, Inference, with_options
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.methods.counts.count_fit import WholeCounts
from metaframe.methods.glmm.exact_fit import ExactGLMMFit
from metaframe.methods.glmm.glmm_fit import GLMMFit
from metaframe.methods.glmm.likelihood import LAW_NAMES

# Beyond this many events, sums over a table's counts are slow and normal methods are as good.
_MOST_TABLE_EVENTS = 10_000_000
_MOST_COMPARED_EVENTS = 1_000_000
_TWO_ARMS = ("odds_ratio", "risk_ratio", "rate_ratio")


@dataclass(frozen=True)
class _MixedModel(WholeCounts[FitT_co]):
    measures: ClassVar[tuple[str, ...]] = tuple(LAW_NAMES)
    min_studies: ClassVar[int] = 2
    references: ClassVar[tuple[str, ...]] = (
        "Stijnen T, Hamza TH, Özdemir P (2010). Random effects meta-analysis of event outcome in "
        "the framework of the generalized linear mixed model with applications in sparse data. "
        "Statistics in Medicine 29:3046–3067.",
    )

    def obstacle(self, data: Any) -> str | None:
        if data.as_studies is None:
            return super().obstacle(data)
        data = data.for_counts()
        if general := super().obstacle(data):
            return general
        if data.measure == "proportion" and data.scale.name != "logit":
            return "it models the logit of a proportion, so scale= must be left out"
        if data.measure == "odds_ratio":
            events, size = data.raw["e1"] + data.raw["e0"], data.raw["n1"] + data.raw["n0"]
            if ((events > _MOST_TABLE_EVENTS) & (size - events > _MOST_TABLE_EVENTS)).any():
                return f"it takes tables of at most {_MOST_TABLE_EVENTS:,} events"
        return None


@dataclass(frozen=True)
class GLMM(_MixedModel[GLMMFit]):
    """A random-effects model of the raw counts, with no continuity correction.

    It takes odds ratios (metafor's ``model="CM.EL"``), risk ratios, proportions, rates and rate
    ratios. Its tests are for large samples; `ExactGLMM` allows for few studies.

    Parameters
    ----------
    interval : {"wald", "profile"}
        ``"profile"`` inverts the likelihood-ratio test, and takes its p-values from that test.
    """

    interval: str = "wald"

    takes_moderators: ClassVar[bool] = True
    needs_residual_df: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("interval", self.interval, ("wald", "profile"))

    @classmethod
    def for_comparison(cls, data: Any) -> tuple[Inference, ...]:
        if data.as_studies is None or data.measure not in LAW_NAMES:
            return ()
        events = data.raw["e1"].sum() if data.measure == "odds_ratio" else 0
        return (cls(),) if events <= _MOST_COMPARED_EVENTS and data.k <= 5_000 else ()

    def fit(self, data: StudyData, level: float) -> GLMMFit:
        return GLMMFit(self, data.for_counts(), level, profiled=self.interval == "profile")

    def name_in_words(self, data: ModelData) -> str:
        return "Mixed model of counts" + (", profile" if self.interval == "profile" else "")

    def methods_phrase(self, data: ModelData) -> str:
        test = "profile likelihood" if self.interval == "profile" else "Wald"
        return f"{_model_phrase(data)}, fitted by maximum likelihood, with {test} inference"

    def is_monotone(self, data: ModelData) -> bool:
        return self.interval == "wald"


@dataclass(frozen=True)
class ExactGLMM(_MixedModel[ExactGLMMFit]):
    """The model of `GLMM`, with its likelihood ratio calibrated by simulation at the worst τ.

    Each tail keeps its level exactly if the true effects are normal and, with two arms, unrelated
    to the studies' totals of events. Rare events with a large τ can break that, so the interval is
    widened to hold, approximately, if the effects are unrelated to either arm's risks instead. For
    a risk ratio it is approximate. With few sparse studies a limit can be infinite.

    Parameters
    ----------
    max_tau : float, optional
        Assume that τ, the standard deviation of the true effects on the log or logit scale, is at
        most this. It shortens the interval. Choose it before seeing the data.
    draws : int
        The data sets simulated for each null value and τ. The test is valid at any number; more
        make the limits depend less on the seed.
    seed : int
    """

    max_tau: float | None = None
    draws: int = 3999
    seed: int = 0

    max_studies: ClassVar[int] = 300

    def __post_init__(self) -> None:
        if self.max_tau is not None:
            check_finite("max_tau", self.max_tau, least=0)
        check_whole("draws", self.draws, 99, limits.MAX_DRAWS)
        check_seed(self.seed)

    def fit(self, data: StudyData, level: float) -> ExactGLMMFit:
        max_tau = None if self.max_tau is None else float(self.max_tau)
        return ExactGLMMFit(
            self, data.for_counts(), level, max_tau, int(self.draws), int(self.seed)
        )

    def name_in_words(self, data: ModelData) -> str:
        bound = "" if self.max_tau is None else f", τ ≤ {float(self.max_tau):g}"
        return f"Calibrated mixed model{bound}"

    def methods_phrase(self, data: ModelData) -> str:
        checked = data.measure in _TWO_ARMS and self.max_tau != 0
        return with_options(
            f"{_model_phrase(data)}, with each tail of its likelihood-ratio test calibrated by "
            "simulation at the least favourable τ"
            + " and checked against unconditional models with random baselines"
            * checked,
            "" if self.max_tau is None else f"τ assumed to be at most {float(self.max_tau):g}",
            f"{self.draws:,} simulated data sets, seed {self.seed}",
        )


def _model_phrase(data: ModelData) -> str:
    conditional = "conditional " if data.measure in _TWO_ARMS else ""
    return f"a {conditional}{LAW_NAMES[data.measure]}–normal mixed model of the raw counts"
