"""The rows of a forest plot's studies: one each, or a heading and its effects for a cluster."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.types import Flags
from metaframe.data.clusters import ClusteredData
from metaframe.inference.result import Result
from metaframe.report.plots.row import Row

Columns = Sequence[Sequence[str]]


def study_rows(fit: Result, table: pd.DataFrame, columns: Columns) -> list[list[Row]]:
    """The rows of each study in the fit's `table`. A corrected one is hollow, with a dagger."""
    if isinstance(fit.data, ClusteredData):
        return _cluster_rows(fit.data, fit.level, table["weight"].tolist(), columns)
    # An exact method shows each study's own exact result, which needs no correction.
    usual = np.isclose(table["conf_low"], Result.study_table(fit)["conf_low"], atol=0)
    corrected = usual & getattr(fit.data, "corrected", False)
    return [[row] for row in _squares(table, columns, corrected)]


def share(weight: float) -> str:
    """A weight in percent."""
    return f"{weight:.1f}%" if math.isfinite(weight) else ""


def _squares(table: pd.DataFrame, columns: Columns, corrected: Flags) -> list[Row]:
    def square(i: int, study: Any, marked: bool) -> Row:
        cells = [study.study + " †" * marked, *(cells[i] for cells in columns)]
        limits = study.estimate, study.conf_low, study.conf_high
        return Row(cells, "square", *limits, study.weight, [share(study.weight)], hollow=marked)

    return [*map(square, range(len(table)), table.itertuples(), corrected.tolist())]


def _cluster_rows(
    data: ClusteredData, level: float, weights: list[float], columns: Columns
) -> list[list[Row]]:
    """Only a cluster has a weight in the fit, so its effects' squares follow their precision."""
    effects = data.effects
    margin, natural = (
        special.ndtri((1 + level) / 2) * np.sqrt(effects.v),
        effects.studies_to_natural,
    )
    table = pd.DataFrame(
        {
            "study": _effect_labels(data),
            "estimate": natural(effects.y),
            "conf_low": natural(effects.y - margin),
            "conf_high": natural(effects.y + margin),
            "weight": 1 / effects.v,
        }
    )
    squares = [replace(row, after=()) for row in _squares(table, columns, effects.corrected)]
    names = [f"{data.levels[0].name} {name}" if name.isdigit() else name for name in data.labels]
    return [
        [Row([label], after=[share(weight)], bold=True), *(squares[j] for j in members)]
        for label, weight, members in zip(names, weights, data.members, strict=True)
    ]


def _effect_labels(data: ClusteredData) -> list[str]:
    """The effects' own labels, unless those only repeat the clusters' or number the rows."""
    labels = list(data.effects.labels)
    repeated = labels == [data.labels[i] for i in data.study_index]
    for level in data.levels:
        if level.outcome_index is not None and (repeated or all(map(str.isdigit, labels))):
            return [level.outcome_names[i] for i in level.outcome_index]
    for members in data.members if repeated else ():
        for place, j in enumerate(members, 1):
            labels[j] = f"Effect {place}"
    return labels
