"""The fit of `CDKernel`."""

from __future__ import annotations

import math
from functools import partial

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.data.studies import StudyData
from metaframe.inference.ordered import density_plot
from metaframe.inference.ordered.cd_distributions import Sampled, midway
from metaframe.inference.ordered.cd_options import CDOptions
from metaframe.inference.ordered.cd_ranks import analyse_ranks, rank_table, study_shares
from metaframe.inference.ordered.cd_studies import ASSUMED_SIZE, BinomialStudies, NormalStudies
from metaframe.inference.ordered.targets import RankedFit
from metaframe.inference.sparse import sparse_warning
from metaframe.report.plots import Plot

_TITLES = {
    "kernel": "Ordered effects by kernel-weighted confidence distributions",
    "naive": "Ordered effects by the one study at that rank (naive)",
    "bootstrap": "Ordered effects by the bootstrap",
}
# The rule for the warning, which tests/benchmarks/sim_ordered_warning.py tries.
_MOST_SHRINKAGE = 1 / 3
_CENTRAL_SHARE = 0.2
_NEARLY_TIED = (
    "Sampling error could explain much of the spread of these estimates, so true effects that "
    "differ cannot be told from ties. The intervals of the outer ranks can then cover far less "
    "often than stated. Use ExactOrdered, whose level holds at every rank."
)


class OrderedFit(RankedFit):
    """The confidence distribution of one ordered effect, whose mean is the estimate.

    Attributes
    ----------
    target_ranks : tuple of int
        The rank estimated, or the two middle ranks for the median of an even number of studies.
    bandwidths : dict
        For each of those ranks, how far the window reaches below and above, on the analysis
        scale. Empty for the naive and bootstrap weights.
    """

    inference: CDOptions
    data: StudyData

    def __init__(self, inference: CDOptions, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        ranks = self.target_ranks
        self.uses_counts = inference.study_cd == "binomial"
        kind = BinomialStudies if self.uses_counts else NormalStudies
        self._studies = kind(data, inference.seed)
        results = analyse_ranks(inference, self._studies, ranks)
        self._own = {rank: each.distribution for rank, each in zip(ranks, results, strict=True)}
        self._distribution = midway(list(self._own.values()))
        self.bandwidths = {
            rank: result.bandwidths
            for rank, result in zip(ranks, results, strict=True)
            if result.bandwidths is not None
        }
        self.title = _TITLES[inference.weights]
        self.assumption = (
            f"Each {'count is binomial' if self.uses_counts else 'estimate is normal'}, and the "
            "studies are large: the method is asymptotic in study size. The true effects may "
            "differ in any way. The result speaks of these studies only, not of a new one."
        )
        if inference.weights != "kernel":
            self.assumption += (
                " These weights also need the effect sought to stand well apart from the others; "
                "with ties or near ties the interval can miss badly."
            )

    def analysis_estimate(self) -> float:
        return self._distribution.mean

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        tail = self._distribution.tail
        if alternative == "two-sided":
            return min(1.0, 2 * tail(null, -1), 2 * tail(null, 1))
        return tail(null, -1 if alternative == "greater" else 1)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self._distribution.interval(level)

    def available_plots(self) -> dict[str, Plot]:
        density = Plot(density_plot.CAPTION, partial(density_plot.draw, self))
        return {**super().available_plots(), "density": density}

    def study_weights(self) -> Floats:
        windows = {rank: self.bandwidths.get(rank, (0.0, 0.0)) for rank in self.target_ranks}
        return study_shares(self.inference, self._studies, windows)

    def details(self) -> list[tuple[str, str]]:
        options, lines = self.inference, super().details()
        if self.bandwidths:
            windows = "; ".join(
                f"{wording.number(left, 3)} below and {wording.number(right, 3)} above rank {rank}"
                for rank, (left, right) in self.bandwidths.items()
            )
            source = "tuned" if options.bandwidth is None else "given"
            scale = "" if self.data.scale.name == "identity" else f", {self.data.scale.name} scale"
            lines.append(("Bandwidths", f"{windows} ({source}{scale})"))
            weighting = "inverse-variance" if options.inverse_variance else "equal"
            lines.append(("In the window", f"{weighting} weights"))
        computed = "closed form"
        if isinstance(self._distribution, Sampled):
            computed = f"{options.draws:,} draws, seed {options.seed}"
        return [*lines, ("Distribution", f"{computed}; the estimate is its mean")]

    def notes(self) -> list[str]:
        notes = super().notes()
        tuned = self.inference.weights == "kernel" and self.inference.bandwidth is None
        if self._nearly_tied and not self._is_outer:
            notes.append(_NEARLY_TIED)
        if tuned and self.data.n is None:
            notes.append(
                f"The formula gives no study sizes, so the tuning took n = {ASSUMED_SIZE} for "
                "each study. Give them with n= on the left side."
            )
        if self.uses_counts and self.inference.inverse_variance:
            notes += self.data.correction_notes()
        return notes

    def cautions(self, level: float) -> list[str]:
        sparse = [] if self.uses_counts else sparse_warning(self.data)
        tied = [_NEARLY_TIED] if self._nearly_tied and self._is_outer else []
        return [*sparse, *tied, *self._too_few_draws(level)]

    def _cautions_of_all_ranks(self, level: float) -> list[str]:
        return list(dict.fromkeys([*self.cautions(level), *[_NEARLY_TIED] * self._nearly_tied]))

    @property
    def _nearly_tied(self) -> bool:
        return self.data.k > 1 and self._studies.shrinkage > _MOST_SHRINKAGE

    @property
    def _is_outer(self) -> bool:
        from_middle = sum(self.target_ranks) / len(self.target_ranks) - (self.data.k + 1) / 2
        return abs(from_middle) > _CENTRAL_SHARE / 2 * self.data.k

    def _too_few_draws(self, level: float) -> list[str]:
        beyond = (1 - level) / 2 * (1 + self.inference.draws)
        if not isinstance(self._distribution, Sampled) or beyond >= 10:
            return []
        outcome = "unbounded" if math.isinf(self._limits(level)[0]) else "imprecise"
        return [
            f"With {self.inference.draws:,} draws the {wording.percent(level)} limits are "
            f"{outcome}: fewer than 10 draws lie beyond each. Raise draws= or lower the level."
        ]

    def _rank_table(self, level: float) -> Floats:
        return rank_table(self.inference, self._studies, self._own, level)
