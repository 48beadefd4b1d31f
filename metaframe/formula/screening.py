"""Check a table of many groups once, and find the groups that need no model of their own.

The screen is cautious. A group that might earn any warning or error is left for `data_builder`, so
messages have one source.
"""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.arguments import DEFAULT, Arguments
from metaframe.data.columns import LABEL, find_column, folded, spelt_as, study_labels
from metaframe.data.frame import plain_column
from metaframe.data.row_checks import possible_totals, small_sds, total_warnings
from metaframe.data.studies import StudyGroups
from metaframe.errors import MetaframeError
from metaframe.formula.expressions import Expression
from metaframe.formula.left_side import read_left_side
from metaframe.formula.optional import MayBeEmpty
from metaframe.formula.reading import Reading
from metaframe.formula.studies import usable_effects
from metaframe.formula.syntax import split_formula

_ROW_WISE_NODES = (ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.unaryop, ast.Load)
_ROW_WISE_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_ROW_WISE_FUNCTIONS = ("abs", "exp", "log", "sqrt")


@dataclass
class _Flagging(Arguments):
    """Arguments whose checks mark rows instead of raising or warning."""

    doubtful: list[Flags] = field(default_factory=list)

    def refuse(self, bad: Flags, names: Sequence[str], problem: str) -> None:
        self.doubtful.append(bad)

    caution = refuse  # type: ignore[assignment]


def screen_groups(
    formula: str, options: Reading, frame: pd.DataFrame, edges: Ints
) -> tuple[StudyGroups, Flags] | None:
    """The plain groups of a frame that is sorted by group, and which they are.

    None if the formula or the table is not of a kind that can be checked at once.
    """
    parts = split_formula(formula)
    if (
        parts.random
        or parts.fixed != "1"
        or replace(options.zero_cells, double_zero=None) != DEFAULT
    ):
        return None
    measure, expressions = read_left_side(parts.left, options.missing_sd)
    if measure.scale.size or "interval" in expressions:
        return None
    if options.zero_cells.double_zero == "drop" and "e0" not in expressions:
        return None
    if any(isinstance(item, MayBeEmpty) for item in expressions.values()):
        return None
    if not all(_is_row_wise(item.node) for item in expressions.values()):
        return None
    try:
        args = _Flagging({}, {}, ())
        for name, item in expressions.items():
            args.values[name] = _numbers(item, frame, args.doubtful)
        with np.errstate(all="ignore"):
            effects = measure.compute(args)
            args.doubtful.append(possible_totals(args.values, effects.v, edges))
            codes = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
            args.doubtful.append(small_sds(args.values, codes, same_units=True))
        doubtful = [*args.doubtful, ~usable_effects(effects), *_odd_labels(frame, options, edges)]
    except (MetaframeError, ArithmeticError, TypeError):
        return None
    groups = StudyGroups(measure, edges, effects.y, effects.v, args.values)
    plain = ~groups.any_in_group(np.logical_or.reduce(np.broadcast_arrays(*doubtful)))
    used = np.ones(len(frame), dtype=bool)
    used[list(options.zero_cells.left_out(measure.name, args.values))] = False
    plain &= groups.any_in_group(used)
    if not plain.any() or args.warnings:
        return None
    return groups.keep(plain).with_rows(used[np.repeat(plain, groups.sizes)]), plain


def _is_row_wise(expression: ast.expr) -> bool:
    return all(
        isinstance(node, _ROW_WISE_NODES + _ROW_WISE_OPERATORS)
        or (isinstance(node, ast.Call) and ast.unparse(node.func) in _ROW_WISE_FUNCTIONS)
        for node in ast.walk(expression)
    )


def _numbers(item: Expression, frame: pd.DataFrame, doubtful: list[Flags]) -> Floats:
    columns = {name: plain_column(frame[header]) for name, header in item.columns(frame).items()}
    if any(values.dtype.kind not in "iuf" for values in columns.values()):
        raise TypeError("Text has to be read a group at a time.")
    columns = {name: values.astype(np.float64) for name, values in columns.items()}
    result = np.broadcast_to(item.run(columns), len(frame)).astype(np.float64)
    doubtful += [~np.isfinite(values) for values in (result, *columns.values())]
    return result


def _odd_labels(frame: pd.DataFrame, options: Reading, edges: Ints) -> Iterator[Flags]:
    """Rows that any column of labels leaves blank, repeats within a group, or calls a total."""
    given = [options.study] if isinstance(options.study, str) else options.study or []
    headers = [find_column(name, frame) for name in given] + spelt_as(frame.columns.tolist(), LABEL)
    columns = [frame[find_column(header, frame)] for header in dict.fromkeys(headers)]
    if not headers and not (frame.index.dtype.kind in "iu" and frame.index.is_unique):
        if frame.index.nlevels > 1:
            raise TypeError("Such labels have to be joined a group at a time.")
        columns.append(frame.index.to_series())
    for column in columns:
        codes, odd = _label_codes(column)
        keys = np.repeat(np.arange(len(edges) - 1) * len(column), np.diff(edges)) + codes
        yield odd | pd.Series(keys).duplicated().to_numpy()
    first = frame.iloc[:, 0]
    if first.dtype.kind not in "biuf":
        yield _label_codes(first)[1]


def _label_codes(column: pd.Series) -> tuple[Ints, Flags]:
    codes, distinct = pd.factorize(column)
    if column.dtype.kind in "iu":
        return np.maximum(codes, 0), codes < 0
    labels = study_labels(pd.DataFrame({"study": distinct}), "study")
    alike = pd.factorize(np.array([*map(folded, labels), ""], dtype=object))[0]
    odd = alike == alike[-1]
    if total_warnings(labels):
        odd[:-1] |= [bool(total_warnings([label])) for label in labels]
    return np.where(odd, 0, alike)[codes], odd[codes]
