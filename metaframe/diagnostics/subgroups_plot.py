"""The forest plot of subgroups."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Ints
from metaframe.inference.moderators import ModeratorTest
from metaframe.inference.result import Result
from metaframe.inference.views.forest import Forest, draw_forest
from metaframe.report.plots.interval_rows import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Grouping(NamedTuple):
    """What the plot needs of a `Subgroups`."""

    column: str
    members: dict[str, Ints]
    table: pd.DataFrame
    overall: Result
    test: ModeratorTest | None
    groups: Mapping[str, Result]


def draw(result: Grouping, ax: Axes | None, **options: Any) -> Figure:
    """Each group's studies, diamond and statistics, then those of all the studies and the test."""
    return draw_forest(result.overall, partial(_arrange, result), ax, options)


def _arrange(result: Grouping, forest: Forest) -> list[Row]:
    overall, rows = result.overall, []
    for name, members in result.members.items():
        rows += [Row([f"{result.column}: {name}"], bold=True), *forest.studies(members)]
        fit = result.groups.get(name)
        rows += forest.subtotal(fit, members) if fit is not None else [Row(["Subtotal"], "diamond")]
        rows.append(Row())
    grouped = np.concatenate(list(result.members.values()))
    ungrouped = np.setdiff1d(np.arange(overall.data.k), grouped)
    if len(ungrouped):
        rows += [Row([f"{result.column}: no value"], bold=True), *forest.studies(ungrouped), Row()]
    rows = rows[:-1] + forest.totals()
    if result.test is not None and "statistics" not in forest.options.hide:
        rows.append(Row([f"Test for differences between subgroups: {result.test.describe()}"]))
    return rows
