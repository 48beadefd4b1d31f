"""How far a simulated p-value would move with another seed, and when that matters."""

import math

from metaframe._support import wording
from metaframe.inference.fit import Fit

# Within this many of its standard errors of α, another seed could well change the verdict.
_UNDECIDED = 2.5


def monte_carlo_error(fit: Fit) -> float | None:
    """The standard error of the p-value for no effect; None if nothing was simulated for it."""
    draws = fit.monte_carlo_draws
    if not draws or not fit.data.has_one_target or fit.data.scale.null is None:
        return None
    p = fit.pvalue()
    return math.sqrt(p * (2 - p) / draws)


def error_lines(fit: Fit) -> list[tuple[str, str]]:
    """The summary's line, unless the method gives its own."""
    error = monte_carlo_error(fit)
    if error is None or any(label == "Monte Carlo error" for label, _ in fit.details()):
        return []
    return [
        ("Monte Carlo error", f"about {wording.number(error, 2)} (standard error of the p-value)")
    ]


def undecided_notes(fit: Fit) -> list[str]:
    """The remark that significance rests on the seed, if it does."""
    error, alpha = monte_carlo_error(fit), 1 - fit.level
    if error is None or abs(fit.pvalue() - alpha) > _UNDECIDED * error:
        return []
    return [
        f"Whether p is below {alpha:.6g} is undecided: it is {wording.p_value(fit.pvalue())} with "
        f"a Monte Carlo error of {wording.number(error, 2)}, so another seed could change that. "
        "Raise draws= tenfold before you report it."
    ]
