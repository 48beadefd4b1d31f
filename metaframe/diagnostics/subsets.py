"""Fit some of a model's studies, and put the result in a row."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Ints
from metaframe.data.base import ModelData
from metaframe.data.clusters import ClusteredData
from metaframe.data.design import check_full_rank
from metaframe.data.studies import StudyData
from metaframe.errors import MetaframeError
from metaframe.inference.base import Inference
from metaframe.inference.fit import Fit

RESULT_COLUMNS = ("estimate", "conf_low", "conf_high", "p_value", "tau2", "i2", "note")


def fit_subset(inference: Inference, data: ModelData, studies: Ints, level: float) -> Fit | str:
    """The fit of the studies at these positions, or the reason why there is none."""
    aggregate = isinstance(data, StudyData | ClusteredData)
    if len(studies) == 1 and not aggregate:
        return "Not fitted: the mixed model needs at least 2 studies."
    try:
        subset = data.take(studies)
        if isinstance(subset, StudyData | ClusteredData):
            check_full_rank(subset.design)
        obstacle = inference.obstacle(subset)
        if obstacle is not None:
            return f"Not fitted by {inference.label}: {obstacle}."
        fit = inference.fit(subset, level)
        # Intervals are found on first use, and a failure there belongs to this subset too.
        fit.coefficient_rows()
    except MetaframeError as error:
        return f"Not fitted. {error}"
    return fit


def result_row(fit: Fit | str) -> dict[str, Any]:
    """`RESULT_COLUMNS` for an overall effect, on the natural scale."""
    if isinstance(fit, str):
        return {**dict.fromkeys(RESULT_COLUMNS, math.nan), "note": fit}
    low, high = fit.conf_int()
    p = math.nan if fit.data.scale.null is None else fit.pvalue()
    return {
        "estimate": fit.estimate,
        "conf_low": low,
        "conf_high": high,
        "p_value": p,
        **spread(fit),
    }


def spread(fit: Fit) -> dict[str, Any]:
    """τ² and I², NaN where the fit has none, and the fit's warnings."""
    data = fit.data
    estimable = data.k > (len(data.design.columns) if isinstance(data, StudyData) else 1)
    return {
        "tau2": fit.tau2 if estimable and fit.tau2 is not None else math.nan,
        "i2": getattr(getattr(fit, "heterogeneity", None), "i2", math.nan),
        "note": " ".join(fit.cautions(fit.level)),
    }


def counts(data: ModelData, studies: Ints) -> dict[str, int]:
    """``k`` for some studies; for clusters, ``n_effects`` too."""
    if isinstance(data, ClusteredData):
        return {"k": len(studies), "n_effects": int(data.sizes[studies].sum())}
    return {"k": len(studies)}


def count_cells(table: pd.DataFrame) -> dict[str, list[str]]:
    """The columns from `counts` as text under their headings."""
    names = {"k": "Clusters", "n_effects": "Effects"} if "n_effects" in table else {"k": "Studies"}
    return {heading: [*map(str, table[column])] for column, heading in names.items()}


def spread_cells(table: pd.DataFrame) -> dict[str, list[str]]:
    """τ² and I² as text under their headings, for the columns that hold anything."""
    cells = {}
    if table["tau2"].notna().any():
        cells["τ²"] = [
            "not estimable" if math.isnan(tau2) else wording.number(tau2, 3)
            for tau2 in table["tau2"]
        ]
    if table["i2"].notna().any():
        cells["I²"] = ["" if math.isnan(i2) else f"{i2:.1f}%" for i2 in table["i2"]]
    return cells


def grouped_notes(prefix: str, labels: Iterable[str], notes: Sequence[str]) -> list[str]:
    """Each distinct note once, after the rows that it concerns."""
    rows: dict[str, dict[str, None]] = {}
    for label, note in zip(labels, notes, strict=True):
        if note:
            rows.setdefault(note, {})[f"'{label}'"] = None
    return [f"{prefix} {wording.listing(names)}: {note}" for note, names in rows.items()]
