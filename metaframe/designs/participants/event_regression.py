"""Logistic and Cox likelihoods of one trial, and their maxima, with Firth's penalty if need be.

statsmodels' ``GLM`` and ``PHReg`` return a large finite number where the maximum is infinite, and
have no such penalty.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.designs.participants.trial_fits import Columns, TrialFit
from metaframe.numerics.newton import RUNAWAY_ERROR, climb, inverse

_NUDGE = 1e-5


class Local(NamedTuple):
    """A log-likelihood at a point, its gradient, and its information matrix."""

    value: float
    score: Floats
    information: Floats


Likelihood = Callable[[Floats], Local]


def logistic(y: Floats, x: Floats) -> Likelihood:
    """That of yes-or-no outcomes."""
    return partial(_logistic_at, y, x)


def _logistic_at(y: Floats, x: Floats, beta: Floats) -> Local:
    eta = x @ beta
    risk, rest = special.expit(eta), special.expit(-eta)
    value = special.log_expit((2 * y - 1) * eta).sum()
    return Local(value, (y * rest - (1 - y) * risk) @ x, (x.T * (risk * rest)) @ x)


class Cox:
    """The partial likelihood, with Efron's rule for ties.

    Attributes
    ----------
    event_times : numpy.ndarray
        One for each event, the latest first.
    """

    def __init__(self, time: Floats, event: Floats, x: Floats) -> None:
        # Latest first, and events last among ties: a risk set is then a run from the top.
        order = np.lexsort([event, -time])
        self._x, times = np.c_[np.ones(len(x)), x[order]], -time[order]
        self._events = np.flatnonzero(event[order])
        self.event_times = -times[self._events]
        self._first = np.searchsorted(times[self._events], times[self._events], "left")
        self._after = np.searchsorted(times[self._events], times[self._events], "right")
        self._ends = self._events[self._after - 1]
        self._shares = (np.arange(len(self._events)) - self._first) / (self._after - self._first)

    def __call__(self, beta: Floats, weights: Floats | float = 1.0) -> Local:
        """`weights` multiply each event's part of the score and of the information."""
        x, events, first, after = self._x, self._events, self._first, self._after
        eta = x[:, 1:] @ beta
        eta = np.maximum(eta - eta.max(), -300)
        hazards = np.exp(eta)
        terms = x * hazards[:, None]
        sums = np.cumsum(terms, axis=0)
        tied = np.vstack([np.zeros(x.shape[1]), np.cumsum(terms[events], axis=0)])
        at_risk = sums[self._ends] - self._shares[:, None] * (tied[after] - tied[first])
        means, steps = at_risk[:, 1:] / at_risk[:, :1], weights / at_risk[:, 0]
        exposure = np.cumsum(np.bincount(self._ends, steps, len(x))[::-1])[::-1]
        exposure[events] -= np.bincount(first, self._shares * steps, len(events))[first]
        information = (x[:, 1:].T * (hazards * exposure)) @ x[:, 1:] - (means.T * weights) @ means
        score = ((x[events, 1:] - means).T * weights).sum(axis=1)
        return Local(eta[events].sum() - np.log(at_risk[:, 0]).sum(), score, information)


def maximum(likelihood: Likelihood, size: int, penalised: bool = False) -> tuple[Floats, Floats]:
    """The coefficients and their covariance. Firth's penalty is half the log of |information|."""

    def penalty(beta: Floats) -> float:
        return np.linalg.slogdet(likelihood(beta).information)[1] / 2

    def propose(beta: Floats) -> tuple[float, Floats, float]:
        value, score, information = likelihood(beta)
        if penalised:
            value += np.linalg.slogdet(information)[1] / 2
            slopes = [penalty(beta + h) - penalty(beta - h) for h in _NUDGE * np.eye(size)]
            score = score + np.array(slopes) / (2 * _NUDGE)
            # The penalty is about as curved as half an event for each coefficient.
            information = information + np.eye(size) / 8
        step = inverse(information) @ score
        return value, step, float(score @ step)

    beta = climb(propose, np.zeros(size))[0]
    return beta, inverse(likelihood(beta).information)


def event_regression(likelihood: Likelihood, size: int, columns: Columns) -> TrialFit | None:
    """By maximum likelihood, unless that is infinite."""
    if np.linalg.eigvalsh(likelihood(np.zeros(size)).information)[0] < 1e-9:
        return None
    beta, covariance = maximum(likelihood, size)
    if penalised := bool(np.diag(covariance).max() > RUNAWAY_ERROR**2):
        beta, covariance = maximum(likelihood, size, penalised=True)
    return TrialFit(columns, beta, covariance, penalised)
