"""From ``... ~ dose(...)`` and a table to checked studies of several doses."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import listing, name_studies
from metaframe.data.arguments import DEFAULT, ZeroCells
from metaframe.data.columns import study_labels
from metaframe.data.frame import missing_values
from metaframe.data.long_sheets import named_on_every_row
from metaframe.data.measures import MEASURES, Measure
from metaframe.designs.doses import ranges, rows
from metaframe.designs.doses.contrasts import COUNTED
from metaframe.designs.doses.curve import SHAPES, Curve, chosen_knots
from metaframe.designs.doses.data import DoseData
from metaframe.designs.random_coefficients.calls import Call, read_call
from metaframe.designs.random_coefficients.data import LeftOut, outside_range
from metaframe.designs.random_coefficients.reading import UsedRows, used_rows
from metaframe.errors import Caution, DataError, FormulaError, OptionError, with_code
from metaframe.formula.expressions import Expression
from metaframe.formula.left_side import ONE_ARM, read_left_side, read_one_arm
from metaframe.formula.optional import MayBeEmpty
from metaframe.formula.reading import Reading
from metaframe.formula.studies import row_gaps
from metaframe.formula.syntax import FormulaParts

_OPTIONS = ("events", "n", "design", "curve", "knots", "reference", "per", "upper")
_REPORTED = ("effect", "ratio")


def build_doses(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> DoseData:
    """Evaluate and check the formula on a private frame."""
    call = read_call(parts, "dose", _OPTIONS)
    measure, side = _read_left(parts.left, call, options)
    of_arms = measure.name not in _REPORTED
    designs = call.named["design"].columns(frame).values() if "design" in call.named else ()
    frame = named_on_every_row(frame, options.study, list(designs))
    labels = study_labels(frame, options.study)
    marked = np.zeros(len(frame), dtype=bool)
    if not of_arms:
        marked = rows.reference_rows(side, frame, labels)
    used = used_rows(frame, labels, options.missing, _gaps(call, side, frame, labels, marked))
    studies, names = pd.factorize(np.array(used.labels, dtype=object))
    doses, ranged = _doses(call, frame.iloc[used.rows], studies, used.labels)
    order = np.lexsort((doses, studies))
    doses = doses[order]
    studies = studies[order]
    used = used._replace(rows=used.rows[order], labels=names[studies].tolist())
    is_reference = np.diff(studies, prepend=-1) > 0
    if not of_arms:
        is_reference = marked[used.rows]
        rows.check_one_reference(is_reference, studies, names)
    _check_distinct(doses, studies, used.labels, call.first.text)
    table = frame.iloc[used.rows]
    references = np.flatnonzero(is_reference)[studies]
    if len(names) == len(doses):
        raise DataError("No study has two doses. Say which rows belong together, as in study='id'.")
    if of_arms:
        read = rows.read_arms(side, table, used.labels, references, options.zero_cells)
    else:
        read = rows.read_reported(side, call, table, used.labels, references)
    reasons = _reasons(measure.name, read, studies, is_reference, options.zero_cells)
    curve = _curve(call, doses[~np.isin(studies, list(reasons))])
    data = DoseData(
        formula=parts.text,
        measure=measure.name,
        measure_label=measure.label,
        scale=measure.scale,
        labels=tuple(names),
        n_given=used.n_studies_given,
        source=frame,
        rows=used.rows,
        dropped=used.dropped,
        warnings=(
            *used.warnings,
            *with_code("doubtful-values", read.warnings),
            *outside_range(np.array([curve.reference]), curve.low, curve.high, "doses"),
        ),
        studies=studies,
        doses=doses,
        is_reference=is_reference,
        contrasts=read.contrasts,
        raw=read.raw,
        of_arms=of_arms,
        has_correction=read.corrected,
        curve=curve,
        column=call.first,
        name=_in_words(call),
        how=tuple(filter(None, [ranges.RULE if ranged else "", read.how])),
    )
    data = _without(data, reasons, used)
    if problem := data.obstacle():
        raise DataError(f"In these studies {problem}. Use curve='linear', or other knots.")
    return data


def _read_left(text: str, call: Call, options: Reading) -> tuple[Measure, rows.Side]:
    left = Expression.parse(text)
    name = getattr(getattr(left.node, "func", None), "id", "")
    if not isinstance(left.node, ast.Call) or name not in ONE_ARM:
        raise FormulaError(
            f"dose(...) cannot take '{text}'. Write ratio(rr, lower=, upper=) for reported ratios "
            "of any kind, or a left side of one arm such as odds_ratio(events, n)."
        )
    if name not in COUNTED and options.zero_cells != DEFAULT:
        raise OptionError(
            "correction=, correct= and double_zero= are for arms' counts. Leave them out."
        )
    counts = {"events", "n", "design"} & set(call.named)
    if name not in _REPORTED:
        if counts:
            raise FormulaError(
                f"The left side gives the arms, so dose(...) needs no {listing(sorted(counts))}. "
                "Leave out events=, n= and design=."
            )
        side = read_one_arm(left.node, left.backticked, options.missing_sd)
        return MEASURES[name], rows.Side(*side)
    if counts not in (set(), {"n"}, {"events", "n", "design"}):
        raise FormulaError(
            "In dose(...), events=, n= and design= go together, as in events=cases, n=total, "
            "design='cohort'. The designs are 'cohort', 'rate' and 'case-control'."
        )
    side = read_left_side(text, options.missing_sd)
    if "n" in side[1]:
        raise FormulaError("Give each group's size inside dose(...), as in dose(x, n=total).")
    return MEASURES[name], rows.Side(*side)


def _gaps(
    call: Call, side: rows.Side, frame: pd.DataFrame, labels: Sequence[str], marked: Flags
) -> list[Mapping[str, Flags]]:
    """The incomplete rows. A reference row needs no result, and a range only one end."""
    others = np.flatnonzero(~marked)
    table = frame.iloc[others] if marked.any() else frame
    found: list[Mapping[str, Flags]] = []
    for gap in row_gaps(side.reader, side.expressions, table, [labels[i] for i in others.tolist()]):
        everywhere = np.arange(len(frame))
        found.append({name: np.isin(everywhere, others[flags]) for name, flags in gap.items()})
    counts = [call.named[name] for name in ("events", "n") if name in call.named]
    found += [item.gaps(frame, labels) for item in counts]
    absent = call.first.gaps(frame, labels)
    if "upper" in call.named:
        headers = call.named["upper"].columns(frame).values()
        no_upper = np.any([missing_values(frame[header]) for header in headers], axis=0)
        absent = {header: flags & no_upper for header, flags in absent.items()}
    return [*found, absent]


def _doses(
    call: Call, table: pd.DataFrame, studies: Ints, labels: Sequence[str]
) -> tuple[Floats, bool]:
    """Each row's dose, and whether any came from a range."""
    item = call.first
    headers = list(item.columns(table).values())
    if "upper" in call.named:
        both = (MayBeEmpty(each.node, each.backticked) for each in (item, call.named["upper"]))
        ends = np.column_stack([each.evaluate(table, labels) for each in both])
    elif isinstance(item.node, ast.Name) and not pd.api.types.is_numeric_dtype(table[headers[0]]):
        ends = ranges.read_ranges(table[headers[0]].tolist(), headers[0], labels)
    else:
        return item.evaluate(table, labels), False
    return ranges.midpoints(ends, studies, item.text, labels), bool((np.diff(ends) != 0).any())


def _in_words(call: Call) -> str:
    """The dose's name. For ``bmi_from`` with ``upper=bmi_to``, it is what they share."""
    if "upper" not in call.named:
        return call.first.text
    first, second = (re.split(r"[\W_]+", each.text) for each in (call.first, call.named["upper"]))
    return " ".join(word for word in first if word in second) or "dose"


def _check_distinct(doses: Floats, studies: Ints, labels: Sequence[str], header: str) -> None:
    repeats = np.flatnonzero((np.diff(doses) == 0) & (np.diff(studies) == 0))
    if len(repeats):
        named = name_studies(dict.fromkeys(labels[i] for i in repeats.tolist()))
        raise DataError(
            f"A dose is repeated in {named}: '{header}' is {doses[repeats[0]]:g} twice. Combine "
            "the two groups; or, if they are separate series, name the columns that identify "
            "them, as in study=['author', 'sex']."
        )


def _reasons(
    measure: str, read: rows.Read, studies: Ints, is_reference: Flags, zeros: ZeroCells
) -> dict[int, str]:
    """The studies that say nothing of the curve, and why."""
    reasons = {}
    if measure in COUNTED:
        events = np.bincount(studies, read.raw["events"])
        people = np.bincount(studies, read.raw.get("n", np.full(len(studies), np.inf)))
        gone = zeros.leaves_out(measure, events == 0, events == people)
        for i in np.flatnonzero(gone).tolist():
            reasons[i] = "only events" if events[i] else "no events"
        found = read.contrasts
        usable = np.isfinite(found.y + found.variances) & ((found.own > 0) | is_reference)
        for i in studies[~usable].tolist():
            reasons.setdefault(i, "a zero cell and no correction")
    reasons |= dict.fromkeys(np.flatnonzero(np.bincount(studies) < 2).tolist(), "only one dose")
    if len(reasons) > studies.max():
        why = listing(dict.fromkeys(reasons.values()), "or")
        raise DataError(f"No study is left: each has {why}. There is no curve to fit.")
    return reasons


def _without(data: DoseData, reasons: dict[int, str], used: UsedRows) -> DoseData:
    if not reasons:
        return data
    gone = [
        LeftOut(int(row), data.labels[study], reasons[study])
        for row, study in zip(data.rows, data.studies.tolist(), strict=True)
        if study in reasons
    ]
    warnings = list(data.warnings)
    for reason in dict.fromkeys(reasons.values()):
        named = name_studies(data.labels[i] for i, why in reasons.items() if why == reason)
        warnings.append(Caution(f"Left out {named}, with {reason}.", "dropped-rows"))
    return replace(
        data.take(np.setdiff1d(np.arange(data.k), list(reasons))),
        n_given=data.n_given,
        dropped=(*used.dropped, *gone),
        warnings=tuple(warnings),
    )


def _curve(call: Call, doses: Floats) -> Curve:
    shape = call.word("curve", SHAPES) or ("spline" if "knots" in call.named else "linear")
    if shape != "spline" and "knots" in call.named:
        raise FormulaError("knots= is for curve='spline'. Leave it out.")
    per = call.number("per")
    if per is not None and (shape != "linear" or per <= 0):
        raise FormulaError(
            "per= is the increment, above 0, for a straight line's slope. On a curve, compare two "
            "doses, as in fit['20 vs 10']."
        )
    reference = call.number("reference")
    return Curve(
        shape,
        chosen_knots(call.numbers("knots"), doses) if shape == "spline" else (),
        float(doses.min()),
        float(doses.max()),
        float(doses.min()) if reference is None else reference,
        per or 1.0,
    )
