"""The functions that only a right side has: groups, splines and centring."""

import ast
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import pandas as pd

from metaframe._support import limits
from metaframe._support.wording import listing
from metaframe.errors import DataError, FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.functions import FUNCTIONS

GROUPING = frozenset(("C", "factor", "as.factor", "relevel"))
# The arguments, by keyword and position after the first, that set how many columns are made.
_SIZES: dict[str, dict[str, int]] = {
    "bs": {"df": 0, "knots": 1, "degree": 2},
    **{spline: {"df": 0, "knots": 1} for spline in ("cr", "cs", "cc")},
    "poly": {"degree": 0},
    "hashed": {"levels": 0},
}
_PYTHON = (len, range, list, tuple, dict, set, sorted, pow, int, float, str, any, all)


def right_side_tools(library: Mapping[str, Any]) -> dict[str, Any]:
    """All that a term can call, given formulaic's transforms."""

    def groups(data: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
        data = getattr(data, "__wrapped__", data)
        if levels is not None:
            check_size("levels=", len(levels), len(data))
            levels = list(levels)
            check_groups("A factor", data, levels, "its levels are")
            data = pd.Series(pd.Categorical(data, categories=levels))
        return library["C"](data, contrasts, levels=levels, **options)

    return {
        **{function.__name__: function for function in _PYTHON},
        **library,
        **FUNCTIONS,
        **{name: _limited(name, library[name]) for name in _SIZES},
        "C": groups,
        "factor": lambda x, levels=None: groups(x, levels=levels),
        "as.factor": lambda x: groups(x),
        "relevel": lambda x, ref: groups(x, library["Treatment"](_level(x, ref))),
    }


def grouped_name(call: Expression) -> str:
    """The name inside ``C(name)`` or its kin, or nothing for any other call."""
    node = call.node
    while isinstance(node, ast.Call) and getattr(node.func, "id", "") in GROUPING and node.args:
        node = node.args[0]
    is_inside = isinstance(node, ast.Name) and node is not call.node
    return Expression(node, call.backticked).text if is_inside else ""


def check_size(text: str, n_columns: float, n_rows: int) -> None:
    """Refuse a model matrix that would be too large."""
    if n_columns > limits.MAX_MODEL_COLUMNS or n_columns * n_rows > limits.MAX_MODEL_CELLS:
        raise FormulaError(
            f"'{text}' would make about {n_columns:,} columns of {n_rows:,} rows; the limits are "
            f"{limits.MAX_MODEL_COLUMNS:,} columns and {limits.MAX_MODEL_CELLS:,} cells. "
            "Check for an identifier that is used as a factor, or a spline with too many df."
        )


def check_groups(subject: str, values: Any, known: list[Any], source: str) -> None:
    """Refuse groups that formulaic would encode as the reference group, with only a warning."""
    found = pd.Series(getattr(values, "__wrapped__", values)).drop_duplicates()
    unknown = list(map(repr, found[pd.Index(known).get_indexer(found) < 0].tolist()))
    if unknown:
        raise DataError(
            f"{subject} has {listing(unknown)}, but {source} "
            f"{listing(map(repr, pd.Series(known).tolist()))}. Use one of those."
        )


def _level(values: Any, ref: Any) -> Any:
    """R names every level in text, and takes a number for a level's position."""
    if not isinstance(ref, str):
        raise TypeError(f"give relevel() the group's name in quotes, as in ref='{ref}'")
    kind = pd.Series(getattr(values, "__wrapped__", values)).infer_objects().dtype.kind
    try:
        return float(ref) if kind in "iuf" else ref
    except ValueError:
        return ref


def _limited(name: str, transform: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(transform)
    def checked(data: Any, *args: Any, **options: Any) -> Any:
        for keyword, position in _SIZES[name].items():
            size: Any = args[position] if position < len(args) else options.get(keyword)
            n_columns = len(size) if hasattr(size, "__len__") else size or 0
            check_size(f"{name}()", n_columns, len(data))
        return transform(data, *args, **options)

    return checked
