"""The studentized permutation test for participant data, and its two intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.parallel import map_chunks
from metaframe._support.types import Alternative, Flags, Floats
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import critical_value
from metaframe.core.strategy import Inference
from metaframe.core.views.pvalue import permutation_plot
from metaframe.data.targets import Target
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.mixed_fit import TRAN_2025, MixedFit, with_other_coefficients
from metaframe.designs.participants.mixed_model import MixedModel
from metaframe.designs.participants.t_tests import Satterthwaite
from metaframe.errors import coded, warn
from metaframe.kernels.participants.shuffle import (
    PER_ORDER,
    permuted_summaries,
    symmetric_summaries,
)
from metaframe.numerics.roots import bracket, root_between
from metaframe.report.plots import Plot

# A chunk of replicates takes about this many elementary steps: a few milliseconds.
_CHUNK_STEPS = 2_000_000

# Given a seed and the first replicate's number, fills rows of coordinates and of sums of squares.
Permuter = Callable[[int, int, Floats, Floats], None]


class NullModel:
    """The fit without a treatment effect, to an outcome from which the null effect was taken."""

    def __init__(self, model: MixedModel, null: float) -> None:
        self._full, self._reduction = model.reml, model.reduction
        reduction, reml = model.reduction, model.reml_without_treatment
        self._response = reduction.response - null / reduction.unit * reduction.treated
        self._solution = reml.solution(reml.search(self._response), self._response)

    def statistics(self, n: int, seed: int, order: str) -> Floats:
        """The t of `n` permuted responses, with NaN for a refit that fails."""
        permute = self._symmetric() if order == "free" else self._cholesky(order == "random")

        def refit(start: int, stop: int) -> Floats:
            coordinates = np.empty((stop - start, len(self._response)))
            within = np.empty((stop - start, len(self._reduction.within)))
            permute(seed, start, coordinates, within)
            return self._full.statistics(coordinates, within)

        steps = self._reduction.basis.size + self._full.steps_per_fit
        chunk = PER_ORDER * max(4, _CHUNK_STEPS // steps // PER_ORDER)
        return np.concatenate(map_chunks(refit, n, chunk, "Permutations"))

    def _symmetric(self) -> Permuter:
        """Whiten with the symmetric root, which puts no participant first, and redraw the effects.

        Colouring with that root instead would make the effects out of the errors, and pass on
        their skew in small studies.
        """
        reduction, solution = self._reduction, self._solution
        variances, k = solution.variances, len(solution.variances)
        sigma, reached = np.sqrt(variances), reduction.edges[:-1, None] + np.arange(2)
        # The inverse root times the residuals is the root times the weighted residuals.
        axes, lengths, _ = np.linalg.svd(reduction.loadings @ solution.factor)
        along = np.hypot(sigma[:, None], lengths) * np.einsum(
            "iab,ia->ib", axes, solution.weighted[reached]
        )
        kept = solution.weighted * sigma[reduction.coordinate_study]
        kept[reached] = np.einsum("iab,ib->ia", axes, along)
        white = reduction.noise / sigma[reduction.study] + reduction.for_participants(kept)
        # In a model without an intercept, their mean would pass for an effect.
        white -= white.mean()

        # With the fitted variance taken as true, a tail of 0.025 holds up to 0.033 with 4 studies.
        # So a typical study's estimate, sampling error included, is given 1 + 2/k times its own.
        sampling = 1 / np.mean(1 / variances)
        spreads = np.sqrt(solution.lengths**2 + 2 / k * (solution.lengths**2 + sampling))
        loadings = reduction.loadings @ (solution.axes * spreads @ solution.axes.T)
        layout = (reduction.basis, reduction.bounds, reduction.edges)
        return partial(symmetric_summaries, (white, sigma, loadings), layout)

    def _cholesky(self, random_order: bool) -> Permuter:
        """Whiten and colour with the Cholesky factor: Table 1 of Tran et al. (2025)."""
        reduction, solution, study = self._reduction, self._solution, self._reduction.study
        # A study's residuals have covariance σ²I + AA′, and these are the rows of A.
        loadings = reduction.random @ solution.factor
        # The residuals are the noise, the kept coordinates' errors, and the predicted effects.
        reached = solution.weighted[reduction.edges[:-1, None] + np.arange(2)]
        effects = np.einsum("iab,ia->ib", reduction.loadings, reached) @ solution.factor
        errors = solution.weighted * solution.variances[reduction.coordinate_study]
        residuals = reduction.noise + reduction.for_participants(errors)
        residuals += np.einsum("jb,jb->j", loadings, effects[study])
        order = np.arange(len(study)) if random_order else np.lexsort([reduction.order, study])
        null = (residuals, loadings, solution.variances)
        layout = (reduction.basis, reduction.bounds, reduction.edges, order)
        return partial(permuted_summaries, null, layout, random_order)


def order_trend(model: MixedModel) -> float:
    """A z statistic for a trend of the residuals along the table, within studies and arms."""
    reduction, study = model.reduction, model.reduction.study
    arm = np.unique(reduction.random, axis=0, return_inverse=True)[1].ravel()
    cell = np.unique(study * (arm.max() + 1) + arm, return_inverse=True)[1]
    sizes = np.bincount(cell)
    rank = np.empty(len(cell))
    rank[np.lexsort([reduction.order, cell])] = np.arange(len(cell))
    position = (rank - (np.cumsum(sizes) - (sizes + 1) / 2)[cell]) / sizes[cell]
    products = position * reduction.noise
    spread = np.linalg.norm(products)
    return float(products.sum() / spread) if spread > 0 else 0.0


def tail_error(extreme: Flags, random_order: bool) -> float:
    """The Monte Carlo standard error of the share of replicates that are `extreme`."""
    n, size = len(extreme), PER_ORDER
    share = (1 + np.count_nonzero(extreme)) / (1 + n)
    variance = share * (1 - share) / n
    if random_order and n >= 2 * size:
        # Replicates that share an order are a little alike.
        batches = extreme[: n - n % size].reshape(-1, size).mean(axis=1)
        variance = max(variance, batches.var(ddof=1) * size / n)
    return float(np.sqrt(variance))


# A limit is located to this many standard errors: far finer than its Monte Carlo error.
_RESOLUTION = 1e-5
# A limit beyond this many standard errors is infinite.
_FARTHEST = 1e5
# Rows in a haphazard order give a trend this large in about 1 table in 400.
_TREND = 3.0
_ORDERS = {
    "free": "plays no part",
    "table": "as in the table",
    "random": "random within each study",
}


class Shuffling(NamedTuple):
    """The options of `Permutation` that bear on participant data."""

    n: int
    seed: int
    order: str
    interval: str


class ParticipantPermutationFit(MixedFit):
    """t referred to its values when whitened residuals are permuted across studies.

    The same permutations serve every null value. A refit that fails counts as at least as extreme
    as the data, on both sides.
    """

    title = "Participant-level mixed model with a studentized permutation test"
    df = math.nan
    pvalue_points = 41

    def __init__(
        self, inference: Inference, data: ParticipantData, level: float, options: Shuffling
    ) -> None:
        super().__init__(inference, data, level)
        clause = "residuals are exchangeable across studies once whitened by the fitted model"
        if options.order == "free":
            clause = f"random effects are normal, and the {clause}"
        self.assumption = self._assume(f"The {clause}")
        self._options, self.monte_carlo_draws = options, options.n
        self._most_failures = 0
        self._at_no_effect = self._permute(0.0)
        self._latest = (0.0, self._at_no_effect)

    @property
    def references(self) -> tuple[str, ...]:
        return (TRAN_2025,)

    def available_plots(self) -> dict[str, Plot]:
        drawn = permutation_plot(self.null_distribution, self.observed_statistic)
        return {**super().available_plots(), "permutation": drawn}

    def target_test(self, target: Target) -> TargetTest:
        if np.array_equal(target.contrast, self.data.targets[0].contrast):
            return super().target_test(target)
        # The contrast takes the treatment's place, so the null model keeps every other effect.
        fit = type(self)(self.inference, self.data.testing(target), self.level, self._options)
        tests = fit.analysis_estimate(), fit.analysis_pvalue, fit.analysis_interval
        return TargetTest(*tests, *fit.error_and_statistic())

    def tidy(self, transform: bool = False) -> pd.DataFrame:
        """The treatment; and as the default, the other coefficients by Satterthwaite's test."""
        table = super().tidy(transform)
        if not self.is_recommended or not self.data.covariate_headers:
            return table
        interactions = [self[name].tidy(transform) for name in self.targets[1:]]
        own = pd.concat([table, *interactions], ignore_index=True)
        return with_other_coefficients(
            self, own, Satterthwaite().fit(self.data, self.level), transform
        )

    def observed_statistic(self, null: float | None = None) -> float:
        """The t statistic of the data, for a null value. The default is no effect."""
        return self._observed(self.data.scale.analysis_null(null))

    def null_distribution(self, null: float | None = None) -> Floats:
        """The t statistics of the permuted data.

        Parameters
        ----------
        null : float, optional
            The default is no effect, whose distribution the percentile method uses throughout.

        Returns
        -------
        numpy.ndarray
            One value for each permutation; NaN for a refit that failed.
        """
        return self._statistics(self.data.scale.analysis_null(null)).copy()

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        known = self._most_failures
        limits = super().conf_int(level)
        warn(self._failures_beyond(known))
        return limits

    def pvalue(self, null: float | None = None, alternative: Alternative = "two-sided") -> float:
        known = self._most_failures
        p = super().pvalue(null, alternative)
        warn(self._failures_beyond(known))
        return p

    def analysis_estimate(self) -> float:
        return self._model.estimate

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        values, observed = self._statistics(null), self._observed(null)
        less, greater = (
            (1 + np.count_nonzero(~beyond)) / (1 + len(values))
            for beyond in (values > observed, values < observed)
        )
        both = min(1.0, 2 * min(less, greater))
        return {"less": less, "greater": greater, "two-sided": both}[alternative]

    def analysis_interval(self, level: float) -> tuple[float, float]:
        low, high = (
            self._model.estimate + side * self._distance(side, level) * self._model.std_error
            for side in (-1, 1)
        )
        return low, high

    def error_and_statistic(self) -> tuple[float, float]:
        return self._model.std_error, self._observed(0.0)

    def details(self) -> list[tuple[str, str]]:
        options, observed = self._options, self._observed(0.0)
        tails = (~(self._at_no_effect > observed), ~(self._at_no_effect < observed))
        error = 2 * tail_error(min(tails, key=np.count_nonzero), options.order == "random")
        failed = "no refit failed"
        if self._most_failures:
            failed = f"up to {self._most_failures:,} refits failed"
        method = "inverts the test"
        if options.interval == "percentile":
            method = "from the percentiles at no effect"
        return [
            *super().details(),
            ("Permutations", f"{options.n:,} (seed {options.seed}); {failed}"),
            ("Monte Carlo error", f"{wording.number(error, 2)} (standard error of the p-value)"),
            ("Row order", _ORDERS[options.order]),
            ("Interval", method),
        ]

    @coded("permutations")
    def cautions(self, level: float) -> list[str]:
        found = [*super().cautions(level), *self._failures_beyond(0)]
        if self._needed(level) == 0:
            found.append(
                f"{self._options.n:,} permutations are too few to reject anything at the "
                f"{wording.percent(level)} level, so the interval is unbounded. Raise n."
            )
        if self._options.order == "table" and abs(trend := order_trend(self._model)) > _TREND:
            found.append(
                f"The residuals {'rise' if trend > 0 else 'fall'} down the table "
                f"(z = {trend:.1f}), as they do when rows are sorted by the outcome. The test is "
                "then not valid with the rows in this order. Use Permutation(), without order=."
            )
        return found

    def _observed(self, null: float) -> float:
        return (self._model.estimate - null) / self._model.std_error

    def _permute(self, null: float) -> Floats:
        options = self._options
        values = NullModel(self._model, null).statistics(
            int(options.n), int(options.seed), options.order
        )
        self._most_failures = max(self._most_failures, int(np.isnan(values).sum()))
        return values

    def _statistics(self, null: float) -> Floats:
        if null == 0 or self._options.interval == "percentile":
            return self._at_no_effect
        latest = self._latest
        if latest[0] != null:
            self._latest = latest = (null, self._permute(null))
        return latest[1]

    @coded("failed-refits")
    def _failures_beyond(self, known: int) -> list[str]:
        if self._most_failures <= known:
            return []
        return [
            f"{self._most_failures:,} of {self._options.n:,} refits failed. They count as extreme "
            "on both sides, which raises p-values and widens the interval. "
            "Use a simpler random term, or residual='common'."
        ]

    def _needed(self, level: float) -> int:
        """The count in one tail from which the two-sided p-value is above 1 - level."""
        return math.floor((self._options.n + 1) * (1 - level) / 2 + 1e-9)

    def _distance(self, side: int, level: float) -> float:
        """How many standard errors the limit on this side lies from the estimate."""
        needed = self._needed(level)
        margins: dict[float, float] = {}

        def margin(distance: float) -> float:
            """The critical value less the size of t: at least 0 where the null is accepted."""
            if distance not in margins:
                null = self._model.estimate + side * distance * self._model.std_error
                values = np.nan_to_num(side * self._statistics(null), nan=-2 * _FARTHEST)
                margins[distance] = -np.partition(values, needed - 1)[needed - 1] - distance
            return margins[distance]

        if needed == 0:
            return math.inf
        # The margin is continuous, so a root finder needs far fewer runs than bisecting p would.
        near = critical_value(level, self.data.k - 1)
        step = 1.5 * margin(near)
        if self._options.interval == "percentile":
            return near + margin(near) if margin(near) < _FARTHEST else math.inf
        step += math.copysign(_RESOLUTION, step)
        accepted, end = margin(near) >= 0, math.copysign(_FARTHEST, step)
        if abs(step) >= _FARTHEST:
            return math.inf
        ends = bracket(lambda distance: (margin(distance) >= 0) == accepted, near, step, end)
        if ends is None:
            return math.inf
        root = root_between(margin, *ends, _RESOLUTION)
        return min((d for d in margins if margins[d] >= 0), key=lambda d: abs(d - root))
