"""From the studies to the confidence distribution of each rank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metaframe._support.parallel import map_chunks, with_progress
from metaframe._support.types import Floats, Ints
from metaframe.core.strategy import FitT_co
from metaframe.kernels.ordered import DRAWS, STEPS, count_below, window_means
from metaframe.methods.ordered.cd_studies import (
    Distribution,
    Normal,
    OrderStatistic,
    Sampled,
    Studies,
)
from metaframe.methods.ordered.ranked_fit import RankOptions


@dataclass(frozen=True)
class CDOptions(RankOptions[FitT_co]):
    """The options of `CDKernel`, which documents and checks them."""

    weights: str = "kernel"
    inverse_variance: bool = False
    bandwidth: float | tuple[float, float] | None = None
    study_cd: str = "normal"
    draws: int = 20_000
    seed: int = 0


BATCHES, BATCH_SIZE = 20, 40
# The candidate bandwidths are WIDEST · u² · τ_N, for even steps of u from 0 to 1.
WIDEST = 2.5
# The 97.5th percentile of the loss for 40 values that are truly uniform.
TOLERANCE = 0.014


def tune(studies: Studies, weights: Floats | None, places: Ints) -> Floats:
    """The left and right bandwidths, a row for each place (rank − 1)."""
    u = np.linspace(0, 1, STEPS)
    widest = WIDEST * np.sqrt(studies.sigma * studies.se[places])
    losses = _losses(studies, weights, places, widest[:, None] * u**2)
    admissible = losses < losses.min(axis=(1, 2), keepdims=True) + TOLERANCE
    shares = admissible / admissible.sum(axis=(1, 2), keepdims=True)
    # A mean of the bandwidths themselves is pulled out to the few very wide pairs. It then lands
    # where neighbouring studies flicker in and out of the window, which widens the interval.
    steps = np.column_stack([shares.sum(axis=2) @ u, shares.sum(axis=1) @ u])
    return widest[:, None] * steps**2


def _losses(studies: Studies, weights: Floats | None, places: Ints, grids: Floats) -> Floats:
    """How far from uniform the confidence distribution is at the truth, for each pair."""
    targets = np.sort(studies.truths)[places]
    weighted, weights = weights is not None, np.ones(studies.k) if weights is None else weights
    counts = np.empty((BATCHES, len(places), STEPS, STEPS, BATCH_SIZE), dtype=np.int16)

    def rehearse(start: int, stop: int) -> None:
        for batch in range(start, stop):
            pool, rows, shifts = studies.rehearse(batch, BATCH_SIZE, DRAWS)
            count_below(
                pool, rows, shifts, weights, weighted, places, targets, grids, counts[batch]
            )

    map_chunks(rehearse, BATCHES, 5 if studies.k * len(places) < 500 else 1, "tuning bandwidths")
    n = BATCHES * BATCH_SIZE
    uniform = (DRAWS * np.arange(1, n + 1) / (n + 1)).astype(np.float32)
    losses = np.empty(counts.shape[1:4])
    for j in range(len(places)):
        ordered = np.sort(np.concatenate(counts[:, j], axis=-1))
        errors = ordered - uniform
        losses[j] = np.einsum("ijk,ijk->ij", errors, errors) / (n * DRAWS**2)
    return losses


# Draws are made in batches of about this many numbers, which stay in the processor's cache.
_BATCH_NUMBERS = 50_000
_RANKS_AT_ONCE = 32


class RankResult(NamedTuple):
    """One rank's confidence distribution, and the window behind it if there is one."""

    distribution: Distribution
    bandwidths: tuple[float, float] | None = None


def analyse_ranks(options: CDOptions, studies: Studies, ranks: Sequence[int]) -> list[RankResult]:
    """The results for ascending ranks. None depends on which others are asked for with it."""
    places = np.array(ranks, dtype=np.int64) - 1
    y, se = studies.y, studies.se
    if options.study_cd == "normal" and options.weights == "naive":
        return [RankResult(Normal(float(y[place]), float(se[place]))) for place in places]
    if options.study_cd == "normal" and options.weights == "bootstrap":
        return [RankResult(OrderStatistic(y, se, int(place))) for place in places]
    if options.weights != "kernel":
        windows = None if options.weights == "naive" else np.zeros((len(places), 2))
        return [RankResult(each) for each in _sample(studies, None, places, windows, options.draws)]
    weights = (se.min() / se) ** 2 if options.inverse_variance else None
    if options.bandwidth is None:
        bandwidths = tune(studies, weights, places)
    else:
        bandwidths = np.full((len(places), 2), options.bandwidth, dtype=float)
    sampled = _sample(studies, weights, places, bandwidths, options.draws)
    return [
        RankResult(each, (float(left), float(right)))
        for each, (left, right) in zip(sampled, bandwidths, strict=True)
    ]


def rank_table(
    options: CDOptions, studies: Studies, known: dict[int, Distribution], level: float
) -> Floats:
    """Every rank's estimate and limits. A few ranks at a time keeps the memory small."""
    rows = {rank: (each.mean, *each.interval(level)) for rank, each in known.items()}
    rest = [rank for rank in range(1, studies.k + 1) if rank not in known]
    groups = [rest[i : i + _RANKS_AT_ONCE] for i in range(0, len(rest), _RANKS_AT_ONCE)]
    for group in with_progress(groups, len(groups), "ranks"):
        for rank, (each, _) in zip(group, analyse_ranks(options, studies, group), strict=True):
            rows[rank] = (each.mean, *each.interval(level))
    return np.array([rows[rank] for rank in sorted(rows)])


def study_shares(
    options: CDOptions, studies: Studies, windows: dict[int, tuple[float, float]]
) -> Floats:
    """Each study's average share of the windows round these ranks, in the order of the data."""
    shares = np.zeros(studies.k)
    if options.weights == "naive":
        shares[studies.order[[rank - 1 for rank in windows]]] = 1
        return shares
    drawn = studies.draw(0, min(int(options.draws), 40 * _BATCH_NUMBERS // studies.k))
    ordered = np.sort(drawn, axis=0)
    weights = (studies.se.min() / studies.se[:, None]) ** 2 if options.inverse_variance else 1.0
    for rank, (left, right) in windows.items():
        distances = drawn - ordered[rank - 1]
        inside = weights * ((distances >= -left) & (distances <= right))
        shares[studies.order] += (inside / inside.sum(axis=0)).mean(axis=1)
    return shares


def _sample(
    studies: Studies, weights: Floats | None, places: Ints, bandwidths: Floats | None, draws: int
) -> list[Sampled]:
    """Means within the windows; or, with no windows, the draws of the studies at `places`."""
    size = max(2 * (_BATCH_NUMBERS // (2 * studies.k)), 200)
    weighted, weights = weights is not None, np.ones(studies.k) if weights is None else weights

    def batch(start: int, stop: int) -> Floats:
        drawn = studies.draw(start // size, stop - start)
        if bandwidths is None:
            return drawn[places]
        means = np.empty((len(places), stop - start))
        window_means(drawn, weights, weighted, places, bandwidths, means)
        return means

    sample = np.sort(np.hstack(map_chunks(batch, int(draws), size, "drawing")))
    return [Sampled(row + studies.origin) for row in sample]
