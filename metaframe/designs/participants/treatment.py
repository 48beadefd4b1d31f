"""The treatment column of participant data: which it is, and its values as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.data.columns import as_numbers, find_column, folded
from metaframe.data.control_arm import SURE, arm_name, control_likeness, stated_level
from metaframe.data.design import Design
from metaframe.data.frame import plain_column
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.designs.participants.random_term import RandomTerm
from metaframe.errors import DataError, FormulaError, OptionError
from metaframe.formula import engine


@dataclass(frozen=True)
class Treatment:
    """The treatment's header, and its control and treated levels unless it is a dose."""

    header: str
    levels: tuple[str, str] | None

    def describe(self) -> str:
        """The comparison in words."""
        if self.levels is None:
            return f"'{self.header}', per unit"
        return f"'{self.header}': {self.levels[1]} against the control level, {self.levels[0]}"


def treatment_header(term: RandomTerm, treatment: str | None, frame: pd.DataFrame) -> str:
    """The column that `treatment` names, or else the random slope."""
    header = term.slope if treatment is None else find_column(treatment, frame)
    if header is None:
        raise OptionError(
            f"(1 | {term.group}) has no random slope to show which column is the treatment. "
            "Name it, as in treatment='treated'. If the rows are effects, not participants, write "
            "effect(y, var=v) on the left."
        )
    if term.slope not in (None, header):
        raise OptionError(
            f"The random slope is '{term.slope}', but treatment='{header}'. Only the treatment "
            "can have a random slope: change one of them."
        )
    return header


def code_treatment(
    column: pd.Series, labels: Sequence[str], control: object = None
) -> tuple[Treatment, Floats, list[str]]:
    """Two arms become 0 and 1, and numbers stay as they are unless `control` is one of them.

    The warnings say if the control arm had to be guessed.
    """
    header, values = str(column.name), plain_column(column)
    refuse_spreadsheet_errors(values, header, labels)
    is_categorical = isinstance(values, pd.Categorical)
    levels = list(values.categories if is_categorical else pd.unique(values))
    if len(levels) < 2:
        raise DataError(
            f"The treatment '{header}' is {levels[0]} for everyone, so there is nothing to "
            "compare. Include both arms."
        )
    has_words = any(isinstance(level, str | bool | np.bool_) for level in levels)
    if control is None and not is_categorical and not has_words:
        return _code_numbers(header, as_numbers(values, header, labels), len(levels))
    if len(levels) > 2:
        raise DataError(
            f"The treatment '{header}' has {len(levels):,} levels: "
            f"{listing(repr(str(level)) for level in levels)}. Keep or merge them into two."
        )
    warnings: list[str] = []
    if control is not None:
        base = stated_level(control, levels, header)
    else:
        # pandas sorts the categories when it is given no order.
        ordered = is_categorical and (values.ordered or levels != sorted(levels, key=str))
        base, warnings = _guess_control(header, levels, is_categorical, ordered or not has_words)
    (other,) = (level for level in levels if level != base)
    coded = np.asarray(values == other, dtype=np.float64)
    return Treatment(header, (arm_name(base), arm_name(other))), coded, warnings


def _code_numbers(
    header: str, numbers: Floats, n_levels: int
) -> tuple[Treatment, Floats, list[str]]:
    low, high = numbers.min(), numbers.max()
    if n_levels > 2 or high - low != 1:
        return Treatment(header, None), numbers, []
    # Trials code the control as 2 about as often as they code it as 1.
    warnings = [_doubt(header, 1, 2, "because it is the lower number")] if low == 1 else []
    return Treatment(header, (f"{low:g}", f"{high:g}")), numbers, warnings


def _guess_control(
    header: str, levels: list[Any], is_categorical: bool, keep_order: bool
) -> tuple[Any, list[str]]:
    likeliest, other = sorted(levels, key=lambda x: (-control_likeness(x), folded(str(x)), str(x)))
    named = control_likeness(likeliest) > control_likeness(other)
    if is_categorical and (keep_order or not named):
        why = "because it is the first category"
        if named and likeliest != levels[0]:
            why += f", although '{likeliest}' sounds like the control"
        elif named or keep_order:
            why = ""
        likeliest, other = levels
    elif not named:
        why = "only because it is first in the alphabet"
    elif is_categorical and likeliest != levels[0]:
        why = "by its name, although it is the second category"
    else:
        why = "" if control_likeness(likeliest) >= SURE else "by a word in its name"
    return likeliest, [_doubt(header, likeliest, other, why)] if why else []


def _doubt(header: str, base: Any, other: Any, why: str) -> str:
    first, second = (repr(str(x)) if isinstance(x, str) else arm_name(x) for x in (base, other))
    return (
        f"In '{header}', {first} was taken as the control arm {why}, so the effect is {second} "
        f"minus {first}. State it with control={first} or control={second} (--control)."
    )


def treatment_columns(design: Design, header: str, values: Floats) -> tuple[int, tuple[int, ...]]:
    """The design's column for the treatment effect, and its other columns with the treatment."""
    variables = engine.term_variables(design.right, design.variables.__contains__)
    terms = zip(variables, design.terms.values(), strict=True)
    effect = None
    others: list[int] = []
    for factors, columns in terms:
        used = {design.variables[name] for names, _ in factors for name in names}
        alone = used == {header} and len(columns) == 1
        if alone and np.array_equal(design.matrix[:, columns[0]], values):
            effect = columns[0]
        elif header in used:
            others += columns
    if effect is None:
        raise FormulaError(
            f"The fixed part '{design.right}' has no term for the treatment effect. "
            f"Add the plain column, as in '+ {header}'."
        )
    return effect, tuple(others)
