"""How far a simulated p-value would move with another seed, and when that matters."""

import math

from metaframe._support import wording
from metaframe.core.fit import Fit

# Within this many of its standard errors of α, another seed could well change the verdict.
_UNDECIDED = 2.5


def _simulated(fit: Fit) -> list[tuple[str, float, float]]:
    """For each simulated p-value for no effect: its name in a sentence, itself and its error."""
    if not (draws := fit.monte_carlo_draws):
        return []
    if fit.data.has_one_target:
        found = {} if fit.data.scale.null is None else {"p": fit.pvalue()}
    else:
        table = fit.tidy().dropna(subset="p_value")
        found = dict(zip("p for " + table["term"], table["p_value"], strict=True))
    return [(name, p, math.sqrt(p * (2 - p) / draws)) for name, p in found.items()]


def error_lines(fit: Fit) -> list[tuple[str, str]]:
    """The summary's line, unless the method gives its own; with the seed, unless it gives that."""
    errors = [error for _, _, error in _simulated(fit)]
    if not errors or "Monte Carlo error" in (own := dict(fit.details())):
        return []
    size, which = ("about", "the") if len(errors) == 1 else ("at most", "a")
    text = f"{size} {wording.number(max(errors), 2)} (standard error of {which} p-value)"
    seed = getattr(fit.inference, "seed", None)
    if seed is not None and not any("seed" in line for line in own.values()):
        text += f"; seed {seed}"
    return [("Monte Carlo error", text)]


def undecided_notes(fit: Fit) -> list[str]:
    """The remark that significance rests on the seed, for each target where it does."""
    alpha = 1 - fit.level
    return [
        f"Whether {name} is below {alpha:.6g} is undecided: it is {wording.p_value(p)} with "
        f"a Monte Carlo error of {wording.number(error, 2)}, so another seed could change that. "
        "Raise draws= tenfold before you report it."
        for name, p, error in _simulated(fit)
        if abs(p - alpha) <= _UNDECIDED * error
    ]
