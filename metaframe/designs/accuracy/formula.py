"""From ``accuracy(tp, fp, fn, tn)`` and a table to checked studies of a test."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import name_studies
from metaframe.data.arguments import Arguments
from metaframe.data.columns import folded, study_labels
from metaframe.data.design import check_full_rank
from metaframe.data.measures import MEASURES
from metaframe.data.missing import Lack, complete_rows, dropped_warning
from metaframe.data.row_checks import total_warnings
from metaframe.data.scales import LOG
from metaframe.designs.accuracy.data import CELLS, AccuracyData
from metaframe.errors import Caution, DataError, FormulaError, OptionError, with_code
from metaframe.formula.design import build_design, design_gaps
from metaframe.formula.expressions import Expression
from metaframe.formula.left_side import read_call
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts

# Any measure of four counts reads the call; only its names differ.
_READER = replace(MEASURES["odds_ratio"], name="accuracy", positional=CELLS)
_PEOPLE = ("diseased", "healthy")
_SPELT = {"tp": "truepos", "fp": "falsepos", "fn": "falseneg", "tn": "trueneg"}


def is_accuracy(left: str) -> bool:
    """Whether a left side is ``accuracy(...)``."""
    return bool(re.match(r"accuracy\s*\(", left))


def build_accuracy(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> AccuracyData:
    """Evaluate and check the formula on a private frame."""
    left = Expression.parse(parts.left)
    call: Any = left.node
    if parts.random or not hasattr(call, "args") or "arm(" in parts.left:
        raise FormulaError(
            "Write accuracy(tp, fp, fn, tn) ~ 1, with no random term; it has its own."
        )
    if options.zero_cells.double_zero != "keep":
        raise OptionError("double_zero= is for two arms, and not for a test. Leave it out.")
    expressions, labels = (
        read_call(_READER, call, left.backticked)[1],
        study_labels(frame, options.study),
    )
    gaps = {name: item.gaps(frame, labels) for name, item in expressions.items()}
    empty = {
        n: np.any([np.zeros(len(frame), bool), *gap.values()], axis=0) for n, gap in gaps.items()
    }
    lacks = np.column_stack([empty["tp"] | empty["fn"], empty["tn"] | empty["fp"]])
    values = {name: np.zeros(len(frame)) for name in CELLS}
    for name, item in expressions.items():
        known = np.flatnonzero(~lacks[:, int(name in ("tn", "fp"))])
        table = frame if len(known) == len(frame) else frame.iloc[known]
        values[name][known] = item.evaluate(table, [labels[i] for i in known.tolist()])
    args = Arguments(values, {name: item.text for name, item in expressions.items()}, labels)
    tp, fp, fn, tn = (args.whole(name) for name in CELLS)
    right, sizes = np.column_stack([tp, tn]), np.column_stack([tp + fn, tn + fp])
    useless: list[Any] = [{Lack("no people, or no complete pair of cells"): ~sizes.any(axis=1)}]
    useless += [
        design_gaps(parts.fixed, frame),
        *(gaps.values() if options.missing == "raise" else ()),
    ]
    keep, dropped = complete_rows(frame, (), labels, options.missing, useless)
    rows, right, sizes = np.flatnonzero(keep), right[keep], sizes[keep]
    named = [labels[i] for i in rows.tolist()]
    design = build_design(parts.fixed, frame.iloc[rows] if dropped else frame, named)
    for side, people in enumerate(_PEOPLE):
        if not sizes[:, side].any():
            raise DataError(
                f"No study has {people} people. For one side alone, use proportion(...)."
            )
        check_full_rank(design.take(np.flatnonzero(sizes[:, side])))
    keys = [(label, row.tobytes()) for label, row in zip(named, design.matrix, strict=True)]
    repeats = {key for key, n in Counter(keys).items() if n > 1}
    # Rows that the right side tells apart are one study's tests; other repeats stay separate.
    units = [i if key in repeats else key[0] for i, key in enumerate(keys)]
    warnings = (
        *dropped_warning(dropped),
        *total_warnings(named),
        *with_code("doubtful-moderator", design.warnings),
        *_one_sided(named, sizes == 0, lacks[keep]),
        *_swapped(args.texts, right, sizes),
        *_thresholds(sorted({label for label, _ in repeats})),
    )
    return AccuracyData(
        *(parts.text, "accuracy", "test's accuracy", LOG, tuple(named), len(frame), frame, rows),
        *(dropped, warnings, right, sizes, design),
        pd.factorize(np.array(units, dtype=object))[0],
        options.zero_cells,
    )


def _one_sided(labels: Sequence[str], absent: Flags, empty: Flags) -> list[str]:
    found: list[str] = []
    for side, other in enumerate(("specificity", "sensitivity")):
        for rows, why in ((absent & ~empty, "no {} people"), (empty, "an empty cell for the {}")):
            if rows[:, side].any():
                named = name_studies(labels[i] for i in np.flatnonzero(rows[:, side]).tolist())
                text = f"With {why.format(_PEOPLE[side])}, {named} counted for {other} alone."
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


def _thresholds(labels: list[str]) -> list[str]:
    text = (
        f"There are several tables for {name_studies(labels)}, as at several thresholds. They were "
        "taken as separate studies, which counts the same people again. Keep one threshold, as "
        "with model.where(...); if they are different tests, put that column on the right side."
    )
    return [Caution(text, "repeated-study")] if labels else []
