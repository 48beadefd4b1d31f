"""All that an expression can reach. Anything else is refused before any of it is worked out.

Nothing listed here reads or writes a file, changes its input, or calls a function by its name.
"""

import ast
from collections.abc import Callable, Collection, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from metaframe._support import limits
from metaframe._support.wording import listing, suggestion
from metaframe.formula.functions import CONSTANTS, OPERATORS


class Reference(NamedTuple):
    """What a name stands for: a column or else a tool, and the attributes that follow it."""

    name: str
    is_column: bool
    attributes: tuple[str, ...] = ()


class NotAllowedError(Exception):
    """The part of an expression that is refused, and why."""


def _taking(most: int, function: Callable[..., Any]) -> Callable[..., Any]:
    """Beyond these arguments, numpy takes an array to overwrite."""

    def checked(*arguments: Any, **options: Any) -> Any:
        if len(arguments) > most:
            raise TypeError(f"np.{function.__name__}() takes at most {most} unnamed arguments")
        return function(*arguments, **options)

    return checked


def _check_length(length: float) -> None:
    if length > limits.MAX_STUDIES:
        raise ValueError(f"a sequence can have at most {limits.MAX_STUDIES:,} values")


def _arange(start: float, stop: float | None = None, step: float = 1) -> Any:
    _check_length((start if stop is None else stop - start) / step)
    return np.arange(start, stop, step)


def _linspace(start: float, stop: float, num: int = 50) -> Any:
    _check_length(num)
    return np.linspace(start, stop, num)


_NUMPY_BY_ARGUMENTS = {
    1: """mean median std var sum prod min max amin amax ptp nanmean nanmedian nanstd nanvar nansum
        nanmin nanmax average cumsum cumprod sort argsort unique any all size array asarray
        nan_to_num float64 int64 ones_like zeros_like column_stack""",
    2: "round around quantile percentile nanquantile nanpercentile isin isclose digitize",
    3: "where clip select interp",
}
# Every universal function is plain arithmetic on each row.
NUMPY: dict[str, Any] = {
    **{name: _taking(f.nin, f) for name, f in vars(np).items() if isinstance(f, np.ufunc)},
    **{
        name: _taking(most, getattr(np, name))
        for most, names in _NUMPY_BY_ARGUMENTS.items()
        for name in names.split()
    },
    **{name: getattr(np, name) for name in ("pi", "e", "inf", "nan")},
    "arange": _arange,
    "linspace": _linspace,
}
PYTHON: dict[str, Callable[..., Any]] = {
    **{f.__name__: f for f in (len, list, tuple, dict, set, sorted, int, float, str, bool)},
    **{f.__name__: f for f in (any, all)},
    "pow": OPERATORS[ast.Pow],
    "range": lambda *ends: _arange(*ends).tolist(),
}
_CONTRASTS = ("treatment", "sum", "poly", "helmert", "diff", "SAS", "custom")

_SUMMARIES = "mean median std var sem sum prod min max count nunique first last"
_METHODS = frozenset(
    f"""{_SUMMARIES} quantile describe mode idxmin idxmax any all unique item tolist
    abs round clip add sub mul div truediv floordiv mod pow eq ne lt le gt ge between isin
    isna isnull notna notnull fillna ffill bfill dropna combine_first where mask replace map astype
    rank duplicated cumsum cumprod cummin cummax cumcount shift diff groupby transform to_numpy
    lower upper title casefold strip lstrip rstrip startswith endswith contains match fullmatch
    len slice split get removeprefix removesuffix total_seconds""".split()
)
_PROPERTIES = frozenset(
    """str dt cat codes categories size shape values iloc iat loc
    year quarter month day days dayofweek dayofyear hour""".split()  # noqa: SIM905
)
_KEYWORDS = frozenset(
    """lower upper a_min a_max min max left right inclusive decimals ddof q skipna axis weights
    value values other cond to_replace na na_action nan case regex pat repl start stop step num n
    ascending method pct keep periods fill_value default bins observed""".split()  # noqa: SIM905
)
_TYPES = ("int", "float", "str", "bool", "category", "int64", "float64", "object")
# These take a word that pandas looks up, so the word must be there to see.
_WORDS = {"transform": (*_SUMMARIES.split(), "size", "rank", "cumsum"), "astype": _TYPES}
_SYNTAX = (
    *(ast.Constant, ast.Name, ast.Attribute, ast.Call, ast.keyword, ast.Subscript, ast.Slice),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Set, ast.Dict, ast.Load),
    *OPERATORS,
)
_AS_A_COLUMN = "Work it out as a column first."
_ADVICE = {
    "ns": "For a natural cubic spline, use cr(x, df=3, constraints='center').",
    "offset": "Subtract the offset on the left side.",
    "cut": "Make the groups as a column first, or compare, as in I(x > 10).",
}


def check_allowed(
    tree: ast.expr, meanings: Mapping[int, Reference], tools: Collection[str]
) -> None:
    """Raise `NotAllowedError` for any part that is not listed. `meanings` are by node's id."""
    calls: dict[int, ast.Call] = {}
    for node in ast.walk(tree):
        _check_syntax(node)
        call = calls.get(id(node))
        if isinstance(node, ast.Call):
            calls[id(node.func)] = node
        elif isinstance(node, ast.Attribute):
            _check_attributes((node.attr,), call)
        elif meaning := meanings.get(id(node)):
            if meaning.is_column:
                _check_attributes(meaning.attributes, call)
            else:
                _check_tool(meaning, call, tools)


def attribute(owner: Any, name: str) -> Any:
    """A listed attribute. A cell may be any object, whose methods only share the listed names."""
    library = type(getattr(owner, "__wrapped__", owner)).__module__.partition(".")[0]
    if library not in ("numpy", "pandas") and not isinstance(owner, str | Number):
        raise TypeError(f".{name} is for columns, text and numbers")
    return getattr(owner, name)


def _check_syntax(node: ast.AST) -> None:
    if isinstance(node, ast.IfExp):
        raise NotAllowedError("it has 'if'. Write ifelse(condition, yes, no).")
    unpacks = (isinstance(node, ast.keyword) and node.arg is None) or (
        isinstance(node, ast.Dict) and None in node.keys
    )
    if unpacks or not isinstance(node, _SYNTAX):
        raise NotAllowedError(
            "it has more than columns, operators and calls, such as a lambda or a loop. "
            + _AS_A_COLUMN
        )
    if isinstance(node, ast.Call) and not isinstance(node.func, ast.Name | ast.Attribute):
        raise NotAllowedError(f"only a function's name can be called. {_AS_A_COLUMN}")


def _check_tool(meaning: Reference, call: ast.Call | None, tools: Collection[str]) -> None:
    member = ".".join(meaning.attributes)
    if meaning.name == "np":
        if member not in NUMPY:
            raise NotAllowedError(
                f"'np.{member}' is not one of numpy's functions that a formula has."
                f"{suggestion(member, NUMPY)} {_AS_A_COLUMN}"
            )
        _check_keywords(call)
    elif meaning.name == "contr" and meaning.name in tools:
        if member not in _CONTRASTS:
            raise NotAllowedError(
                f"the contrasts are contr.{listing(_CONTRASTS, 'or', most=None)}."
            )
    elif member or (meaning.name not in tools and meaning.name not in CONSTANTS):
        name = ".".join((meaning.name, *meaning.attributes))
        near = f"{suggestion(name, tools)} numpy's are there as np.name(...)."
        advice = f" {_ADVICE[name]}" if name in _ADVICE else near
        raise NotAllowedError(f"'{name}' is not a known function.{advice}")


def _check_attributes(names: tuple[str, ...], call: ast.Call | None) -> None:
    """A method must be called where it is named, so that it cannot be handed to another."""
    method = names[-1] if names and call else ""
    for name in names[:-1] if method else names:
        if name not in _PROPERTIES:
            advice = f"Write .{name}()." if name in _METHODS else _AS_A_COLUMN
            raise NotAllowedError(f"a formula has no '.{name}' of a column. {advice}")
    if call is None or not names:
        return
    if method not in _METHODS:
        raise NotAllowedError(
            f"'.{method}()' is not one of the methods that a formula has."
            f"{suggestion(method, _METHODS)} {_AS_A_COLUMN}"
        )
    _check_keywords(call)
    if method in _WORDS:
        words = [node.value for node in call.args if isinstance(node, ast.Constant)]
        if call.keywords or len(call.args) != 1 or not set(words or [None]) <= set(_WORDS[method]):
            choices = listing(map(repr, _WORDS[method]), "or", most=None)
            raise NotAllowedError(f".{method}() takes one word in quotes: {choices}.")


def _check_keywords(call: ast.Call | None) -> None:
    for keyword in call.keywords if call else ():
        if keyword.arg is not None and keyword.arg not in _KEYWORDS:
            raise NotAllowedError(f"a formula has no {keyword.arg}=. Leave it out.")
