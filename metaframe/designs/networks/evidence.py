"""Each comparison's direct evidence, and what the rest of the network says of it."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.parallel import map_chunks, one_blas_thread
from metaframe._support.types import Flags, Floats, Ints
from metaframe.designs.networks.base_fit import BaseNetworkFit
from metaframe.designs.networks.count_posterior import CountPosterior
from metaframe.designs.networks.count_split import can_split, split_counts
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.posterior import (
    contrast_variances,
    known_tau,
    regressions,
    tau_posterior,
)
from metaframe.errors import NotApplicableError
from metaframe.numerics.mixture_rows import MixtureRows

Pair = tuple[str, str]
SOURCES = ("direct", "indirect", "network")
# Counts are fitted again for each direct comparison: the most comparisons times studies.
_MOST_SPLIT = 50_000


class Direct(NamedTuple):
    """The pairs that some study compares, and a result for each such study and pair.

    `pair` and `study` are each result's positions. The reference is always the second of a pair.
    """

    pairs: list[Pair]
    pair: Ints
    study: Ints
    y: Floats
    v: Floats

    @property
    def names(self) -> list[str]:
        """The pairs, as ``fit[name]`` takes them."""
        return [" vs ".join(pair) for pair in self.pairs]

    @property
    def counts(self) -> Ints:
        """How many studies each pair has."""
        return np.bincount(self.pair)

    def pooled(self, taus: Floats) -> tuple[Floats, Floats]:
        """Each pair's inverse-variance estimate and its variance, with a column for each τ."""
        weights = 1 / (self.v[:, None] + taus**2)
        starts = np.cumsum(self.counts) - self.counts
        totals = np.add.reduceat(weights, starts)
        return np.add.reduceat(weights * self.y[:, None], starts) / totals, 1 / totals


def every_pair(data: NetworkData) -> list[Pair]:
    """All pairs of treatments, those with the reference first."""
    names = sorted(data.treatments, key=lambda name: name != data.reference)
    return [(later, name) for i, name in enumerate(names) for later in names[i + 1 :]]


def direct_results(data: NetworkData) -> Direct:
    """The studies' results by pair, in the order of `every_pair`."""
    results = []
    for study, treatment, versus, y, v in data.comparisons():
        if treatment == data.reference:
            results.append(((versus, treatment), study, -y, v))
        else:
            results.append(((treatment, versus), study, y, v))
    results.sort(key=lambda result: (result[0][1] != data.reference, result[0][::-1]))
    own, studies, ys, vs = zip(*results, strict=True)
    places = {pair: i for i, pair in enumerate(dict.fromkeys(own))}
    positions = np.array([places[pair] for pair in own])
    return Direct(list(places), positions, np.array(studies), np.array(ys), np.array(vs))


def check_plain(data: NetworkData, asked: str) -> None:
    """Refuse a network in which a pair's studies do not all estimate one thing of their own."""
    if data.has_moderators:
        raise NotApplicableError(f"{asked} takes no moderators. Fit the network without.")
    if data.components is not None:
        raise NotApplicableError(
            f"{asked} needs an effect for each treatment. Fit the network without components=, or "
            "use additivity()."
        )


class _Split(NamedTuple):
    """A row for each direct comparison, and a column for each τ."""

    direct: Floats
    direct_variance: Floats
    network: Floats
    share: Floats
    log_likelihood: Floats

    @property
    def rest(self) -> Floats:
        """The indirect share."""
        return np.maximum(1 - self.share, 1e-12)

    @property
    def z(self) -> Floats:
        """Direct less indirect, in standard errors; which is also direct less network."""
        return (self.direct - self.network) / np.sqrt(self.direct_variance * self.rest)

    def rows(self, chosen: Flags) -> "_Split":
        return _Split._make([*(each[chosen] for each in self[:4]), self.log_likelihood])


def _split(data: NetworkData, direct: Direct, taus: Floats) -> _Split:
    rows = data.regression_rows
    fits = regressions(rows.y, rows.v, rows.design.matrix, taus)
    contrasts = np.array([data.coding[a] - data.coding[b] for a, b in direct.pairs])
    estimates, variances = direct.pooled(taus)
    shares = contrast_variances(contrasts, fits.covariances) / variances
    return _Split(estimates, variances, contrasts @ fits.means.T, shares, fits.log_likelihood)


def direct_shares(data: NetworkData, direct: Direct, tau2: float) -> Floats:
    """How much of each direct comparison's precision is its own, at this τ²."""
    shares = _split(data, direct, np.sqrt([tau2])).share[:, 0]
    return np.where(shares > 1 - 1e-8, 1.0, shares)


def splits_counts(fit: BaseNetworkFit) -> bool:
    """Whether direct and indirect evidence come from the counts, and not from estimates."""
    if not fit.uses_counts or not isinstance(fit.posterior, CountPosterior):
        return False
    return fit.data.k * len(direct_results(fit.data).pairs) <= _MOST_SPLIT


def has_indirect_evidence(fit: BaseNetworkFit) -> bool:
    """Whether some comparison has both direct and indirect evidence."""
    direct = direct_results(fit.data)
    looped = np.flatnonzero(direct_shares(fit.data, direct, 0.0) < 1)
    if splits_counts(fit):
        return any(can_split(fit.data, direct.pairs[i]) for i in looped)
    return len(looped) > 0


def evidence_table(fit: BaseNetworkFit) -> pd.DataFrame:
    """The rows of `Inconsistency.tidy`."""
    if fit.evidence is None:
        fit.evidence = _evidence_table(fit)
    return fit.evidence.copy()


def _evidence_table(fit: BaseNetworkFit) -> pd.DataFrame:
    data = fit.data
    direct = direct_results(data)
    shares = direct_shares(data, direct, fit.tau2 or 0.0)
    contrasts = np.array([data.coding[a] - data.coding[b] for a, b in direct.pairs])
    network = fit.comparison_table(contrasts)[:, :3].T
    limits = {"direct": network.copy(), "indirect": network * math.nan, "network": network}
    p = np.full(len(shares), math.nan)
    looped = shares < 1
    if looped.any() and splits_counts(fit):
        found = _of_counts(fit, [direct.pairs[i] for i in np.flatnonzero(looped)]).T
        limits["direct"][:, looped] = found[:3]
        limits["indirect"][:, looped] = found[3:6]
        p[looped] = found[6]
    elif looped.any():
        own, rest, p[looped] = _both_sources(fit, direct, looped)
        limits["direct"][:, looped] = own.central(fit.level)
        limits["indirect"][:, looped] = rest.central(fit.level)
    table = {"target": direct.names, "studies": direct.counts, "direct_share": shares}
    for source in SOURCES:
        names = source, f"{source}_low", f"{source}_high"
        table |= dict(zip(names, data.scale.to_natural(limits[source]), strict=True))
    return pd.DataFrame(table | {"p_value": p})


def _of_counts(fit: BaseNetworkFit, pairs: list[Pair]) -> Floats:
    whole = fit.posterior
    assert isinstance(whole, CountPosterior)

    def one(start: int, stop: int) -> Floats:
        return split_counts(fit.data, whole, pairs[start], fit.level)

    with one_blas_thread:
        return np.array(map_chunks(one, len(pairs), 1, "Direct and indirect evidence"))


def _both_sources(
    fit: BaseNetworkFit, direct: Direct, looped: Flags
) -> tuple[MixtureRows, MixtureRows, Floats]:
    """From estimates, by back-calculation: the direct and indirect evidence, and their p-value."""
    data = fit.data
    prior = fit.tau_prior
    common = _split(data, direct, np.zeros(1)).rows(looped)
    least_spread = common.direct_variance / common.rest

    def apart(taus: Floats) -> Floats:
        """The likelihood of τ once a comparison's two sources may differ."""
        split = _split(data, direct, taus).rows(looped)
        # Indirect evidence from within multi-arm studies fades as τ grows. That says nothing of τ.
        most = least_spread * (1 + taus**2 / data.regression_rows.v.min())
        spread = np.minimum(split.direct_variance / split.rest, most)
        return split.log_likelihood + (split.z**2 + np.log(spread)) / 2

    # With one degree of freedom, a disagreement is all that there is to judge τ by.
    is_testable = prior is None or prior.proper or data.regression_rows.residual_df > 1
    if prior is None:
        grid = known_tau(fit.tau2 or 0.0)
    elif is_testable:
        grid = tau_posterior(apart, data.regression_rows, prior)
    else:
        grid = fit.posterior.grid
    split = _split(data, direct, grid.values).rows(looped)
    rest = split.rest
    indirect = (split.network - split.share * split.direct) / rest
    below, above = ((grid.masses * special.ndtr(side * split.z)).sum(axis=1) for side in (-1, 1))
    return (
        MixtureRows(grid.masses, split.direct, split.direct_variance),
        MixtureRows(grid.masses, indirect, split.direct_variance * split.share / rest),
        2 * np.minimum(below, above) if is_testable else below * math.nan,
    )
