"""From one row for each arm to one row for each comparison."""

import ast
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice
from metaframe._support.wording import listing, name_studies, suggestion
from metaframe.data import pairing_notes
from metaframe.data.arm_sides import derive_events
from metaframe.data.arms import (
    ROLES,
    ArmNumbers,
    Pair,
    Side,
    carried,
    pairs_of,
    refuse_repeated_arms,
    usual_headers,
)
from metaframe.data.columns import find_column, label_headers, spelt_as, study_labels
from metaframe.data.control_arm import arm_name, stated_level
from metaframe.data.frame import (
    WARNINGS_KEY,
    as_frame,
    copy_notes,
    missing_values,
    missing_word_advice,
    plain_column,
    reading_warnings,
)
from metaframe.data.groups import one_spelling
from metaframe.data.long_sheets import named_on_every_row
from metaframe.data.reported import SIDE, derive_arm
from metaframe.data.row_checks import left_out_totals, total_rows
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.errors import ArgumentTypeError, DataError, FormulaError, OptionError, warn
from metaframe.formula.arms import COUNT_FIELDS, MEAN_FIELDS, arm_fields
from metaframe.formula.optional import MayBeEmpty
from metaframe.formula.studies import read_arguments, settle_decimal_mark

# A column, or one for each outcome. A few fields, such as `r`, may be a number.
Columns = str | float | Sequence[str | float] | Mapping[str, str | float] | None
Fields = dict[str, str | float]
_FIELDS = ("n", "time", *COUNT_FIELDS, *MEAN_FIELDS)
_SUFFIXES = {"1": "treated", "0": "control"}


class _Arms(NamedTuple):
    """A checked table of arms. `outcomes` has each row's outcome, or None."""

    frame: pd.DataFrame
    labels: list[str]
    names: list[Any]
    outcomes: list[Any]


def pair_arms(
    data: Any,
    *,
    study: str | Sequence[str] = "study",
    arm: str = "arm",
    control: Any,
    multi_arm: str | None = None,
    outcome: str | None = None,
    events: Columns = None,
    n: Columns = None,
    mean: Columns = None,
    sd: Columns = None,
    time: Columns = None,
    **reported: Columns,
) -> pd.DataFrame:
    """Turn a table with one row for each arm into one with a row for each comparison.

    Parameters
    ----------
    data : pandas.DataFrame
    study : str or list of str
        The column, or columns, that say which study an arm is in.
    arm : str
        The column of the arms' names. A study's treated arms of one name, such as doses, are
        combined unless they are split.
    control : value or list
        The control arm's name, or its names if the studies differ. Every other arm is treated.
    multi_arm : {"combine", "split"}, optional
        For a study with more than two arms, which is otherwise refused. ``"combine"`` pools the
        treated arms into one. ``"split"`` gives each its own row, with an equal share of the
        control's events and size. Either pools a study's control arms.
    outcome : str, optional
        For a table with a row for each arm and outcome, the column that names the outcome.
    events, n, mean, sd, time : str, list or dict, optional
        The columns of each arm's numbers. The defaults are columns with those or the usual names.
        For several outcomes side by side, give a list, or a dict by each outcome's name.
    **reported : str, list or dict
        The columns of anything else that ``arm(...)`` or ``change(...)`` takes, such as `se`,
        `percent` or `median_iqr`. Each arm is converted before any are combined, and a model of
        the result lists those values in its `derivations`.

    Returns
    -------
    pandas.DataFrame
        ``study``, any ``outcome``, ``treated, control``; then ``e1, m1, sd1, n1, t1`` and
        ``e0, m0, sd0, n0, t0``, as far as the table has them. Another column keeps its name if it
        has one value in each study, and otherwise appears for each side, as ``dose_1`` and
        ``dose_0``. Its numbers are left empty on a side that was combined or split.

    Examples
    --------
    >>> import metaframe as mf
    >>> arms = {"study": ["A", "A"], "arm": ["drug", "placebo"], "events": [3, 7], "n": [50, 49]}
    >>> mf.pair_arms(arms, study="study", arm="arm", control="placebo").values.tolist()
    [['A', 'drug', 'placebo', 3, 50, 7, 49]]
    """
    if multi_arm is not None:
        check_choice("multi_arm", multi_arm, ("combine", "split"))
    frame = as_frame(data)
    arm = find_column(arm, frame)
    outcome = outcome and find_column(outcome, frame)
    studies = label_headers(frame.columns.tolist(), study)
    arms, warnings = _read_arms(frame, study, arm, outcome)
    given = {"events": events, "n": n, "mean": mean, "sd": sd, "time": time, **reported}
    outcomes = _outcomes(given, frame, taken=[*studies, arm, outcome])
    if outcome and len(outcomes) > 1:
        raise OptionError(
            "Give the outcomes either in rows, with outcome=, or as lists of columns."
        )
    pairs, unpaired = _pair(arms, arm, control, multi_arm)
    if unpaired:
        warnings.append(
            f"Left out {name_studies(unpaired)}, with no control arm or no other arm. If the "
            "control has another name there, give control= a list of names."
        )
    numbers = {name: _read_numbers(fields, arms, warnings) for name, fields in outcomes.items()}
    used = {arm, outcome, *label_headers(studies, "study")}
    used |= {str(header) for fields in outcomes.values() for header in fields.values()}
    table = _table(arms, pairs, numbers, [header for header in frame if header not in used])
    copy_notes(frame, table)
    if warnings:
        table.attrs[WARNINGS_KEY] = (*reading_warnings(frame), *warnings)
    warn(warnings)
    return table


def _read_arms(
    frame: pd.DataFrame, study: str | Sequence[str], arm: str, outcome: str | None
) -> tuple[_Arms, list[str]]:
    """The arms, without any totals, and the warning about those."""
    frame = named_on_every_row(frame, study)
    labels = one_spelling(study_labels(frame, study))
    headers = label_headers(frame.columns.tolist(), study)
    if outcome:
        frame = named_on_every_row(frame, [*headers, outcome])
    names = one_spelling(frame[arm]).tolist()
    is_total = total_rows(labels) | total_rows([str(name) for name in names])
    totals = [
        f"{labels[row]} {arm_name(names[row])}".removesuffix(" nan")
        for row in np.flatnonzero(is_total).tolist()
    ]
    kept = np.flatnonzero(~is_total).tolist()
    frame = frame.iloc[kept]
    labels = [labels[row] for row in kept]
    for header in filter(None, (arm, outcome)):
        if (absent := missing_values(frame[header])).any():
            raise DataError(
                f"There is no value in '{header}' for "
                f"{name_studies(labels[row] for row in np.flatnonzero(absent))}. Fill it in on "
                f"every row.{missing_word_advice(frame, [header])}"
            )
    for header in filter(None, (*headers, arm, outcome)):
        refuse_spreadsheet_errors(plain_column(frame[header]), header, labels)
    outcomes = one_spelling(frame[outcome]).tolist() if outcome else [None] * len(kept)
    return _Arms(frame, labels, [names[row] for row in kept], outcomes), left_out_totals(totals)


def _pair(
    arms: _Arms, header: str, control: Any, multi_arm: str | None
) -> tuple[list[Pair], list[str]]:
    """Each outcome's comparisons, and the studies that have none."""
    wanted = control if isinstance(control, list | tuple | set) else [control]
    known = list(dict.fromkeys(arms.names))
    controls = {stated_level(name, known, header) for name in wanted}
    by_outcome: dict[Any, dict[str, list[int]]] = {}
    for row, (outcome, label) in enumerate(zip(arms.outcomes, arms.labels, strict=True)):
        by_outcome.setdefault(outcome, {}).setdefault(label, []).append(row)
    pairs = []
    unpaired = []
    for members in by_outcome.values():
        refuse_repeated_arms(arms.frame, members, arms.names, controls)
        found, alone = pairs_of(members, arms.names, controls, multi_arm)
        pairs += found
        unpaired += alone
    if not pairs:
        raise DataError("No study has both a control arm and another. Check study= and control=.")
    return pairs, unpaired


def _outcomes(
    given: Mapping[str, Columns], frame: pd.DataFrame, taken: list[str | None]
) -> dict[str, Fields]:
    """The column of each field, by outcome. A single outcome has the empty name."""
    for field in given:
        if field not in _FIELDS:
            raise OptionError(f"pair_arms has no option {field}=.{suggestion(field, _FIELDS)}")
    shared: Fields = {}
    several = {}
    for field, value in given.items():
        if isinstance(value, Mapping | list | tuple):
            several[field] = value
        elif value is not None:
            shared[field] = _column(field, value, frame)
    outcomes = _side_by_side(several, frame)
    for fields in outcomes.values() or [{}]:
        taken += [str(header) for header in (shared | fields).values()]
    free = [header for header in frame.columns if header not in taken]
    if not outcomes:
        found = usual_headers(free, shared) | shared
        if "mean" in found and not set(found) & set(MEAN_FIELDS) - {"mean"}:
            for header in spelt_as(free, ("se", "sem"))[:1]:
                found["se"] = header
        return {"": found}
    sizes = usual_headers(free, {"events", "mean", "sd", *shared})
    return {name: sizes | shared | fields for name, fields in outcomes.items()}


def _side_by_side(several: Mapping[str, Any], frame: pd.DataFrame) -> dict[str, Fields]:
    """A dict names its outcomes. Lists run in step, and the events or the means name theirs."""
    lists = {field: value for field, value in several.items() if not isinstance(value, Mapping)}
    if lists and (len(lists) < len(several) or len(set(map(len, lists.values()))) > 1):
        raise OptionError(
            "Give lists of one length, with a column for each outcome; or else dicts, as in "
            "events={'response': 'resp'}, mean={'pain': 'pain'}, sd={'pain': 'pain_sd'}."
        )
    first = next((field for field in (*COUNT_FIELDS, *MEAN_FIELDS) if field in lists), "")
    leading = lists.get(first, [])
    if lists and not 0 < len(set(leading)) == len(leading):
        raise OptionError("A list of outcomes needs a column of events or of means for each.")
    outcomes: dict[str, Fields] = {}
    for field, value in several.items():
        by_name = value.items() if isinstance(value, Mapping) else zip(leading, value, strict=True)
        for name, header in by_name:
            outcomes.setdefault(str(name), {})[field] = _column(field, header, frame)
    return outcomes


def _column(field: str, value: object, frame: pd.DataFrame) -> str | float:
    if isinstance(value, Real) and field in ("r", "level"):
        return float(value)
    if not isinstance(value, str | int):
        raise ArgumentTypeError(f"{field}= is the name of a column; got {value!r}.")
    return find_column(str(value), frame)


def _read_numbers(fields: Fields, arms: _Arms, warnings: list[str]) -> ArmNumbers:
    """Each arm's events, mean, SD, size and time, derived if need be."""
    expressions = _expressions(fields, arms.frame)
    settle_decimal_mark(expressions, arms.frame)
    args = read_arguments(expressions, arms.frame, arms.labels)
    with np.errstate(all="ignore"):
        if "percent" in args:
            derive_events(args, "")
        if set(args.values) & set(MEAN_FIELDS):
            derive_arm(args, "")
            args.values["mean"] = args.values.pop("m")
    warnings += args.warnings
    values = {role: args[role] for role in ROLES if role in args}
    headers = {role: args.texts.get(role, role) for role in values}
    numbers = ArmNumbers(headers, values, args.derivations)
    numbers.check(arms.labels)
    return numbers


def _expressions(fields: Fields, frame: pd.DataFrame) -> dict[str, MayBeEmpty]:
    """What ``arm(...)`` would make of these columns."""
    backticked = {
        f"_{field}_": header for field, header in fields.items() if isinstance(header, str)
    }
    nodes = {
        field: ast.Name(f"_{field}_") if isinstance(value, str) else ast.Constant(value)
        for field, value in fields.items()
    }
    found: dict[str, MayBeEmpty] = {}
    try:
        for means, own in ((False, COUNT_FIELDS), (True, MEAN_FIELDS)):
            keywords = [ast.keyword(field, nodes[field]) for field in nodes if field in (*own, "n")]
            if set(own) & set(nodes) and (means or "time" not in nodes or "n" in nodes):
                call = ast.Call(ast.Name("change" if means else "arm"), [], keywords)
                found = arm_fields(call, means, backticked) | found
    except FormulaError:
        raise _too_few(frame) from None
    for field in {"events", "time"} & set(nodes) - set(found):
        found[field] = MayBeEmpty(nodes[field], backticked)
    if not set(found) - {"time"}:
        raise _too_few(frame)
    if "events" in found and not {"percent", "events_n"} & set(nodes):
        found["events"] = MayBeEmpty(nodes["events"], backticked)
    return found


def _too_few(frame: pd.DataFrame) -> OptionError:
    return OptionError(
        "Name the columns of each arm's numbers: events= with n= or time=, or mean=, sd= and n=, "
        "or what else arm(...) takes. "
        f"The columns are {listing(map(repr, frame.columns), most=20)}."
    )


def _table(
    arms: _Arms, pairs: list[Pair], numbers: dict[str, ArmNumbers], others: list[str]
) -> pd.DataFrame:
    """A row for each comparison of each outcome, with the notes of what was done."""
    labels = [pair.label for pair in pairs]
    sides = {"1": [pair.treated for pair in pairs], "0": [pair.control for pair in pairs]}
    blocks = []
    notes = pd.DataFrame()
    for outcome, each in numbers.items():
        columns: dict[str, Any] = {"study": labels}
        if outcome or arms.outcomes[0] is not None:
            columns["outcome"] = [outcome or arms.outcomes[side.rows[0]] for side in sides["1"]]
        for suffix, role in _SUFFIXES.items():
            columns[role] = [_side_name(arms, side) for side in sides[suffix]]
        for suffix in _SUFFIXES:
            columns |= each.side(sides[suffix], suffix)
            _note_derived(notes, each, sides[suffix], suffix, columns)
        blocks.append(pd.DataFrame(columns))
    table = pd.concat(blocks, ignore_index=True)
    studies = list(zip(arms.outcomes, arms.labels, strict=True))
    every = np.tile(np.arange(len(pairs)), len(blocks))
    extra = {}
    for header, column in arms.frame.items():
        if header not in others:
            continue
        found = carried(column, arms.labels, pairs)
        if "" not in found:
            found = carried(column, studies, pairs)
        for suffix, (values, unfit) in found.items():
            name = f"{header}{suffix}"
            while name in table or name in extra:
                name += "_given"
            extra[name] = values.take(every)
            pairing_notes.record_unfit(notes, name, str(header), np.array(labels)[unfit].tolist())
    table = pd.concat([table, pd.DataFrame(extra, table.index)], axis=1)
    pooled = (pair.label for pair in pairs if len(pair.treated.rows + pair.control.rows) > 2)
    pairing_notes.record_arms(notes, pairing_notes.COMBINED, pooled)
    shared = (pair.label for pair in pairs if pair.control.shares > 1)
    pairing_notes.record_arms(notes, pairing_notes.SPLIT, shared)
    table.attrs = notes.attrs
    return table


def _side_name(arms: _Arms, side: Side) -> str:
    return " + ".join(dict.fromkeys(arm_name(arms.names[row]) for row in side.rows))


def _note_derived(
    notes: pd.DataFrame,
    numbers: ArmNumbers,
    sides: list[Side],
    suffix: str,
    columns: Mapping[str, Any],
) -> None:
    for each in numbers.derivations:
        header = ROLES[each.quantity.lower()][0] + suffix
        rows = each.rows
        values = np.where([rows[side.rows].any() for side in sides], columns[header], np.nan)
        derived = each._replace(quantity=SIDE[suffix] + each.quantity, values=values)
        pairing_notes.record_derived(notes, header, columns["study"], derived)
