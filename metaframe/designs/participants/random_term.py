"""Read the random term of participant data."""

from collections.abc import Sequence

import pandas as pd

from metaframe.designs.participants.data import RandomTerm
from metaframe.errors import FormulaError
from metaframe.formula.random_terms import parse_term, term_header
from metaframe.formula.syntax import split_outside_brackets

_FOR_PARTICIPANTS = "(0 + treated | study), (1 + treated | study) or (1 | study)"


def read_random_term(terms: Sequence[str], frame: pd.DataFrame) -> RandomTerm:
    """The one random term of participant data."""
    if len(terms) > 1:
        raise FormulaError(
            f"The formula has {len(terms)} random terms, and only one is supported: "
            f"{_FOR_PARTICIPANTS}."
        )
    unsupported = FormulaError(
        f"The random term ({terms[0]}) is not supported. Write {_FOR_PARTICIPANTS}, with plain "
        "column names."
    )
    intercept, slopes, groups = parse_term(terms[0], unsupported)
    products = [slope for slope in slopes if len(split_outside_brackets(slope, ":")) > 1]
    plain = [slope for slope in slopes if slope not in products]
    if len(plain) > 1 or len(products) > 1 or [*map(len, groups)] != [1]:
        raise unsupported
    group = term_header(groups[0][0], frame, unsupported)
    if intercept + len(slopes) > 2:
        raise FormulaError(
            f"({terms[0]}) has three random effects, and two is the most. Start it with 0 +, and "
            f"give each study its own intercept with C({group})."
        )
    slope = term_header(plain[0], frame, unsupported) if plain else None
    return RandomTerm(intercept, slope, group, products[0] if products else None)
