"""Whether a printed estimate lies in the middle of its interval, as far as rounding can tell."""

from collections.abc import Callable

import numpy as np

from metaframe._support.types import Flags, Floats

# Exact and likelihood intervals are a little lopsided, so this share of the half-width is let by.
_LOPSIDED = 0.05
_MOST_DIGITS = 9


def last_places(printed: Floats) -> Floats:
    """The unit of each number's last digit. Each column holds numbers that were printed together.

    Trailing zeros are lost in a float, so a column is taken to share either its decimals or its
    significant digits, at least two; whichever is the coarser for each number.
    """
    sizes = np.where(printed == 0, 1.0, abs(printed))
    first = np.floor(np.log10(sizes) + 1e-12)
    shifted = sizes / 10**first * 10.0 ** np.arange(_MOST_DIGITS)[:, None, None]
    digits = 1 + (abs(shifted - np.rint(shifted)) > 1e-12 * shifted).sum(axis=0)
    by_decimals = np.minimum((first - digits + 1).min(axis=0), 0)
    by_digits = np.where(printed == 0, -np.inf, first - np.maximum(digits.max(axis=0), 2) + 1)
    return 10 ** np.maximum(by_decimals, by_digits)


def off_centre(printed: Floats, transform: Callable[[Floats], Floats]) -> Flags:
    """The columns of estimate, lower and upper limit that no rounding centres on this scale."""
    estimate, lower, upper = transform(printed)
    allowed = _LOPSIDED * (upper - lower) / 2
    suspect = ~(abs(estimate - (lower + upper) / 2) <= allowed)
    if not suspect.any():
        return suspect
    rounding = last_places(printed) / 2
    least, most = transform(printed - rounding), transform(printed + rounding)
    gap = np.maximum(least[0] - most[1:].mean(axis=0), least[1:].mean(axis=0) - most[0])
    return ~(gap <= allowed)
