"""Exact inference on an ordered true effect, by tests of partial conjunction."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from metaframe._support.parallel import with_progress
from metaframe._support.types import Alternative, Floats
from metaframe.core.sparse import sparse_warning
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.methods.few_studies.assumptions import guarantee, known_variances
from metaframe.methods.ordered.ranked_fit import RankedFit, RankOptions
from metaframe.numerics.roots import root_near


class ExactOrderedFit(RankedFit):
    """One ordered effect. For a median between two ranks, the limits are the outer ones of both."""

    title = "Ordered effects by exact tests of partial conjunction"

    def __init__(self, inference: RankOptions, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        self._se, self._sorted = np.sqrt(data.v), np.sort(data.y)
        self.guarantee = guarantee(data)
        self.assumption = (
            f"The studies are independent, and {known_variances(data)} The true effects may differ "
            "in any way. The result speaks of these studies only, not of a new one."
        )

    def analysis_estimate(self) -> float:
        middle = np.mean(self._sorted[np.array(self.target_ranks) - 1])
        return float(np.clip(middle, *self._limits(self.level)))

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        greater = special.chdtrc(*self._fisher(null, self.target_ranks[0], -1))
        less = special.chdtrc(*self._fisher(null, self.target_ranks[-1], 1))
        both = min(1.0, 2 * greater, 2 * less)
        return float({"greater": greater, "less": less, "two-sided": both}[alternative])

    def analysis_interval(self, level: float) -> tuple[float, float]:
        first, last = self.target_ranks[0], self.target_ranks[-1]
        return self._limit(first, -1, level), self._limit(last, 1, level)

    def study_weights(self) -> Floats:
        return np.ones(self.data.k)

    def cautions(self, level: float) -> list[str]:
        return sparse_warning(self.data)

    def _rank_table(self, level: float) -> Floats:
        k = self.data.k
        rows = (
            (self._limit(rank, -1, level), self._limit(rank, 1, level)) for rank in range(1, k + 1)
        )
        low, high = np.array(list(with_progress(rows, k, "ranks"))).T
        return np.column_stack([np.clip(self._sorted, low, high), low, high])

    def _fisher(self, null: float, rank: int, side: int) -> tuple[int, float]:
        """The degrees of freedom and statistic against `null` as a lower (−1) or upper (1) limit.

        Some studies may lie beyond it even if the null is true, so the most extreme are dropped.
        """
        dropped = rank - 1 if side > 0 else self.data.k - rank
        kept = np.sort(side * (self.data.y - null) / self._se)[dropped:]
        return 2 * len(kept), -2 * float(special.log_ndtr(kept).sum())

    def _limit(self, rank: int, side: int, level: float) -> float:
        origin, unit = float(self._sorted[rank - 1]), side * float(self._se.min())
        critical = special.chdtri(self._fisher(origin, rank, side)[0], (1 - level) / 2)

        def excess(distance: float) -> float:
            return self._fisher(origin + unit * distance, rank, side)[1] - critical

        return origin + unit * root_near(excess, 0.0, 2.0)


@dataclass(frozen=True)
class ExactOrdered(RankOptions[ExactOrderedFit]):
    """The m-th smallest true effect among these studies, with a guarantee at every rank.

    It is exact for normal estimates with known variances, whatever the true effects, and wider
    than `CDKernel`. The fit adds ``ranks()`` and the plot ``"ranks"``.

    Parameters
    ----------
    quantile : float, optional
        Asks for rank ⌊quantile · K⌋ + 1 among K studies. The default is the median, which for an
        even K lies midway between the two middle ranks.
    rank : int, optional
        From 1, the smallest effect, to K. Give this or `quantile`.

    Examples
    --------
    >>> import metaframe as mf
    >>> formula = "ratio(odds_ratio, lower=lower, upper=upper) ~ 1"
    >>> fit = mf.MetaModel(formula, mf.datasets.nephropathy()).fit(mf.ExactOrdered(rank=1))
    >>> round(fit.conf_int()[1], 2)
    0.72
    """

    references: ClassVar[tuple[str, ...]] = (
        "Benjamini Y, Heller R (2008). Screening for partial conjunction hypotheses. "
        "Biometrics 64:1215–1222.",
    )

    def fit(self, data: StudyData, level: float) -> ExactOrderedFit:
        return ExactOrderedFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return "Exact ordered effects"

    def methods_phrase(self, data: ModelData) -> str:
        return "tests of partial conjunction, combining the studies' p-values by Fisher's method"
