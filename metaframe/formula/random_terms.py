"""Read lme4's random terms, for aggregate and for participant data."""

import ast
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from metaframe.data.columns import find_column, matching_columns
from metaframe.errors import FormulaError
from metaframe.formula.expressions import Expression, named_column
from metaframe.formula.syntax import split_outside_brackets

_FOR_AGGREGATE = "(1 | paper), (1 | district/school), (0 + outcome | trial) or (0 + group || study)"
_AS_GROUPS = re.compile(r"(?:C|factor|as\.factor)\s*\((.*)\)", re.DOTALL)


class Written(NamedTuple):
    """A random term as it was typed. The groups ``a/b:c`` are ``[["a"], ["b", "c"]]``."""

    intercept: bool
    slopes: list[str]
    groups: list[list[str]]


class Term(NamedTuple):
    """One level: its name, the headers that define its groups, and any column of outcomes.

    `as_groups` says that the outcomes are wrapped in ``C()``, so that numbers are names.
    `uncorrelated` says that the term has ``||``, which gives each a variance and no correlations.
    """

    name: str
    headers: tuple[str, ...]
    outcome: str | None = None
    as_groups: bool = False
    uncorrelated: bool = False


def parse_term(text: str, unsupported: FormulaError) -> Written:
    """Split a term by lme4's rule: it has an intercept unless 0 or -1 takes that away."""
    sides = split_outside_brackets(text, "|")
    if len(sides) != 2 or not all(sides):
        raise unsupported
    intercept, slopes = True, []
    for piece in split_outside_brackets(sides[0], "+"):
        added, *removed = split_outside_brackets(piece, "-")
        if removed not in ([], ["1"]):
            raise unsupported
        if added in ("0", "1"):
            intercept = added == "1"
        elif added:
            slopes.append(added)
        intercept = intercept and not removed
    if not (slopes or intercept):
        raise unsupported
    nested = split_outside_brackets(sides[1], "/")
    return Written(intercept, slopes, [split_outside_brackets(part, ":") for part in nested])


def read_terms(texts: Sequence[str], frame: pd.DataFrame) -> list[Term]:
    """The levels of aggregate data: ``a/b`` is ``a``, and ``b`` within ``a``."""
    terms = [term for text in texts for term in _levels(text, frame)]
    by_outcome = [term for term in terms if term.outcome is not None]
    if len({term.outcome for term in by_outcome}) > 1:
        raise FormulaError(
            "The variances can differ by only one column. Make one that combines them, or write "
            "the other terms as (1 | group)."
        )
    if len(by_outcome) > 1 and not all(term.uncorrelated for term in by_outcome):
        raise FormulaError(
            "Only one level can have random effects by outcome. Write the others as (1 | group), "
            "as in (1 | country) + (0 + outcome | country:trial)."
        )
    return terms


def _levels(text: str, frame: pd.DataFrame) -> list[Term]:
    unsupported = FormulaError(
        f"The random term ({text}) is not supported for aggregate data. Write {_FOR_AGGREGATE}, "
        "with plain column names."
    )
    sides = split_outside_brackets(text, "|")
    uncorrelated = len(sides) == 3 and not sides[1]
    if uncorrelated:
        text = f"{sides[0]} | {sides[2]}"
    intercept, slopes, groups = parse_term(text, unsupported)
    if intercept + len(slopes) > 1 or (uncorrelated and not slopes):
        raise unsupported
    outcome, wrapped = None, None
    if slopes:
        wrapped = _AS_GROUPS.fullmatch(slopes[0])
        outcome = term_header(wrapped[1].strip() if wrapped else slopes[0], frame, unsupported)
    terms: list[Term] = []
    names: list[str] = []
    headers: tuple[str, ...] = ()
    for part in groups:
        added = tuple(term_header(name, frame, unsupported) for name in part)
        names, headers = [*names, ":".join(added)], headers + added
        terms.append(Term("/".join(names), headers, outcome, bool(wrapped), uncorrelated))
    return terms


def term_header(name: str, frame: pd.DataFrame, unsupported: FormulaError) -> str:
    """The column that a name in a random term stands for."""
    if matching_columns(name, frame) or re.fullmatch(r"[^\W\d][\w.]*", name):
        return find_column(name, frame)
    plain = name.startswith(("`", "(")) and Expression.parse(name)
    if not plain or not isinstance(plain.node, ast.Name):
        raise unsupported
    return named_column(plain.text, frame)
