"""The fit that the exact sign tests share.

With independent B ~ Bernoulli(q) and B′ ~ Bernoulli(1 − q),

- P₁ = Pr(Σ aB ≤ Σ a over studies with y ≤ μ), the p-value for `alternative="greater"`;
- P₂ = Pr(Σ aB′ ≤ Σ a over studies with y ≥ μ), the p-value for `"less"`;
- the two-sided p-value is min(1, P₁/γ, P₂/(1 − γ)).

A study exactly at μ counts on both sides, and values that differ only by rounding count as equal.
The interval is the smallest that holds every μ with p > α. Since p need not be monotone, a value
inside the interval can occasionally be rejected; a value outside always is.

The estimate is the middle of the stretch where the equal-tailed p-value is largest, leaving out the
single points μ = y. It is sought around the place where the two tails balance. If tied effects
shrink the interval past it, it is the nearer limit.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Alternative, Flags, Floats, Ints
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.sparse import exact_unless_sparse, sparse_groups, sparse_warning
from metaframe.core.strategy import GroupFits, Inference
from metaframe.data.studies import StudyData, StudyGroups
from metaframe.kernels.jit import uncompiled, worth_compiling
from metaframe.kernels.signs import tails
from metaframe.kernels.signs.searches import fit_groups, most_plausible
from metaframe.methods.signs.sign_tail import (
    KINDS,
    MOST_COUNTED,
    ROUNDING_MARGIN,
    SignTail,
    unbounded_warning,
)
from metaframe.methods.ties import merge_ties, rounding_error, snap

# Beyond this many studies nearly all the time goes on counting, which `SignTail` can remember.
MOST_IN_ONE_KERNEL = 20
# What one fit spends in Python outside that kernel.
STEPS_PER_FIT = 3_000


def fit_in_kernel(
    y: Floats,
    v: Floats,
    edges: Ints,
    scores: str | Floats,
    tau2: str | float,
    level: float,
    split: float,
) -> Floats:
    """A row for each group: the estimate, the limits, and the lower and upper tails at 0.

    The test is about the centre, `tau2` is not "median", and no group has tied effects.
    """
    kind, fixed = (KINDS[scores], v) if isinstance(scores, str) else (tails.FIXED, scores)
    known, alpha = tails.MOMENT if isinstance(tau2, str) else float(tau2), 1 - level
    thresholds = alpha * split * ROUNDING_MARGIN, alpha * (1 - split) * ROUNDING_MARGIN
    out = np.empty((len(edges) - 1, 5))
    # Fresh copies, because numba would compile again for read-only arrays.
    fit_groups(y.copy(), v.copy(), fixed.copy(), edges, kind, known, thresholds, out)
    return out


def sign_groups(
    scores: str | Callable[[Floats], Floats],
    tau2: str | float,
    split: float,
    level: float,
    groups: StudyGroups,
) -> GroupFits:
    """The rows of `SignTestFit`. `scores` is a kind of score, or fixed ones from the variances."""
    done = (groups.sizes <= MOST_IN_ONE_KERNEL) & ~sparse_groups(groups) & ~_tied(groups)
    usual = groups.keep(done)
    given = scores if isinstance(scores, str) else scores(usual.v)
    centre, low, high, below, above = fit_in_kernel(
        usual.y, usual.v, usual.edges, given, tau2, level, split
    ).T
    numbers = np.full((len(done), 6), np.nan)
    numbers[done, 0], numbers[done, 4], numbers[done, 5] = centre, low, high
    if groups.left_side.scale.null is not None:
        numbers[done, 3] = np.minimum(np.minimum(below / split, above / (1 - split)), 1)
    sizes = np.unique(usual.sizes).tolist()
    return GroupFits(
        numbers, done, {k: " ".join(unbounded_warning(k, level, 0.5, split)) for k in sizes}
    )


def _tied(groups: StudyGroups) -> Flags:
    """The groups in which an effect may tie with another, or with 0."""
    group, starts = np.repeat(np.arange(len(groups.sizes)), groups.sizes), groups.edges[:-1]
    y, rounding = groups.y[np.lexsort((groups.y, group))], rounding_error(groups.y)
    gaps = np.diff(y, prepend=0)
    gaps[starts] = np.inf
    return groups.any_in_group((gaps <= rounding) | (np.abs(y) <= rounding))


class SignTestFit(Fit):
    """An exact test on the signs of the studies' distances from a null value, and its inversion."""

    data: StudyData

    def __init__(
        self,
        inference: Inference,
        data: StudyData,
        level: float,
        scores: str | Floats,
        tau2: str | float,
        quantile: float,
        tail_split: float,
    ) -> None:
        super().__init__(inference, data, level)
        self._scores, self._quantile, self._split = scores, float(quantile), tail_split
        self._estimator = tau2 if isinstance(tau2, str) else float(tau2)
        self._rounding = rounding_error(data.y)
        y = merge_ties(data.y, self._rounding)
        order = np.lexsort((data.v, y) if isinstance(scores, str) else (scores, data.v, y))
        self._below, self._above = (
            SignTail(
                sign * y[rows],
                data.v[rows],
                scores if isinstance(scores, str) else scores[rows],
                self._estimator,
                chance,
            )
            for sign, rows, chance in (
                (1, order, self._quantile),
                (-1, order[::-1], 1 - self._quantile),
            )
        )
        self.guarantee = exact_unless_sparse(data)
        self.estimand = (
            Estimand.CENTRE if quantile == 0.5 else f"{quantile:g} quantile of the estimates"
        )

    def analysis_estimate(self) -> float:
        if len(self._below.jumps) == self.data.k:
            return self._centre
        # With many ties the interval can shrink to one of the points that the estimate leaves out.
        low, high = self._limits(self.level)
        return min(max(self._centre, low), high)

    @cached_property
    def _centre(self) -> float:
        if self._from_kernel is not None:
            return self._from_kernel[0]
        drifts = isinstance(self._scores, str) and self._scores == "adaptive"
        test = _Balance(self._below, self._above)
        return float(uncompiled(most_plausible)(None, test, self._below.jumps, drifts))

    @cached_property
    def _from_kernel(self) -> list[float] | None:
        """The same estimate and limits, sooner, once there have been fits enough to compile for."""
        data = self.data
        usual = self._quantile == 0.5 and self._estimator != "median"
        # Ranks and fixed scores recur, and from 17 studies remembering their tails is quicker.
        recurring = not isinstance(self._scores, str) or self._scores == "ranks"
        most = 16 if recurring else MOST_IN_ONE_KERNEL
        if not usual or not len(self._below.jumps) == data.k <= most:
            return None
        if not worth_compiling(fit_groups, STEPS_PER_FIT):
            return None
        options = self._scores, self._estimator, self.level, self._split
        return fit_in_kernel(data.y, data.v, np.array([0, data.k]), *options)[0].tolist()

    @property
    def tau2(self) -> float | None:  # type: ignore[override]
        """τ² at the estimate; None where the weights are fixed."""
        if not isinstance(self._scores, str):
            return None
        return self._below.tau2_range(self._centre, self._centre)[0]

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        null = snap(null, self._below.y, self._rounding)
        if alternative == "greater":
            return self._below.probability(null)
        if alternative == "less":
            return self._above.probability(-null)
        return min(
            1.0,
            self._below.probability(null) / self._split,
            self._above.probability(-null) / (1 - self._split),
        )

    def analysis_interval(self, level: float) -> tuple[float, float]:
        if level == self.level and self._from_kernel is not None:
            return self._from_kernel[1], self._from_kernel[2]
        alpha = 1 - level
        return (
            self._below.lower_limit(alpha * self._split),
            -self._above.lower_limit(alpha * (1 - self._split)),
        )

    def study_weights(self) -> Floats:
        if not isinstance(self._scores, str):
            return self._scores
        weights = super().study_weights()
        return weights if self._scores == "linear" else np.sqrt(weights)

    def details(self) -> list[tuple[str, str]]:
        k = self.data.k
        counted = f"all 2^{k} sign patterns" + (
            "" if k <= MOST_COUNTED else ", with scores rounded to whole numbers"
        )
        lines = [("Null distribution", counted)]
        if self.tau2 is not None:
            source = "fixed, not estimated"
            if isinstance(self._estimator, str):
                estimator = "moment" if self._estimator == "DL" else "median"
                source = f"{estimator} estimator at the estimate; it only sets the weights"
            lines.append(("τ²", f"{wording.number(self.tau2)} ({source})"))
        if self._split != 0.5:
            share = wording.percent(self._split)
            lines.append(("Unequal tails", f"{share} of the error rate goes to the lower limit"))
        return lines

    def notes(self) -> list[str]:
        if self._quantile == 0.5:
            return super().notes()
        return [
            *super().notes(),
            "This is a quantile of the studies' estimates, which sampling error spreads wider than "
            "their true effects. For a quantile of the true effects, use CDKernel(quantile=...) "
            "or ExactOrdered(quantile=...).",
        ]

    def cautions(self, level: float) -> list[str]:
        unbounded = unbounded_warning(self.data.k, level, self._quantile, self._split)
        return [*unbounded, *sparse_warning(self.data)]


class _Balance(NamedTuple):
    """The two tails, as the search for the estimate reads them."""

    below: SignTail
    above: SignTail

    def past_centre(self, null: float) -> bool:
        if self.below.chance == 0.5:
            return self.below.imbalance(null) >= 0
        return self.below.probability(null) >= self.above.probability(-null)

    def smaller_tail(self, null: float) -> float:
        if self.below.chance != 0.5:
            return min(self.below.probability(null), self.above.probability(-null), 0.5)
        past = self.past_centre(null)
        return min(self.above.probability(-null) if past else self.below.probability(null), 0.5)
