"""From an aggregate formula with random terms and a table to checked, clustered effects."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Ints
from metaframe._support.wording import listing
from metaframe.data.columns import find_column, study_labels
from metaframe.data.frame import missing_values
from metaframe.data.groups import one_spelling
from metaframe.data.long_sheets import named_on_every_row
from metaframe.data.measures import MEASURES
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.data.studies import StudyData
from metaframe.designs.clusters.data import ClusteredData, CrossedData
from metaframe.designs.clusters.levels import Level
from metaframe.designs.clusters.relatedness import correlations_of
from metaframe.designs.clusters.sampling_errors import with_sampling_errors
from metaframe.errors import ArgumentTypeError, DataError, FormulaError, OptionError, coded
from metaframe.formula.design import read_column, similar_groups
from metaframe.formula.random_terms import Term, read_terms

_MOST_OUTCOMES = 20
# Crossed groups beyond the largest term need square matrices: here about a gigabyte in all.
_MOST_CROSSED = 4_000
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
    correlation: Any = None,
) -> ClusteredData:
    """Group the rows that `build_effects` makes of a private frame, by the terms in `random`."""
    terms = read_terms(random, frame)
    headers = list(dict.fromkeys(header for term in terms for header in term.headers))
    frame = _named_throughout(frame, headers[0])
    outcomes = [term.outcome for term in terms if term.outcome]
    effects = build_effects(frame, clusters=[*headers, *outcomes])
    codes, names = {}, {}
    warnings: list[str] = []
    for header in headers:
        codes[header], names[header] = _read_groups(frame, header, effects, warnings)
    pairs = [(term, _level(term, codes, effects, warnings)) for term in terms]
    pairs = _with_correlations(pairs, correlation, names, frame)
    by_size = sorted(pairs, key=lambda pair: (pair[1].n_groups, pair[1].n_cells))
    nested = all(b.lies_within(a) for (_, a), (_, b) in pairwise(by_size))
    crossed = not nested or any(level.source for _, level in pairs)
    pairs = sorted(pairs, key=lambda pair: bool(pair[1].source)) if crossed else by_size
    levels, outermost = tuple(level for _, level in pairs), pairs[0][0].headers
    plain = [level for _, level in by_size if not level.source]
    for outer, inner in pairwise(plain):
        warnings += _check_nesting(outer, inner) if inner.lies_within(outer) else []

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
        (CrossedData if crossed else ClusteredData).of(effects, labels, levels),
        n_given=_count_groups(frame, outermost) if effects.dropped else len(labels),
        warnings=(*effects.warnings, *warnings, *_shared_effects(levels)),
    )
    data = with_sampling_errors(data, rho, covariance)
    if crossed:
        _check_crossed(data)
    return data


def _named_throughout(frame: pd.DataFrame, header: str) -> pd.DataFrame:
    """The table with a cluster's name on all its rows, if each is named on its first row only."""
    column = frame[header]
    blank = missing_values(column)
    if column.dtype.kind == "O":
        blank = blank | (column.astype(str).str.strip() == "").to_numpy()
    # One gap may be a name that was forgotten.
    gaps = np.count_nonzero(blank[1:] & ~blank[:-1])
    if gaps > 1 and column[~blank].is_unique:
        return named_on_every_row(frame, header)
    return frame


def _labels(frame: pd.DataFrame, header: str) -> list[str]:
    """Each row's group, with Smith 2001 and smith 2001 spelt alike."""
    return study_labels(one_spelling(frame[header]).to_frame(), header)


def _with_correlations(
    pairs: list[tuple[Term, Level]], given: Any, names: dict[str, Any], frame: pd.DataFrame
) -> list[tuple[Term, Level]]:
    if given is not None and not isinstance(given, Mapping):
        raise ArgumentTypeError('correlation= takes a dict by column, as in {"species": tree}.')
    for name, relation in (given or {}).items():
        header = find_column(name, frame)
        own = [i for i, (term, _) in enumerate(pairs) if term.headers == (header,)]
        if not own:
            raise OptionError(f"correlation= names '{header}'. Add the term (1 | {header}).")
        if len(names[header]) > _MOST_CROSSED:
            raise DataError(
                f"'{header}' has over {_MOST_CROSSED:,} levels. Analyse a part of them."
            )
        term, level = pairs[own[0]]
        related = correlations_of(relation, header, names[header].tolist())
        pairs[own[0]] = term, replace(level, **related._asdict())
    return pairs


def _check_crossed(data: Any) -> None:
    if any(level.outcome for level in data.levels):
        raise FormulaError(
            "Random effects by outcome cannot be crossed with another term, or correlated. Write "
            "(1 | group) for each term, and put the outcome in the fixed part."
        )
    if (single := next((level for level in data.levels if level.n_groups < 2), None)) is not None:
        raise DataError(f"'{single.name}' has one group. Remove its random term.")
    if (data.rho or data.blocks) and data.levels[0].source:
        raise OptionError("rho= and covariance= need a term for the studies, as in (1 | study).")
    if data.n_full > _MOST_CROSSED:
        raise DataError(
            f"The crossed terms have {data.n_full:,} groups beyond the largest, and the limit is "
            f"{_MOST_CROSSED:,}. Leave one out."
        )


def _count_groups(frame: pd.DataFrame, headers: Sequence[str]) -> int:
    known = ~np.any([missing_values(frame[header]) for header in headers], axis=0)
    labels = zip(*(_labels(frame, header) for header in headers), strict=True)
    return len(set(compress(labels, known)))


def _read_groups(
    frame: pd.DataFrame, header: str, effects: StudyData, warnings: list[str]
) -> tuple[Ints, Any]:
    labels = np.array(_labels(frame, header), dtype=object)[effects.rows]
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
    index = outcomes.codes.astype(np.int64)
    return Level(term.name, groups, term.outcome, names, index, uncorrelated=term.uncorrelated)


@coded("confounded-levels")
def _check_nesting(outer: Level, inner: Level) -> list[str]:
    """Warn of two levels that group the effects alike."""
    if inner.n_groups > outer.n_groups:
        return []
    by_outcome = [level for level in (outer, inner) if level.outcome]
    if (
        len(by_outcome) == 1
        and by_outcome[0].uncorrelated
        and by_outcome[0].n_cells > inner.n_groups
    ):
        return []
    if by_outcome:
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
    if last.outcome is None or last.uncorrelated or last.n_cells == len(last.groups):
        return []
    return [
        f"Some groups of '{last.name}' have several effects for one '{last.outcome}', which the "
        "model gives the same true effect. To let them differ, add a term (1 | id), where the "
        "column id numbers the rows."
    ]
