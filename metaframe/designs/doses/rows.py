"""Read a left side with one row for each dose: arms, or reported results with a reference row."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import name_studies
from metaframe.data.arguments import Arguments, ZeroCells
from metaframe.data.columns import folded
from metaframe.data.frame import missing_values
from metaframe.data.measures import Measure
from metaframe.designs.doses import contrasts
from metaframe.designs.doses.contrasts import COUNTED, DESIGNS, Contrasts
from metaframe.designs.random_coefficients.calls import Call
from metaframe.errors import DataError, FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.studies import evaluate_left_side

_REFERENCE_WORDS = re.compile(r"ref(?:erence|erent)?\b\.?|[\s()\[\]]|^[-–—]$")
_SPELLINGS = {
    **{name: name for name in DESIGNS},
    **{"ci": "cohort", "ir": "rate", "cc": "case-control"},
    **dict.fromkeys(("case control", "case–control"), "case-control"),
}
_ERRORS = ("se", "var", "log_se")


class Side(NamedTuple):
    """A left side: the measure that reads a row, and its arguments."""

    reader: Measure
    expressions: dict[str, Expression]


class Read(NamedTuple):
    """What the rows say, as `DoseData` holds it; a sentence on the covariance; and warnings."""

    contrasts: Contrasts
    raw: dict[str, Floats]
    corrected: Flags
    how: str
    warnings: list[str]


def reference_rows(side: Side, frame: pd.DataFrame, labels: Sequence[str]) -> Flags:
    """The rows with no effect and no precision. An empty row is one if its study has no other."""
    null = 1.0 if side.reader.scale.name == "log" else 0.0
    plain = np.ones(len(frame), dtype=bool)
    empty = np.ones(len(frame), dtype=bool)
    for name, item in side.expressions.items():
        if name in ("n", "level", "df", "direction"):
            continue
        for header in item.columns(frame).values():
            # What a formula makes of a column may be null at either value, as with log(rr).
            allowed = [0.0, 1.0]
            if item.text == header:
                allowed = [0.0 if name in _ERRORS else null]
            absent = missing_values(frame[header])
            plain &= absent | _is_null(frame[header], allowed)
            empty &= absent
    names = np.array(labels, dtype=object)
    stated = pd.Series(names).isin(names[plain & ~empty]).to_numpy()
    return plain & ~(empty & stated)


def _is_null(cells: pd.Series, allowed: list[float]) -> Flags:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.isin(allowed).to_numpy(dtype=bool)
    texts = [_REFERENCE_WORDS.sub("", folded(str(cell))).replace(",", ".") for cell in cells]
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce")
    return numbers.isin(allowed).to_numpy() | (np.array(texts) == "")


def check_one_reference(is_reference: Flags, studies: Ints, labels: Sequence[str]) -> None:
    """Refuse the studies that have no reference row, or several."""
    found = np.bincount(studies, is_reference)
    what = "whose ratio is 1, or difference 0, with empty limits"
    if (found == 0).any():
        named = name_studies(labels[i] for i in np.flatnonzero(found == 0).tolist())
        raise DataError(
            f"There is no complete reference row for {named}. Give each study one, {what}, and "
            "with its dose and counts; and say which rows belong together, as in study='author'."
        )
    if (found > 1).any():
        named = name_studies(labels[i] for i in np.flatnonzero(found > 1).tolist())
        raise DataError(
            f"There is more than one reference row for {named}. Keep one, {what}; or, if these are "
            "separate series, name the columns that identify them, as in study=['author', 'sex']."
        )


def read_arms(
    side: Side, table: pd.DataFrame, labels: list[str], references: Ints, zeros: ZeroCells
) -> Read:
    """Arms, from which the covariance follows exactly."""
    measure = side.reader.name
    args = evaluate_left_side(side.reader, side.expressions, table, labels)[0]
    corrected = np.zeros(len(table), dtype=bool)
    if measure in COUNTED:
        sizes = args["time" if measure == "rate_ratio" else "n"]
        found, corrected = contrasts.of_counts(measure, args["events"], sizes, references, zeros)
    else:
        if measure == "ratio_of_means":
            problem = "a ratio needs means of one sign, and none of 0. Use mean_difference(...)."
            args.refuse(args["m"] * args["m"][references] <= 0, ["m"], problem)
        if measure == "smd":
            args.refuse(args["n"] < 2, ["n"], "an SD needs at least 2 participants. Correct it.")
        found = contrasts.of_means(measure, args["m"], args["sd"], args["n"], references)
    shown = args.as_reported or args.values
    raw: dict[str, Floats] = {
        name: shown[name] for name in ("events", "n", "time") if name in shown
    }
    raw |= {f"used_{name}": args[name] for name in raw}
    how = "The covariance of each study's comparisons followed from its arms."
    return Read(found, raw, corrected, how, args.warnings)


def read_reported(
    side: Side, call: Call, table: pd.DataFrame, labels: list[str], references: Ints
) -> Read:
    """Reported results, whose covariance is rebuilt from the groups' cases and sizes."""
    compared = np.flatnonzero(references != np.arange(len(table)))
    named = [labels[i] for i in compared.tolist()]
    args, effects = evaluate_left_side(side.reader, side.expressions, table.iloc[compared], named)
    y = np.zeros(len(table))
    v = np.ones(len(table))
    y[compared] = effects.y
    v[compared] = effects.v
    given = {name: call.named[name] for name in ("events", "n") if name in call.named}
    counts = Arguments(
        {name: item.evaluate(table, labels) for name, item in given.items()},
        {name: item.text for name, item in given.items()},
        labels,
    )
    raw = dict(counts.values)
    if "events" in counts:
        designs = _designs(call, table, labels, references)
        _check_counts(counts, designs, references)
        parts = contrasts.fitted_parts(y, counts["events"], counts["n"], designs, references)
        how = "from its cases and sizes, as by Greenland and Longnecker (1992)"
        if (designs == DESIGNS.index("rate")).any():
            del raw["n"]
    elif "n" in counts:
        parts = 1 / counts.positive("n", "a group size")
        if side.reader.scale.name == "log":
            parts *= np.exp(-y)
        how = "from the sizes of its groups"
    else:
        if len(several := np.flatnonzero(np.bincount(references)[references] > 2)):
            raise DataError(
                f"The results of {name_studies(dict.fromkeys(labels[i] for i in several))} share "
                "a reference group, so they are correlated. Say how, with each group's cases and "
                "size, as in dose(x, events=cases, n=total, design='cohort'); or with n= alone."
            )
        parts = np.ones(len(table))
        how = ""
    sentence = how and f"The correlation of each study's results was rebuilt {how}."
    found = contrasts.of_reported(y, v, parts, references)
    return Read(found, raw, np.zeros(len(table), dtype=bool), sentence, args.warnings)


def _check_counts(counts: Arguments, designs: Ints, references: Ints) -> None:
    events = counts.count("events")
    n = counts.positive("n", "a group size")
    of_people = designs != DESIGNS.index("rate")
    counts.refuse(
        of_people & (events > n),
        ["events", "n"],
        "there are more cases than people. n= is the cases and the others together.",
    )
    cases = np.bincount(references, events)[references]
    everyone = of_people & (cases == np.bincount(references, n)[references])
    counts.refuse(
        (cases == 0) | everyone,
        ["events", "n"],
        "the study has no cases, or only cases, so it has no ratio. Correct or remove it.",
    )


def _designs(call: Call, table: pd.DataFrame, labels: Sequence[str], references: Ints) -> Ints:
    item = call.named["design"]
    if isinstance(getattr(item.node, "value", None), str):
        word = call.word("design", DESIGNS)
        return np.full(len(table), DESIGNS.index(str(word)))
    headers = list(item.columns(table).values())
    if headers != [item.text] and list(map(folded, headers)) != [folded(item.text)]:
        raise FormulaError("design= is a word in quotes, such as 'cohort', or a column of them.")
    words = [_SPELLINGS.get(folded(str(cell)), "") for cell in table[headers[0]]]
    for row, word in enumerate(words):
        if not word or word != words[references[row]] != "":
            raise DataError(
                f"In study '{labels[row]}', '{headers[0]}' is "
                f"{str(table[headers[0]].iloc[row])[:40]!r}. Give all its rows one of 'cohort', "
                "'rate' or 'case-control'."
            )
    return np.array([DESIGNS.index(word) for word in words])
