"""From the studies to the confidence distribution of each rank."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metaframe._support.threads import map_chunks, with_progress
from metaframe._support.types import Floats, Ints
from metaframe.inference.ordered.cd_distributions import (
    Distribution,
    Normal,
    OrderStatistic,
    Sampled,
)
from metaframe.inference.ordered.cd_options import CDOptions
from metaframe.inference.ordered.cd_studies import Studies
from metaframe.inference.ordered.cd_tuning import tune
from metaframe.kernels.ordered.windows import window_means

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
