"""The covariance of the random coefficients, as a table and as draws."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe.core.hooks import Truth
from metaframe.numerics.mixtures import covariance_root


def component_table(
    names: Sequence[str], between: Floats, linked: Flags | None = None
) -> pd.DataFrame:
    """``component, parameter, estimate``: each variance, then each correlation that was fitted."""
    variances = np.diag(between)
    rows = [(name, "variance", value) for name, value in zip(names, variances, strict=True)]
    for i, j in combinations(range(len(names)), 2):
        if linked is None or linked[i, j]:
            rows.append((f"{names[i]} and {names[j]}", "correlation", correlation(between, i, j)))
    return pd.DataFrame(rows, columns=["component", "parameter", "estimate"])


def correlation(between: Floats, i: int, j: int) -> float:
    """The correlation of two coefficients; NaN if either does not vary."""
    product = between[i, i] * between[j, j]
    if not product > 0:
        return math.nan
    return float(np.clip(between[i, j] / math.sqrt(product), -1, 1))


def drawn_deviations(between: Floats, k: int, truth: Truth, rng: np.random.Generator) -> Floats:
    """A row of random coefficients for each of `k` new studies."""
    return truth.deviates(rng, (k, len(between))) @ covariance_root(between)
