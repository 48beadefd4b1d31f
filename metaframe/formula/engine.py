"""Every use of formulaic: the columns that a right side reads, and its model matrix."""

import ast
import copy
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.errors import DataError, FormulaError, MetaframeError
from metaframe.formula.expressions import CONTEXT, Expression

# The arguments, by keyword and position, that set how many columns a transform makes.
_SIZES: dict[str, dict[str, int | None]] = {
    "bs": {"df": 1, "knots": 2, "degree": 3},
    **{spline: {"df": 1, "knots": 2} for spline in ("cr", "cs", "cc")},
    "poly": {"degree": 1},
    "hashed": {"levels": 1},
    "C": {"levels": None},
}


class Encoded(NamedTuple):
    """A model matrix, its column names, each term's columns, and formulaic's record of it."""

    matrix: Floats
    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]
    spec: Any


@lru_cache(maxsize=256)
def term_variables(right: str) -> list[list[tuple[list[str], bool]]]:
    """For each factor of each term, the names it reads and whether it is wrapped in ``C()``.

    Nothing is evaluated, whereas formulaic's own ``required_variables`` runs the formula's code.
    The result is shared between callers, who must not change it.
    """
    with _translated_errors(right):
        return [[_factor_variables(factor) for factor in term.factors] for term in _parse(right)]


def encode(right: str, columns: Mapping[str, Any], n_rows: int) -> Encoded:
    """The model matrix of `right`. No row is dropped: a value that fails comes back as NaN."""
    with _translated_errors(right):
        formula, frame = _parse(right), _frame(columns, n_rows)
        widths = {factor: _checked_width(factor, frame) for factor in _factors(formula)}
        total = sum(math.prod(widths[factor] for factor in term.factors) for term in formula)
        _check_size(right, total, n_rows)
        result = formula.get_model_matrix(
            frame, context=CONTEXT, na_action="ignore", output="numpy"
        )
        spec = result.model_spec
        terms = {str(term): tuple(indices) for term, indices in spec.term_indices.items()}
        return Encoded(_as_array(result, n_rows), tuple(spec.column_names), terms, spec)


def encode_again(spec: Any, columns: Mapping[str, Any], n_rows: int) -> Floats:
    """The model matrix of new rows, with the levels, knots and centring of the first encoding."""
    with _translated_errors(str(spec.formula)):
        frame = _frame(columns, n_rows)
        _check_size(str(spec.formula), len(spec.column_names), n_rows)
        for factor in _factors(spec.formula):
            known = spec.encoder_state.get(factor.expr, (None, {}))[1].get("categories")
            if known is not None:
                values = _evaluate(factor, frame, copy.deepcopy(spec.transform_state))
                _check_groups(factor.expr, values, known, "the fit has only seen")
        return _as_array(spec.get_model_matrix(frame, context=CONTEXT), n_rows)


def group_factors(spec: Any) -> list[str]:
    """The factors that were encoded as groups, as they are written."""
    return [expr for expr, (_, state) in spec.encoder_state.items() if "categories" in state]


def is_plain_factor(right: str, name: str) -> bool:
    """Whether the column `name` is read only bare, or as ``C(name)`` with no options."""
    plain = (name, f"C({name})", f"C(`{name}`)")
    with _translated_errors(right):
        factors = _factors(_parse(right))
        return all(f.expr in plain for f in factors if name in _factor_variables(f)[0])


def _parse(right: str) -> Any:
    from formulaic import Formula, SimpleFormula

    formula = Formula(right)
    if not isinstance(formula, SimpleFormula):
        raise FormulaError(f"The right side {right!r} must be one sum of terms.")
    return formula


def _factor_variables(factor: Any) -> tuple[list[str], bool]:
    method = factor.eval_method.value
    if method != "python":
        return [factor.expr] if method == "lookup" else [], False
    from formulaic.transforms import TRANSFORMS

    expression = Expression.parse(factor.expr)
    nodes = list(ast.walk(expression.node))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    # np.log, contr.sum and a bare Treatment name tools; a column may still be called scale.
    owners = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
    names = [
        expression.backticked.get(node.id, node.id)
        for node in nodes
        if isinstance(node, ast.Name)
        and id(node) not in called
        and not (node.id in TRANSFORMS and (id(node) in owners or node.id[0].isupper()))
    ]
    names += [
        node.args[0].value
        for node in nodes
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and node.args
        if isinstance(node.args[0], ast.Constant) and isinstance(node.args[0].value, str)
    ]
    return names, factor.expr.startswith("C(")


def _factors(formula: Any) -> list[Any]:
    return list(dict.fromkeys(factor for term in formula for factor in term.factors))


def _evaluate(factor: Any, frame: pd.DataFrame, state: dict[str, Any]) -> Any:
    """A factor's values before any dummy coding."""
    if factor.eval_method.value == "lookup":
        return frame[factor.expr]
    return _run(factor.expr, frame, state)


def _run(code: str, frame: pd.DataFrame, state: dict[str, Any]) -> Any:
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.layered_mapping import LayeredMapping
    from formulaic.utils.stateful_transforms import stateful_eval

    names = LayeredMapping(LayeredMapping(dict(frame.items()), name="data"), CONTEXT, TRANSFORMS)
    return stateful_eval(code, names, None, state, None)


def _checked_width(factor: Any, frame: pd.DataFrame) -> int:
    """How many columns a factor makes, found before they are built: C(id) would fill the memory."""
    if factor.eval_method.value == "literal":
        return 1
    levels = _check_arguments(factor.expr, frame) if factor.eval_method.value == "python" else None
    result = _evaluate(factor, frame, {})
    values = getattr(result, "__wrapped__", result)
    if isinstance(values, dict):
        return len(values)
    if np.iscomplexobj(values) or np.shape(values)[:1] != (len(frame),):
        raise FormulaError(f"'{factor.expr}' must give one real number or group for each row.")
    if np.ndim(values) > 1:
        return int(np.shape(values)[1])
    kind = getattr(getattr(result, "__formulaic_metadata__", None), "kind", None)
    if getattr(kind, "value", "") != "categorical":
        if pd.Series(values).dtype.kind in "biuf":
            return 1
        if isinstance(values, np.ndarray):
            raise FormulaError(f"'{factor.expr}' gives text. To make groups, wrap it in C().")
    values = pd.Series(values)
    if values.isna().any():
        raise DataError(f"'{factor.expr}' puts some rows in no group. Give every row one.")
    if levels is not None:
        _check_groups(factor.expr, values, list(levels), "its levels are")
    return values.nunique() if levels is None else len(levels)


def _check_arguments(code: str, frame: pd.DataFrame) -> Any:
    """Refuse a transform that asks for too many columns. Return the ``levels`` of a ``C()``."""
    expression, levels = Expression.parse(code), None
    # Inner calls come first, since an outer call's arguments would run them.
    for node in reversed(list(ast.walk(expression.node))):
        if not isinstance(node, ast.Call):
            continue
        name, given = ast.unparse(node.func), {word.arg: word.value for word in node.keywords}
        for keyword, position in _SIZES.get(name, {}).items():
            if position is not None and position < len(node.args):
                given[keyword] = node.args[position]
            if keyword not in given:
                continue
            text = ast.unparse(given[keyword])
            for alias, header in expression.backticked.items():
                text = text.replace(alias, f"`{header}`")
            value = _run(text, frame, {})
            _check_size(code, len(value) if hasattr(value, "__len__") else value or 0, len(frame))
            if name == "C" and node is expression.node:
                levels = value
    return levels


def _check_size(text: str, n_columns: float, n_rows: int) -> None:
    if n_columns > limits.MAX_MODEL_COLUMNS or n_columns * n_rows > limits.MAX_MODEL_CELLS:
        raise FormulaError(
            f"'{text}' would make about {n_columns:,} columns of {n_rows:,} rows; the limits are "
            f"{limits.MAX_MODEL_COLUMNS:,} columns and {limits.MAX_MODEL_CELLS:,} cells. "
            "Check for an identifier that is used as a factor, or a spline with too many df."
        )


def _check_groups(code: str, values: Any, known: list[Any], source: str) -> None:
    """Refuse groups that formulaic would encode as the reference group, with only a warning."""
    found = pd.Series(getattr(values, "__wrapped__", values)).drop_duplicates()
    unknown = list(map(repr, found[pd.Index(known).get_indexer(found) < 0].tolist()))
    if unknown:
        raise DataError(
            f"'{code}' has {listing(unknown)}, but {source} "
            f"{listing(map(repr, pd.Series(known).tolist()))}. Use one of those."
        )


def _frame(columns: Mapping[str, Any], n_rows: int) -> pd.DataFrame:
    return pd.DataFrame(dict(columns), index=pd.RangeIndex(n_rows))


def _as_array(result: Any, n_rows: int) -> Floats:
    return np.array(result, dtype=np.float64).reshape(n_rows, -1)


@contextmanager
def _translated_errors(right: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except MetaframeError:
        raise
    except Exception as error:
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise FormulaError(f"Cannot use the right side {right!r}: {reason}") from error
