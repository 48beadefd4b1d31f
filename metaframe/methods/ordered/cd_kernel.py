"""Inference on the ordered true effects of the studies at hand.

Draw one value ξ ~ N(y, s²) for each study, and find the m-th smallest. Average the draws that lie
from b_L below it to b_R above it. Many such averages form the confidence distribution. Its mean is
the estimate, its quantiles are the limits, and its tails are the p-values, by the (1 + count)/(1 +
draws) rule. A study's weight in the forest plot is its average share of the window.

The window is what copes with ties. The least of several noisy draws round one true value is too
low, and averaging them removes that bias. `"bootstrap"` has no window, so it keeps the bias.
`"naive"` reports the interval of the study with the m-th smallest estimate. With normal
distributions both are computed without draws.

The bandwidths come from a rehearsal:

1. Shrink the estimates towards their mean by the share Δ = min(1, (σ/s̄)^0.1 · s̄²/var(y)), where
   s̄² = mean(s²) and σ² = mean(s²n). Take the results as true effects.
2. Simulate 800 data sets from them, in 20 batches of 40, with 200 draws for each.
3. For each pair of bandwidths, find the confidence distribution's value at the truth in every data
   set. The loss is the mean squared distance of these values, sorted, from uniform ones. Each
   bandwidth is 2.5u²·√(σs⁽ᵐ⁾) for 16 even steps of u from 0 to 1, where s⁽ᵐ⁾ is the standard error
   of the m-th smallest estimate.
4. Average u over the pairs whose loss is within 0.014 of the least. That margin is the 97.5th
   percentile of the loss for 40 uniform values.

With `study_cd="binomial"`, an arm's risk is drawn from its mid-p distribution, an even mixture of
Beta(x, n − x + 1) and Beta(x + 1, n − x). The rehearsal then draws new counts with risks (x + ½)/(n
+ 1), and does not shrink.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from metaframe._support import limits, wording
from metaframe._support.options import check_choice, check_seed, check_whole, is_number
from metaframe._support.types import Alternative, Floats
from metaframe.core.fit import Fit
from metaframe.core.sparse import sparse_warning
from metaframe.core.strategy import random_draws, with_options
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError, coded
from metaframe.methods.ordered.cd_ranks import CDOptions, analyse_ranks, rank_table, study_shares
from metaframe.methods.ordered.cd_studies import (
    ASSUMED_SIZE,
    BinomialStudies,
    NormalStudies,
    Sampled,
    midway,
)
from metaframe.methods.ordered.ranked_fit import RankedFit
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.distributions import Density, draw_density

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DENSITY_CAPTION = "The confidence density"
_POINTS = 241


def _draw_density(fit: Fit, ax: Axes | None, xlim: tuple[float, float] | None = None) -> Figure:
    """The slope of the one-sided p-value on the analysis scale, with the interval shaded."""
    scale = fit.data.scale
    low, high = _bulk(fit)
    margin = 0.3 * (high - low)
    grid = np.linspace(low - margin, high + margin, _POINTS)
    if xlim is None:
        start, stop = scale.to_natural(grid[[0, -1]])
        xlim = float(start), float(stop)
    shown = canvas.check_range(xlim, scale)
    # Differences across a short stretch smooth out the steps of a sampled distribution.
    step = grid[1] - grid[0]
    edges = np.linspace(grid[0] - 5.5 * step, grid[-1] + 5.5 * step, _POINTS + 11)
    masses = np.diff([fit.analysis_pvalue(edge, "greater") for edge in edges])
    window = np.hanning(13)[1:-1]
    heights = np.convolve(masses, window / window.sum(), "valid") / step

    curve = Density(
        scale.to_natural(grid),
        heights,
        fit.estimate,
        fit.conf_int(),
        fit.level,
        scale,
        fit.data.measure_label,
        fit.estimand,
    )
    return draw_density(curve, ax, shown)


def _bulk(fit: Fit) -> tuple[float, float]:
    """Where nearly all the mass lies; the studies' range if it all lies on one point."""
    low, high = fit.analysis_interval(0.98)
    if low < high:
        return low, high
    y, v = fit.data.study_effects()
    return float(min(low, (y - np.sqrt(v)).min())), float(max(high, (y + np.sqrt(v)).max()))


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
        density = Plot(_DENSITY_CAPTION, partial(_draw_density, self))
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

    @coded("may-undercover")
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

    @coded("few-draws")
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


_NAMES = {
    "kernel": "Kernel-weighted confidence distributions",
    "naive": "The one study at that rank",
    "bootstrap": "Bootstrap",
}
_PHRASES = {
    "kernel": "kernel-weighted confidence distributions",
    "naive": "the interval of the one study at that rank",
    "bootstrap": "the bootstrap",
}


@dataclass(frozen=True)
class CDKernel(CDOptions[OrderedFit]):
    """The m-th smallest true effect among these studies, with no model for how the effects vary.

    It draws from each study's confidence distribution, and averages the draws that lie near the
    m-th smallest. It is approximate: the studies must be large, but they may be few. The fit adds
    ``ranks()``, ``bandwidths``, and the plots ``"ranks"`` and ``"density"``.

    Parameters
    ----------
    quantile : float, optional
        Asks for rank ⌊quantile · K⌋ + 1 among K studies. The default is the median, which for an
        even K lies midway between the two middle ranks.
    rank : int, optional
        From 1, the smallest effect, to K. Give this or `quantile`.
    weights : {"kernel", "naive", "bootstrap"}
        The last two are for comparison, and fail when true effects are equal or close. ``"naive"``
        is the interval of the study with the m-th smallest estimate; ``"bootstrap"`` takes the
        m-th smallest draw.
    inverse_variance : bool
        Weight the draws within the window by their studies' precision.
    bandwidth : float or pair of float, optional
        How far the window reaches below and above the m-th smallest draw, on the analysis scale.
        By default both are tuned.
    study_cd : {"normal", "binomial"}
        ``"binomial"`` is for ``risk_difference`` with few events: it draws each arm's risk.
    draws : int
        The size of the sample that stands for the confidence distribution.
    seed : int

    Examples
    --------
    >>> import metaframe as mf
    >>> formula = "ratio(odds_ratio, lower=lower, upper=upper, n=n) ~ 1"
    >>> fit = mf.MetaModel(formula, mf.datasets.nephropathy()).fit(mf.CDKernel())
    >>> fit.conf_int()[0] < 1 < fit.conf_int()[1]
    True
    """

    references: ClassVar[tuple[str, ...]] = (
        "Claggett B, Xie M, Tian L (2014). Meta-analysis with fixed, unknown, study-specific "
        "parameters. Journal of the American Statistical Association 109.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("weights", self.weights, ("kernel", "naive", "bootstrap"))
        check_choice("study_cd", self.study_cd, ("normal", "binomial"))
        check_whole("draws", self.draws, 100, limits.MAX_DRAWS)
        check_seed(self.seed)
        if not isinstance(self.inverse_variance, bool):
            raise OptionError(f"inverse_variance={self.inverse_variance!r} must be True or False.")
        if self.weights != "kernel" and (self.inverse_variance or self.bandwidth is not None):
            raise OptionError(
                f"weights={self.weights!r} has no window, so it takes neither bandwidth= nor "
                "inverse_variance=. Leave them out, or use weights='kernel'."
            )
        if self.bandwidth is not None:
            self._check_bandwidth()

    def _check_bandwidth(self) -> None:
        given: Any = self.bandwidth
        pair = tuple(given) if isinstance(given, tuple | list) else (given, given)
        if len(pair) != 2 or not all(is_number(side) and side >= 0 for side in pair):
            raise OptionError(
                f"bandwidth={given!r} must be a number of at least 0, or a pair of them "
                "(below, above), on the analysis scale."
            )
        if isinstance(given, list):
            object.__setattr__(self, "bandwidth", pair)

    def obstacle(self, data: Any) -> str | None:
        general = super().obstacle(data)
        if general is not None:
            return general
        if self.study_cd == "binomial" and data.measure != "risk_difference":
            return "study_cd='binomial' needs risk_difference(...)"
        if self.study_cd == "binomial" and data.as_studies:
            return data.whole_counts_obstacle()
        return None

    def fit(self, data: StudyData, level: float) -> OrderedFit:
        return OrderedFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return _NAMES[self.weights]

    def methods_phrase(self, data: ModelData) -> str:
        window = "" if self.bandwidth is None else f"bandwidth {self.bandwidth}"
        return with_options(
            _PHRASES[self.weights],
            window,
            "inverse-variance weights in the window" * self.inverse_variance,
            "each arm's risk drawn from its counts" * (self.study_cd == "binomial"),
            random_draws(self.draws, self.seed, "random draws"),
        )
