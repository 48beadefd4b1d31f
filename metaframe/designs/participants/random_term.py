"""Read the random term of participant data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from metaframe.data.design import INTERCEPT
from metaframe.errors import FormulaError
from metaframe.formula.random_terms import parse_term, term_header
from metaframe.formula.syntax import split_outside_brackets

_FOR_PARTICIPANTS = "(0 + treated | study), (1 + treated | study) or (1 | study)"


@dataclass(frozen=True)
class RandomTerm:
    """Whether the intercept is random, and the headers of the random slope and of the studies.

    `interaction` is the name of a random interaction's column in the design. `within` is the
    header of any groups inside the studies, each with a random intercept.
    """

    intercept: bool
    slope: str | None
    group: str
    interaction: str | None = None
    within: str | None = None

    @property
    def has_common_effect(self) -> bool:
        """Whether the term says that only the baseline varies between studies."""
        return self.intercept and self.slope is None and self.interaction is None

    @property
    def names(self) -> list[str]:
        """The random effects: the intercept, the slope, then the interaction."""
        names = [INTERCEPT if self.intercept else None, self.slope, self.interaction]
        return [name for name in names if name]


def read_random_term(terms: Sequence[str], frame: pd.DataFrame) -> RandomTerm:
    """The studies' random term, with any further one for groups within them."""
    if len(terms) == 1:
        return _of_studies(terms[0], frame)
    unsupported = FormulaError(
        f"These {len(terms)} random terms are not supported. Write {_FOR_PARTICIPANTS}; and for "
        "clusters or repeated measures within the studies, add one such as (1 | study:cluster)."
    )
    written = {term: parse_term(term, unsupported) for term in terms}
    if len(terms) > 2 or len(written) < 2:
        raise unsupported
    outer, inner = sorted(
        terms, key=lambda term: (not written[term].slopes, len(written[term].groups[0]))
    )
    studies = _of_studies(outer, frame)
    _, slopes, groups = written[inner]
    headers = {term_header(name, frame, unsupported) for name in groups[0]} - {studies.group}
    if slopes or len(groups) > 1 or len(headers) != 1:
        raise unsupported
    return replace(studies, within=headers.pop())


def _of_studies(text: str, frame: pd.DataFrame) -> RandomTerm:
    unsupported = FormulaError(
        f"The random term ({text}) is not supported. Write {_FOR_PARTICIPANTS}, with plain "
        "column names."
    )
    intercept, slopes, groups = parse_term(text, unsupported)
    products = [slope for slope in slopes if len(split_outside_brackets(slope, ":")) > 1]
    plain = [slope for slope in slopes if slope not in products]
    if len(plain) > 1 or len(products) > 1 or [*map(len, groups)] != [1]:
        raise unsupported
    group = term_header(groups[0][0], frame, unsupported)
    if intercept + len(slopes) > 2:
        raise FormulaError(
            f"({text}) has three random effects, and two is the most. Start it with 0 +, and "
            f"give each study its own intercept with C({group})."
        )
    slope = term_header(plain[0], frame, unsupported) if plain else None
    return RandomTerm(intercept, slope, group, products[0] if products else None)
