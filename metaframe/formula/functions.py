"""The functions and constants that any expression can use, under their names in R."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import limits
from metaframe.formula.operators import counted, like, truth

# A column of the same name comes first.
CONSTANTS = {"TRUE": True, "FALSE": False, "pi": np.pi, "Inf": np.inf, "NA": np.nan}


def _of_one(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    # numpy would write its result into a second argument, and take booleans for 16-bit floats.
    return lambda x: function(counted(x))


def _summary(function: Callable[[Any], Any]) -> Callable[..., Any]:
    def summarise(x: Any, na_rm: bool = True) -> Any:
        numbers = np.asarray(x, dtype=np.float64)
        if not isinstance(na_rm, bool):
            raise TypeError("a summary takes one column; pmin() and pmax() compare row by row")
        return function(numbers[~np.isnan(numbers)] if na_rm else numbers)

    return summarise


def _distribution(function: Callable[..., Any], is_quantile: bool) -> Callable[..., Any]:
    """A function of a distribution that is symmetric about 0, with R's ``lower.tail``."""

    def either_tail(x: Any, df: Any = None, *, lower_tail: bool = True) -> Any:
        if (df is None) == (function in (special.stdtr, special.stdtrit)):
            raise TypeError("pt() and qt() take df; the others take one argument")
        sign, shape = 1 if lower_tail else -1, () if df is None else (df,)
        return sign * function(*shape, x) if is_quantile else function(*shape, sign * x)

    return either_tail


def _log(x: Any, base: Any = None) -> Any:
    if np.ndim(base) == 0 and base in (2, 10):
        return (np.log2 if base == 2 else np.log10)(counted(x))
    return np.log(counted(x)) / (1 if base is None else np.log(base))


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    known = truth(test)
    chosen = np.where(known == 1, yes, no)
    if chosen.dtype.kind == "U":
        chosen = chosen.astype(object)
    if np.isnan(known).any():
        chosen = np.where(np.isnan(known), np.nan, chosen)
    return like(chosen, test, yes, no)


def _as_numeric(x: Any) -> Any:
    kind = getattr(getattr(x, "__formulaic_metadata__", None), "kind", None)
    if getattr(kind, "value", "") == "categorical" or str(getattr(x, "dtype", "")) == "category":
        raise TypeError("groups have no numbers of their own; compare them, as in g == 'a'")
    return like(np.asarray(x, dtype=np.float64), x)


def _combine(*items: Any) -> list[Any]:
    return [value for item in items for value in np.ravel(item).tolist()]


def _sequence(first: float, last: float, by: float | None = None) -> list[Any]:
    step = (1 if last >= first else -1) if by is None else by
    steps = int(np.floor((last - first) / step + 1e-10))
    if not 0 <= steps <= limits.MAX_STUDIES:
        raise ValueError(f"a sequence must have from 1 to {limits.MAX_STUDIES:,} values")
    return [first + step * i for i in range(steps + 1)]


def _quantile(x: Any, probs: Any, *, na_rm: bool = True) -> Any:
    return _summary(lambda numbers: np.quantile(numbers, probs))(x, na_rm)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _of_one(getattr(np, name))
        for name in (
            *("abs", "sign", "sqrt", "exp", "exp2", "expm1", "log2", "log10", "log1p"),
            *("floor", "trunc", "sin", "cos", "tan", "tanh"),
        )
    },
    "ceiling": _of_one(np.ceil),
    "asin": _of_one(np.arcsin),
    "atan": _of_one(np.arctan),
    "atanh": _of_one(np.arctanh),
    "exp10": _of_one(lambda x: 10.0**x),
    "log": _log,
    "round": lambda x, digits=0: np.round(counted(x), digits),
    "pmin": lambda *items: reduce(np.minimum, items),
    "pmax": lambda *items: reduce(np.maximum, items),
    "pnorm": _distribution(special.ndtr, False),
    "qnorm": _distribution(special.ndtri, True),
    "pt": _distribution(special.stdtr, False),
    "qt": _distribution(special.stdtrit, True),
    "plogis": _distribution(special.expit, False),
    "qlogis": _distribution(special.logit, True),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sum": _summary(np.sum),
    "min": _summary(np.min),
    "max": _summary(np.max),
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "var": _summary(lambda x: np.var(x, ddof=1)),
    "quantile": _quantile,
    "length": len,
    "ifelse": _ifelse,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "c": _combine,
    "seq": _sequence,
    "I": lambda x: x,
}

# A formula drops its incomplete rows first, so only a condition can ask about them.
CONDITION_FUNCTIONS = {**FUNCTIONS, "is.na": lambda x: like(pd.isna(x), x)}
