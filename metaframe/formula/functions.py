"""The operators, functions and constants of expressions, which work as they do in R."""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import limits
from metaframe.data.dates import looks_like_dates, read_dates
from metaframe.data.groups import one_spelling, spelt_like

# Arithmetic, comparisons and logic as R does them.
#
# True and false count as 1 and 0. A condition that cannot be decided is NaN, as it is NA in R.

_TRUTH_WORDS = {"true": 1.0, "false": 0.0}


def counted(values: Any) -> Any:
    """Booleans as whole numbers, and anything else as it is."""
    is_boolean = getattr(getattr(values, "dtype", None), "kind", "") == "b"
    return values.astype(np.int64) if is_boolean else values


def truth(values: Any) -> Any:
    """An array of 1 for true, 0 for false and NaN for unknown."""
    numbers = _plain(values)
    if numbers.dtype.kind not in "biuf":
        raise TypeError("text is neither true nor false; compare it, as in blind == 'yes'")
    return np.where(np.isnan(numbers), np.nan, numbers != 0)


def like(result: Any, *operands: Any) -> Any:
    """`result` as a series if an operand is one, so that pandas' methods can follow."""
    series = next((item for item in operands if isinstance(item, pd.Series)), None)
    return np.asarray(result)[()] if series is None else pd.Series(result, index=series.index)


def _condition(values: Any, *operands: Any) -> Any:
    return like(values if np.isnan(values).any() else np.asarray(values) == 1, *operands)


def _both(left: Any, right: Any) -> Any:
    a, b = truth(left), truth(right)
    return _condition(np.where((a == 0) | (b == 0), 0, a * b), left, right)


def _either(left: Any, right: Any) -> Any:
    a, b = truth(left), truth(right)
    return _condition(np.where((a == 1) | (b == 1), 1, a + b), left, right)


def _not(values: Any) -> Any:
    return _condition(1 - truth(values), values)


def _power(base: Any, exponent: Any) -> Any:
    # In floats, since integers overflow without a sign and take no negative powers.
    result = np.power(base * 1.0, exponent * 1.0)
    integers = all(np.asarray(item).dtype.kind in "biu" for item in (base, exponent))
    if integers and np.all((result == np.round(result)) & (np.abs(result) < 2**53)):
        return result.astype(np.int64)
    return result


def _arithmetic(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: function(*map(counted, operands))


def _of_numbers(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Python would repeat text or a list, or fill in a template, to any length."""

    def calculate(left: Any, right: Any) -> Any:
        operands = [np.array(x) if isinstance(x, list | tuple) else x for x in (left, right)]
        if any(_plain(x).dtype.kind in "OS" for x in operands):
            raise TypeError("text is used as a number")
        return function(*map(counted, operands))

    return calculate


def _comparison(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    ordering = function not in (operator.eq, operator.ne)

    def compare(left: Any, right: Any) -> Any:
        if ordering and any(_is_ordered(item) for item in (left, right)):
            known = ~(np.asarray(pd.isna(left)) | np.asarray(pd.isna(right)))
            return _condition(np.where(known, function(left, right), np.nan), left, right)
        sides = (_plain(left), _plain(right)) if ordering else _spelt_alike(left, right)
        a, b = np.broadcast_arrays(*_alike(*sides, ordering))
        known, result = ~(pd.isna(a) | np.asarray(pd.isna(b))), np.full(a.shape, np.nan)
        result[known] = function(a[known], b[known])
        return _condition(result, left, right)

    return compare


def _among(values: Any, choices: Any) -> Any:
    listed = list(choices) if isinstance(choices, set | range) else choices
    found, wanted = _spelt_alike(values, listed)
    found, wanted = _alike(found, np.ravel(wanted), ordering=False)
    return like(pd.Series(np.ravel(found)).isin(wanted).to_numpy().reshape(found.shape), values)


def _spelt_alike(left: Any, right: Any) -> tuple[Any, Any]:
    """Two operands as arrays, in which the spellings of a group are one, as they are in a term."""
    a = _plain(left)
    b = _plain(right)
    if a.dtype != object or b.dtype != object:
        return a, b
    if a.size < b.size and np.ndim(left) == 0:
        return _spelt_alike(right, left)[::-1]
    if not isinstance(getattr(left, "dtype", None), pd.CategoricalDtype):
        a = one_spelling(a.ravel()).reshape(a.shape)
    return a, spelt_like(b.ravel(), pd.unique(a.ravel())).reshape(b.shape)


def _is_ordered(values: Any) -> bool:
    return bool(getattr(getattr(values, "dtype", None), "ordered", False))


def _plain(values: Any) -> Any:
    """An array of numbers, of dates, or of objects, which are then text."""
    array = np.asarray(values)
    if array.dtype.kind == "U":
        return array.astype(object)
    kind = pd.api.types.infer_dtype(array.ravel()) if array.dtype == object else ""
    if kind in ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return np.where(pd.isna(array), np.nan, array).astype(np.float64)
    if kind in ("date", "datetime"):
        return pd.to_datetime(array.ravel()).to_numpy().reshape(array.shape)
    return array


def _alike(left: Any, right: Any, ordering: bool) -> tuple[Any, Any]:
    """Two operands as one kind of thing: to Python, '2010' is not 2010, and '9' is above '10'."""
    texts = [side for side in (left, right) if side.dtype == object]
    if not texts or (len(texts) == 2 and not ordering):
        return left, right
    distinct = [pd.unique(side[~np.asarray(pd.isna(side))]) for side in texts]
    has_dates = "M" in (left.dtype.kind, right.dtype.kind)
    if has_dates or (ordering and any(map(looks_like_dates, distinct))):
        return _as_dates(left), _as_dates(right)
    if len(texts) == 2 and not all(any(_number(x) is not None for x in d) for d in distinct):
        return left, right
    return _as_numbers(left, ordering), _as_numbers(right, ordering)


def _as_dates(values: Any) -> Any:
    if values.dtype.kind in "biuf":
        raise TypeError("a date is compared with a number; write a date in quotes, '2020-03-12'")
    if values.dtype.kind == "M":
        return values
    return read_dates(values.ravel(), "A comparison").reshape(values.shape)


def _as_numbers(values: Any, ordering: bool) -> Any:
    if values.dtype != object:
        return values
    codes, distinct = pd.factorize(values.ravel())
    numbers = [_number(text) for text in distinct]
    words = [text for text, number in zip(distinct, numbers, strict=True) if number is None]
    if words and (ordering or len(words) == len(distinct)):
        raise TypeError(f"the text {words[0]!r} is compared with a number")
    # A word among numbers equals none of them.
    unequal = np.finfo(np.float64).min
    known = [unequal if number is None else number for number in numbers]
    return np.array([*known, np.nan])[codes].reshape(values.shape)


def _number(text: Any) -> float | None:
    try:
        return float(str(text).replace("_", "?"))
    except ValueError:
        return _TRUTH_WORDS.get(str(text).lower())


OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: _arithmetic(operator.add),
    ast.Sub: _arithmetic(operator.sub),
    ast.Mult: _of_numbers(operator.mul),
    ast.Div: _arithmetic(operator.truediv),
    ast.FloorDiv: _arithmetic(operator.floordiv),
    ast.Mod: _of_numbers(operator.mod),
    ast.MatMult: _arithmetic(operator.matmul),
    ast.UAdd: _arithmetic(operator.pos),
    ast.USub: _arithmetic(operator.neg),
    ast.Pow: _power,
    ast.BitAnd: _both,
    ast.BitOr: _either,
    ast.Not: _not,
    ast.Invert: _not,
    ast.Eq: _comparison(operator.eq),
    ast.NotEq: _comparison(operator.ne),
    ast.Lt: _comparison(operator.lt),
    ast.LtE: _comparison(operator.le),
    ast.Gt: _comparison(operator.gt),
    ast.GtE: _comparison(operator.ge),
    ast.In: _among,
    ast.NotIn: lambda values, choices: _not(_among(values, choices)),
}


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
    "is.na": lambda x: like(pd.isna(x), x),
}
