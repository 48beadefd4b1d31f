"""Permutation inference, for participant data and for aggregate data.

`Permutation` searches thoroughly, without `FollmannProschan`'s proof, since most estimators of τ²
have no such bounds:

1. Every rearrangement is tried at distances from the estimate that grow by √2, starting from about
   one standard error. This goes on to twice the distance at which p falls to a quarter of 1 −
   level.
2. Between those points, the rearrangements that changed sides are followed to the outermost
   crossing.
3. The crossing is confirmed with all rearrangements: the limit is accepted, and a point just beyond
   it is rejected.

An accepted stretch could be missed if it lies beyond the last point, or if it depends on a
rearrangement that changes sides twice between two points. A limit is infinite if the test still
accepts at 10,000 times the standard error or the range of the effects, whichever is larger.

From 40 studies, without moderators, steps 1 and 2 hold τ² at a typical value and refit only the
close calls. Step 3 still refits all, and the search starts again in full if it fails.
"""

from dataclasses import dataclass
from typing import ClassVar

from metaframe._support import limits
from metaframe._support.options import (
    check_choice,
    check_seed,
    check_whole,
    settle_tau2,
)
from metaframe.core.fit import Fit
from metaframe.core.heterogeneity import ESTIMATORS, estimator_phrase
from metaframe.core.strategy import Inference, random_draws, with_options
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.methods.refitting.aggregate_permutation import AggregatePermutationFit
from metaframe.methods.refitting.moderator_permutation import ModeratorPermutationFit
from metaframe.methods.refitting.rearrangements import PermutationOptions


@dataclass(frozen=True)
class Permutation(PermutationOptions[Fit]):
    """A permutation test that refits the model each time, and its interval.

    For participant data it is the studentised test of Tran et al. (2025), by default in a form
    that does not depend on the order of the rows. For aggregate data it flips signs, or shuffles
    the moderators, as metafor's ``permutest`` does.

    Parameters
    ----------
    n : int
        The number of random permutations. Aggregate data with no more than `n` possible ones are
        enumerated completely.
    interval : {"search", "percentile"}
        ``"search"`` inverts the test. ``"percentile"``, for participant data, is quicker: it
        takes its critical values from the permutation distribution at no effect.
    tau2 : {"REML", "ML", "DL", "HE", "HS", "SJ", "PM", "EB"} or float
        For aggregate data: the estimator of the between-study variance, or its value.
    seed : int
    order : {"free", "table", "random"}
        For participant data: how the residuals are whitened. ``"free"`` uses a symmetric root,
        which gives no row a special place, and draws the random effects afresh. The others use the
        paper's Cholesky factor, with each study's rows as in the ``"table"`` or in ``"random"``
        orders. With skewed errors they reject too often on one side, so keep them for reproducing
        earlier results.
    """

    takes_moderators: ClassVar[bool] = True
    min_studies: ClassVar[int] = 2
    needs_residual_df: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_whole("n", self.n, 1, limits.MAX_PERMUTATIONS)
        check_choice("interval", self.interval, ("search", "percentile"))
        settle_tau2(self, ESTIMATORS)
        check_seed(self.seed)
        check_choice("order", self.order, ("free", "table", "random"))

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        quick = data.measure == "participants" and len(data.rows) <= 5_000
        return (cls(),) if quick else ()

    def obstacle(self, data: ModelData) -> str | None:
        if data.as_studies is None:
            return super().obstacle(data)
        if self.interval != "search":
            return "the percentile interval is for participant data"
        if self.order == "random":
            return "order= is for participant data"
        return super().obstacle(data)

    def fit(self, data: StudyData, level: float) -> Fit:
        fit = ModeratorPermutationFit if data.has_moderators else AggregatePermutationFit
        return fit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return "Permutation test"

    def methods_phrase(self, data: ModelData) -> str:
        moved = "shuffles the moderators" if data.has_moderators else "flips the deviations' signs"
        draws = random_draws(self.n, self.seed, "permutations")
        return with_options(f"a permutation test that {moved}", estimator_phrase(self.tau2), draws)

    def is_monotone(self, data: ModelData) -> bool:
        return self.interval == "percentile"

    def tau2_estimator(self) -> str | float:
        return self.tau2

    @classmethod
    def monotone_form(cls) -> Inference:
        return cls(interval="percentile")
