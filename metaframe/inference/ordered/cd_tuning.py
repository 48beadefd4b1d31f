"""Choosing the kernel's bandwidths by rehearsing the method on data whose truth is known."""

import numpy as np

from metaframe._support.threads import map_chunks
from metaframe._support.types import Floats, Ints
from metaframe.inference.ordered.cd_studies import Studies
from metaframe.kernels.ordered.tuning import DRAWS, STEPS, count_below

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
