"""The permutation test of Follmann and Proschan (1999)."""

from dataclasses import dataclass
from typing import ClassVar

from metaframe import limits
from metaframe.formula.studies import StudyData
from metaframe.inference.base import Inference
from metaframe.inference.fit import Fit
from metaframe.options import check_choice, check_seed, check_whole

FOLLMANN_1999 = (
    "Follmann DA, Proschan MA (1999). Valid inference in random effects meta-analysis. "
    "Biometrics 55:732–737."
)


@dataclass(frozen=True)
class FollmannProschan(Inference):
    """The exact sign-flip test that estimates τ² again for every pattern of signs.

    With r a study's distance from the null value, τ² is DerSimonian and Laird's estimate from the
    flipped r, and w = 1/(v + τ²).

    Parameters
    ----------
    statistic : {"mean", "sign"}
        ``"mean"`` is Σwr/Σw, and ``"sign"`` is Σ√w·sign(r).
    n : int
        The number of random sign patterns. All patterns are used for up to 20 studies, and
        whenever there are no more than `n`.
    seed : int
    """

    statistic: str = "mean"
    n: int = 10_000
    seed: int = 0

    min_studies: ClassVar[int] = 2
    max_studies: ClassVar[int] = limits.MAX_SIGN_TEST_STUDIES
    references: ClassVar[tuple[str, ...]] = (FOLLMANN_1999,)

    def __post_init__(self) -> None:
        check_choice("statistic", self.statistic, ("mean", "sign"))
        check_whole("n", self.n, 1, limits.MAX_PERMUTATIONS)
        check_seed(self.seed)

    def fit(self, data: StudyData, level: float) -> Fit:
        from metaframe.inference.refitting.follmann_proschan_fit import FollmannProschanFit

        return FollmannProschanFit(self, data, level)
