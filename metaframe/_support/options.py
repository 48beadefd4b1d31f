"""Checks on the options that users pass."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from metaframe._support.wording import listing, percent
from metaframe.errors import OptionError, coded, warn


def is_number(value: Any) -> bool:
    """Whether `value` is a real number: not text, a boolean or NaN."""
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def check_fraction(name: str, value: Any) -> float:
    """Return `value` if it lies strictly between 0 and 1."""
    if is_number(value) and 0 < value < 1:
        return float(value)
    hint = (
        f" For {value:g}%, write {value / 100:g}." if is_number(value) and 1 < value < 100 else ""
    )
    raise OptionError(f"{name}={value!r} must be a number strictly between 0 and 1.{hint}")


@coded("low-level")
def low_level_warning(level: float) -> list[str]:
    """The warning for a confidence level that looks like an error rate, as statsmodels takes."""
    if level >= 0.5:
        return []
    return [
        f"level={level:g} asks for a {percent(level)} interval. It is the confidence level, not "
        f"alpha: for a {percent(1 - level)} interval, write {1 - level:.10g}."
    ]


def check_level(level: Any) -> float:
    """Return a confidence level, with a warning if it looks like an error rate."""
    warn(low_level_warning(check_fraction("level", level)))
    return float(level)


def check_finite(name: str, value: Any, least: float = -math.inf) -> float:
    """Return `value` if it is a finite number of at least `least`."""
    if is_number(value) and math.isfinite(value) and value >= least:
        return float(value)
    floor = f" of at least {least:g}" if math.isfinite(least) else ""
    raise OptionError(f"{name}={value!r} must be a finite number{floor}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        allowed = listing(map(repr, choices), "or", most=None)
        raise OptionError(f"{name}={value!r} is not known. Use {allowed}.")


def settle_tau2(strategy: Any, estimators: Collection[str]) -> None:
    """Refuse a strategy's `tau2` unless it is one of `estimators`, or a variance."""
    value = strategy.tau2
    named = isinstance(value, str) and value in estimators
    if not named and not (is_number(value) and 0 <= value < math.inf):
        allowed = ", ".join(map(repr, estimators))
        raise OptionError(f"tau2={value!r} is not known. Use {allowed} or a number of at least 0.")


def check_whole(name: str, value: Any, least: int, most: int) -> None:
    """Refuse a `value` that is not a whole number from `least` to `most`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise OptionError(f"{name}={value!r} must be a whole number from {least:,} to {most:,}.")


def check_seed(seed: Any) -> None:
    """Refuse a seed that the random stream cannot take."""
    check_whole("seed", seed, 0, 2**63 - 1)
