"""The usual sign test, whole in one kernel, for one group of studies or for many."""

from collections.abc import Callable

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.groups import StudyGroups
from metaframe.inference.group_fits import GroupFits
from metaframe.inference.signs.sign_tail import KINDS, ROUNDING_MARGIN
from metaframe.inference.signs.unbounded import unbounded_warning
from metaframe.inference.sparse import sparse_groups
from metaframe.inference.ties import rounding_error
from metaframe.kernels.signs import tails
from metaframe.kernels.signs.groups import fit_groups

# Beyond this many studies nearly all the time goes on counting, which `SignTail` can remember.
MOST_IN_ONE_KERNEL = 20
# What one fit spends in Python outside that kernel.
STEPS_PER_FIT = 3_000


def fit_in_kernel(
    y: Floats,
    v: Floats,
    edges: Ints,
    scores: str | Floats,
    tau2: str | float,
    level: float,
    split: float,
) -> Floats:
    """A row for each group: the estimate, the limits, and the lower and upper tails at 0.

    The test is about the centre, `tau2` is not "median", and no group has tied effects.
    """
    kind, fixed = (KINDS[scores], v) if isinstance(scores, str) else (tails.FIXED, scores)
    known, alpha = tails.MOMENT if isinstance(tau2, str) else float(tau2), 1 - level
    thresholds = alpha * split * ROUNDING_MARGIN, alpha * (1 - split) * ROUNDING_MARGIN
    out = np.empty((len(edges) - 1, 5))
    # Fresh copies, because numba would compile again for read-only arrays.
    fit_groups(y.copy(), v.copy(), fixed.copy(), edges, kind, known, thresholds, out)
    return out


def sign_groups(
    scores: str | Callable[[Floats], Floats],
    tau2: str | float,
    split: float,
    level: float,
    groups: StudyGroups,
) -> GroupFits:
    """The rows of `SignTestFit`. `scores` is a kind of score, or fixed ones from the variances."""
    done = (groups.sizes <= MOST_IN_ONE_KERNEL) & ~sparse_groups(groups) & ~_tied(groups)
    usual = groups.keep(done)
    given = scores if isinstance(scores, str) else scores(usual.v)
    centre, low, high, below, above = fit_in_kernel(
        usual.y, usual.v, usual.edges, given, tau2, level, split
    ).T
    numbers = np.full((len(done), 6), np.nan)
    numbers[done, 0], numbers[done, 4], numbers[done, 5] = centre, low, high
    if groups.left_side.scale.null is not None:
        numbers[done, 3] = np.minimum(np.minimum(below / split, above / (1 - split)), 1)
    sizes = np.unique(usual.sizes).tolist()
    return GroupFits(
        numbers, done, {k: " ".join(unbounded_warning(k, level, 0.5, split)) for k in sizes}
    )


def _tied(groups: StudyGroups) -> Flags:
    """The groups in which an effect may tie with another, or with 0."""
    group, starts = np.repeat(np.arange(len(groups.sizes)), groups.sizes), groups.edges[:-1]
    y, rounding = groups.y[np.lexsort((groups.y, group))], rounding_error(groups.y)
    gaps = np.diff(y, prepend=0)
    gaps[starts] = np.inf
    return groups.any_in_group((gaps <= rounding) | (np.abs(y) <= rounding))
