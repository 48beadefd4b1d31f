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
    """An effect's own label, unless that only repeats its cluster's or its place in the table."""
    labels = list(data.effects.labels)
    level = next((level for level in data.levels if level.outcome_index is not None), None)
    for cluster, members in zip(data.labels, data.members, strict=True):
        for place, j in enumerate(members, 1):
            if labels[j] != cluster and not labels[j].isdigit():
                continue
            if level is not None and level.outcome_index is not None:
                labels[j] = level.outcome_names[level.outcome_index[j]]
            elif labels[j] == cluster:
                labels[j] = f"Effect {place}"
    return labels
