"""The fit behind `ExactGLMM`: the mixed model's likelihood ratio, calibrated at the worst τ."""

import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import cast

from scipy import special

from metaframe._support import wording
from metaframe._support.parallel import one_blas_thread, with_progress
from metaframe._support.types import Alternative
from metaframe.core.normal import critical_value
from metaframe.core.strategy import Inference
from metaframe.data.studies import StudyData
from metaframe.errors import DataError, coded
from metaframe.methods.glmm.calibrated_test import LimitSearch, OneSidedTest
from metaframe.methods.glmm.estimates import REACH, Estimates
from metaframe.methods.glmm.glmm_fit import BIAS, MixedCountFit
from metaframe.methods.glmm.unconditional import ConditioningCheck

# About how many null values an interval tries, for the progress bar.
_NULL_VALUES = 24
# Likelihood ratios against `max_tau`: one that is worth a warning (p = 0.01), and one so large that
# a study's probability may be lost to rounding at every τ allowed.
_DOUBTFUL, _HOPELESS = 5.41, 50.0


class ExactGLMMFit(MixedCountFit):
    """One-sided Monte Carlo tests of the mean, and the interval that inverts them.

    Attributes
    ----------
    tau2 : float or None
        The maximum likelihood estimate, which the interval does not rely on. None where the
        estimated mean is infinite.
    """

    title = "Generalised linear mixed model with a calibrated likelihood-ratio test"
    pvalue_points = 41

    def __init__(
        self,
        inference: Inference,
        data: StudyData,
        level: float,
        max_tau: float | None,
        draws: int,
        seed: int,
    ) -> None:
        super().__init__(inference, data, level, Estimates(data, max_tau))
        self._max_tau, self._draws, self._seed = max_tau, draws, seed
        self._tails: dict[tuple[float, bool], float] = {}
        # With one common effect, the totals cannot depend on it.
        checked = "e0" in data.raw and max_tau != 0
        self._check = ConditioningCheck(data, self._fitted, max_tau) if checked else None
        doubtful = data.measure == "risk_ratio" or self._may_be_biased()
        if checked and doubtful:
            self.assumption += " The interval is widened to hold approximately without that."
        self.monte_carlo_draws = draws
        self.guarantee = "approximate" if doubtful else "exact"
        self._against_bound = 0.0
        if max_tau is None:
            return
        self.assumption += f" τ is at most {max_tau:g}."
        if self._fitted.tau == max_tau:
            free = Estimates(data)
            self._against_bound = 2 * (free.value - self._fitted.value)
            if self._against_bound > _HOPELESS:
                raise DataError(
                    f"The data rule out max_tau={max_tau:g}: they put τ at {free.tau:.3g} "
                    "(p < 0.0001). Leave max_tau out, or check the studies that stand apart."
                )

    @one_blas_thread
    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        side = 1 if self.analysis_estimate() > null else -1
        towards = alternative != ("less" if side == 1 else "greater")
        if (null, towards) not in self._tails:
            # The grids do not reach further, so a value beyond the reach is tested at its edge.
            start = self._fitted.search_start()[0]
            test = self._test(min(max(null, start - REACH), start + REACH), side)
            count = test.at_least if towards else test.at_most
            counts = (count(tau, self._draws) for tau in test.taus)
            most = max(with_progress(counts, len(test.taus), "Exact test"))
            self._tails[null, towards] = (1 + most) / (1 + self._draws)
        return min(1.0, self._tails[null, towards] * (2 if alternative == "two-sided" else 1))

    @one_blas_thread
    def analysis_interval(self, level: float) -> tuple[float, float]:
        bar = with_progress(itertools.count(), _NULL_VALUES, "Exact interval")
        with closing(cast(Generator[int, None, None], bar)) as steps:
            return self._limit(level, -1, steps), self._limit(level, 1, steps)

    def details(self) -> list[tuple[str, str]]:
        simulated = f"{self._draws:,} data sets at each τ, seed {self._seed}"
        return [*super().details(), ("Calibration", simulated)]

    def notes(self) -> list[str]:
        notes = super().notes()
        if self._check is not None and len(self._fitted.studies) < self.data.k:
            # The first note names these tables.
            notes[0] += (
                " Here such a table still tells of the baseline risks, which the widening of the "
                "interval uses, so leaving it out can move the limits."
            )
        if self._may_be_biased():
            notes.append(f"{BIAS} The interval and p-value allow for that, approximately.")
        return notes

    @coded("mixed-model")
    def cautions(self, level: float) -> list[str]:
        found = super().cautions(level)
        if self._against_bound > _DOUBTFUL:
            p = wording.p_clause(special.chdtrc(1, self._against_bound) / 2)
            found.append(
                f"The studies differ more than max_tau={self._max_tau:g} allows ({p}), so the "
                "interval may be too short."
            )
        if not self._needed(level):
            needed = math.ceil(2 / (1 - level))
            return [
                *found,
                f"With draws={self._draws} nothing can be rejected at the {wording.percent(level)} "
                f"level, so the interval is unbounded. Give draws={100 * needed} or so.",
            ]
        # A limit on the side of an infinite estimate is no surprise, and no bound on τ would help.
        sides = [
            name
            for name, limit in zip(("lower", "upper"), self._limits(level), strict=True)
            if math.isinf(limit) and limit != self.analysis_estimate()
        ]
        if sides:
            way_out = "If you can assume a bound on τ, give it, as in ExactGLMM(max_tau=1)."
            found.append(
                f"The interval has no {wording.listing(sides, 'or')} limit: with "
                f"the counts of {wording.count(len(self._fitted.studies))} to go on, any "
                "mean on that side fits if τ is large enough. "
                + (way_out if self._max_tau is None else "A smaller max_tau would give one.")
            )
        return found

    def _test(self, null: float, side: int) -> OneSidedTest:
        studies = self._fitted.studies
        return OneSidedTest(studies, null, side, self._max_tau, self._seed, self._check)

    def _needed(self, level: float) -> int:
        """The least count of data sets as extreme at which a tail is above half of 1 − level."""
        return math.floor((1 - level) / 2 * (1 + self._draws) + 1e-9)

    def _limit(self, level: float, side: int, steps: Iterator[int]) -> float:
        fitted, needed = self._fitted, self._needed(level)
        if side * self.analysis_estimate() == math.inf or not needed:
            return side * math.inf
        start, error = fitted.search_start()

        def test_at(distance: float) -> OneSidedTest:
            next(steps)
            return self._test(start + side * distance, -side)

        search = LimitSearch(
            test_at, self._draws, needed, side * (self.analysis_estimate() - start)
        )
        # With hardly a finite estimate among the studies, the p-value can rise again far out.
        k, interior = len(fitted.studies), fitted.studies.interior.sum()
        if interior < min(k, 3) and search.accepts(REACH):
            return side * math.inf
        # Holding no effect, if it is accepted, keeps the interval and the p-value in agreement.
        if self.data.scale.null is not None and side * self.analysis_estimate() < 0:
            search.accepts(-side * start)
        df = max(k - 1, 2) if self._max_tau is None else math.inf
        guess = min(1.15 * critical_value(level, df) * error, REACH)
        distance = search.limit(guess, jagged=interior <= 5)
        # The value found is itself rejected, so the interval stops just short of it.
        return start + side * (distance - 1e-9 * error)
