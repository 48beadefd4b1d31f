"""From ``accuracy(tp, fp, fn, tn)`` and a table to checked studies of a test."""

import ast
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import count, name_studies
from metaframe.data.arguments import Arguments
from metaframe.data.columns import folded, study_labels
from metaframe.data.design import check_full_rank
from metaframe.data.long_sheets import named_on_every_row
from metaframe.data.measures import MEASURES
from metaframe.data.missing import Lack
from metaframe.data.scales import LOG
from metaframe.designs.accuracy.data import CELLS, AccuracyData
from metaframe.designs.random_coefficients.reading import UsedRows, used_rows
from metaframe.errors import Caution, DataError, FormulaError, OptionError, with_code
from metaframe.formula.design import build_design, design_gaps, design_variables
from metaframe.formula.expressions import Expression
from metaframe.formula.left_side import read_call
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts

# Any measure of four counts reads the call; only its names differ.
_READER = replace(MEASURES["odds_ratio"], name="accuracy", positional=CELLS)
PEOPLE = ("diseased", "healthy")
_SPELT = {"tp": "truepos", "fp": "falsepos", "fn": "falseneg", "tn": "trueneg"}


def is_accuracy(left: str) -> bool:
    """Whether a left side is ``accuracy(...)``."""
    return bool(re.match(r"accuracy\s*\(", left))


def read_tables(
    parts: FormulaParts, options: Reading, frame: pd.DataFrame, right_gaps: Mapping[str, Flags]
) -> tuple[UsedRows, Floats, Floats]:
    """The rows in use, with their `Tables.right` and `sizes`. `right_gaps` are the right side's."""
    left = Expression.parse(parts.left)
    call = left.node
    if parts.random or not isinstance(call, ast.Call) or "arm(" in parts.left:
        raise FormulaError(
            "Write accuracy(tp, fp, fn, tn) ~ 1, with no random term; it has its own."
        )
    if options.zero_cells.double_zero == "drop":
        raise OptionError("double_zero= is for two arms, and not for a test. Leave it out.")
    expressions = read_call(_READER, call, left.backticked)[1]
    labels = study_labels(frame, options.study)
    gaps = {name: item.gaps(frame, labels) for name, item in expressions.items()}
    none = np.zeros(len(frame), dtype=bool)
    empty = {name: np.any([none, *gap.values()], axis=0) for name, gap in gaps.items()}
    lacks = np.column_stack([empty["tp"] | empty["fn"], empty["tn"] | empty["fp"]])
    values = {name: np.zeros(len(frame)) for name in CELLS}
    for name, item in expressions.items():
        known = np.flatnonzero(~lacks[:, int(name in ("tn", "fp"))])
        table = frame if len(known) == len(frame) else frame.iloc[known]
        values[name][known] = item.evaluate(table, [labels[i] for i in known.tolist()])
    args = Arguments(values, {name: item.text for name, item in expressions.items()}, labels)
    tp, fp, fn, tn = (args.whole(name) for name in CELLS)
    right = np.column_stack([tp, tn])
    sizes = np.column_stack([tp + fn, tn + fp])
    useless: list[Mapping[str, Flags]] = [
        {Lack("no people, or no complete pair of cells"): np.asarray(~sizes.any(axis=1))},
        right_gaps,
    ]
    if options.missing == "raise":
        useless += gaps.values()
    used = used_rows(frame, labels, options.missing, useless)
    right = right[used.rows]
    sizes = sizes[used.rows]
    for side, people in enumerate(PEOPLE):
        if not sizes[:, side].any():
            raise DataError(
                f"No study has {people} people. For one side alone, use proportion(...)."
            )
    warnings = (
        *used.warnings,
        *_one_sided(used.labels, sizes == 0, lacks[used.rows]),
        *_swapped(args.texts, right, sizes),
    )
    return used._replace(warnings=warnings), right, sizes


def build_accuracy(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> AccuracyData:
    """Evaluate and check the formula on a private frame."""
    described = list(design_variables(parts.fixed, frame).values())
    frame = named_on_every_row(frame, options.study, described)
    tables, right, sizes = read_tables(parts, options, frame, design_gaps(parts.fixed, frame))
    complete = frame.iloc[tables.rows] if tables.dropped else frame
    design = build_design(parts.fixed, complete, tables.labels)
    for people in sizes.T:
        check_full_rank(design.take(np.flatnonzero(people)))
    _check_told_apart(tables.labels, design.matrix)
    studies, labels = pd.factorize(np.array(tables.labels, dtype=object))
    return AccuracyData(
        formula=parts.text,
        measure="accuracy",
        measure_label="test's accuracy",
        scale=LOG,
        labels=tuple(labels),
        n_given=tables.n_studies_given,
        source=frame,
        rows=tables.rows,
        dropped=tables.dropped,
        warnings=(*tables.warnings, *with_code("doubtful-moderator", design.warnings)),
        studies=studies,
        right=right,
        sizes=sizes,
        design=design,
        zero_cells=options.zero_cells,
    )


def _check_told_apart(labels: Sequence[str], matrix: Floats) -> None:
    seen = Counter((label, row.tobytes()) for label, row in zip(labels, matrix, strict=True))
    repeated = dict.fromkeys(label for (label, _), n in seen.items() if n > 1)
    if repeated:
        raise DataError(
            f"These {len(labels):,} tables come from {count(len(set(labels)))}, and the right side "
            f"does not tell apart those of {name_studies(repeated)}, so the same people would "
            "count again. For several cut-offs write ~ threshold(cut), and for several tests "
            "~ test, with your own column's name; or keep one table a study. If the rows are "
            "different people, name the columns that identify them, as in study=['author', 'site']."
        )


def _one_sided(labels: Sequence[str], absent: Flags, empty: Flags) -> list[str]:
    found: list[str] = []
    for side, other in enumerate(("specificity", "sensitivity")):
        for rows, why in ((absent & ~empty, "no {} people"), (empty, "an empty cell for the {}")):
            if rows[:, side].any():
                named = name_studies(dict.fromkeys(compress(labels, rows[:, side])))
                text = f"With {why.format(PEOPLE[side])}, {named} counted for {other} alone."
                found.append(Caution(text, "one-sided-study"))
    return found


def _swapped(texts: dict[str, str], right: Floats, sizes: Floats) -> list[str]:
    order = "The order is accuracy(tp, fp, fn, tn); or name them, as in tp=..., fn=...."
    for name, text in texts.items():
        spelt = re.sub(r"[\W_]", "", folded(text))
        for other in set(CELLS) - {name}:
            if spelt == other or spelt.startswith(_SPELT[other]):
                return [
                    Caution(f"'{text}' stands where {name} belongs. {order}", "swapped-columns")
                ]
    with np.errstate(invalid="ignore"):
        shares = np.nanmedian(right / sizes, axis=0)
    if shares.sum() >= 1:
        return []
    text = (
        f"The test does worse than chance: the median sensitivity is {shares[0]:.2f} and "
        f"specificity {shares[1]:.2f}. The columns may be swapped. {order}"
    )
    return [Caution(text, "swapped-columns")]
