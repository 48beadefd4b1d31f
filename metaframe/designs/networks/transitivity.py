"""Whether the studies of different comparisons are alike in what may modify the effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe.data.columns import find_column
from metaframe.data.groups import one_spelling
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.evidence import direct_results
from metaframe.errors import DataError, OptionError
from metaframe.report import plots
from metaframe.report.blocks import Statement, Table
from metaframe.report.plots.networks import draw_modifiers
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = ["target", "column", "level", "studies", "missing", "share"]
_STATISTICS = ["mean", "median", "min", "max"]
_MOST_GROUPS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Transitivity(Summarised):
    """The result of `NetworkFit.transitivity`."""

    # A row for each direct comparison of each study, indexed by the comparison.
    _values: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row for each direct comparison and column; for groups, one for each group.

        Returns
        -------
        pandas.DataFrame
            ``target, column, level``; the number of ``studies`` with a value, or in that group, and
            of those with none, ``missing``; a group's ``share``; and a number's ``mean, median,
            min, max`` over the studies.
        """
        rows = []
        for target, studies in self._values.groupby(level=0, sort=False):
            for header, values in studies.items():
                row = {"target": target, "column": header, "missing": values.isna().sum()}
                if isinstance(values.dtype, pd.CategoricalDtype):
                    for level, n in values.value_counts(sort=False).items():
                        share = n / values.count() if values.count() else np.nan
                        rows.append(row | {"level": level, "studies": n, "share": share})
                else:
                    found = values.dropna().agg(_STATISTICS).to_dict()
                    rows.append(row | {"level": "", "studies": values.count()} | found)
        return pd.DataFrame(rows, columns=[*_COLUMNS, *_STATISTICS])

    def summary(self) -> Summary:
        """Each comparison's studies: a number's median and range, and each group's count."""
        rows = [
            [str(target), str(len(studies)), *(_cell(values) for _, values in studies.items())]
            for target, studies in self._values.groupby(level=0, sort=False)
        ]
        header = ["Comparison", "Studies", *self._values.columns]
        notes = [
            "A number is the median of the studies, with their range. Indirect evidence is sound "
            "only if whatever modifies the effect is alike across the comparisons."
        ]
        caption = "Possible effect modifiers, by direct comparison"
        return Summary("Transitivity", [Table(header, rows, 1, caption, notes)])

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw a panel for each column, with a row for each direct comparison.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            For a single column.
        **options
            ``title``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if ax is not None and self._values.shape[1] > 1:
            raise OptionError("ax= holds one panel. Leave it out, or ask for one column.")
        return plots.draw("transitivity", partial(draw_modifiers, self._values), ax, options)

    def _methods(self) -> list[Statement]:
        named = wording.listing(self._values.columns, most=None)
        return [Statement(f"To judge transitivity, we compared {named} across the comparisons.")]


def transitivity_of(data: NetworkData, columns: str | Sequence[str]) -> Transitivity:
    """These columns, by direct comparison."""
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple) or not names:
        raise OptionError("Name the columns that may modify the effect, as in ['age', 'year'].")
    by_study = pd.DataFrame(dict(_of_studies(data, name) for name in names))
    direct = direct_results(data)
    return Transitivity(
        by_study.iloc[direct.study].set_axis([direct.names[i] for i in direct.pair])
    )


def _of_studies(data: NetworkData, name: str) -> tuple[str, pd.Series]:
    header = find_column(name, data.source)
    values = data.source[header].iloc[data.rows].reset_index(drop=True)
    if values.dtype.kind in "iuf":
        return header, values.astype(float).groupby(data.row_studies).mean()
    by_study = one_spelling(values).groupby(data.row_studies)
    if len(varying := np.flatnonzero(by_study.nunique() > 1)):
        raise DataError(
            f"'{header}' varies within {wording.name_studies(data.labels[i] for i in varying)}. "
            "Use a column of numbers, or one with one group for each study."
        )
    groups = by_study.first().astype("category").cat.remove_unused_categories()
    if not 0 < (n := len(groups.cat.categories)) <= _MOST_GROUPS:
        raise DataError(
            f"'{header}' has {n} groups, and from 1 to {_MOST_GROUPS} can be shown. Merge some; "
            "or, if it should hold numbers, correct the cells that hold text."
        )
    return header, groups


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 4, fractional=False, trim="-")


def _cell(values: pd.Series) -> str:
    known = values.dropna()
    parts = []
    if isinstance(values.dtype, pd.CategoricalDtype):
        parts = [f"{level} {n}" for level, n in known.value_counts(sort=False).items() if n]
    elif len(known):
        middle, low, high = map(_rounded, known.agg(_STATISTICS[1:]))
        parts = [middle if low == high else f"{middle} ({low} to {high})"]
    if len(known) < len(values):
        parts.append(f"{len(values) - len(known)} missing")
    return "; ".join(parts)
