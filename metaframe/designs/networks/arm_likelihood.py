"""The likelihood of a network's raw counts, with no continuity correction.

Each study has a free baseline, and random effects centred on it with τ² for every pair of arms.
They are integrated out by adaptive Gauss–Hermite quadrature.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.designs.networks.data import NetworkData, arm_contrasts
from metaframe.errors import DataError
from metaframe.numerics.newton import RUNAWAY_ERROR, climb, inverse
from metaframe.numerics.profiles import profile_limit
from metaframe.numerics.quadrature import normal_rule

MEASURES = ("odds_ratio", "risk_ratio", "rate_ratio")
MOST_ARMS = 8
_NODES_BY_ARMS = {2: 15, 3: 9, 4: 5}
_FIRST_TAU, _FARTHEST = 0.3, 40.0


class _Group:
    """The studies with one number of arms."""

    def __init__(self, events: Floats, size: Floats, design: Floats, binomial: bool) -> None:
        self.events, self.size, self._binomial = events, size, binomial
        m, arms, p = design.shape
        self.loading = arm_contrasts(arms).T / math.sqrt(2)
        # From the coefficients and τ to the arms' predictors and τ.
        self.jacobian = np.zeros((m, arms + 1, p + 1))
        self.jacobian[:, :arms, :p] = design - design.mean(axis=1, keepdims=True)
        self.jacobian[:, arms, p] = 1
        self._nodes, weights = normal_rule(_NODES_BY_ARMS.get(arms, 3), arms - 1)
        self._log_weights = np.log(weights) + (self._nodes**2).sum(axis=1) / 2
        share = events.sum(axis=1) / size.sum(axis=1)
        self.baselines = special.logit(share) if binomial else np.log(share)

    @property
    def constant(self) -> float:
        """The part of the log-likelihood that no parameter changes."""
        logs = -special.gammaln(self.events + 1)
        if not self._binomial:
            return float((logs + self.events * np.log(self.size)).sum())
        ways = special.gammaln(self.size + 1) - special.gammaln(self.size - self.events + 1)
        return float((logs + ways).sum())

    def _terms(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """For predictors by study, node and arm: the log-likelihood, its slope and curvature."""
        e, n = self.events[:, None], self.size[:, None]
        if not self._binomial:
            mean = n * np.exp(np.minimum(eta, 200))
            return e * eta - mean, e - mean, mean
        log_rest, risk = special.log_expit(-eta), special.expit(eta)
        return e * eta + n * log_rest, e - n * risk, n * risk * np.exp(log_rest)

    def local(self, baselines: Floats, shared: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, and each study's score and information in its predictors and τ."""
        centre = (baselines[:, None] + self.jacobian[:, :-1] @ shared)[:, None]
        spread = shared[-1] * self.loading
        mode = np.zeros((len(centre), 1, spread.shape[1]))
        for _ in range(60):
            _, slope, curve = self._terms(centre + mode @ spread.T)
            curvature = np.eye(spread.shape[1]) + (spread.T * curve) @ spread
            step = (slope @ spread - mode) @ np.linalg.inv(curvature)
            reach = abs(step @ spread.T).max(axis=2, keepdims=True)
            mode += step / np.maximum(reach, 1)
            if reach.max() < 1e-6:
                break
        root = np.linalg.inv(np.linalg.cholesky(curvature))
        nodes = mode + self._nodes @ root
        shifts = nodes @ self.loading.T
        logs, slope, curve = self._terms(centre + shared[-1] * shifts)
        logs = logs.sum(axis=2) - (nodes**2).sum(axis=2) / 2 + self._log_weights
        shares = np.exp(logs - (top := logs.max(axis=1, keepdims=True)))
        totals = shares.sum(axis=1, keepdims=True)
        value = (top + np.log(totals)).sum() + np.log(np.diagonal(root, 0, 1, 2)).sum()
        shares = (shares / totals)[:, :, None]
        scores = np.concatenate([slope, (slope * shifts).sum(axis=2, keepdims=True)], axis=2)
        score = (shares * scores).sum(axis=1)
        scores -= score[:, None]
        information = -(shares * scores).swapaxes(1, 2) @ scores
        arms, cross = np.arange(centre.shape[2]), (shares * curve * shifts).sum(axis=1)
        information[:, arms, arms] += (shares * curve).sum(axis=1)
        information[:, arms, -1] += cross
        information[:, -1, arms] += cross
        information[:, -1, -1] += (shares * curve * shifts**2).sum(axis=(1, 2))
        return float(value), score, information


class Peak(NamedTuple):
    """A maximum: all parameters, the value, and the covariance of the coefficients and τ."""

    point: Floats
    value: float
    covariance: Floats


class ArmLikelihood:
    """The parameters are each informative study's baseline, the scaled coefficients, then τ."""

    def __init__(self, data: NetworkData) -> None:
        self.units = np.max([np.ptp(g.design, axis=1).max(axis=0) for g in data.arm_groups], axis=0)
        self._groups, self.silent = [], []
        for studies, design in data.arm_groups:
            raw = [data.trials[i].raw for i in studies]
            events = np.array([each["events"] for each in raw])
            size = np.array([each.get("n", each.get("time")) for each in raw])
            binomial = data.measure == "odds_ratio"
            used = events.any(axis=1) & ((events < size).any(axis=1) | (not binomial))
            self.silent += [data.labels[i] for i in studies[~used]]
            if used.any():
                group = _Group(events[used], size[used], design[used] / self.units, binomial)
                self._groups.append(group)
        if not self._groups:
            raise DataError("No study has events to compare. Use risk_difference(...).")
        self._edges = np.cumsum([0, *(len(group.events) for group in self._groups)])
        baselines = np.concatenate([group.baselines for group in self._groups])
        self.cold = np.r_[baselines, np.zeros(len(self.units)), _FIRST_TAU]
        self.shared = slice(len(baselines), None)

    @property
    def constant(self) -> float:
        """The part of the log-likelihood that no parameter changes."""
        return sum(group.constant for group in self._groups)

    def maximum(self, start: Floats, held: Floats | None = None) -> Peak:
        """Climb, keeping the combination `held` of the shared parameters as it starts."""
        evaluate = partial(self._newton, held)
        point = climb(lambda at: evaluate(at)[:3], start)[0]
        value, _, _, information = evaluate(point)
        return Peak(point, value, inverse(information))

    def _newton(self, held: Floats | None, point: Floats) -> tuple[float, Floats, float, Floats]:
        shared = point[self.shared]
        information = np.zeros((len(shared),) * 2)
        score = np.zeros(len(shared))
        value = gain = 0.0
        solved = []
        for group, start, stop in zip(self._groups, self._edges, self._edges[1:], strict=False):
            found, slopes, curves = group.local(point[start:stop], shared)
            jacobian, mixed = group.jacobian, curves[:, :, :-1].sum(axis=2)
            own = np.maximum(abs(mixed[:, :-1].sum(axis=1)), 1e-12)
            slope, cross = slopes[:, :-1].sum(axis=1), (mixed[:, None] @ jacobian)[:, 0]
            flat = jacobian.reshape(-1, len(shared))
            information += flat.T @ (curves @ jacobian).reshape(flat.shape) - cross.T / own @ cross
            score += slopes.ravel() @ flat - slope / own @ cross
            value, gain = value + found, gain + slope @ (slope / own)
            solved.append(np.c_[slope, cross] / own[:, None])
        free = np.eye(len(shared))
        if held is not None:
            free = np.linalg.qr(held[:, None], mode="complete")[0][:, 1:]
        step = free @ inverse(free.T @ information @ free) @ free.T @ score
        whole = np.r_[np.vstack(solved) @ np.r_[1, -step], step]
        return float(value), whole, float(gain + score @ step), information


class CountEstimates:
    """The maximum-likelihood fit, with Wald's and the profile likelihood's tests."""

    def __init__(self, data: NetworkData) -> None:
        self.likelihood = model = ArmLikelihood(data)
        self._peak = peak = model.maximum(model.cold)
        self.coefficients = peak.point[model.shared][:-1] / model.units
        self.covariance = peak.covariance[:-1, :-1] / np.outer(model.units, model.units)
        self.tau2 = float(peak.point[-1] ** 2) if abs(peak.point[-1]) > 1e-4 else 0.0
        self.is_regular = np.diag(peak.covariance)[:-1].max() < RUNAWAY_ERROR**2

    @property
    def log_likelihood(self) -> float:
        """At the maximum."""
        return self._peak.value + self.likelihood.constant

    def estimate(self, contrast: Floats) -> tuple[float, float]:
        """With its standard error, which is infinite if the counts put no bound on one side."""
        centre = float(contrast @ self.coefficients)
        error = math.sqrt(abs(contrast @ self.covariance @ contrast))
        if error * (size := 1 / abs(contrast / self.likelihood.units).max()) < RUNAWAY_ERROR:
            return centre, error
        return math.copysign(math.inf, centre) if abs(centre * size) > 10 else centre, math.inf

    def signed_root(self, contrast: Floats, null: float) -> float:
        """The root of the likelihood ratio, positive if the estimate is above `null`."""
        model, peak = self.likelihood, self._peak
        held = np.r_[contrast / model.units, 0]
        start = (peak.point if self.is_regular else model.cold).copy()
        along = np.r_[(peak.covariance @ held)[:-1], 0] if self.is_regular else held
        start[model.shared] += along * (null - held @ start[model.shared]) / (held @ along)
        start[-1] = max(abs(start[-1]), _FIRST_TAU)
        ratio = 2 * (peak.value - model.maximum(start, held).value)
        return math.copysign(math.sqrt(max(ratio, 0)), contrast @ self.coefficients - null)

    def profile_limit(self, contrast: Floats, critical: float, side: int) -> float:
        """The furthest value, below (−1) or above (1), whose signed root is within `critical`."""
        estimate, error = self.estimate(contrast)
        if side * estimate == math.inf:
            return estimate
        unit = abs(contrast / self.likelihood.units).max()
        inside = float(contrast @ self.coefficients)
        step, root = (
            side * min(1.2 * critical * error, 3 * unit),
            partial(self.signed_root, contrast),
        )
        return profile_limit(root, critical, inside, step, side * _FARTHEST * unit)
