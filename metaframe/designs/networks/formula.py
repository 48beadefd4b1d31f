"""From ``... ~ network(...)`` and a table to a checked network."""

import ast
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing, name_studies, suggestion
from metaframe.data.arguments import ZeroCells
from metaframe.data.columns import folded, study_labels
from metaframe.data.control_arm import arm_name
from metaframe.data.design import INTERCEPT
from metaframe.data.effect_sizes import last_places
from metaframe.data.frame import missing_values
from metaframe.data.measures import MEASURES, Measure
from metaframe.data.missing import DroppedRow, complete_rows, dropped_warning
from metaframe.data.row_checks import total_warnings
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.designs.networks.arms import Trial, trial_of_arms, trial_of_comparisons
from metaframe.designs.networks.data import Moderators, NetworkData, usual_reference
from metaframe.errors import Caution, DataError, FormulaError, with_code
from metaframe.formula.design import build_design, design_gaps, similar_groups
from metaframe.formula.expressions import Expression, named_column
from metaframe.formula.left_side import read_call, read_left_side
from metaframe.formula.reading import Reading
from metaframe.formula.studies import evaluate_left_side
from metaframe.formula.syntax import FormulaParts, closing_bracket, split_outside_brackets

_CALL = re.compile(r"network\s*\(")
# The left side of one group that reads and checks an arm of each measure.
_ONE_ARM = {
    **dict.fromkeys(("odds_ratio", "risk_ratio", "risk_difference"), "proportion"),
    **dict.fromkeys(("mean_difference", "smd", "ratio_of_means"), "mean"),
    **{"rate_ratio": "rate", "effect": "effect", "ratio": "ratio"},
}
_USAGE = (
    "odds_ratio(events, n) ~ network(treatment) for one row an arm, or "
    "effect(y, se=se) ~ network(treat1, treat2) for one row a comparison"
)


class _Written(NamedTuple):
    """The right side: the treatments' columns, the reference, and the moderators' terms."""

    headers: list[str]
    of_pairs: bool
    reference: str | None
    moderators: str
    shared: bool


class _Entry(NamedTuple):
    """An arm or a comparison: its row, its one or two treatments, and its numbers."""

    row: int
    treatments: tuple[str, ...]
    values: dict[str, float]


def is_network(parts: FormulaParts) -> bool:
    """Whether the right side has ``network(...)``."""
    return "network" in parts.fixed and any(map(_CALL.match, _terms(parts)))


def _terms(parts: FormulaParts) -> list[str]:
    return split_outside_brackets(parts.fixed, "+")


def _items(node: ast.expr) -> list[ast.expr]:
    """The members of ``[a, b]``, ``c(a, b)`` or ``list(a, b)``; or else the node alone."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("c", "list"):
        return node.args
    return node.elts if isinstance(node, ast.List | ast.Tuple) else [node]


def _read_right(parts: FormulaParts, frame: pd.DataFrame) -> _Written:
    term, *repeats = (term for term in _terms(parts) if _CALL.match(term))
    end = closing_bracket(term, term.index("(")) + 1
    written, crossed = Expression.parse(term[:end]), term[end:].strip()
    others = [each for each in _terms(parts) if each not in (term, "0", "1")]
    call: Any = written.node
    columns = [item for node in call.args for item in _items(node)]
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    plain = all(isinstance(node, ast.Name | ast.Attribute) for node in columns)
    sized = len(call.args) == 1 or len(call.args) == len(columns) == 2
    if repeats or not (columns and plain and sized) or set(named) - {"reference"}:
        raise FormulaError(f"network(...) takes columns' names, and reference=. Write {_USAGE}.")
    if parts.random:
        raise FormulaError("A network takes no random term. Name its studies with study=.")
    if crossed and (others or crossed[0] != "*"):
        raise FormulaError(
            "Write network(...) + x for one slope that all treatments share, or network(...) * x "
            "for a slope each."
        )
    reference = None
    if (node := named.get("reference")) is not None:
        is_value = isinstance(node, ast.Constant)
        text = Expression(node, written.backticked).text
        reference = arm_name(node.value) if is_value else text.strip("`")
    headers = [named_column(Expression(node, written.backticked).text, frame) for node in columns]
    right = crossed[1:].strip() or " + ".join(others)
    return _Written(headers, len(call.args) == 2, reference, right, not crossed)


def _read_left(text: str, right: _Written) -> tuple[Measure, Measure, list[dict[str, Expression]]]:
    """The network's measure, the one that reads a row, and its arguments for each arm of a row."""
    left = Expression.parse(text)
    call: Any = left.node
    name = getattr(getattr(call, "func", None), "id", "")
    if right.of_pairs and name in ("effect", "ratio", "hazard_ratio"):
        measure, expressions = read_left_side(text)
        return measure, measure, [expressions]
    if name not in _ONE_ARM or re.search(r"\barm\s*\(", text):
        raise FormulaError(f"A network cannot take '{text}'. Write {_USAGE}.")
    reader, n_arms = replace(MEASURES[_ONE_ARM[name]], name=name), len(right.headers)
    if right.of_pairs:
        size = len(reader.positional)
        if len(call.args) != 2 * size or call.keywords:
            raise FormulaError(f"With two treatments in a row, write {MEASURES[name].usage}.")
        calls = [ast.Call(call.func, nodes, []) for nodes in (call.args[:size], call.args[size:])]
    else:
        nodes = [*call.args, *(keyword.value for keyword in call.keywords)]
        if {len(_items(node)) for node in nodes} - {1, n_arms}:
            raise FormulaError(
                "Each list on the left needs a column for each one in network([...])."
            )

        def pick(node: ast.expr, arm: int) -> ast.expr:
            return _items(node)[arm % len(_items(node))]

        calls = [
            ast.Call(
                call.func,
                [pick(node, arm) for node in call.args],
                [ast.keyword(each.arg, pick(each.value, arm)) for each in call.keywords],
            )
            for arm in range(n_arms)
        ]
    return MEASURES[name], reader, [read_call(reader, c, left.backticked)[1] for c in calls]


def build_network(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> NetworkData:
    """Evaluate and check a network's formula on a private frame."""
    right = _read_right(parts, frame)
    measure, reader, slots = _read_left(parts.left, right)
    labels = study_labels(frame, options.study)
    by_study, dropped, doubts = _entries(frame, labels, right, reader, slots, options.missing)
    warnings = [*dropped_warning(dropped), *doubts, *total_warnings(by_study)]
    trials, left_out = {}, {}
    for label, entries in by_study.items():
        if len({name for entry in entries for name in entry.treatments}) < 2:
            left_out[label] = "only one treatment"
            continue
        trial = _trial(label, measure.name, entries, right.of_pairs, options.zero_cells)
        events, n = trial.raw.get("events", np.ones(1)), trial.raw.get("n")
        if options.zero_cells.double_zero == "drop" and (not events.any() or (events == n).all()):
            left_out[label] = "no events, or only events, in every arm"
        else:
            trials[label] = trial
    if not trials:
        raise DataError(
            "No study compares two treatments. Say which rows belong together, as in study='trial'."
        )
    for reason in dict.fromkeys(left_out.values()):
        gone = [label for label, why in left_out.items() if why == reason]
        dropped += [DroppedRow(e.row, label, reason) for label in gone for e in by_study[label]]
        text = f"Left out {name_studies(gone)}, with {reason}. Check that its label is spelt alike."
        warnings.append(Caution(text, "dropped-rows"))
    pairs = sorted({(e.row, i) for i, label in enumerate(trials) for e in by_study[label]})
    rows, study_index = np.array(pairs).T
    moderators, doubts = _moderators(right, frame.iloc[rows], [*trials], study_index)
    treatments = sorted({name for trial in trials.values() for name in trial.treatments})
    warnings += [*doubts, *similar_groups(right.headers[0], treatments)]
    data = NetworkData(
        *(parts.text, measure.name, measure.label, measure.scale, tuple(trials), len(set(labels))),
        *(frame, rows, tuple(dropped), tuple(warnings), tuple(trials.values())),
        _reference(right.reference, treatments) or usual_reference([*trials.values()]),
        *(study_index, moderators, options.zero_cells),
    )
    if problem := data.obstacle():
        remedy = "Check the spelling, or fit each part by itself."
        if "disconnected" not in problem:
            remedy = "Use fewer moderators, or one shared slope."
        raise DataError(f"{problem[0].upper()}{problem[1:]}. {remedy}")
    return data


def _entries(
    frame: pd.DataFrame,
    labels: Sequence[str],
    right: _Written,
    reader: Measure,
    slots: list[dict[str, Expression]],
    missing: str,
) -> tuple[dict[str, list[_Entry]], list[DroppedRow], list[str]]:
    """Each study's arms or comparisons, the incomplete rows, and warnings about the values."""
    by_study: dict[str, list[_Entry]] = {}
    dropped, warnings = [], []
    of_contrasts = len(slots) < len(right.headers)
    for slot, expressions in enumerate(slots):
        headers = right.headers if of_contrasts else [right.headers[slot]]
        gaps = [item.gaps(frame, labels) for item in expressions.values()]
        there = np.arange(len(frame))
        if len(slots) > 1 and not right.of_pairs:
            # In a row of several arms, a slot with no treatment and no result is not there.
            empty = [rows for gap in gaps for rows in gap.values()]
            there = np.flatnonzero(~np.all([missing_values(frame[headers[0]]), *empty], axis=0))
        if not len(there):
            continue
        gaps.append(design_gaps(right.moderators or "1", frame))
        gaps = [{name: rows[there] for name, rows in gap.items()} for gap in gaps]
        table = frame if len(there) == len(frame) else frame.iloc[there]
        keep, gone = complete_rows(
            table, headers, [labels[i] for i in there.tolist()], missing, gaps
        )
        dropped += [replace(each, row=int(there[each.row])) for each in gone]
        rows, table = there[keep].tolist(), table[keep] if gone else table
        named = [labels[i] for i in rows]
        args, effects = evaluate_left_side(reader, expressions, table, named)
        warnings += with_code("doubtful-values", args.warnings)
        values = args.values
        if reader.precisions or of_contrasts:
            values = {"y": effects.y, "v": effects.v}
            values |= {} if effects.n is None or of_contrasts else {"n": effects.n}
        if of_contrasts:
            printed = reader.scale.to_natural(effects.y)
            slope = printed if reader.scale.name == "log" else 1
            values["rounding"] = last_places(printed[:, None])[:, 0] / slope
        for header in headers:
            refuse_spreadsheet_errors(table[header].to_numpy(), header, named)
        names = zip(*(map(arm_name, table[header].tolist()) for header in headers), strict=True)
        numbers = zip(*(each.tolist() for each in values.values()), strict=True)
        for row, treatments, own in zip(rows, names, numbers, strict=True):
            entry = _Entry(row, treatments, dict(zip(values, own, strict=True)))
            by_study.setdefault(labels[row], []).append(entry)
    return by_study, dropped, warnings


def _trial(
    label: str, measure: str, entries: list[_Entry], of_pairs: bool, zeros: ZeroCells
) -> Trial:
    def column(name: str) -> Floats:
        return np.array([entry.values[name] for entry in entries])

    if len(entries[0].treatments) == 2:
        pairs: Any = [entry.treatments for entry in entries]
        return trial_of_comparisons(label, pairs, *map(column, ("y", "v", "rounding")))
    if of_pairs:
        # An arm stands in each of its comparisons.
        arms = {entry.treatments: entry for entry in entries}
        if odd := [e.treatments[0] for e in entries if e.values != arms[e.treatments].values]:
            raise DataError(
                f"In study '{label}', the rows give different numbers for '{odd[0]}'. Correct "
                "them; if there are two such arms, give one row an arm."
            )
        entries = list(arms.values())
    names = [entry.treatments[0] for entry in entries]
    return trial_of_arms(label, measure, names, {n: column(n) for n in entries[0].values}, zeros)


def _moderators(
    right: _Written, rows: pd.DataFrame, labels: list[str], studies: Ints
) -> tuple[Moderators, list[str]]:
    if not right.moderators:
        return Moderators((), np.empty((len(labels), 0))), []
    first = np.unique(studies, return_index=True)[1]
    design = build_design(right.moderators, rows.iloc[first], labels)
    for header in design.variables.values():
        values = rows[header].to_numpy()
        if len(odd := np.flatnonzero(values != values[first][studies])):
            raise DataError(
                f"'{header}' varies within study '{labels[int(studies[odd[0]])]}'. A network's "
                "moderator needs one value for each study."
            )
    slopes = [j for j, name in enumerate(design.columns) if name != INTERCEPT]
    names, values = tuple(design.columns[j] for j in slopes), design.matrix[:, slopes]
    warnings = with_code("doubtful-moderator", design.warnings)
    for name, column in zip(names, values.T, strict=True):
        if not column.min() <= 0 <= column.max():
            text = f"Comparisons are given at {name} = 0, outside the data. Write center({name})."
            warnings.append(Caution(text, "effect-outside-data"))
    return Moderators(names, values, right.shared), warnings


def _reference(asked: str | None, treatments: list[str]) -> str | None:
    if asked is None or asked in treatments:
        return asked
    if len(alike := [name for name in treatments if folded(name) == folded(asked)]) == 1:
        return alike[0]
    raise DataError(
        f"The reference {asked!r} is not in the network.{suggestion(asked, treatments)} Use "
        f"{listing(map(repr, treatments), 'or', most=30)}."
    )
