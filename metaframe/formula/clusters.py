"""From an aggregate formula with random terms and a table to checked, clustered effects."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Ints
from metaframe._support.wording import listing
from metaframe.data.clusters import ClusteredData, Level
from metaframe.data.columns import study_labels
from metaframe.data.frame import missing_values
from metaframe.data.measures import MEASURES
from metaframe.data.sampling_errors import with_sampling_errors
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.data.studies import StudyData
from metaframe.errors import DataError, FormulaError, coded
from metaframe.formula.design import read_column, similar_groups
from metaframe.formula.random_terms import Term, read_terms

_MOST_OUTCOMES = 20
_PRECISION = re.compile(r"\b(se|var|lower)\s*=(?!=)")


def is_aggregate(left: str) -> bool:
    """Whether a left side gives estimates, as ``effect(...)`` does, not participants' outcomes."""
    name, bracket, arguments = left.partition("(")
    # A precision shows what was meant, even if the function's name is misspelt.
    return bool(bracket and (name.strip() in MEASURES or _PRECISION.search(arguments)))


def build_clusters(
    random: Sequence[str],
    build_effects: Callable[..., StudyData],
    frame: pd.DataFrame,
    rho: float | None = None,
    covariance: Any = None,
) -> ClusteredData:
    """Group the rows that `build_effects` makes of a private frame, by the terms in `random`."""
    terms = read_terms(random, frame)
    headers = list(dict.fromkeys(header for term in terms for header in term.headers))
    outcomes = [term.outcome for term in terms if term.outcome]
    effects = build_effects(frame, clusters=[*headers, *outcomes])
    codes, names = {}, {}
    warnings: list[str] = []
    for header in headers:
        codes[header], names[header] = _read_groups(frame, header, effects, warnings)
    pairs = [(term, _level(term, codes, effects, warnings)) for term in terms]
    written = [level for _, level in pairs]
    pairs.sort(key=lambda pair: pair[1].n_groups)
    levels, outermost = tuple(level for _, level in pairs), pairs[0][0].headers
    for outer, inner in pairwise(levels):
        warnings += _check_nesting(outer, inner, written)

    first = np.unique(levels[0].groups, return_index=True)[1]
    parts = (names[header][codes[header][first]] for header in outermost)
    labels = tuple(map(" / ".join, zip(*parts, strict=True)))
    if len(labels) < 2:
        raise DataError(
            f"Every effect is in one cluster ({levels[0].name} '{labels[0]}'), and at least 2 are "
            "needed to tell how clusters differ. Group by a finer column, or remove the random "
            "term if the rows are independent."
        )
    data = replace(
        ClusteredData.of(effects, labels, levels),
        n_given=_count_groups(frame, outermost) if effects.dropped else len(labels),
        warnings=(*effects.warnings, *warnings, *_shared_effects(levels)),
    )
    return with_sampling_errors(data, rho, covariance)


def _count_groups(frame: pd.DataFrame, headers: Sequence[str]) -> int:
    known = ~np.any([missing_values(frame[header]) for header in headers], axis=0)
    labels = zip(*(study_labels(frame, header) for header in headers), strict=True)
    return len(set(compress(labels, known)))


def _read_groups(
    frame: pd.DataFrame, header: str, effects: StudyData, warnings: list[str]
) -> tuple[Ints, Any]:
    labels = np.array(study_labels(frame, header), dtype=object)[effects.rows]
    codes, names = pd.factorize(labels)
    if frame[header].dtype.kind in "biuf":
        return codes, names
    refuse_spreadsheet_errors(labels, header, effects.labels)
    if blank := [i for i, name in enumerate(names) if not name.strip()]:
        rows = effects.rows[np.isin(codes, blank)] + 1
        raise DataError(
            f"Column '{header}' is blank at position {listing(rows)} of the table. Give every "
            "effect its group."
        )
    warnings += similar_groups(header, names)
    return codes, names


def _level(term: Term, codes: dict[str, Ints], effects: StudyData, warnings: list[str]) -> Level:
    groups = codes[term.headers[0]]
    for header in term.headers[1:]:
        groups = pd.factorize(groups * (codes[header].max() + 1) + codes[header])[0]
    if term.outcome is None:
        return Level(term.name, groups)
    values, found = read_column(effects.frame, term.outcome, effects.labels, as_groups=True)
    warnings += [message for message in found if message not in effects.warnings]
    if not term.as_groups and isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        raise FormulaError(
            f"Column '{term.outcome}' holds numbers, and random slopes are not supported for "
            f"aggregate data. If the numbers name outcomes, write C({term.outcome})."
        )
    outcomes = pd.Categorical(values)
    names = tuple(map(str, outcomes.categories))
    if len(names) > _MOST_OUTCOMES:
        raise DataError(
            f"Column '{term.outcome}' has {len(names):,} outcomes, and a covariance matrix is "
            f"fitted for at most {_MOST_OUTCOMES}. Merge some, or write (1 | {term.name})."
        )
    return Level(term.name, groups, term.outcome, names, outcomes.codes.astype(np.int64))


@coded("confounded-levels")
def _check_nesting(outer: Level, inner: Level, written: list[Level]) -> list[str]:
    """Refuse crossed levels, and warn of two that group the effects alike."""
    parents = np.empty(inner.n_groups, dtype=np.int64)
    parents[inner.groups] = outer.groups
    if (parents[inner.groups] != outer.groups).any():
        first, second = (level.name for level in written if level in (outer, inner))
        raise FormulaError(
            f"The random terms by '{first}' and '{second}' are crossed: neither's groups lie "
            "within the other's. Only nested terms are supported. If labels are merely reused, "
            f"write (1 | {first}/{second}); otherwise leave one out, or make it a moderator."
        )
    if inner.n_groups > outer.n_groups:
        return []
    if outer.outcome or inner.outcome:
        raise FormulaError(
            f"The random effects by outcome already include a variance shared within "
            f"'{outer.name}'. Remove the (1 | ...) term for those groups."
        )
    return [
        f"'{inner.name}' groups the effects just as '{outer.name}' does, so their variances "
        f"cannot be told apart. Their sum is reported under '{outer.name}'."
    ]


@coded("shared-true-effect")
def _shared_effects(levels: Sequence[Level]) -> list[str]:
    """The warning that random effects by outcome leave some rows with one true effect."""
    last = levels[-1]
    if last.outcome_index is None:
        return []
    cells = last.groups * len(last.outcome_names) + last.outcome_index
    if len(np.unique(cells)) == len(cells):
        return []
    return [
        f"Some groups of '{last.name}' have several effects for one '{last.outcome}', which the "
        "model gives the same true effect. To let them differ, add a term (1 | id), where the "
        "column id numbers the rows."
    ]
