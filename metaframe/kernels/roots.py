"""The Anderson-Björck rule, a step at a time, since a cached kernel cannot take a function.

A bracket is (kept point, its value, latest point, its value), with values of opposite signs.
"""

from metaframe.kernels.jit import kernel

Bracket = tuple[float, float, float, float]


@kernel
def next_guess(bracket: Bracket) -> float:
    """Where to evaluate the function next."""
    kept, at_kept, latest, at_latest = bracket
    return (kept * at_latest - latest * at_kept) / (at_latest - at_kept)


@kernel
def narrowed(bracket: Bracket, guess: float, value: float) -> Bracket:
    """The bracket once the value at `guess` is known."""
    kept, at_kept, latest, at_latest = bracket
    if (value > 0) != (at_latest > 0):
        return latest, at_latest, guess, value
    shrink = 1 - value / at_latest
    return kept, at_kept * (shrink if shrink > 0 else 0.5), guess, value
