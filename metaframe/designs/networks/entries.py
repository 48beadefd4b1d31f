"""Read a table's rows as arms or comparisons, each with its study and its treatments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.control_arm import arm_name
from metaframe.data.derivations import Derivation
from metaframe.data.effect_sizes import last_places
from metaframe.data.frame import missing_values
from metaframe.data.groups import one_spelling
from metaframe.data.missing import DroppedRow, complete_rows
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.designs.networks.components import one_name_each
from metaframe.designs.networks.sides import ArmError, LeftSide, RightSide
from metaframe.errors import DataError, with_code
from metaframe.formula.arms import Side
from metaframe.formula.design import design_gaps
from metaframe.formula.studies import evaluate_left_side, row_gaps

_ARM_NUMBERS = ("events", "time", "m", "sd", "n")
# What holds for a whole study, by the quantity that records it.
_OF_A_STUDY = {"reversed estimate": "reverse=", "design effect": "icc="}


class Entry(NamedTuple):
    """An arm or a comparison: its row, its one or two treatments, and its numbers.

    `reported` has the real numbers, where `values` has effective ones.
    """

    row: int
    treatments: tuple[str, ...]
    values: dict[str, float]
    reported: dict[str, float] | None = None


@dataclass
class Entries:
    """What was read. Each derivation has a value for each row of the table."""

    by_study: dict[str, list[Entry]] = field(default_factory=dict)
    dropped: list[DroppedRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    derivations: list[Derivation] = field(default_factory=list)
    from_baselines: bool = False


@dataclass
class _Slot:
    """One arm of each row, or its one comparison: the rows that have it, and those of baselines."""

    side: Side
    headers: list[str]
    gaps: list[dict[str, Flags]]
    there: Flags
    arm_error: ArmError | None
    baselines: Flags


class EntryReader:
    """Reads the rows of a private frame."""

    def __init__(
        self, frame: pd.DataFrame, labels: Sequence[str], right: RightSide, missing: str
    ) -> None:
        self._frame = frame
        self._labels = np.array(labels, dtype=object)
        self._right = right
        self._missing = missing
        self._names = _treatment_names(frame, labels, right)
        self._found = Entries()

    def read(self, left: LeftSide, wanted: Flags) -> Entries:
        """The entries of the wanted rows."""
        slots = [self._slot(left, number, wanted) for number in range(len(left.slots))]
        if left.arm_errors:
            self._find_baselines(left, slots)
        for slot in slots:
            self._add_baselines(slot)
            if (there := slot.there & ~slot.baselines).any():
                rows = self._complete(there, slot.headers, slot.gaps)
                self._add(slot.side, left, rows, slot.headers)
        return self._found

    def _slot(self, left: LeftSide, number: int, wanted: Flags) -> _Slot:
        side = left.slots[number]
        headers = self._right.headers if left.of_comparisons else [self._right.headers[number]]
        gaps = row_gaps(*side, self._frame, self._labels.tolist())
        there = wanted.copy()
        if len(left.slots) > 1 and not self._right.of_pairs:
            # In a row of several arms, a slot with no treatment and no result is not there.
            empty = [rows for gap in gaps for rows in gap.values()]
            there &= ~np.all([missing_values(self._frame[headers[0]]), *empty], axis=0)
        arm_error = left.arm_errors[number] if left.arm_errors else None
        return _Slot(side, headers, gaps, there, arm_error, np.zeros_like(there))

    def _complete(self, there: Flags, headers: list[str], gaps: list[dict[str, Flags]]) -> Ints:
        rows = np.flatnonzero(there)
        if not len(rows):
            return rows
        gaps = [*gaps, design_gaps(self._right.moderators or "1", self._frame)]
        gaps = [{name: flags[rows] for name, flags in gap.items()} for gap in gaps]
        labels = self._labels[rows].tolist()
        keep, gone = complete_rows(self._table(rows), headers, labels, self._missing, gaps)
        self._found.dropped += [replace(each, row=int(rows[each.row])) for each in gone]
        return rows[keep]

    def _table(self, rows: Ints) -> pd.DataFrame:
        return self._frame if len(rows) == len(self._frame) else self._frame.iloc[rows]

    def _add(self, side: Side, left: LeftSide, rows: Ints, headers: list[str]) -> None:
        labels = self._labels[rows].tolist()
        args, effects = evaluate_left_side(*side, self._table(rows), labels)
        self._found.warnings += with_code("doubtful-values", args.warnings)
        for derivation in args.derivations:
            _refuse_if_partly(derivation, labels)
            spread = np.full(len(self._frame), math.nan)
            spread[rows] = derivation.values
            self._found.derivations.append(derivation._replace(values=spread))
        reported = None
        if left.of_estimates:
            values = {"y": effects.y, "v": effects.v}
            if left.of_comparisons:
                printed = left.measure.scale.to_natural(effects.y)
                slope = printed if left.measure.scale.name == "log" else 1
                values["rounding"] = last_places(printed[:, None])[:, 0] / slope
            elif effects.n is not None and not self._found.from_baselines:
                values["n"] = effects.n
        else:
            values = {name: args[name] for name in _ARM_NUMBERS if name in args}
            if args.as_reported is not None:
                reported = {name: args.as_reported[name] for name in values}
        self._record(rows, headers, values, reported)

    def _record(
        self,
        rows: Ints,
        headers: list[str],
        values: dict[str, Floats],
        reported: dict[str, Floats] | None = None,
    ) -> None:
        for i, row in enumerate(rows.tolist()):
            entry = Entry(
                row,
                tuple(self._names[header][row] for header in headers),
                {name: float(each[i]) for name, each in values.items()},
                {name: float(each[i]) for name, each in reported.items()} if reported else None,
            )
            self._found.by_study.setdefault(self._labels[row], []).append(entry)

    def _find_baselines(self, left: LeftSide, slots: list[_Slot]) -> None:
        """Mark the arms with no estimate, if most studies have one. The rest are differences."""
        found = [self._without_estimate(slot) for slot in slots]
        with_one = {*self._labels[np.any(found, axis=0)]}
        studies = {*self._labels[np.any([slot.there for slot in slots], axis=0)]}
        self._found.from_baselines = 2 * len(with_one) >= len(studies)
        if left.measure.name == "hazard_ratio" and not self._found.from_baselines:
            raise DataError(
                "A hazard ratio compares two arms. Give each study a row for its baseline arm, "
                "with no ratio; or name both treatments, as in network(treat1, treat2)."
            )
        for slot, own in zip(slots, found, strict=True):
            slot.baselines = own & self._found.from_baselines
            self._refuse_second_precision(slot)

    def _without_estimate(self, slot: _Slot) -> Flags:
        """The arms whose estimate is empty; or is no effect, if incomplete or in the formula."""
        measure, expressions = slot.side
        item = expressions.get(measure.positional[0])
        if item is not None and getattr(item.node, "value", None) == measure.scale.null:
            return slot.there
        incomplete = slot.there & np.any([rows for gap in slot.gaps for rows in gap.values()], 0)
        estimates = np.full(len(incomplete), math.nan)
        if incomplete.any() and item is not None:
            given = ~np.any(
                [~incomplete, *item.gaps(self._frame, self._labels.tolist()).values()], 0
            )
            if len(rows := np.flatnonzero(given)):
                estimates[rows] = item.evaluate(self._table(rows), self._labels[rows].tolist())
        return incomplete & (np.isnan(estimates) | (estimates == measure.scale.null))

    def _refuse_second_precision(self, slot: _Slot) -> None:
        if slot.arm_error is None or slot.arm_error[0] in slot.side[1]:
            return
        name, item = slot.arm_error
        errors = item.evaluate(self._frame, self._labels.tolist())
        given = slot.there & ~slot.baselines & ~np.isnan(errors)
        if given.any():
            raise DataError(
                f"In study '{self._labels[given][0]}', '{item.text}' has a value on a row with an "
                f"estimate. Beside intervals, {name}= is for baseline arms alone: empty that cell."
            )

    def _add_baselines(self, slot: _Slot) -> None:
        rows = self._complete(slot.baselines, slot.headers, [])
        y = np.full(len(rows), math.nan)
        v = y
        if slot.arm_error is not None and len(rows):
            name, item = slot.arm_error
            v = item.evaluate(self._table(rows), self._labels[rows].tolist())
            if name != "var":
                v = v * abs(v)
        self._record(rows, slot.headers, {"y": y, "v": v})


def _treatment_names(
    frame: pd.DataFrame, labels: Sequence[str], right: RightSide
) -> dict[str, list[str]]:
    """Each column's treatments, with one spelling for each over all the columns."""
    names: list[str | None] = []
    for header in right.headers:
        refuse_spreadsheet_errors(frame[header].to_numpy(), header, labels)
        cells = zip(frame[header].tolist(), missing_values(frame[header]), strict=True)
        names += [None if absent else arm_name(cell) for cell, absent in cells]
    if not any(isinstance(frame[header].dtype, pd.CategoricalDtype) for header in right.headers):
        names = one_spelling(names)
    texts = [name or "" for name in names]
    if right.separator is not None:
        own = one_name_each([*filter(None, texts)], right.separator)
        texts = [own.get(name, "") for name in texts]
    n = len(frame)
    return {header: texts[i * n : (i + 1) * n] for i, header in enumerate(right.headers)}


def _refuse_if_partly(derivation: Derivation, labels: list[str]) -> None:
    if derivation.quantity not in _OF_A_STUDY:
        return
    studies = np.array(labels, dtype=object)
    if both := {*studies[derivation.rows]} & {*studies[~derivation.rows]}:
        raise DataError(
            f"In study '{min(both)}', {_OF_A_STUDY[derivation.quantity]} is given for some rows "
            f"only. Fill in {derivation.columns} on every row of that study."
        )
