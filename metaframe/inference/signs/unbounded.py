"""The warning for too few studies to bound a test of signs."""

import math

from metaframe._support import wording


def unbounded_warning(k: int, level: float, quantile: float = 0.5, split: float = 0.5) -> list[str]:
    """The warning for too few studies: even all signs alike would not be significant."""
    least_p = max((1 - quantile) ** k / split, quantile**k / (1 - split))
    if least_p <= (1 - level) * (1 + 1e-11):
        return []
    highest = math.floor((1 - least_p) * 1e6 + 1e-6) / 1e6
    allowed = (
        f"The highest level with finite limits is {wording.percent(highest)}."
        if highest > 0
        else "No level gives finite limits."
    )
    other = "model.recommended()" if quantile == 0.5 else "ExactOrdered(quantile=...)"
    return [
        f"With {wording.count(k)} the exact {wording.percent(level)} interval is unbounded. "
        f"{allowed} {other} gives a finite interval."
    ]
