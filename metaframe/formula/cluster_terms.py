"""The random terms of a formula for aggregate data."""

import ast
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from metaframe.data.columns import find_column, matching_columns
from metaframe.errors import FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.syntax import split_outside_brackets

_FORMS = "(1 | paper), (1 | district/school) or (0 + outcome | trial)"
_AS_GROUPS = re.compile(r"(?:C|factor|as\.factor)\s*\((.*)\)", re.DOTALL)


class Term(NamedTuple):
    """One level: its name, the headers that define its groups, and any column of outcomes.

    `as_groups` says that the outcomes are wrapped in ``C()``, so that numbers are names.
    """

    name: str
    headers: tuple[str, ...]
    outcome: str | None = None
    as_groups: bool = False


def read_terms(texts: Sequence[str], frame: pd.DataFrame) -> list[Term]:
    """One term for each level: ``a/b`` is ``a``, and ``b`` within ``a``."""
    terms = [term for text in texts for term in _read_term(text, frame)]
    if sum(term.outcome is not None for term in terms) > 1:
        raise FormulaError(
            "Only one level can have random effects by outcome. Write the others as (1 | group), "
            "as in (1 | country) + (0 + outcome | country:trial)."
        )
    return terms


def _read_term(text: str, frame: pd.DataFrame) -> list[Term]:
    unsupported = FormulaError(
        f"The random term ({text}) is not supported for aggregate data. Write {_FORMS}, with "
        "plain column names."
    )

    def column(name: str) -> str:
        if matching_columns(name, frame) or re.fullmatch(r"[^\W\d][\w.]*", name):
            return find_column(name, frame)
        if not name.startswith("`") or not isinstance(Expression.parse(name).node, ast.Name):
            raise unsupported
        return find_column(name[1:-1], frame)

    sides = split_outside_brackets(text, "|")
    if len(sides) != 2 or not all(sides):
        raise unsupported
    outcome, wrapped = None, None
    if sides[0] != "1":
        pieces = split_outside_brackets(re.sub(r"-\s*1\s*(?=$|\+)", "+ 0", sides[0]), "+")
        named = [piece for piece in pieces if piece not in ("", "0")]
        if len(named) != 1 or "0" not in pieces:
            raise unsupported
        wrapped = _AS_GROUPS.fullmatch(named[0])
        outcome = column(wrapped[1].strip() if wrapped else named[0])
    terms: list[Term] = []
    names: list[str] = []
    headers: tuple[str, ...] = ()
    for part in split_outside_brackets(sides[1], "/"):
        added = tuple(map(column, split_outside_brackets(part, ":")))
        names, headers = [*names, ":".join(added)], headers + added
        terms.append(Term("/".join(names), headers, outcome, bool(wrapped)))
    return terms
