"""The treatment column of participant data: which it is, and its values as numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.data.columns import as_numbers, find_column
from metaframe.data.design import Design
from metaframe.data.frame import plain_column
from metaframe.data.participants import RandomTerm, Treatment
from metaframe.errors import DataError, FormulaError, OptionError
from metaframe.formula import engine

# Alphabetical order alone would make "drug" the control of "placebo".
_CONTROL_WORDS = frozenset(
    ("control", "placebo", "sham", "untreated", "usual care", "standard care", "none")
)


def treatment_header(term: RandomTerm, treatment: str | None, frame: pd.DataFrame) -> str:
    """The column that `treatment` names, or else the random slope."""
    header = term.slope if treatment is None else find_column(treatment, frame)
    if header is None:
        raise OptionError(
            f"(1 | {term.group}) has no random slope to show which column is the treatment. "
            "Name it, as in treatment='treated'."
        )
    if term.slope not in (None, header):
        raise OptionError(
            f"The random slope is '{term.slope}', but treatment='{header}'. Only the treatment "
            "can have a random slope: change one of them."
        )
    return header


def code_treatment(column: pd.Series, labels: Sequence[str]) -> tuple[Treatment, Floats]:
    """Numbers stay as they are; a boolean or two levels of text become 0 and 1."""
    header, values = str(column.name), plain_column(column)
    levels = list(values.categories if isinstance(values, pd.Categorical) else pd.unique(values))
    if len(levels) < 2:
        raise DataError(
            f"The treatment '{header}' is {levels[0]} for everyone, so there is nothing to "
            "compare. Include both arms."
        )
    if not isinstance(values, pd.Categorical):
        if not any(isinstance(level, str | bool | np.bool_) for level in levels):
            numbers = as_numbers(values, header, labels)
            low, high = numbers.min(), numbers.max()
            two_arms = len(levels) == 2 and high - low == 1
            return Treatment(header, (f"{low:g}", f"{high:g}") if two_arms else None), numbers
        levels.sort(key=_control_first)
    if len(levels) > 2:
        raise DataError(
            f"The treatment '{header}' has {len(levels):,} levels: "
            f"{listing(repr(str(level)) for level in levels)}. Keep or merge them into two."
        )
    coded = np.asarray(values == levels[1], dtype=np.float64)
    return Treatment(header, (str(levels[0]), str(levels[1]))), coded


def treatment_columns(design: Design, header: str, values: Floats) -> tuple[int, tuple[int, ...]]:
    """The design's column for the treatment effect, and its other columns with the treatment."""
    terms = zip(engine.term_variables(design.right), design.terms.values(), strict=True)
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


def _control_first(level: object) -> tuple[bool, str, str]:
    folded = str(level).strip().casefold()
    return folded not in _CONTROL_WORDS, folded, str(level)
