"""One strategy within each group of studies, and the test for differences between the groups."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Ints
from metaframe.core.estimands import MEANS
from metaframe.core.exportable import Exportable
from metaframe.core.fit import Fit
from metaframe.core.normal import NormalFit
from metaframe.core.strategy import Inference, run
from metaframe.core.views import forest
from metaframe.core.views.forest import Forest, draw_forest
from metaframe.core.views.summary import page_of
from metaframe.data.base import ModelData
from metaframe.designs.clusters.robust import Robust
from metaframe.diagnostics import subsets
from metaframe.diagnostics.conventional import counterpart_for_tests
from metaframe.diagnostics.groups import (
    compare_counts,
    compare_groups,
    compare_posteriors,
    compare_robust_groups,
    find_groups,
    fit_groups,
)
from metaframe.errors import NotApplicableError, prefixed
from metaframe.methods.counts.mantel_haenszel import MantelHaenszel
from metaframe.methods.glmm.likelihood import LAW_NAMES
from metaframe.methods.glmm.strategies import GLMM
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.figures import Labelled
from metaframe.report.page import Page
from metaframe.report.plots.interval_rows import Row
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Grouping(NamedTuple):
    """What the plot needs of a `Subgroups`."""

    column: str
    members: dict[str, Ints]
    table: pd.DataFrame
    overall: Fit
    test: ModeratorTest | None
    groups: Mapping[str, Fit]


def _draw_subgroups(result: Grouping, ax: Axes | None, **options: Any) -> Figure:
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


_ONE_STUDY = "With one {0} τ² is not estimable. The result rests on that {0} alone"
_UNTESTED = ", and the test for differences allows for no heterogeneity there."


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(Exportable, Summarised):
    """The result of `MetaModel.subgroups`.

    Attributes
    ----------
    data : StudyData
    level : float
    column : str
    members : dict
        The positions in ``data.labels`` of each group's studies.
    groups : dict
        Each group's fit. A group that could not be fitted is absent; `tidy` says why.
    overall : Fit
        The fit of all the studies.
    test : ModeratorTest or None
        The test for differences, by χ² or a robust F; None if it cannot be made.
    tested_with : Inference
        The strategy behind the test.
    cautions : list of str
        The warnings about the groups and their fits.
    """

    data: ModelData
    level: float
    column: str
    members: dict[str, Ints]
    groups: dict[str, Fit]
    overall: Fit
    test: ModeratorTest | None
    tested_with: Inference
    cautions: list[str]
    _table: pd.DataFrame
    _how: str

    @property
    def fits(self) -> tuple[Fit, ...]:
        """The overall fit, then those of the groups with more than one study."""
        return self.overall, *(
            fit for name, fit in self.groups.items() if len(self.members[name]) > 1
        )

    @property
    def warnings(self) -> list[str]:
        """Every warning about the data, the groups and their fits."""
        return list(dict.fromkeys([*self.data.warnings, *self.cautions]))

    def tidy(self) -> pd.DataFrame:
        """One row per group, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``group, k, estimate, conf_low, conf_high, p_value, tau2, i2, note``. ``tau2`` is NaN
            where it is not estimable, or the strategy has none. With dependent effects ``k`` counts
            clusters, and ``n_effects`` follows it.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The groups' results, the overall result, and the test for differences."""
        data, overall = self.data, self.overall
        every = data.counts_of(np.arange(data.k))
        total = {"group": "All studies", **every, **subsets.result_row(overall)}
        table = pd.DataFrame([*self._table.to_dict("records"), total])
        sizes, spread = subsets.count_cells(table), subsets.spread_cells(table)
        rows = [
            [
                row.group,
                *(c[i] for c in sizes.values()),
                *result_cells(row, data),
                *(c[i] for c in spread.values()),
            ]
            for i, row in enumerate(table.itertuples())
        ]
        method = [
            ("Method", overall.inference.label),
            ("Estimand", f"{overall.estimand}, within each group"),
            ("Guarantee", f"{overall.guarantee}, for each interval"),
            ("Assumption", overall.assumption),
        ]
        test = "cannot be made: fewer than two groups have an estimate"
        if isinstance(self.tested_with, Robust):
            test = "cannot be made: the groups are too small for a robust test"
        if self.test is not None:
            source = f"approximate; {self._how}"
            test = f"{self.test.describe()} ({source})"
        blocks: list[Block] = [
            Facts([*data_facts(data), *method]),
            Table([self.column, *sizes, *result_header(data, self.level), *spread], rows),
            Facts([("Test for differences", test)]),
        ]
        return Summary(
            f"Subgroups by {self.column}", blocks + remarks(overall.notes(), self.warnings)
        )

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the forest plot, with a diamond below each group.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of a fit's forest plot, such as ``title`` and ``arms``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        grouping = Grouping(
            self.column, self.members, self._table, self.overall, self.test, self.groups
        )
        return plots.draw("subgroups", partial(_draw_subgroups, grouping), ax, options)

    def _export_table(self) -> pd.DataFrame:
        return self.tidy()

    def _page(self) -> Page:
        test = "an approximate Hotelling" if isinstance(self.tested_with, Robust) else "a χ²"
        compared = "" if self.test is None else f", compared by {test} test ({self._how})"
        design = f"Studies were analysed together, and in subgroups by {self.column}{compared}."
        return page_of(
            self.fits,
            self.summary(),
            self.warnings,
            {forest.CAPTION: Labelled(self.plot)},
            [design],
        )


def fit_subgroups(data: ModelData, column: str, inference: Inference, level: float) -> Subgroups:
    """Fit each group that `column` names, and compare the groups."""
    if data.has_moderators:
        raise NotApplicableError(
            "subgroups() needs one overall effect, and this model has moderators. Write ~ 1, or "
            "add the column to the right side and use anova()."
        )
    if not data.has_one_target:
        raise NotApplicableError(
            "subgroups() needs one overall effect, and this model has several targets. Add the "
            "column to the right side of the formula."
        )
    header, members, cautions = find_groups(data, column)
    overall = run(inference, data, level)
    if overall.data.people is data:
        # A second stage leaves out the trials that have no effect of their own.
        data = overall.data
        header, members, cautions = find_groups(data, column)
    elif overall.uses_counts and data.for_counts() is not data:
        data = data.for_counts()
        header, members, cautions = find_groups(data, column)
    results = fit_groups(inference, data, members, level, overall.uses_counts)
    table = pd.DataFrame(
        {"group": name, **data.counts_of(members[name]), **subsets.result_row(result)}
        for name, result in results.items()
    )
    tested_with, how, (test, left_out) = _test_groups(overall, data, members, results)
    alone = _ONE_STUDY.format(data.unit[0])
    alone += (
        _UNTESTED
        if how.endswith("within each group") and not isinstance(tested_with, Robust)
        else "."
    )
    if overall.guarantee != wording.BAYESIAN:
        table.loc[(table["k"] == 1) & table["conf_low"].notna(), "note"] = alone
    cautions += subsets.grouped_notes("Group", table["group"], table["note"].tolist())
    cautions += [prefixed("All studies", message) for message in overall.cautions(level)]
    if left_out:
        cautions.append(f"The test for differences leaves out {wording.listing(left_out)}.")
    fits = {name: fit for name, fit in results.items() if isinstance(fit, Fit)}
    return Subgroups(
        data, level, header, members, fits, overall, test, tested_with, cautions, table, how
    )


def _test_groups(
    overall: Fit, data: Any, members: dict[str, Ints], results: dict[str, Fit | str]
) -> tuple[Inference, str, tuple[ModeratorTest | None, list[str]]]:
    """The strategy behind the test for differences, how it was made, and its result."""
    inference, level = overall.inference, overall.level
    if overall.guarantee == wording.BAYESIAN:
        return inference, "from the groups' own posteriors", compare_posteriors(results)
    fits = overall, *results.values()
    if all(isinstance(fit, NormalFit) and math.isinf(fit.df) for fit in fits):
        tested_with = inference
    elif overall.uses_counts and data.measure in LAW_NAMES:
        common = overall.estimand not in MEANS
        model = "one effect in each group" if common else "a mixed model with one τ"
        how = f"likelihood ratio of the raw counts, under {model}"
        if common and data.measure == "risk_ratio":
            tested_with = MantelHaenszel()
        else:
            return GLMM("profile"), how, compare_counts(data, members, common)
    elif overall.uses_counts:
        tested_with = MantelHaenszel()
    else:
        tested_with = counterpart_for_tests(overall)
    if tested_with != inference:
        results = fit_groups(tested_with, data, members, level)
    compare = compare_robust_groups if isinstance(tested_with, Robust) else compare_groups
    return tested_with, f"from {tested_with.label} within each group", compare(results)
