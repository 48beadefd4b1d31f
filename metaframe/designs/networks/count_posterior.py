"""A network's posterior from its arms' counts, with no continuity correction.

An arm's predictor is its study's baseline, which has a flat prior, plus its treatment's effect,
plus a normal error with variance τ²/2. At each τ, expectation propagation finds the normal
stand-in for each arm's likelihood under which that arm keeps its true posterior mean and variance.
A comparison's posterior then gets back the skew that the stand-ins lack, arm by arm.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.designs.networks.arms import Trial
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.posterior import GridPosterior, known_tau, tau_range
from metaframe.errors import DataError
from metaframe.methods.priors import Prior
from metaframe.numerics.mixture_rows import PLACES, MixtureRows, bends_of
from metaframe.numerics.quadrature import panel_rule
from metaframe.numerics.scale_grid import ScaleGrid, scale_grid

_TAU_NODES = 16
_ARM_NODES = 24
# An arm's posterior is integrated over this many of its SDs on each side.
_REACH = 6.5
_MOST_SWEEPS = 80
_SETTLED = 2e-3
# The skew of a comparison, and an arm's part in it, beyond which a cubic term will not do.
_MUCH_SKEW = 0.3
_LARGE_PART = 0.01
_COARSE_PLACES = PLACES[::4]
_AT_ONCE = 500_000


def _logit(eta: Floats, events: Floats, n: Floats) -> Floats:
    return events * eta - n * np.log1p(np.exp(np.minimum(eta, 500)))


def _log_risk(eta: Floats, events: Floats, n: Floats) -> Floats:
    return events * eta + (n - events) * np.log(-np.expm1(eta))


def _log_rate(eta: Floats, events: Floats, time: Floats) -> Floats:
    return events * eta - time * np.exp(np.minimum(eta, 200))


def _risk(eta: Floats, events: Floats, n: Floats) -> Floats:
    return special.xlogy(events, eta) + special.xlog1py(n - events, -eta)


class Law(NamedTuple):
    """An arm's log-likelihood, its predictor's range, the SD of an effect's prior, the most τ."""

    name: str
    log_likelihood: Callable[[Floats, Floats, Floats], Floats]
    bounds: tuple[float, float]
    effect_sd: float
    most_tau: float


# Günhan, Röver and Friede (2020): 95% of ratios lie between 1/250 and 250.
_RATIO_SD = 2.82
LAWS = {
    "odds_ratio": Law("binomial", _logit, (-np.inf, np.inf), _RATIO_SD, 8.0),
    "risk_ratio": Law("binomial", _log_risk, (-np.inf, 0.0), _RATIO_SD, 8.0),
    "rate_ratio": Law("Poisson", _log_rate, (-np.inf, np.inf), _RATIO_SD, 8.0),
    "risk_difference": Law("binomial", _risk, (0.0, 1.0), 1.0, 1.0),
}


class _Arms(NamedTuple):
    """The arms that carry information, study by study; `starts` has each study's first."""

    events: Floats
    sizes: Floats
    design: Floats
    studies: Ints
    starts: Ints


class _State(NamedTuple):
    """The normal posterior at each τ, given stand-ins exp(shift × η − precision × η² / 2).

    `loadings` times the coefficients' covariance is their covariance with each arm's η.
    """

    precisions: Floats
    shifts: Floats
    means: Floats
    covariances: Floats
    arm_means: Floats
    arm_sds: Floats
    loadings: Floats
    log_volume: Floats


def is_silent(measure: str, trial: Trial) -> bool:
    """Whether a study's counts say nothing of this measure."""
    events = trial.raw["events"]
    no_events = measure != "risk_difference" and not events.any()
    return bool(no_events or (measure == "odds_ratio" and (events == trial.raw["n"]).all()))


def silent_studies(data: NetworkData) -> list[str]:
    """The studies whose counts say nothing of the network's measure."""
    studies = zip(data.labels, data.trials, strict=True)
    return [label for label, trial in studies if is_silent(data.measure, trial)]


def _arms_of(data: NetworkData) -> _Arms:
    used = [
        (data.trials[study].raw, rows)
        for studies, design in data.arm_groups
        for study, rows in zip(studies, design, strict=True)
        if not is_silent(data.measure, data.trials[study])
    ]
    if not used:
        raise DataError("No study has events to compare. Use risk_difference(...).")
    size = "time" if data.measure == "rate_ratio" else "n"
    lengths = np.array([len(rows) for _, rows in used])
    return _Arms(
        np.concatenate([raw["events"] for raw, _ in used]),
        np.concatenate([raw[size] for raw, _ in used]),
        np.vstack([rows for _, rows in used]),
        np.arange(len(used)).repeat(lengths),
        np.cumsum(lengths) - lengths,
    )


def _first_stand_ins(measure: str, arms: _Arms) -> tuple[Floats, Floats]:
    """The usual estimates with half an event added, as precisions and shifts."""
    events = arms.events + 0.5
    if measure == "rate_ratio":
        return events, events * np.log(events / arms.sizes)
    n = arms.sizes + 1
    risks = events / n
    if measure == "odds_ratio":
        precisions = events * (1 - risks)
        return precisions, precisions * special.logit(risks)
    if measure == "risk_ratio":
        precisions = events / (1 - risks)
        return precisions, precisions * np.log(risks)
    return n / (risks * (1 - risks)), n / (1 - risks)


def _prior_precision(data: NetworkData, sd: float) -> Floats:
    """Every comparison or component has this SD, and so has a slope over its column's range."""
    units = np.max([np.ptp(group.design, axis=1).max(axis=0) for group in data.arm_groups], axis=0)
    precision = np.diag(units**2)
    if data.components is None:
        n = len(data.treatments)
        precision[: n - 1, : n - 1] = 2 * (np.eye(n - 1) - 1 / n)
    return precision / sd**2


class CountPosterior(GridPosterior):
    """The posterior from the counts. With no prior for τ, that is 0.

    `whole` is the posterior of τ in the network that these arms were taken from. It bounds τ here,
    or is τ's posterior if these arms do not show τ.
    """

    def __init__(
        self,
        data: NetworkData,
        prior: Prior | None,
        whole: ScaleGrid | None = None,
        shows_tau: bool = True,
    ) -> None:
        self.law = LAWS[data.measure]
        self._arms = _arms_of(data)
        self._precision = _prior_precision(data, self.law.effect_sd)
        self.prior = prior
        precisions, shifts = _first_stand_ins(data.measure, self._arms)
        self._taus = np.zeros(1)
        self._state = self._solve(precisions[None], shifts[None])
        if prior is None or not shows_tau:
            grid = whole or known_tau(0.0)
            self._log_density(grid.values)
        elif whole is not None:
            span = prior.support[0], whole.values[-1]
            grid = scale_grid(self._log_density, whole.unit, span, _TAU_NODES)
        else:
            unit, (low, high) = tau_range(data.regression_rows, prior)
            high = min(high, max(self.law.most_tau, 2 * low))
            grid = scale_grid(self._log_density, unit, (low, high), _TAU_NODES)
        super().__init__(grid, self._state.means, self._state.covariances)

    def _log_density(self, taus: Floats) -> Floats:
        """Fit the stand-ins at each τ, starting from those of the nearest τ so far."""
        nearest = abs(taus[:, None] - self._taus).argmin(axis=1)
        precisions = self._state.precisions[nearest]
        shifts = self._state.shifts[nearest]
        self._taus = taus
        pace = 1.0
        last = np.inf
        for _ in range(_MOST_SWEEPS):
            self._state = state = self._solve(precisions, shifts)
            places, logs = self._true_posteriors(
                state.arm_means, state.arm_sds, precisions, shifts, slice(None)
            )
            totals, centres, spreads, self._skews = _moments(places, logs)
            density = state.log_volume + totals.sum(axis=1)
            if self.prior is not None:
                density += self.prior.log_density(taus)
            # A τ with next to no mass need not settle.
            matters = np.exp((density - density.max()) / 4)[:, None]
            change = (np.maximum(abs(centres), abs(spreads - 1) / 2) * matters).max()
            if change < _SETTLED:
                break
            if change > 0.9 * last:
                pace = max(0.7 * pace, 0.3)
            last = change
            gain = np.maximum((1 / spreads - 1) / state.arm_sds**2, -0.9 * precisions)
            move = centres * state.arm_sds
            precisions = precisions + pace * gain
            shifts = shifts + pace * (gain * (state.arm_means + move) + move / state.arm_sds**2)
        return density

    def _solve(self, precisions: Floats, shifts: Floats) -> _State:
        arms = self._arms
        noise = self._taus[:, None] ** 2 / 2
        kept = 1 / (1 + precisions * noise)
        weights = precisions * kept
        pulls = shifts * kept
        totals = np.add.reduceat(weights, arms.starts, axis=1)
        baselines = np.add.reduceat(pulls, arms.starts, axis=1) / totals
        sums = np.add.reduceat(weights[:, :, None] * arms.design, arms.starts, axis=1)
        centred = arms.design - (sums / totals[:, :, None])[:, arms.studies]
        information = (centred.swapaxes(1, 2) * weights[:, None]) @ centred + self._precision
        covariances = np.linalg.inv(information)
        scores = pulls[:, None] @ centred
        means = (scores @ covariances)[:, 0]
        fitted = baselines[:, arms.studies] + (centred @ means[:, :, None])[:, :, 0]
        errors = 1 / totals[:, arms.studies] + (centred @ covariances * centred).sum(axis=2)
        volume = (np.log(kept) + shifts * pulls * noise).sum(axis=1)
        volume += (baselines**2 * totals - np.log(totals)).sum(axis=1)
        volume += (scores[:, 0] * means).sum(axis=1) - np.linalg.slogdet(information)[1]
        return _State(
            precisions,
            shifts,
            means,
            np.asarray(covariances),
            arm_means=(fitted + shifts * noise) * kept,
            arm_sds=np.sqrt(errors * kept**2 + noise * kept),
            loadings=centred * kept[:, :, None],
            log_volume=volume / 2,
        )

    def _true_posteriors(
        self, means: Floats, sds: Floats, precisions: Floats, shifts: Floats, arms: Ints | slice
    ) -> tuple[Floats, Floats]:
        """Nodes in SDs from each mean, and their log masses once a stand-in gives way to its arm.

        The nodes run along a new first axis, and the arms along the last.
        """
        low, high = self.law.bounds
        starts = np.maximum((low - means) / sds, np.minimum((high - means) / sds - 3, -_REACH))
        stops = np.minimum((high - means) / sds, np.maximum(starts + 3, _REACH))
        nodes, weights = panel_rule(np.zeros(1), np.ones(1), _ARM_NODES)
        shape = (-1, *np.ones(means.ndim, dtype=int))
        places = starts + (stops - starts) * nodes.reshape(shape)
        eta = means + sds * places
        logs = self.law.log_likelihood(eta, self._arms.events[arms], self._arms.sizes[arms])
        logs += eta * (precisions / 2 * eta - shifts) - places**2 / 2
        logs += np.log(weights).reshape(shape)
        logs += np.log(stops - starts)
        return places, logs

    def mixtures(self, contrasts: Floats) -> MixtureRows:
        normal = super().mixtures(contrasts)
        state = self._state
        links = (state.loadings @ (state.covariances @ contrasts.T)).transpose(2, 0, 1)
        correlations = links / (state.arm_sds * np.sqrt(normal.variances)[:, :, None])
        parts = correlations**2 * correlations * self._skews
        sizes = self.grid.masses @ abs(parts)
        large = (sizes > _LARGE_PART) & (sizes.sum(axis=1, keepdims=True) > _MUCH_SKEW)
        skews = (parts * ~large[:, None]).sum(axis=2)
        # The cubic term is kept from turning the density up again, far from its centre.
        near = np.clip(PLACES, -4, 4)
        logs = skews[:, :, None] * (near**3 - 3 * near) / 6 - PLACES**2 / 2
        rows, arms = np.nonzero(large)
        if len(rows):
            logs[np.unique(rows)] += self._corrections(rows, arms, correlations[rows, :, arms].T)
        return replace(normal, bends=bends_of(logs))

    def _corrections(self, rows: Ints, arms: Ints, correlations: Floats) -> Floats:
        """For each distinct row, τ and place: what its arms' likelihoods add to the log density."""
        from scipy.interpolate import PchipInterpolator

        state = self._state
        size = _AT_ONCE // (_TAU_NODES * _ARM_NODES * len(_COARSE_PLACES))
        found = []
        for start in range(0, len(arms), size):
            own = arms[start : start + size]
            rho = correlations[:, start : start + size]
            sds = state.arm_sds[:, own]
            means = state.arm_means[:, own] + _COARSE_PLACES[:, None, None] * rho * sds
            sds = sds * np.sqrt(np.maximum(1 - rho**2, 1e-6))
            stand_ins = state.precisions[:, own], state.shifts[:, own]
            logs = self._true_posteriors(means, sds, *stand_ins, own)[1]
            top = logs.max(axis=0)
            found.append(top + np.log(np.exp(np.maximum(logs - top, -40)).sum(axis=0)))
        firsts = np.unique(rows, return_index=True)[1]
        totals = np.add.reduceat(np.concatenate(found, axis=2), firsts, axis=2)
        return PchipInterpolator(_COARSE_PLACES, totals)(PLACES).T


def _moments(places: Floats, logs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Along the first axis: the log of the total mass, the mean, the variance and the skewness."""
    top = logs.max(axis=0)
    masses = np.exp(np.maximum(logs - top, -40))
    totals = masses.sum(axis=0)
    centres = (masses * places).sum(axis=0) / totals
    left = places - centres
    squares = masses * left**2
    spreads = np.maximum(squares.sum(axis=0) / totals, 0.05)
    return top + np.log(totals), centres, spreads, (squares * left).sum(axis=0) / totals
