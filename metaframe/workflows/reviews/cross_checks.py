"""Analyses of one review that repeat each other, or that disagree about a study."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import combinations

from metaframe._support import wording
from metaframe.data.columns import folded
from metaframe.errors import Caution
from metaframe.workflows.reviews.analysis import Analysis

Numbers = tuple[float, ...]


def pooled_data(analysis: Analysis) -> Hashable:
    """What decides a total: two analyses for which this is equal are the same analysis."""
    rows = sorted((study, repr(numbers)) for study, numbers in _rows(analysis))
    return analysis._settings.form, analysis._settings.swapped, analysis.level, tuple(rows)


def repeats(analyses: Iterable[Analysis]) -> dict[str, str]:
    """For each analysis that pools an earlier one's rows in the same way, that one's number."""
    first: dict[Hashable, str] = {}
    found = {}
    for analysis in analyses:
        if analysis.totals == "overall" and analysis._effects.estimable.any():
            key = pooled_data(analysis), analysis.inference, analysis.comparison
            if first.setdefault(key, analysis.id) != analysis.id:
                found[analysis.id] = first[key]
    return found


def discrepancies(analyses: Iterable[Analysis]) -> dict[str, list[str]]:
    """By analysis, a warning for the studies whose numbers differ in another of its outcome."""
    by_outcome: dict[Hashable, list[Analysis]] = {}
    for analysis in analyses:
        stem = folded(analysis.name.partition(":")[0])
        key = analysis.comparison, stem, analysis._form.columns
        by_outcome.setdefault(key, []).append(analysis)
    found: dict[str, list[str]] = {}
    for group in by_outcome.values():
        single = {analysis.id: _single_rows(analysis) for analysis in group}
        for (one, ours), (other, theirs) in combinations(single.items(), 2):
            shared = [study for study in ours if study in theirs]
            odd = [study for study in shared if repr(ours[study]) != repr(theirs[study])]
            # Where most studies differ, the two are of other participants or another time.
            if not odd or 2 * len(odd) > len(shared):
                continue
            named = (f"'{s}' ({_text(ours[s])} against {_text(theirs[s])})" for s in odd)
            text = (
                f"Analyses {one} and {other} are of one outcome, but give different numbers for "
                f"{wording.listing(named, most=5)}. Unless one is of a subset of the "
                "participants, check them against the trial's report."
            )
            for number in (one, other):
                found.setdefault(number, []).append(Caution(text, "numbers-differ"))
    return found


def _rows(analysis: Analysis) -> list[tuple[str, Numbers]]:
    pooled = analysis.totals == "overall"
    return [
        (row.study, tuple(getattr(row, name) for name in analysis._form.columns))
        for row in analysis._outcome.rows
        if row.in_overall or not pooled
    ]


def _single_rows(analysis: Analysis) -> dict[str, Numbers]:
    rows = _rows(analysis)
    counts = Counter(study for study, _ in rows)
    return {study: numbers for study, numbers in rows if counts[study] == 1}


def _text(numbers: Numbers) -> str:
    cells = ["–" if math.isnan(value) else f"{value:.6g}" for value in numbers]
    forms = {4: "{}/{} v {}/{}", 6: "{} ({}), {} v {} ({}), {}"}
    return forms.get(len(cells), "{}, {}").format(*cells)
