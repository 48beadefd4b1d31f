"""Find the terms, such as a rank, that give a row another value when it stands alone."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from metaframe.formula.evaluation import Memory
from metaframe.formula.expressions import Expression
from metaframe.formula.functions import FUNCTIONS
from metaframe.formula.transforms import GROUPING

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
    return not isinstance(node, ast.Subscript | ast.Attribute | ast.comprehension)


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
