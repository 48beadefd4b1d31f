"""Every use of formulaic: the columns that a right side reads, and its model matrix."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._typing import Floats
from metaframe.errors import FormulaError, MetaframeError
from metaframe.formula.expressions import CONTEXT, Expression


class Encoded(NamedTuple):
    """A model matrix, its column names, each term's columns, and formulaic's record of it."""

    matrix: Floats
    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]
    spec: Any


def term_variables(right: str) -> list[list[tuple[list[str], bool]]]:
    """For each factor of each term, the names it reads and whether it is wrapped in ``C()``.

    Nothing is evaluated, whereas formulaic's own ``required_variables`` runs the formula's code.
    """
    with _translated_errors(right):
        return [[_factor_variables(factor) for factor in term.factors] for term in _parse(right)]


def encode(right: str, columns: Mapping[str, Any], n_rows: int) -> Encoded:
    """The model matrix of `right`. No row is dropped: a value that fails comes back as NaN."""
    with _translated_errors(right):
        result = _parse(right).get_model_matrix(
            _frame(columns, n_rows), context=CONTEXT, na_action="ignore", output="numpy"
        )
        spec = result.model_spec
        terms = {str(term): tuple(indices) for term, indices in spec.term_indices.items()}
        return Encoded(_as_array(result, n_rows), tuple(spec.column_names), terms, spec)


def encode_again(spec: Any, columns: Mapping[str, Any], n_rows: int) -> Floats:
    """The model matrix of new rows, with the levels, knots and centring of the first encoding."""
    with _translated_errors(str(spec.formula)):
        return _as_array(spec.get_model_matrix(_frame(columns, n_rows), context=CONTEXT), n_rows)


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
    return names, factor.expr.startswith("C(")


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
