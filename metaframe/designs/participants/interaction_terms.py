"""Interactions with treatment: ``within()``, ``across()``, and their pitfalls."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing, number
from metaframe.designs.participants.study_design import StudyDesign
from metaframe.errors import Caution, DataError, FormulaError
from metaframe.formula import engine
from metaframe.formula.expressions import Expression
from metaframe.formula.syntax import closing_bracket, split_outside_brackets

_CALL = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|(?<![\w.])(within|across)\s*\(""")
_CENTRED = re.compile(r"(center|scale|standardize|within|across)\((.*)\)")
# Trials' means that differ by less than this share of the covariate's SD confound nothing.
_ALIKE = 0.01


def _rewritten(right: str, rewrite: Callable[[str, str], str]) -> str:
    pieces, done = [], 0
    for found in _CALL.finditer(right):
        if found[1] and found.start() >= done:
            end = closing_bracket(right, found.end() - 1)
            pieces += [right[done : found.start()], rewrite(found[1], right[found.end() : end])]
            done = end + 1
    return "".join([*pieces, right[done:]])


def unsplit(right: str) -> str:
    """The right side with the plain covariate in place of each of its parts."""
    return _rewritten(right, lambda part, inside: f"I({inside})")


def study_means(values: Floats, studies: Ints) -> Floats:
    """For each study, the mean of its participants' values."""
    return np.bincount(studies, values) / np.bincount(studies)


def _covariate(part: str, text: str, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
    try:
        return Expression.parse(text).evaluate(frame, labels)
    except DataError:
        header = text.strip("`")
        groups = sorted(map(str, frame[header].unique())) if header in frame else []
        if not groups or pd.to_numeric(frame[header], errors="coerce").notna().any():
            raise
        raise DataError(
            f"'{header}' holds groups, and {part}() takes numbers. Write a term for each group but "
            f"one, as in {part}({text} == {groups[-1]!r}); or use model.interaction({header!r})."
        ) from None


def with_parts(right: str, frame: pd.DataFrame, labels: Sequence[str]) -> tuple[str, pd.DataFrame]:
    """Make a column of each ``within(x)``, x less its trial's mean, and each ``across(x)``.

    That is the trial's mean less the mean of all, so the main effect is at a typical value.
    """
    made = {}

    def as_column(part: str, inside: str) -> str:
        values = _covariate(part, inside.strip(), frame, labels)
        studies = pd.factorize(np.array(labels, dtype=object))[0]
        means, name = study_means(values, studies)[studies], f"{part}({inside.strip()})"
        name = name.replace("`", "")
        made[name] = values - means if part == "within" else means - values.mean()
        return f"`{name}`"

    right = _rewritten(right, as_column)
    return right, frame.assign(**made) if made else frame


def _factors(term: str) -> frozenset[str]:
    return frozenset(re.sub(r"[`\s]", "", each) for each in split_outside_brackets(term, ":"))


def column_of(term: str, design: StudyDesign, interactions: tuple[int, ...]) -> str:
    """The name of the one column that a random interaction has in the fixed part."""
    for name, columns in design.terms.items():
        if _factors(name) == _factors(term) and columns[0] in interactions:
            if len(columns) > 1 or columns[0] not in design.shared:
                raise FormulaError(
                    f"'{term}' has {len(columns)} coefficients, and a random interaction has one. "
                    "Use model.interaction() for it."
                )
            return design.columns[columns[0]]
    raise FormulaError(
        f"The random term has '{term}', which is no interaction with the treatment in the fixed "
        "part. Add it there, with the treatment first."
    )


def examine(
    right: str,
    design: StudyDesign,
    frame: pd.DataFrame,
    labels: Sequence[str],
    treatment: str,
    group: str,
) -> tuple[tuple[str, ...], list[str]]:
    """The covariates' values at which the main effect is given, and the warnings it deserves."""
    variables, texts = design.variables, {}
    terms = engine.term_variables(design.right, variables.__contains__)
    for factors, term in zip(terms, design.terms, strict=True):
        headers = [[variables[name] for name in names] for names, _ in factors]
        if [treatment] in headers:
            for used, text in zip(headers, split_outside_brackets(term, ":"), strict=False):
                if used and treatment not in used:
                    texts[text.strip("`")] = used[0]
    if not texts:
        return (), []
    frame = with_parts(right, frame, labels)[1]
    held_at = []
    warnings: list[str] = []
    for text, header in texts.items():
        column = frame[header]
        is_number = pd.api.types.is_numeric_dtype(column) and not text.startswith(("C(", "factor"))
        if centred := _CENTRED.fullmatch(text):
            held_at.append(f"the mean {centred[2]}")
        else:
            held_at.append(f"{text} = 0" if is_number else f"the first level of {header}")
        if is_number and text == header and not column.min() <= 0 <= column.max():
            seen = f"{number(float(column.min()), 3)} to {number(float(column.max()), 3)}"
            advice = (
                f"The treatment effect is given at {header} = 0, outside the data ({seen}). For "
                f"the effect at a typical value, write within({header}) or center({header})."
            )
            warnings.append(Caution(advice, "effect-outside-data"))
    if group not in texts.values():
        warnings += _confounding(frame, [*dict.fromkeys(texts.values())], labels, treatment)
    return tuple(dict.fromkeys(held_at)), warnings


def _confounding(
    frame: pd.DataFrame, headers: list[str], labels: Sequence[str], treatment: str
) -> list[str]:
    """A covariate confounds if its trials' means differ, and no other term takes them up."""
    studies, means, varying = pd.factorize(np.array(labels, dtype=object))[0], {}, []
    for header in headers:
        column = frame[header]
        coded = column if pd.api.types.is_numeric_dtype(column) else pd.get_dummies(column)
        values = np.asarray(coded, dtype=float).reshape(len(frame), -1)
        values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
        means[header] = np.column_stack([study_means(each, studies) for each in values.T])
        varying += [header] * (not np.allclose(values, means[header][studies]))
    fixed = [means[header] for header in headers if header not in varying]
    taken_up = np.column_stack([np.ones(studies.max() + 1), *fixed])
    mixed = []
    for header in varying:
        left = means[header] - taken_up @ np.linalg.lstsq(taken_up, means[header], rcond=None)[0]
        mixed += [header] * bool(abs(left).max() > _ALIKE)
    if not mixed:
        return []
    first = mixed[0]
    text = (
        f"The interaction with {listing(mixed)} mixes what is seen within trials with the trend "
        f"across trials, which can be confounded. Use model.interaction({first!r}), or write "
        f"{treatment} * within({first}) + {treatment}:across({first})."
    )
    return [Caution(text, "confounded-interaction")]
