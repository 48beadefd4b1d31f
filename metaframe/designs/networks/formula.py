"""From a network's formula and a table to checked data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing, name_studies, number, sentence_case, suggestion
from metaframe.data.arguments import ZeroCells
from metaframe.data.columns import folded, label_headers, row_labels, study_labels
from metaframe.data.derivations import taken
from metaframe.data.design import INTERCEPT, Design, intercept_design
from metaframe.data.long_sheets import named_on_every_row
from metaframe.data.missing import DroppedRow, dropped_warning
from metaframe.data.row_checks import TOTAL, left_out_totals, total_rows
from metaframe.designs.networks import arms, study_checks
from metaframe.designs.networks.arms import Trial
from metaframe.designs.networks.components import Components
from metaframe.designs.networks.data import Moderators, NetworkData, is_control, usual_reference
from metaframe.designs.networks.entries import Entries, Entry, EntryReader
from metaframe.designs.networks.sides import LeftSide, RightSide, read_left, read_right
from metaframe.errors import Caution, DataError, with_code
from metaframe.formula.design import build_design, similar_groups
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts

_ONE_TREATMENT = "only one treatment"


def build_network(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> NetworkData:
    """Evaluate and check a network's formula on a private frame."""
    right = read_right(parts, frame)
    left = read_left(parts.left, right, options.missing_sd)
    used = [*right.headers, *label_headers(frame.columns.tolist(), options.study)]
    used += [
        h for _, items in left.slots for i in items.values() for h in i.columns(frame).values()
    ]
    others = [header for header in frame.columns if header not in used]
    if len(right.headers) == 1 or right.of_pairs:
        frame = named_on_every_row(frame, options.study, others)
    labels = study_labels(frame, options.study)
    # A trial may be called TOTAL.
    is_total = total_rows(labels) & (np.array(labels, dtype=object) != "TOTAL")
    totals = [DroppedRow(row, labels[row], TOTAL) for row in np.flatnonzero(is_total).tolist()]
    found = EntryReader(frame, labels, right, options.missing).read(left, ~is_total)
    _check_studies(found, right, frame[others], labels == row_labels(frame))
    if left.arm_errors and not found.from_baselines:
        _refuse_hidden_baselines(found, left)
    trials, left_out = _trials(found, left, right, options.zero_cells)
    named = {name for each in found.by_study.values() for e in each for name in e.treatments}
    treatments = sorted({name for trial in trials.values() for name in trial.treatments})
    pairs = sorted({(e.row, i) for i, label in enumerate(trials) for e in found.by_study[label]})
    rows, study_index = np.array(pairs).T
    moderators = _moderators(right, frame.iloc[rows], [*trials], study_index)
    reference, components = _reference(right, [*trials.values()], named)
    gone = [
        DroppedRow(row, label, reason)
        for label, reason in left_out.items()
        for row in dict.fromkeys(entry.row for entry in found.by_study[label])
    ]
    data = NetworkData(
        formula=parts.text,
        measure=left.measure.name,
        measure_label=left.measure.label,
        scale=left.measure.scale,
        labels=tuple(trials),
        n_given=len(set(labels) - {total.study for total in totals}),
        source=frame,
        rows=rows,
        dropped=(*found.dropped, *totals, *gone),
        warnings=(
            *dropped_warning(found.dropped),
            *found.warnings,
            *left_out_totals(total.study for total in totals),
            *_left_out_warnings(left_out, sorted(named - set(treatments))),
            *with_code("doubtful-moderator", moderators.design.warnings),
            *similar_groups(right.headers[0], treatments),
        ),
        trials=tuple(trials.values()),
        reference=reference,
        study_index=study_index,
        moderators=moderators,
        zero_cells=options.zero_cells,
        components=components,
        unseen=tuple(sorted(named - set(treatments))),
        derivations=taken(found.derivations, rows),
    )
    _check_estimable(data, left_out)
    return data


def _check_studies(found: Entries, right: RightSide, others: pd.DataFrame, unnamed: bool) -> None:
    rows_are = "arms" if len(right.headers) == 1 else "studies"
    if right.of_pairs:
        rows_are = "pairs"
    if unnamed and right.of_pairs:
        entries = [entry for each in found.by_study.values() for entry in each]
        study_checks.check_unlabelled(entries, others)
    for label, entries in found.by_study.items():
        study_checks.check_study(label, entries, others, rows_are)


def _refuse_hidden_baselines(found: Entries, left: LeftSide) -> None:
    """Differences that were read as arms' own results would count the baseline's error twice."""
    studies = found.by_study.values()
    zeros = [[entry.values["y"] == 0 for entry in each] for each in studies]
    if len(studies) > 1 and all(map(any, zeros)) and not all(map(all, zeros)):
        null, shift = (1, "2 * y") if left.measure.scale.name == "log" else (0, "y + 1")
        raise DataError(
            f"Every study has an arm at exactly {null}, so these look like differences from a "
            "baseline arm. If so, empty that arm's estimate. If each standard error is its arm's "
            f"own, move every estimate alike, as in {left.measure.name}({shift}, ...)."
        )


def _trials(
    found: Entries, left: LeftSide, right: RightSide, zeros: ZeroCells
) -> tuple[dict[str, Trial], dict[str, str]]:
    """The studies in the table's order, and why each other one was left out."""
    trials = {}
    left_out = {}
    for label, entries in sorted(
        found.by_study.items(), key=lambda pair: min(e.row for e in pair[1])
    ):
        if len({name for entry in entries for name in entry.treatments}) < 2:
            left_out[label] = _ONE_TREATMENT
        elif left.of_comparisons:
            pairs = [(entry.treatments[0], entry.treatments[1]) for entry in entries]
            numbers = _columns([entry.values for entry in entries])
            trials[label] = arms.trial_of_comparisons(label, pairs, **numbers)
        else:
            own = _each_arm_once(label, entries) if right.of_pairs else entries
            raw = _columns([entry.values for entry in own])
            if found.from_baselines:
                raw["y"], raw["v"] = arms.arms_of_differences(label, raw["y"], raw["v"])
            if reason := arms.says_nothing(left.measure.name, raw, zeros):
                left_out[label] = reason
            else:
                trials[label] = _of_arms(label, left.measure.name, own, raw, zeros)
    if trials:
        return trials, left_out
    if set(left_out.values()) - {_ONE_TREATMENT}:
        raise DataError(
            f"No study has information on the {left.measure.label}: each has "
            f"{listing(dict.fromkeys(left_out.values()), 'or')}. Use risk_difference(...), with "
            "no double_zero=."
        )
    raise DataError(
        "No study compares two treatments. Say which rows belong together, as in study='trial'."
    )


def _columns(records: Sequence[dict[str, float]]) -> dict[str, Floats]:
    return {name: np.array([each[name] for each in records]) for name in records[0]}


def _of_arms(
    label: str, measure: str, entries: list[Entry], raw: dict[str, Floats], zeros: ZeroCells
) -> Trial:
    names = [entry.treatments[0] for entry in entries]
    trial = arms.trial_of_arms(label, measure, names, raw, zeros)
    if not any(entry.reported for entry in entries):
        return trial
    reported = _columns([entry.reported or entry.values for entry in entries])
    return trial._replace(reported=arms.by_treatment(names, reported))


def _each_arm_once(label: str, entries: list[Entry]) -> list[Entry]:
    """In rows of pairs, an arm stands in each of its comparisons."""
    once = {entry.treatments: entry for entry in entries}
    for entry in entries:
        if entry.values != once[entry.treatments].values:
            raise DataError(
                f"In study '{label}', the rows give different numbers for "
                f"'{entry.treatments[0]}'. Correct them. If they are different studies, give them "
                "different labels; if there are two such arms, give one row an arm."
            )
    return list(once.values())


def _left_out_warnings(left_out: dict[str, str], unseen: list[str]) -> list[str]:
    found = []
    if alone := [label for label, reason in left_out.items() if reason == _ONE_TREATMENT]:
        found.append(
            f"Left out {name_studies(alone)}, with {_ONE_TREATMENT}. Check that its label is "
            "spelt alike."
        )
    if unseen:
        found.append(
            f"There is no estimate for {listing(map(repr, unseen))}, whose every study was left "
            f"out, with {listing(dict.fromkeys(left_out.values()), 'or')}."
        )
    return [Caution(text, "dropped-rows") for text in found]


def _moderators(
    right: RightSide, rows: pd.DataFrame, labels: list[str], studies: Ints
) -> Moderators:
    if not right.moderators:
        return Moderators(intercept_design(len(labels)), np.zeros(1))
    first = np.unique(studies, return_index=True)[1]
    design = build_design(right.moderators, rows.iloc[first], labels)
    for header in design.variables.values():
        values = pd.factorize(rows[header].map(_as_group))[0]
        if len(odd := np.flatnonzero(values != values[first][studies])):
            raise DataError(
                f"'{header}' varies within study '{labels[int(studies[odd[0]])]}'. A network's "
                "moderator needs one value for each study."
            )
    # Comparisons at a year of 0 would say nothing, so they are given at the mean.
    outside = (design.matrix.min(axis=0) > 0) | (design.matrix.max(axis=0) < 0)
    origin = np.where(outside, design.matrix.mean(axis=0), 0.0)
    return Moderators(design, origin, right.shared, _in_words(design, origin, rows.iloc[first]))


def _as_group(value: object) -> object:
    return folded(value) if isinstance(value, str) else value


def _in_words(design: Design, origin: Floats, studies: pd.DataFrame) -> str:
    """Where comparisons are given: each term's first group, or each of its columns' values."""
    found = []
    for term, columns in design.terms.items():
        if design.columns[columns[0]] == INTERCEPT or ":" in term:
            continue
        header = design.variables.get(term.removeprefix("C(").removesuffix(")"))
        at_origin = ~design.matrix[:, columns].any(axis=1)
        if header and at_origin.any() and "[" in design.columns[columns[0]]:
            found.append(f"{header} is {studies[header].to_numpy()[at_origin][0]}")
            continue
        for j in columns:
            value = f"at its mean, {number(origin[j], 6)}" if origin[j] else "0"
            found.append(f"{design.columns[j]} is {value}")
    return listing(found, most=None) or "every term is 0, or else at its mean"


def _reference(
    right: RightSide, trials: list[Trial], named: set[str]
) -> tuple[str, Components | None]:
    treatments = sorted({name for trial in trials for name in trial.treatments})
    reference = usual_reference(trials)
    if right.separator is None:
        if right.reference is not None:
            reference = _meant(right.reference, treatments, named)
        return reference, None
    parts = Components(right.separator).names(treatments)
    inactive = reference if is_control(reference) and reference in parts else None
    if right.reference is not None:
        inactive = _meant(right.reference, parts, set())
    if inactive in treatments:
        reference = inactive
    return reference, Components(right.separator, inactive)


def _meant(asked: str, known: list[str], named: set[str]) -> str:
    if asked in known:
        return asked
    if len(alike := [name for name in known if folded(name) == folded(asked)]) == 1:
        return alike[0]
    problem = f"is not in the network.{suggestion(asked, known)}"
    if asked in named:
        problem = "is only in studies that were left out."
    raise DataError(
        f"The reference {asked!r} {problem} Use {listing(map(repr, known), 'or', most=30)}."
    )


def _check_estimable(data: NetworkData, left_out: dict[str, str]) -> None:
    problem = data.obstacle()
    if problem is None:
        return
    remedy = "Use fewer moderators, or one shared slope."
    if "disconnected" in problem:
        remedy = "Check the spelling, or fit each part by itself."
    elif data.components is not None and "components" in problem:
        remedy = "Give parts that always go together one name, or leave out their studies."
        if data.components.inactive is None:
            remedy = f"Name the part that has no effect in reference=. {remedy}"
    if left_out:
        reasons = listing(dict.fromkeys(left_out.values()), "or")
        problem += f". That is after leaving out {name_studies(left_out)}, with {reasons}"
    raise DataError(f"{sentence_case(problem)}. {remedy}")
