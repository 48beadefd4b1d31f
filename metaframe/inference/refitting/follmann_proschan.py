"""The permutation test of Follmann and Proschan (1999)."""

from dataclasses import dataclass
from typing import ClassVar

from metaframe._support import limits
from metaframe._support.options import check_choice, check_seed, check_whole
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.inference.phrases import random_draws, with_options
from metaframe.inference.refitting.follmann_proschan_fit import FollmannProschanFit
from metaframe.inference.refitting.options import FOLLMANN_1999, FollmannProschanOptions


@dataclass(frozen=True)
class FollmannProschan(FollmannProschanOptions[FollmannProschanFit]):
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

    min_studies: ClassVar[int] = 2
    max_studies: ClassVar[int] = limits.MAX_SIGN_TEST_STUDIES
    references: ClassVar[tuple[str, ...]] = (FOLLMANN_1999,)

    def __post_init__(self) -> None:
        check_choice("statistic", self.statistic, ("mean", "sign"))
        check_whole("n", self.n, 1, limits.MAX_PERMUTATIONS)
        check_seed(self.seed)

    def fit(self, data: StudyData, level: float) -> FollmannProschanFit:

        return FollmannProschanFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return f"Follmann–Proschan test of the {self.statistic}"

    def methods_phrase(self, data: ModelData) -> str:
        return with_options(
            f"the Follmann–Proschan permutation test of the weighted {self.statistic}",
            random_draws(self.n, self.seed, "sign patterns"),
        )
