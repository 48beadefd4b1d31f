"""Interactions with treatment: ``within()``, ``across()`` and ``mixed()``."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import number
from metaframe.data.columns import matching_columns
from metaframe.data.control_arm import arm_name
from metaframe.data.design import Design
from metaframe.designs.participants.study_design import StudyDesign
from metaframe.errors import Caution, DataError, FormulaError
from metaframe.formula import engine
from metaframe.formula.expressions import Expression
from metaframe.formula.syntax import closing_bracket, split_outside_brackets

_CALL = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|(?<![\w.])(within|across|mixed)\s*\(""")
_CENTRED = re.compile(r"(center|scale|standardize|within|across)\((.*)\)")
_SPLINE = re.compile(r"(bs|cr|cs|cc|poly)\(")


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


def is_mixed(term: str) -> bool:
    """Whether a term has ``mixed(x)``."""
    return re.search(r"(?<![\w.])mixed\(", term) is not None


def is_curve(text: str) -> bool:
    """Whether a factor is a spline or a polynomial."""
    return _SPLINE.match(text) is not None


def across_name(column: str, treatment: str) -> str:
    """The name of the trend across trials that goes with an interaction's column."""
    rest = column.removeprefix(f"{treatment}:").removesuffix(f":{treatment}")
    return f"{treatment}:across({rest})"


def study_means(values: Floats, studies: Ints) -> Floats:
    """For each study, the mean of its participants' values."""
    return np.bincount(studies, values) / np.bincount(studies)


class Part(NamedTuple):
    """One ``within(x)``, ``across(x)`` or ``mixed(x)``. `centre` is the mean of x over everyone."""

    kind: str
    inside: str
    centre: float = 0.0

    @property
    def name(self) -> str:
        """The header of the column that is made for it."""
        return f"{self.kind}({self.inside})".replace("`", "")

    @property
    def expression(self) -> Expression:
        """Its x."""
        return Expression.parse(self.inside)

    def plain_values(self, frame: pd.DataFrame, labels: Sequence[str]) -> Any:
        """Each row's x."""
        headers = matching_columns(self.inside.strip("`"), frame)
        if self.kind == "mixed" and headers:
            return frame[headers[0]].array
        try:
            return self.expression.evaluate(frame, labels)
        except DataError:
            if not headers or pd.to_numeric(frame[headers[0]], errors="coerce").notna().any():
                raise
            raise DataError(
                f"'{headers[0]}' holds groups, and {self.kind}() takes numbers. Write the plain "
                f"{self.inside}, whose interaction with the treatment is that within trials."
            ) from None

    def for_new_rows(self, frame: pd.DataFrame, labels: Sequence[str], parts: list["Part"]) -> Any:
        """A new value is a person's in a typical trial; or a trial's, if people's have no term."""
        values = self.plain_values(frame, labels)
        if self.kind == "mixed":
            return values
        if self.kind == "across" and self._replace(kind="within") in parts:
            return np.zeros(len(frame))
        return values - self.centre


def with_parts(
    right: str, frame: pd.DataFrame, labels: Sequence[str]
) -> tuple[str, pd.DataFrame, list[Part]]:
    """Make a column of each ``within(x)``, x less its trial's mean, and each ``across(x)``.

    That is the trial's mean less the mean of all, so the main effect is at a typical value.
    ``mixed(x)`` is x itself.
    """
    made, parts = {}, []

    def as_column(kind: str, inside: str) -> str:
        part = Part(kind, inside.strip())
        values = part.plain_values(frame, labels)
        if kind != "mixed":
            part = part._replace(centre=float(values.mean()))
            studies = pd.factorize(np.array(labels, dtype=object))[0]
            means = study_means(values, studies)[studies]
            values = values - means if kind == "within" else means - part.centre
        made[part.name] = values
        parts.append(part)
        return f"`{part.name}`"

    right = _rewritten(right, as_column)
    return right, frame.assign(**made) if made else frame, list(dict.fromkeys(parts))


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


def reference_values(
    right: str,
    design: StudyDesign,
    per_unit: Design,
    frame: pd.DataFrame,
    labels: Sequence[str],
    treatment: str,
) -> tuple[tuple[str, ...], list[str]]:
    """The covariates' values at which the main effect is given, and the warnings it deserves.

    `per_unit` has what a unit of treatment adds to each interaction's columns.
    """
    variables, texts = design.variables, {}
    terms = engine.term_variables(design.right, variables.__contains__)
    for factors, term in zip(terms, design.terms, strict=False):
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
            is_averaged = is_curve(centred[2])
            held_at.append(
                f"the average over {header}" if is_averaged else f"the mean {centred[2]}"
            )
        elif is_number:
            held_at.append(f"{text} = 0")
        else:
            held_at.append(_reference_group(text, column, per_unit, treatment))
        if is_number and text == header and not column.min() <= 0 <= column.max():
            seen = f"{number(float(column.min()), 3)} to {number(float(column.max()), 3)}"
            plain = _rewritten(header, lambda kind, inside: inside)
            advice = (
                f"The treatment effect is given at {plain} = 0, outside the data ({seen}). For "
                f"the effect at a typical value, use predict(), or write center({header})."
            )
            warnings.append(Caution(advice, "effect-outside-data"))
    return tuple(dict.fromkeys(held_at)), warnings


def _reference_group(text: str, column: pd.Series, per_unit: Design, treatment: str) -> str:
    """The group to which the interaction with the factor `text` adds nothing."""
    for term, places in per_unit.terms.items():
        if _factors(term) == _factors(treatment) | _factors(text):
            groups = column[~per_unit.matrix[:, list(places)].any(axis=1)].unique()
            if len(groups) == 1:
                return f"{column.name} = {arm_name(groups[0])}"
    return f"the reference of {text}"
