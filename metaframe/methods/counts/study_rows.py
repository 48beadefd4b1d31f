"""Each study's own result from its raw counts, with no continuity correction."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.types import Floats
from metaframe.core.normal import critical_value
from metaframe.data.design import intercept_design
from metaframe.data.studies import StudyData
from metaframe.methods.counts.conditional import ConditionalExact
from metaframe.methods.counts.count_fit import table_counts, uninformative
from metaframe.methods.counts.two_binomials import score_limits


def clopper_pearson(events: Floats, n: Floats, level: float) -> tuple[Floats, Floats]:
    """The exact limits of each proportion."""
    tail, rest = (1 - level) / 2, n - events
    low = special.betaincinv(np.maximum(events, 1e-9), rest + 1, tail)
    high = special.betainccinv(events + 1, np.maximum(rest, 1e-9), tail)
    return np.where(events == 0, 0.0, low), np.where(rest == 0, 1.0, high)


def rows_note(data: StudyData) -> str:
    """How the studies' own intervals were made."""
    kind = "exact, and not mid-p"
    if data.measure in ("risk_ratio", "risk_difference"):
        kind = "score intervals"
    elif data.whole_counts_obstacle():
        kind = "exact, for counts rounded to whole numbers"
    return f"The studies' own intervals are {kind}, with nothing added to a zero."


def with_raw_results(table: pd.DataFrame, data: StudyData, level: float) -> pd.DataFrame:
    """The table of studies with these results. A table that has no information has NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        results = np.column_stack(_results(data, level))
    results[uninformative(data)] = math.nan
    table[["estimate", "conf_low", "conf_high"]] = results
    return table


def _results(data: StudyData, level: float) -> tuple[Floats, ...]:
    raw, tail = data.raw, (1 - level) / 2
    if data.measure == "proportion":
        return raw["events"] / raw["n"], *clopper_pearson(raw["events"], raw["n"], level)
    if data.measure == "rate":
        events, time = raw["events"], raw["time"]
        low = np.where(events == 0, 0, special.gammaincinv(np.maximum(events, 1e-9), tail))
        return events / time, low / time, special.gammainccinv(events + 1, tail) / time
    e1, n1, e0, n0 = table = table_counts(data)
    if data.measure == "rate_ratio":
        shares = clopper_pearson(e1, e1 + e0, level)
        return e1 * n0 / (e0 * n1), *(share / (1 - share) * n0 / n1 for share in shares)
    if data.measure == "odds_ratio":
        limits, whole = np.full((2, data.k), math.nan), _rounded(data)
        for i in np.flatnonzero(~uninformative(whole)):
            limits[:, i] = ConditionalExact().fit(whole.take(np.array([i])), level).conf_int()
        return e1 * (n0 - e0) / (e0 * (n1 - e1)), *limits
    found = score_limits(data.measure, critical_value(level, math.inf), *table)
    estimate = e1 * n0 / (e0 * n1) if data.measure == "risk_ratio" else e1 / n1 - e0 / n0
    return estimate, *map(data.scale.to_natural, found)


def _rounded(data: StudyData) -> StudyData:
    raw = {name: np.maximum(np.rint(values), name[0] == "n") for name, values in data.raw.items()}
    return replace(data, raw=raw, design=intercept_design(data.k))
