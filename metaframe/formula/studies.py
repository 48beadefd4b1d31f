"""From an aggregate formula and a table to checked studies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Flags, Ints
from metaframe._support.wording import listing, name_studies
from metaframe.data.arguments import DEFAULT, Arguments, ZeroCells
from metaframe.data.columns import Study, study_labels
from metaframe.data.derivations import Derivation, taken
from metaframe.data.design import check_full_rank
from metaframe.data.effect_sizes import Effects
from metaframe.data.frame import decimal_marks, record_decimal_marks
from metaframe.data.long_sheets import refuse_long_sheet
from metaframe.data.measures import Measure
from metaframe.data.missing import DroppedRow, complete_rows, dropped_warning
from metaframe.data.pairing_notes import paired_derivations, refuse_unfit
from metaframe.data.row_checks import (
    TOTAL,
    find_totals,
    label_warnings,
    left_out_totals,
    refuse_rows_entered_twice,
    small_sd_warnings,
    sum_warnings,
    total_rows,
    total_warnings,
)
from metaframe.data.scales import size_warnings
from metaframe.data.studies import StudyData
from metaframe.errors import Caution, DataError, OptionError, with_code
from metaframe.formula.design import build_design, design_gaps
from metaframe.formula.expressions import Expression
from metaframe.formula.misspelt import refuse_slips
from metaframe.formula.optional import MayBeEmpty, filled_values
from metaframe.formula.syntax import FormulaParts

_PERCENTS = {"e1": "percent1", "e0": "percent0", "events": "percent"}
_NO_ESTIMATE = "a zero cell and no correction"


def build_studies(
    parts: FormulaParts,
    measure: Measure,
    expressions: dict[str, Expression],
    frame: pd.DataFrame,
    study: Study,
    missing: str,
    zero_cells: ZeroCells = DEFAULT,
    clusters: Sequence[str] = (),
) -> StudyData:
    """Evaluate and check an aggregate formula on a private frame.

    `clusters` are the headers of the random terms' columns, if there are any.
    """
    if len(frame) > limits.MAX_STUDIES:
        raise DataError(
            f"There are {len(frame):,} rows, and the limit is {limits.MAX_STUDIES:,} studies. "
            "Analyse each outcome by itself."
        )
    every_label = study_labels(frame, study)
    read = headers_read(expressions, frame)
    refuse_unfit(frame, read)
    gaps = [*row_gaps(measure, expressions, frame, every_label), design_gaps(parts.fixed, frame)]
    keep, incomplete = complete_rows(frame, clusters, every_label, missing, gaps)
    rows = np.flatnonzero(keep)
    complete = frame.iloc[rows] if incomplete else frame
    labels = [every_label[row] for row in rows]
    if not clusters:
        refuse_rows_entered_twice(complete, labels, read)
    args, effects = evaluate_left_side(measure, expressions, complete, labels, zero_cells)
    names = _row_names(labels, complete)
    is_total = find_totals(names, args.as_reported or args.values, effects.y, effects.v)
    totals = [DroppedRow(int(rows[i]), names[i], TOTAL) for i in np.flatnonzero(is_total).tolist()]
    dropped = (*incomplete, *totals)
    if totals:
        rows = rows[~is_total]
        complete = frame.iloc[rows]
        labels = [every_label[row] for row in rows]
        args, effects = evaluate_left_side(measure, expressions, complete, labels, zero_cells)
    if not clusters:
        refuse_long_sheet(complete, study)

    def assemble(args: Arguments, effects: Effects, chosen: Ints) -> StudyData:
        """The data of the complete rows at these positions."""
        y, v, n, corrected = effects.take(chosen)
        table = complete if len(chosen) == len(rows) else complete.iloc[chosen]
        named = [labels[i] for i in chosen.tolist()]
        raw = {name: values[chosen] for name, values in args.values.items()}
        shown = args.as_reported and {
            name: values[chosen] for name, values in args.as_reported.items()
        }
        design = build_design(parts.fixed, table, named)
        check_full_rank(design)
        return StudyData(
            formula=parts.text,
            measure=measure.name,
            measure_label=measure.label,
            scale=measure.scale.for_sizes(n),
            labels=tuple(named),
            n_given=len(frame),
            source=frame,
            rows=rows[chosen],
            dropped=dropped,
            warnings=(
                *dropped_warning(incomplete),
                *left_out_totals(total.study for total in totals),
                *(total_warnings(named) if clusters else label_warnings(named, table)),
                *sum_warnings(named, shown or raw, y, v),
                *small_sd_warnings(named, measure.name, shown or raw),
                *with_code("doubtful-values", args.warnings),
                *(size_warnings(y, v, n) if measure.scale.size and n is not None else ()),
                *with_code("doubtful-moderator", design.warnings),
            ),
            y=y,
            v=v,
            n=n,
            raw=raw,
            corrected=np.zeros(len(y), dtype=bool) if corrected is None else corrected,
            design=design,
            zero_cells=args.zero_cells,
            derivations=taken([*paired_derivations(complete, read), *args.derivations], chosen),
            as_reported=shown,
        )

    everything, reasons = np.arange(len(rows)), left_out_for_zeros(measure, args, effects)
    if not reasons:
        return assemble(args, effects, everything)
    try:
        data = assemble(args, effects, np.setdiff1d(everything, list(reasons)))
    except DataError as error:
        gone = name_studies(labels[i] for i in reasons)
        why = listing(dict.fromkeys(reasons.values()), "or")
        raise DataError(f"{error} That is after leaving out {gone}, with {why}.") from None
    unusable = [labels[i] for i, reason in reasons.items() if reason == _NO_ESTIMATE]
    if zero_cells.correction == 0:
        args, effects = evaluate_left_side(measure, expressions, complete, labels)
    warning = (
        f"With correction=0, a zero cell leaves {name_studies(unusable)} with no estimate or no "
        "variance, so only methods that read raw counts use them."
    )
    return replace(
        data,
        dropped=(*dropped, *(DroppedRow(int(rows[i]), labels[i], reasons[i]) for i in reasons)),
        warnings=(*data.warnings, Caution(warning, "dropped-rows")) if unusable else data.warnings,
        with_zeros=assemble(args, effects, everything),
    )


def _row_names(labels: list[str], frame: pd.DataFrame) -> list[str]:
    """The labels. With no column of them, the word Total is still likely to be in the first."""
    first = frame.iloc[:, 0]
    if first.dtype.kind != "O" or not labels[-1].removeprefix("row ").isdecimal():
        return labels
    cells = [str(cell) for cell in first.tolist()]
    return np.where(total_rows(cells), np.array(cells, object), np.array(labels, object)).tolist()


def row_gaps(
    measure: Measure, expressions: dict[str, Expression], frame: pd.DataFrame, labels: Sequence[str]
) -> list[dict[str, Flags]]:
    """For `complete_rows`: the rows that lack each column or quantity that a left side needs."""
    for item in expressions.values():
        refuse_slips(item, frame)
    settle_decimal_mark(expressions, frame)
    gaps = [item.gaps(frame, labels) for item in expressions.values()]
    if measure.lacks is None:
        return gaps
    optional = {name: item for name, item in expressions.items() if isinstance(item, MayBeEmpty)}
    present = read_arguments(optional, frame, labels).present()
    gaps.append(measure.lacks(present))
    for name in measure.positional:
        if name in ("n", "n1", "n0") or (name in _PERCENTS and _PERCENTS[name] not in present):
            gaps.append({optional[name].text: ~present[name]})
    return gaps


def settle_decimal_mark(expressions: Mapping[str, Expression], frame: pd.DataFrame) -> None:
    """Note on a private frame the mark that its typed cells agree on.

    Every column, and every subset of the rows, is then read alike.
    """
    marks = {mark for item in expressions.values() for mark in item.decimal_marks(frame)}
    if len(marks) == 1 and len(decimal_marks(frame)) != 1:
        record_decimal_marks(frame, marks.pop())


def headers_read(expressions: Mapping[str, Expression], frame: pd.DataFrame) -> set[str]:
    """The columns behind a left side."""
    return {header for item in expressions.values() for header in item.columns(frame).values()}


def read_arguments(
    expressions: Mapping[str, Expression], frame: pd.DataFrame, labels: Sequence[str]
) -> Arguments:
    """Each argument's values, not yet checked."""
    args = Arguments({}, {name: item.text for name, item in expressions.items()}, labels)
    for name, item in expressions.items():
        if isinstance(item, MayBeEmpty):
            args.values[name], args.unreadable[name] = item.read(frame, labels)
        else:
            args.values[name] = item.evaluate(frame, labels)
    return args


def evaluate_left_side(
    measure: Measure,
    expressions: dict[str, Expression],
    complete: pd.DataFrame,
    labels: Sequence[str],
    zero_cells: ZeroCells = DEFAULT,
) -> tuple[Arguments, Effects]:
    """The checked arguments of rows with no missing value, and each row's estimate."""
    args = read_arguments(expressions, complete, labels)
    args.zero_cells = zero_cells
    for name, item in expressions.items():
        if (rows := filled_values(item, complete)).any():
            values, method = np.where(rows, args[name], np.nan), "filled in a missing value"
            args.derivations.append(Derivation(name, values, method, item.text))
    with np.errstate(all="ignore"):
        effects = measure.compute(args)
    if zero_cells.correction > 0 or effects.corrected is None:
        args.refuse(
            ~usable_effects(effects),
            list(args.values),
            "these give no usable estimate and variance. Check them, or use another unit.",
        )
    if effects.corrected is None and replace(zero_cells, double_zero=None) != DEFAULT:
        raise OptionError(
            f"correction= and correct= are for zero cells, and this {measure.name}(...) needs no "
            "correction. Leave them out."
        )
    if zero_cells.double_zero == "drop" and "e0" not in args:
        raise OptionError("double_zero= is for counts in two arms. Leave it out.")
    return args, effects


def left_out_for_zeros(measure: Measure, args: Arguments, effects: Effects) -> dict[int, str]:
    """The positions of the studies that the options for zero cells leave out, and why."""
    reasons = {}
    if args.zero_cells.correction == 0:
        reasons = dict.fromkeys(np.flatnonzero(~usable_effects(effects)).tolist(), _NO_ESTIMATE)
    reasons |= args.zero_cells.left_out(measure.name, args.values)
    if len(reasons) == len(args.labels):
        if args.zero_cells.correction > 0 and args.zero_cells.double_zero is None:
            # Methods for raw counts can still answer. `estimates_obstacle` stops the others.
            return {}
        raise DataError(
            f"No study is left: each has {listing(dict.fromkeys(reasons.values()), 'or')}. "
            "Leave out correction= and double_zero=, and use a method for raw counts."
        )
    return dict(sorted(reasons.items()))


def usable_effects(effects: Effects) -> Flags:
    """The rows whose estimate and variance can be pooled."""
    # Squares and inverse squares of these must stay inside the range of a float.
    return (abs(effects.y) < 1e60) & (effects.v > 1e-120) & (effects.v < 1e120)
