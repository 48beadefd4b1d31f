"""Estimates and variances from counts, as by metafor's ``escalc``. Each row stands alone."""

import numpy as np

from metaframe._support.types import Flags, Floats
from metaframe.data import freeman_tukey
from metaframe.data.arguments import Arguments
from metaframe.data.effect_sizes import Effects


def odds_ratio(args: Arguments) -> Effects:
    """Log odds ratios."""
    (a, b, c, d), n, corrected = _cells(args)
    return Effects(np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d, n, corrected)


def risk_ratio(args: Arguments) -> Effects:
    """Log risk ratios."""
    (a, b, c, d), n, corrected = _cells(args)
    v = b / (a * (a + b)) + d / (c * (c + d))
    return Effects(np.log(a * (c + d) / (c * (a + b))), v, n, corrected)


def risk_difference(args: Arguments) -> Effects:
    """Risk differences."""
    (a, b, c, d), n, corrected = _cells(args)
    v = a * b / (a + b) ** 3 + c * d / (c + d) ** 3
    return Effects(a / (a + b) - c / (c + d), v, n, corrected)


def rate_ratio(args: Arguments) -> Effects:
    """Logs of ratios of incidence rates."""
    (e1, t1), (e0, t0) = _exposed(args, "e1", "t1"), _exposed(args, "e0", "t0")
    (a, c), corrected = args.zero_cells.apply(e1, e0)
    return Effects(np.log(a * t0 / (c * t1)), 1 / a + 1 / c, None, corrected)


def rate(args: Arguments) -> Effects:
    """Logs of incidence rates."""
    events, time = _exposed(args, "events", "time")
    (a,), corrected = args.zero_cells.apply(events)
    return Effects(np.log(a / time), 1 / a, None, corrected)


def logit_proportion(args: Arguments) -> Effects:
    """Logits of proportions."""
    (a, b), corrected = _one_arm_cells(args)
    return Effects(np.log(a / b), 1 / a + 1 / b, args["n"], corrected)


def raw_proportion(args: Arguments) -> Effects:
    """Proportions as they are."""
    (a, b), corrected = _one_arm_cells(args)
    return Effects(a / (a + b), a * b / (a + b) ** 3, args["n"], corrected)


def log_proportion(args: Arguments) -> Effects:
    """Logs of proportions."""
    (a, b), corrected = _one_arm_cells(args)
    return Effects(np.log(a / (a + b)), b / (a * (a + b)), args["n"], corrected)


def arcsine_proportion(args: Arguments) -> Effects:
    """Arcsines of the roots of proportions, which need no correction."""
    events, n = args.counts("events", "n")
    return Effects(np.arcsin(np.sqrt(events / n)), 1 / (4 * n), n)


def freeman_tukey_proportion(args: Arguments) -> Effects:
    """Double arcsines of proportions, which need no correction."""
    events, n = args.counts("events", "n")
    return Effects(freeman_tukey.transform(events / n, n), 1 / (4 * n + 2), n)


def _cells(args: Arguments) -> tuple[Floats, Floats, Flags]:
    e1, n1 = args.counts("e1", "n1")
    e0, n0 = args.counts("e0", "n0")
    cells, corrected = args.zero_cells.apply(e1, n1 - e1, e0, n0 - e0)
    return cells, n1 + n0, corrected


def _one_arm_cells(args: Arguments) -> tuple[Floats, Flags]:
    events, n = args.counts("events", "n")
    return args.zero_cells.apply(events, n - events)


def _exposed(args: Arguments, events: str, time: str) -> tuple[Floats, Floats]:
    args.count(events)
    args.caution_unless_count(events)
    return args[events], args.positive(time, "the time at risk")
