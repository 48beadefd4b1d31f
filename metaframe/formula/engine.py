"""Every use of formulaic: the columns that a right side reads, and its model matrix.

formulaic expands the terms and codes the groups. The calls among them are worked out here, so
that they mean what they do on the left side.
"""

import ast
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe.errors import DataError, FormulaError, MetaframeError
from metaframe.formula.evaluation import IsColumn, Memory
from metaframe.formula.expressions import Expression
from metaframe.formula.functions import FUNCTIONS
from metaframe.formula.terms import (
    GROUPING,
    RightSide,
    check_groups,
    check_size,
    grouped_name,
    right_side_tools,
)

# These work row by row, or keep in a `Memory` what they learn from the whole column.
_KNOWN = frozenset(
    (
        *FUNCTIONS.keys() - {"c", "quantile"},
        *GROUPING,
        *("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"),
        *("Q", "Treatment", "np.log", "np.sqrt", "np.exp"),
    )
)
_ROWS_TRIED = 12


def depends_on_other_rows(
    call: Expression, frame: pd.DataFrame, tools: Mapping[str, Any], memory: Memory, values: Any
) -> bool:
    """Whether some rows of `frame`, taken out of it, no longer give their `values`."""
    if all(_is_known(node) for node in ast.walk(call.node)):
        return False
    whole, n_rows = _table(values), len(frame)
    spread = np.linspace(0, n_rows - 1, min(n_rows, _ROWS_TRIED)).astype(int).tolist()
    by_value = np.argsort(pd.factorize(whole[:, 0], sort=True)[0])
    alone = {*spread, by_value[0], by_value[-1]}
    for rows in (spread[::-1], *([row] for row in alone)):
        columns = dict(frame.iloc[rows].reset_index(drop=True).items())
        try:
            if not _agree(_table(call.run(columns, tools, memory)), whole[rows]):
                return True
        except Exception:
            return True
    return False


def _is_known(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", "") in _KNOWN
    return not isinstance(node, ast.Subscript | ast.Attribute)


def _table(result: Any) -> Any:
    values = getattr(result, "__wrapped__", result)
    if isinstance(values, dict):
        return np.column_stack(list(values.values()))
    return np.asarray(values).reshape(len(values), -1)


def _agree(part: Any, whole: Any) -> bool:
    if part.shape != whole.shape:
        return False
    if whole.dtype.kind == "f":
        return np.allclose(part, whole, rtol=1e-9, atol=0, equal_nan=True)
    return bool((part == whole).all())


class Spec(NamedTuple):
    """How a right side was encoded: formulaic's record, and what each call learnt of the rows.

    `whole_column` has the calls that give a row another value when it stands alone.
    """

    right: str
    model: Any
    memories: dict[str, Memory]
    whole_column: tuple[str, ...]


class Encoded(NamedTuple):
    """A model matrix, its column names, each term's columns, and the record of it."""

    matrix: Floats
    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]
    spec: Spec


class _Parsed(NamedTuple):
    formula: Any
    calls: dict[str, Expression]
    quotients: list[tuple[str, str]]


def term_variables(
    right: str, is_column: IsColumn = lambda name: False
) -> list[list[tuple[list[str], bool]]]:
    """For each factor of each term, the names it reads and whether it makes groups, as ``C()``.

    Nothing is evaluated. `is_column` settles names such as ``pub.year`` and ``pi``.
    """
    formula, calls, _ = _parse(right)

    def variables(factor: Any) -> tuple[list[str], bool]:
        if factor.expr not in calls:
            return [factor.expr] if factor.eval_method.value == "lookup" else [], False
        names = calls[factor.expr].names(is_column, _tools())
        return names, factor.expr.partition("(")[0] in GROUPING

    return [[variables(factor) for factor in term.factors] for term in formula]


def unfilled_rows(right: str, columns: Mapping[str, Any]) -> Iterator[tuple[list[str], Any]]:
    """For each factor: its names, and True or else the rows whose gaps it does not fill."""
    formula, calls, _ = _parse(right)
    for factor in (factor for term in formula for factor in term.factors):
        if (call := calls.get(factor.expr)) is None:
            yield [factor.expr] * (factor.eval_method.value == "lookup"), True
            continue
        unfilled: Any = True
        if call.fills_gaps:
            with _translated_errors(right):
                unfilled = pd.isna(_table(call.run(columns, _tools()))).any(axis=1)
        yield call.names(columns.__contains__, _tools()), unfilled


def calls_of(right: str) -> list[Expression]:
    """The calls among the terms."""
    return list(_parse(right).calls.values())


def quotients(right: str) -> list[tuple[str, str]]:
    """The names on either side of each ``/`` that stands between terms."""
    return _parse(right).quotients


def encode(right: str, columns: Mapping[str, Any], n_rows: int) -> Encoded:
    """The model matrix of `right`. No row is dropped: a value that fails comes back as NaN."""
    formula, calls, _ = _parse(right)
    with _translated_errors(right):
        frame = _frame(columns, n_rows)
        series, memories = dict(frame.items()), {text: Memory() for text in calls}
        values, whole_column = {}, []
        for text, call in calls.items():
            values[text] = call.run(series, _tools(), memories[text], n_rows)
        widths = {
            factor.expr: _width(factor.expr, {**series, **values}[factor.expr], n_rows)
            for term in formula
            for factor in term.factors
            if factor.eval_method.value == "lookup"
        }
        total = sum(math.prod(widths.get(f.expr, 1) for f in term.factors) for term in formula)
        check_size(right, total, n_rows)
        for text, call in calls.items():
            if depends_on_other_rows(call, frame, _tools(), memories[text], values[text]):
                whole_column.append(text)
        result = formula.get_model_matrix(frame, context=values, na_action="ignore", output="numpy")
        model = result.model_spec
        terms = {_term_text(term, calls): tuple(at) for term, at in model.term_indices.items()}
        spec = Spec(right, model, memories, tuple(whole_column))
        return Encoded(_as_array(result, n_rows), tuple(model.column_names), terms, spec)


def encode_again(spec: Spec, columns: Mapping[str, Any], n_rows: int) -> Floats:
    """The model matrix of new rows, with the levels, knots and centring of the first encoding."""
    if spec.whole_column:
        raise FormulaError(
            f"'{spec.whole_column[0]}' depends on the other rows of the table, so it has no value "
            "for a new row. Use center() or scale(), or work the term out as a column first."
        )
    with _translated_errors(spec.right):
        frame = _frame(columns, n_rows)
        check_size(spec.right, len(spec.model.column_names), n_rows)
        series = dict(frame.items())
        values = {
            text: call.run(series, _tools(), spec.memories[text])
            for text, call in _parse(spec.right).calls.items()
        }
        for text in group_factors(spec):
            known = spec.model.encoder_state[text][1]["categories"]
            found = {**series, **values}[text]
            check_groups(f"'{text}'", found, known, "the fit has only seen")
        return _as_array(spec.model.get_model_matrix(frame, context=values), n_rows)


def group_factors(spec: Spec) -> list[str]:
    """The factors that were encoded as groups, as they are written."""
    return [expr for expr, (_, state) in spec.model.encoder_state.items() if "categories" in state]


def is_plain_factor(right: str, name: str, is_column: IsColumn) -> bool:
    """Whether the column `name` is read only bare, or as ``C(name)`` with no options."""
    plain = {f"{f}({text})" for f in ("C", "factor", "as.factor") for text in (name, f"`{name}`")}
    calls = _parse(right).calls.items()
    return all(text in plain for text, call in calls if name in call.names(is_column, _tools()))


def grouped_names(spec: Spec) -> set[str]:
    """The names whose own values are made groups, as by ``C(dose)`` or ``factor(dose)``."""
    return {grouped_name(call) for call in _parse(spec.right).calls.values()} - {""}


@lru_cache(maxsize=1)
def _tools() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return right_side_tools(TRANSFORMS)


@lru_cache(maxsize=256)
def _parse(right: str) -> _Parsed:
    """The result is shared between callers, who must not change it."""
    from formulaic import Formula, SimpleFormula
    from formulaic.parser.types import Factor, Term

    with _translated_errors(right):
        side = RightSide.parse(right)
        formula = Formula(" ".join(side.tokens))
        if not isinstance(formula, SimpleFormula):
            raise FormulaError(f"The right side {right!r} must be one sum of terms.")
        # Every call has a stand-in by now, so formulaic is left nothing to evaluate.
        if any(f.eval_method.value == "python" for term in formula for f in term.factors):
            raise FormulaError(f"The right side {right!r} has a call with no function's name.")
        used = {factor.expr for term in formula for factor in term.factors}
        side.check_all_used(used)
        calls = {name: call for name, call in side.calls.items() if name in used}
        named = {name: Factor(call.text, eval_method="lookup") for name, call in calls.items()}
        terms = [Term([named.get(f.expr, f) for f in term.factors]) for term in formula]
        by_text = {call.text: call for call in calls.values()}
        return _Parsed(SimpleFormula(terms), by_text, side.quotients())


def _term_text(term: Any, calls: Mapping[str, Expression]) -> str:
    """A call that has a colon is no name, and gets none of formulaic's backticks."""
    return ":".join(factor.expr if factor.expr in calls else str(factor) for factor in term.factors)


def _width(text: str, result: Any, n_rows: int) -> int:
    """How many columns a factor makes, found before they are built: C(id) would fill the memory."""
    values = getattr(result, "__wrapped__", result)
    if isinstance(values, dict):
        return len(values)
    if np.iscomplexobj(values) or np.shape(values)[:1] != (n_rows,):
        raise FormulaError(f"'{text}' must give one real number or group for each row.")
    if np.ndim(values) > 1:
        return int(np.shape(values)[1])
    kind = getattr(getattr(result, "__formulaic_metadata__", None), "kind", None)
    if getattr(kind, "value", "") != "categorical":
        if pd.Series(values).dtype.kind in "biuf":
            return 1
        if isinstance(values, np.ndarray):
            raise FormulaError(f"'{text}' gives text. To make groups, wrap it in C().")
    values = pd.Series(values)
    if values.isna().any():
        raise DataError(f"'{text}' puts some rows in no group. Give every row one.")
    return len(values.cat.categories) if values.dtype == "category" else values.nunique()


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
