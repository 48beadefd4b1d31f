"""The studentized permutation test for participant data, and its two intervals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.data.participants import ParticipantData
from metaframe.errors import warn
from metaframe.inference.base import Inference
from metaframe.inference.normal import critical_value
from metaframe.inference.participants.mixed_fit import TRAN_2025, MixedFit
from metaframe.inference.participants.null_model import NullModel, order_trend, tail_error
from metaframe.inference.roots import root_between
from metaframe.inference.views import permutation
from metaframe.report.plots import Plot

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
        self._options = options
        self._most_failures = 0
        self._at_no_effect = self._permute(0.0)
        self._latest = (0.0, self._at_no_effect)

    @property
    def references(self) -> tuple[str, ...]:
        return (TRAN_2025,)

    def available_plots(self) -> dict[str, Plot]:
        drawn = permutation.plot(self.null_distribution, self.observed_statistic)
        return {**super().available_plots(), "permutation": drawn}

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
        while abs(step) < _FARTHEST and (margin(near + step) >= 0) == (margin(near) >= 0):
            near, step = near + step, 2 * step
        if abs(step) >= _FARTHEST:
            return math.inf
        root = root_between(margin, near, near + step, _RESOLUTION)
        return min((d for d in margins if margins[d] >= 0), key=lambda d: abs(d - root))
