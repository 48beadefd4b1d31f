"""The mixed model of two arms in which a study's total of events may depend on its effect.

One arm is the anchor: its counts come from a normal baseline, and the other arm's from that
baseline and an independent normal effect. `ExactGLMM` tries each arm as the anchor.

Let z be the root of the conditional likelihood ratio, and u the least of the three roots. The value
that is referred to the simulated distribution is u − ½·min(z − u, u). It is never above z, so the
level stays exact under the conditional model. Under the other two it is approximate, and rests on
simulation.

- The margin of ½ is empirical. Real baselines are not normal, and at real sparse designs u alone
  kept up to a third of the bias in z. The margin was chosen at some designs and tested at others.
- It can fall short at a large τ. One tail then missed too often at a design where one trial dwarfs
  the rest, and where ratios rise with the control risks, which neither model describes.
- Baselines are normal as logs of expected counts, not of risks, since the bias depends on those
  counts. For an odds ratio, each table gives the count of its rarer outcome in the baseline's arm.
  Otherwise risks near 0 and near 1 would seem far apart, and the check would remove little.
- Baselines have a slope on the log ratio of the arms' sizes, with a standard normal penalty.
  Without it, trials at higher risk that also treat a larger share would pass for an effect.
- A table with no events tells of the baselines, so leaving it out can move the limits.
- The estimate is still the conditional one, and can be off centre. Values between it and the other
  models' estimates have a p-value of 1.
- Each of the two models is maximised from one start. Where its likelihood has two peaks, which is
  rare, the lower one may be found.
- `max_tau` bounds τ in these models too. With `max_tau=0` there is nothing to check.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.kernels.glmm.both_arms import fill_joint
from metaframe.methods.glmm.estimates import REACH, TAU_CEILING, Estimates

# Baselines that are not normal leave up to a third of the bias, which is half of what is removed.
_MARGIN = 0.5
_SIGMA_CEILING, _SLOPE_CEILING = 20.0, 10.0


class Peak(NamedTuple):
    """A maximum of the log-likelihood, and the mean effect there."""

    value: float
    mean: float


class Arms:
    """Every study's counts, with a row for the controls and one for the treated.

    Baselines are exchangeable as expected counts, and not as risks, since the bias of conditioning
    depends on those counts alone, and larger trials tend to have lower risks.

    Attributes
    ----------
    counts, sizes, peaks : numpy.ndarray
        As `kernels.glmm.both_arms` describes, sorted so that the rows' order cannot matter.
    offsets : numpy.ndarray
        What is added to the baseline.
    signs : numpy.ndarray
        -1 for an odds ratio's arm where most have the event, since it is then the others whose
        count is small. It is 0 at exactly half, and otherwise 1.
    allocation : numpy.ndarray
        The log ratio of the arms' sizes, less its mean.
    variances : numpy.ndarray
        Roughly those of `peaks`.
    saturated : float
        The greatest log-likelihood that any model could have.
    """

    def __init__(self, data: StudyData) -> None:
        names = ("t0", "t1") if data.measure == "rate_ratio" else ("n0", "n1")
        table = np.array([data.raw[name] for name in ("e0", "e1", *names)])
        counts, exposures = np.split(np.ascontiguousarray(table[:, np.lexsort(table)]), 2)
        self.counts, totals = counts, exposures.sum(axis=0)
        allocation = np.log(exposures[1] / exposures[0])
        self.allocation = allocation - allocation.mean()
        self.peaks, self.variances = np.log(counts + 0.5), 1 / (counts + 0.5)
        if data.measure == "odds_ratio":
            rest = exposures - counts
            self.peaks -= np.log(rest + 0.5)
            self.variances += 1 / (rest + 0.5)
            self.sizes, self.offsets = exposures, -np.log([totals, totals])
            self.signs = np.sign(rest - counts)
            self.saturated = float(
                sum(special.xlogy(x, x / exposures).sum() for x in (counts, rest))
            )
        else:
            self.sizes, self.offsets = np.full_like(counts, math.inf), np.log(exposures / totals)
            self.signs = np.ones_like(counts)
            self.saturated = float((special.xlogy(counts, counts) - counts).sum())


class AnchoredModel:
    """The likelihood when the effects are unrelated to the baseline of one arm, 0 or 1.

    The baselines have a slope on the allocation, or differences between studies would pass for an
    effect. A standard normal penalty keeps it from fitting noise where allocations are alike.
    """

    def __init__(self, arms: Arms, anchor: int, fitted: Estimates, max_tau: float | None) -> None:
        self._arms, self._anchor = arms, anchor
        self._moved, self._signs = np.array([0.0, 1.0]) - anchor, arms.signs[anchor]
        self._start = fitted.search_start()[0]
        self._start_tau = min(fitted.tau or 0.0, 3.0)
        self._ceiling = TAU_CEILING if max_tau is None else min(max_tau, TAU_CEILING)

    def gain(self, null: float, side: int) -> float:
        """The log-likelihood that a mean on this `side` of `null` gains over it."""
        if side * (self._best.mean - null) <= 0:
            return 0.0
        return max(0.0, self._best.value - self.maximum(null).value)

    def log_likelihood(self, point: Floats) -> tuple[float, Floats]:
        """Its value and gradient, at the baselines' mean and SD, the effects', and the slope."""
        arms, (baseline, sigma, mean, tau, slope) = self._arms, point
        baselines = self._signs * (baseline + slope * arms.allocation + arms.offsets)
        centres = baselines + mean * self._moved[:, None]
        loadings, terms = tuple((tau * self._moved).tolist()), np.empty((6, centres.shape[1]))
        fill_joint(arms.counts, arms.sizes, arms.peaks, centres, float(sigma), loadings, terms)
        sums = terms.sum(axis=1)
        by_effects = sums[2:].reshape(2, 2) @ self._moved
        by_baselines = self._signs * (terms[2] + terms[3])
        by_slope = by_baselines @ arms.allocation - slope
        value = float(sums[0] - slope**2 / 2) - arms.saturated
        return value, np.array([by_baselines.sum(), sums[1], *by_effects, by_slope])

    def maximum(self, null: float | None = None) -> Peak:
        """The best fit, with the mean held at `null` if that is given."""
        from scipy.optimize import minimize

        mean = self._start if null is None else null
        start, units = self._first_guess(mean)
        reach = 2 * REACH if null is None else 0.0
        # The likelihood is even in each SD. A bound at 0, where its slope is 0, would trap it.
        bounds = np.array(
            [
                (start[0] - 4 * REACH, start[0] + 4 * REACH),
                (-_SIGMA_CEILING, _SIGMA_CEILING),
                (mean - reach, mean + reach),
                (-self._ceiling, self._ceiling),
                (-_SLOPE_CEILING, _SLOPE_CEILING),
            ]
        )

        def loss(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self.log_likelihood(scaled * units)
            return -value, -gradient * units

        found = minimize(
            loss,
            start / units,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds / units[:, None],
            options={"ftol": 1e-7, "gtol": 3e-3},
        )
        return Peak(-float(found.fun), float(found.x[2] * units[2]))

    @cached_property
    def _best(self) -> Peak:
        return self.maximum()

    def _first_guess(self, mean: float) -> tuple[Floats, Floats]:
        """A start that depends on no earlier search, and roughly each parameter's error."""
        arms = self._arms
        baselines = (arms.signs * arms.peaks - arms.offsets)[self._anchor]
        own, both = arms.variances[self._anchor], arms.variances.sum(axis=0)
        sigma = max(baselines.std(), math.sqrt(own.min()) / 2)
        tau = math.hypot(self._start_tau, mean - self._start, math.sqrt(both.min()) / 2)
        tau = min(tau, self._ceiling)
        errors = [(1 / (v + sd**2)).sum() ** -0.5 for v, sd in ((own, sigma), (both, tau))]
        slope_error = (1 + (arms.allocation**2 / (own + sigma**2)).sum()) ** -0.5
        units = np.append(np.repeat(errors, 2), slope_error)
        return np.array([baselines.mean(), sigma, mean, tau, 0.0]), units


class ConditioningCheck:
    """How much of the conditional model's evidence against a null value is left without it."""

    def __init__(self, data: StudyData, fitted: Estimates, max_tau: float | None) -> None:
        arms = Arms(data)
        self._models = [AnchoredModel(arms, anchor, fitted, max_tau) for anchor in (0, 1)]

    def discounted(self, gain: float, null: float, side: int) -> float:
        """The conditional `gain` in log-likelihood, lowered where either anchor finds less."""
        if gain <= 0:
            return gain
        least = min(gain, *(model.gain(null, side) for model in self._models))
        root = math.sqrt(least)
        # Far from the data the two ratios part ways, and a margin with no bound would accept all.
        margin = _MARGIN * min(math.sqrt(gain) - root, root)
        return (root - margin) ** 2 if margin else least
