"""One strategy within each group of studies, and the test for differences between the groups."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Ints, MaybeNone
from metaframe.core.exportable import Exportable
from metaframe.core.fit import Fit
from metaframe.core.strategy import Inference
from metaframe.core.views.forest import Forest, draw_forest
from metaframe.core.views.forest_rows import overall_row
from metaframe.core.views.summary import finding_of, other_methods, page_of
from metaframe.data.base import ModelData
from metaframe.designs.clusters.robust import Robust
from metaframe.diagnostics import subsets
from metaframe.diagnostics.group_tests import test_of_groups
from metaframe.diagnostics.groups import (
    find_groups,
    fit_groups,
    fit_overall,
)
from metaframe.errors import prefixed
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report import journal, plots, readers
from metaframe.report.blocks import Block, Facts, Statement, Table
from metaframe.report.calls import Call, keep, kept
from metaframe.report.figures import Figures, Labelled, Picture
from metaframe.report.methods import Finding
from metaframe.report.page import Page
from metaframe.report.paper import Lead, Part, Section
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.script import analysis_options
from metaframe.report.subject import as_heading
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


def _draw_totals(result: Subgroups, ax: Axes | None, **options: Any) -> Figure:
    """A diamond for each group and for all the studies, for one of several targets."""
    look, overall = plots.gather(Look, "subgroups", options), result.overall
    rows = [
        Row(
            [row.group, str(row.k)],
            "diamond",
            row.estimate,
            row.conf_low,
            row.conf_high,
            colour=canvas.ACCENT,
            hollow=True,
        )
        for row in result.tidy().itertuples()
    ]
    rows += [Row(), overall_row(overall, "All studies", str(subsets.studies_of(overall)))]
    if result.test is not None:
        rows.append(Row([f"Test for differences between subgroups: {result.test.describe()}"]))
    label = wording.sentence_case(overall.data.measure_label)
    if overall.term.casefold() not in label.casefold():
        label += f", {overall.term}"
    return draw_rows(
        rows,
        [result.column, "Studies"],
        [],
        overall.data.scale,
        label,
        result.level,
        ax,
        look=look,
        interval_name=wording.interval_name(overall.guarantee),
    )


_MOST_IN_WORDS = 6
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
        The test for differences, by χ² or a robust F; None if it cannot be made. With several
        targets it asks whether any differs, and ``groups[target].test`` is that of one.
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
    test: ModeratorTest | MaybeNone
    tested_with: Inference
    cautions: list[str]
    _table: pd.DataFrame
    _how: str
    _parts: dict[str, Subgroups]

    @kept
    def __getitem__(self, target: str) -> Subgroups:
        """The groups' results for one of several targets, with its own test for differences."""
        if not self._parts and target == self.overall.term:
            return self
        if target not in self._parts:
            each = {name: subsets.one_target(fit, target) for name, fit in self.groups.items()}
            return _compared(self.overall[target], self.data, self.column, self.members, each, [])
        return self._parts[target]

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
            clusters, and ``n_effects`` follows it. With several targets, ``target`` comes first.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The groups' results, the overall result, and the test for differences."""
        overall = self.overall
        method = [
            ("Method", subsets.method_of_refits(overall)),
            ("Estimand", f"{overall.estimand}, within each group"),
            ("Guarantee", f"{overall.guarantee}, for each interval"),
            ("Assumption", overall.assumption),
        ]
        blocks: list[Block] = [Facts([*data_facts(self.data), *method])]
        for name, part in self._parts.items():
            blocks.append(part._result_table(f"{name}, by {self.column}"))
            blocks.append(Facts([("Test for differences", part._test_in_words())]))
        if self._parts:
            blocks.append(Facts([("Test for any difference", self._test_in_words())]))
        else:
            blocks.append(self._result_table(self.column))
            blocks.append(Facts([("Test for differences", self._test_in_words())]))
        return Summary(
            f"Subgroups by {self.column}", blocks + remarks(overall.notes(), self.warnings)
        )

    def _result_table(self, heading: str) -> Table:
        every = self.data.counts_of(self.data.studies_behind(self.overall.data.targets[0]))
        total = {"group": "All studies", **every, **subsets.result_row(self.overall)}
        table = pd.DataFrame([*self._table.to_dict("records"), total])
        sizes, spread = subsets.count_cells(table), subsets.spread_cells(table)
        shown = self.overall.data
        rows = [
            [
                row.group,
                *(cells[i] for cells in sizes.values()),
                *result_cells(row, shown),
                *(cells[i] for cells in spread.values()),
            ]
            for i, row in enumerate(table.itertuples())
        ]
        interval = wording.interval_name(self.overall.guarantee)
        return Table([heading, *sizes, *result_header(shown, self.level, interval), *spread], rows)

    def _test_in_words(self) -> str:
        if self.test is not None:
            return f"{self.test.describe()} (approximate; {self._how})"
        if isinstance(self.tested_with, Robust):
            return "cannot be made: the groups are too small for a robust test"
        return "cannot be made: fewer than two groups have an estimate"

    def plot(self, ax: Axes | None = None, target: str | None = None, **options: Any) -> Figure:
        """Draw the forest plot, with a diamond below each group.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        target : str, optional
            Which of several targets to draw, as the groups' diamonds. The default is the first.
        **options
            Those of a fit's forest plot, such as ``title`` and ``arms``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        one = subsets.one_target_fit(self.overall, target)
        if one.whole is not one:
            shown = self if one is self.overall else self[one.term]
            return plots.draw("subgroups", partial(_draw_totals, shown), ax, options)
        grouping = Grouping(
            self.column, self.members, self._table, self.overall, self.test, self.groups
        )
        return plots.draw("subgroups", partial(_draw_subgroups, grouping), ax, options)

    def _methods(self) -> list[Statement]:
        test = "a χ²"
        if self.test is not None and math.isfinite(self.test.df_residual):
            test = "an approximate Hotelling"
        how = re.sub(r"from \w+\(.*\) within", "from the estimates within", self._how)
        compared = "" if self.test is None else f", compared by {test} test ({how})"
        text = f"Studies were analysed together, and in subgroups by {self.column}{compared}."
        return [Statement(text), *other_methods(self.overall, self.groups)]

    def _export_table(self) -> pd.DataFrame:
        return self.tidy()

    def _in_words(self) -> list[str]:
        """The groups' results and the test between them, for a report."""
        sentences = []
        if not self._parts and len(self.groups) <= _MOST_IN_WORDS:
            null = self.overall.data.scale.null
            each = [
                f"{name}, {journal.estimate((fit.estimate, *fit.conf_int()), null)}"
                for name, fit in self.groups.items()
            ]
            sentences.append(f"By {self.column}, the estimates were: {'; '.join(each)}.")
        test = "could not be made" if self.test is None else f"gave {self.test.describe()}"
        sentences.append(journal.round_p_clauses(f"The test for subgroup differences {test}."))
        return sentences

    def _tables(self) -> list[Table]:
        return [
            replace(
                part._result_table(self.column), caption=f"{as_heading(name)}, by {self.column}"
            )
            for name, part in self._parts.items()
        ]

    def _figures(self) -> Figures:
        caption = f"Forest plot, in subgroups by {self.column}"
        if self.overall.whole is self.overall and self.overall.data.has_one_target:
            return {caption: Labelled(self.plot)}
        return {} if self._parts else {caption: self.plot}

    def _forest_of(self, finding: Finding) -> Figures:
        figures = self._figures()
        is_forest = any(isinstance(draw, Labelled) for draw in figures.values())
        return figures if is_forest and finding_of(self.overall) == finding else {}

    def _section(self) -> Section:
        remarks = journal.sentences([*self._in_words(), *readers.cautions(self.cautions)])
        figures = [Picture(caption, draw) for caption, draw in self._figures().items()]
        parts: list[Part] = [Lead(remarks), *self._tables(), *figures]
        return Section(f"Subgroups by {self.column}", parts)

    def _page(self) -> Page:
        page = page_of(self.fits, self.summary(), self.warnings, self._figures())
        assert page.finding is not None
        return replace(
            page,
            finding=replace(page.finding, remarks=[*page.finding.remarks, *self._in_words()]),
            results=[*page.results, *self._tables()],
            statements=[*self._methods(), *page.statements],
        )


def fit_subgroups(data: ModelData, column: str, inference: Inference, level: float) -> Subgroups:
    """Fit each group that `column` names, and compare the groups."""
    result = _fit_and_compare(data, column, inference, level)
    return keep(result, Call(data, "subgroups", (column,), analysis_options(result.overall)))


def _fit_and_compare(data: ModelData, column: str, inference: Inference, level: float) -> Subgroups:
    header, members, cautions = find_groups(data, column)
    overall = fit_overall(inference, data, level)
    if overall.data is not data and (overall.data.people is data or overall.uses_counts):
        # A second stage leaves out trials with no effect of their own; raw counts leave out none.
        data = overall.data
        header, members, cautions = find_groups(data, column)
    results = fit_groups(overall, data, members)
    if overall.data.has_one_target:
        return _compared(overall, data, header, members, results, cautions)
    parts = {}
    for name in overall.targets:
        each = {group: subsets.one_target(fit, name) for group, fit in results.items()}
        parts[name] = _compared(overall[name], data, header, members, each, cautions)
    return _of_several(overall, results, parts)


def _compared(
    overall: Fit,
    data: ModelData,
    header: str,
    members: dict[str, Ints],
    results: dict[str, Fit | str],
    cautions: list[str],
) -> Subgroups:
    """The groups' results for one effect, and the test for differences."""
    behind = data.studies_behind(overall.data.targets[0])
    counts = {name: data.counts_of(np.intersect1d(members[name], behind)) for name in results}
    table = pd.DataFrame(
        {"group": name, **counts[name], **subsets.result_row(result)}
        for name, result in results.items()
    )
    tested_with, how, (test, left_out) = test_of_groups(overall, data, members, results)
    alone = _ONE_STUDY.format(data.unit[0])
    if how.endswith("within each group") and not isinstance(tested_with, Robust):
        alone += _UNTESTED
    else:
        alone += "."
    for i, result in enumerate(results.values()):
        if table["k"][i] == 1 and isinstance(result, Fit) and result.guarantee != wording.BAYESIAN:
            table.loc[i, "note"] = alone
    level = overall.level
    cautions = cautions + subsets.grouped_notes("Group", table["group"], table["note"].tolist())
    cautions += [prefixed("All studies", message) for message in overall.cautions(level)]
    if left_out:
        cautions.append(f"The test for differences leaves out {wording.listing(left_out)}.")
    fits = {name: fit for name, fit in results.items() if isinstance(fit, Fit)}
    return Subgroups(
        data, level, header, members, fits, overall, test, tested_with, cautions, table, how, {}
    )


def _of_several(
    overall: Fit, results: dict[str, Fit | str], parts: dict[str, Subgroups]
) -> Subgroups:
    """One result for several targets. Its test is the strongest, by Bonferroni's rule."""
    tests = {name: part.test for name, part in parts.items() if part.test is not None}
    test = None
    if tests:
        name = min(tests, key=lambda each: tests[each].p_value)
        test = replace(
            tests[name],
            p_value=min(1.0, tests[name].p_value * len(tests)),
            method=f"for {name}, allowing for {wording.count(len(tests), 'target', 'targets')}",
        )
    return replace(
        next(iter(parts.values())),
        groups={name: fit for name, fit in results.items() if isinstance(fit, Fit)},
        overall=overall,
        test=test,
        cautions=list(dict.fromkeys(text for part in parts.values() for text in part.cautions)),
        _table=subsets.by_target({name: part.tidy() for name, part in parts.items()}),
        _parts=parts,
    )
