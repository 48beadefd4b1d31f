"""Where participants' values are missing, and which of those can be imputed."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Ints
from metaframe._support.wording import count, listing, name_studies
from metaframe.data.control_arm import arm_name
from metaframe.data.frame import missing_values
from metaframe.errors import coded

_MOST_SHOWN = 30
# With fewer observed values than this, nothing is known of how the missing ones vary.
_LEAST_OBSERVED = 3


class Gap(NamedTuple):
    """How many of a trial's arm have no value in a column."""

    study: str
    arm: str
    column: str
    missing: int
    n: int


def count_gaps(
    absent: Mapping[str, Flags], labels: Sequence[str], trial: pd.Series, treatment: pd.Series
) -> tuple[Gap, ...]:
    """For each column and each trial with gaps in it, the counts of every arm."""
    absent = {header: rows for header, rows in absent.items() if rows.any()}
    if not absent:
        return ()
    unassigned = missing_values(treatment)
    codes, levels = pd.factorize(treatment.mask(unassigned))
    names = [f"in arm {arm_name(level)}" for level in levels]
    if len(levels) > 2:
        names = ["at any dose"] * len(levels)
    arms = np.array([*names, "with no arm"], dtype=object)[codes]
    known = ~missing_values(trial)
    studies = np.array(labels, dtype=object)[known]
    gaps = []
    for header, rows in absent.items():
        counts = pd.Series(rows[known]).groupby([studies, arms[known]]).agg(["sum", "size"])
        affected = set(studies[rows[known]])
        for study, arm, missing, n in counts.reset_index().itertuples(index=False):
            if study in affected:
                gaps.append(Gap(study, arm, header, int(missing), int(n)))
    return tuple(gaps)


def gap_facts(gaps: Sequence[Gap]) -> list[tuple[str, str]]:
    """The summary's line for each column with gaps."""
    columns: dict[str, dict[str, list[str]]] = {}
    for gap in gaps:
        arms = columns.setdefault(gap.column, {}).setdefault(gap.study, [])
        arms.append(f"{gap.missing:,}/{gap.n:,} {gap.arm}")
    facts = []
    for column, studies in columns.items():
        shown = [f"{study}: {', '.join(arms)}" for study, arms in studies.items()]
        if len(shown) > _MOST_SHOWN:
            shown[_MOST_SHOWN:] = [f"and {count(len(shown) - _MOST_SHOWN)} more"]
        facts.append((f"Missing '{column}'", "; ".join(shown)))
    return facts


@coded("dropped-rows")
def lost_trials(gaps: Sequence[Gap], kept: Collection[str], can_impute: bool) -> list[str]:
    """The warning that names each trial of which no participant is left."""
    lost = list(dict.fromkeys(gap.study for gap in gaps if gap.study not in kept))
    if not lost:
        return []
    columns = dict.fromkeys(f"'{gap.column}'" for gap in gaps if gap.study in lost)
    remedy = " To keep a trial that lacks a covariate, use missing='impute'." if can_impute else ""
    return [
        f"Nobody is left of {name_studies(lost)}, for lack of values in {listing(columns)}.{remedy}"
    ]


def too_few_observed(absent: Flags, cells: Ints) -> Flags:
    """The rows of those cells, such as trials, that have gaps and too few values to fill them."""
    observed = np.bincount(cells, ~absent)[cells]
    return (observed < _LEAST_OBSERVED) & (np.bincount(cells, absent)[cells] > 0)
