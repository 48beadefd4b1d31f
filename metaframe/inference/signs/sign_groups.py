"""The usual sign test, whole in one kernel, for one group of studies or for many."""

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.inference.signs.sign_tail import KINDS, ROUNDING_MARGIN
from metaframe.kernels.signs import groups, tails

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
    groups.fit_groups(y.copy(), v.copy(), fixed.copy(), edges, kind, known, thresholds, out)
    return out
