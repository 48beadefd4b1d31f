"""The one lme4 random term of a participant-data formula."""

import ast
from collections.abc import Sequence

import pandas as pd

from metaframe.data.participants import RandomTerm
from metaframe.errors import FormulaError
from metaframe.formula.expressions import Expression, named_column
from metaframe.formula.syntax import split_outside_brackets

_FORMS = "(0 + treated | study), (1 + treated | study) or (1 | study)"


def read_random_term(terms: Sequence[str], frame: pd.DataFrame) -> RandomTerm:
    """Read the term by lme4's rule: it has an intercept unless 0 or -1 takes that away."""
    if len(terms) > 1:
        raise FormulaError(
            f"The formula has {len(terms)} random terms, and only one is supported: {_FORMS}."
        )
    unsupported = FormulaError(
        f"The random term ({terms[0]}) is not supported. Write {_FORMS}, with plain column names."
    )

    def column(text: str) -> str:
        name = Expression.parse(text)
        if not isinstance(name.node, ast.Name):
            raise unsupported
        return named_column(name.text, frame)

    sides = split_outside_brackets(terms[0], "|")
    if len(sides) != 2 or not all(sides):
        raise unsupported
    intercept, slopes = True, []
    for piece in split_outside_brackets(sides[0], "+"):
        added, *removed = split_outside_brackets(piece, "-")
        if removed not in ([], ["1"]) or len(split_outside_brackets(added, ":")) > 1:
            raise unsupported
        if added in ("0", "1"):
            intercept = added == "1"
        elif added:
            slopes.append(column(added))
        intercept = intercept and not removed
    nested = len(split_outside_brackets(sides[1], ":")) > 1
    if len(slopes) > 1 or not (slopes or intercept) or nested:
        raise unsupported
    return RandomTerm(intercept, slopes[0] if slopes else None, column(sides[1]))
