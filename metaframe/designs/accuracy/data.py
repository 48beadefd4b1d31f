"""Studies of a diagnostic test, each with one 2×2 table or several."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import count
from metaframe.data.arguments import ZeroCells
from metaframe.data.control_arm import arm_name
from metaframe.data.design import Design, intercept_design
from metaframe.data.scales import LOGIT
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.designs.accuracy import targets
from metaframe.designs.accuracy.targets import MEASURES, SIDES, in_group, measure_at
from metaframe.designs.random_coefficients.data import StudyRows

CELLS = ("tp", "fp", "fn", "tn")
_MOST_GROUPS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Tables(StudyRows):
    """2×2 tables that belong to studies.

    Attributes
    ----------
    right, sizes : numpy.ndarray
        A row for each table, and columns for the diseased and the healthy: how many the test got
        right, and how many there were.
    """

    right: Floats
    sizes: Floats

    scales_in_words: ClassVar[str] = "logit for sensitivity and specificity, and log for ratios"

    @property
    def cells(self) -> Floats:
        """The columns tp, fp, fn and tn."""
        wrong = self.sizes - self.right
        return np.column_stack([self.right[:, 0], wrong[:, 1], wrong[:, 0], self.right[:, 1]])

    @property
    def study_sizes(self) -> Floats:
        """Each study's diseased and healthy people, as its largest table counts them."""
        return self.most_by_study(self.sizes)

    @property
    def n_participants(self) -> float | None:
        return float(self.study_sizes.sum())

    @property
    def n_tables(self) -> int:
        """The number of 2×2 tables."""
        return len(self.rows)

    def prevalences(self) -> Floats:
        """The share with the disease, in each study that has both kinds of people."""
        sizes = self.study_sizes[self.study_sizes.all(axis=1)]
        return sizes[:, 0] / sizes.sum(axis=1)

    def observations(self) -> Floats:
        return self.cells

    def combine(self, name: str, weights: Sequence[float], parts: Sequence[Target]) -> Target:
        return targets.weighted_sum(name, weights, parts)

    def display_columns(self) -> dict[str, list[str]]:
        ends = np.cumsum(np.bincount(self.studies))[:-1]
        by_study = np.split(self.cells[np.argsort(self.studies, kind="stable")], ends)
        return {
            name.upper(): ["; ".join(f"{n:.0f}" for n in own[:, j]) for own in by_study]
            for j, name in enumerate(CELLS)
        }

    def facts(self) -> list[tuple[str, str]]:
        diseased, healthy = self.study_sizes.sum(axis=0)
        people = f"{diseased:,.0f} with the disease and {healthy:,.0f} without"
        if self.n_tables == self.k:
            return [("People", people)]
        several = count(int((np.bincount(self.studies) > 1).sum()))
        return [
            ("People", f"{people}, by each study's largest table"),
            ("Tables", f"{self.n_tables:,}, with more than one from {several}"),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyData(Tables):
    """Tests' 2×2 tables, as strategies receive them. `design` has a row for each table."""

    design: Design
    zero_cells: ZeroCells

    table_note: ClassVar[str] = "Each study's table; its result is its diagnostic odds ratio."

    @property
    def has_moderators(self) -> bool:
        return not self.design.is_intercept_only

    @property
    def moderator_design(self) -> Design:
        return self.design

    def term_contrasts(self) -> dict[str, Floats]:
        return {term: targets.both_sides(rows) for term, rows in super().term_contrasts().items()}

    def effects_at(self, row: Floats, name: str) -> tuple[Target, ...]:
        return tuple(measure_at(side, row, in_group(side, name)) for side in SIDES)

    @cached_property
    def groups(self) -> dict[str, Flags]:
        """The tables of each group, such as each test; one nameless group without moderators.

        There are none if a moderator is continuous, or if there are many.
        """
        if not self.has_moderators:
            return {"": np.ones(self.n_tables, dtype=bool)}
        distinct, places = np.unique(self.design.matrix, axis=0, return_inverse=True)
        if len(distinct) > _MOST_GROUPS or not np.isin(distinct, (0, 1)).all():
            return {}
        columns = self.frame[list(dict.fromkeys(self.design.variables.values()))]
        found = {}
        for i in sorted(range(len(distinct)), key=lambda i: tuple(distinct[i, ::-1])):
            members = places.ravel() == i
            own = columns[members].drop_duplicates()
            spellings = {", ".join(map(arm_name, row)) for row in own.itertuples(index=False)}
            if len({" ".join(name.casefold().split()) for name in spellings}) > 1:
                return {}
            found[", ".join(map(arm_name, own.iloc[0]))] = members
        return found

    @cached_property
    def group_rows(self) -> dict[str, Floats]:
        """Each group's row of the model matrix."""
        return {name: self.design.matrix[members][0] for name, members in self.groups.items()}

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        if not self.groups:
            return targets.coefficients(self.design.columns)
        rows = self.group_rows
        found = [
            measure_at(label, row, in_group(label, name))
            for name, row in rows.items()
            for label in MEASURES
        ]
        base, *others = rows
        for name in others:
            found += targets.comparisons(rows[name], rows[base], f"{name} vs {base}")
        return tuple(found)

    @cached_property
    def every_target(self) -> tuple[Target, ...]:
        if not (self.groups and self.has_moderators):
            return self.targets
        rows = self.group_rows
        known = {target.name for target in self.targets}
        pairs = [
            target
            for name in rows
            for base in rows
            if name != base
            for target in targets.comparisons(rows[name], rows[base], f"{name} vs {base}")
            if target.name not in known
        ]
        return *self.targets, *targets.coefficients(self.design.columns), *pairs

    def tables_behind(self, target: Target) -> Flags:
        """The tables of the groups that a target speaks of; all, if it names none."""
        own = targets.of_accuracy(target).rows.reshape(-1, len(self.design.columns))
        found = (self.design.matrix[:, None] == own).all(axis=2).any(axis=1)
        if self.groups and found.any() and not target.label.startswith("coefficient"):
            return found
        return np.ones(self.n_tables, dtype=bool)

    def direct_studies(self, target: Target) -> Ints:
        present = self.sizes[:, targets.of_accuracy(target).sides].any(axis=1)
        return np.unique(self.studies[self.tables_behind(target) & present])

    def studies_behind(self, target: Target) -> Ints:
        return self.direct_studies(target) if self.groups else super().studies_behind(target)

    def direct_participants(self, target: Target) -> float | None:
        sizes = self.most_by_study(self.sizes * self.tables_behind(target)[:, None])
        return float(sizes[:, targets.of_accuracy(target).sides].sum())

    @cached_property
    def logits(self) -> tuple[Floats, Floats, Flags]:
        """Each side's logit and variance, NaN with no people; and the corrected tables."""
        present = self.sizes > 0
        zeros = self.zero_cells
        zero = (present & ((self.right == 0) | (self.right == self.sizes))).any(axis=1)
        corrected = (zero | (zeros.correct == "all")) & (zeros.correction > 0)
        added = np.where(present, zeros.correction * corrected[:, None], np.nan)
        right = self.right + added
        wrong = self.sizes - self.right + added
        with np.errstate(divide="ignore"):
            return np.log(right / wrong), 1 / right + 1 / wrong, corrected

    def side(self, side: int) -> StudyData:
        """Sensitivity or specificity as a proportion, in the studies that have its people."""
        used = np.flatnonzero(self.sizes[:, side] > 0)
        events = self.right[used, side]
        n = self.sizes[used, side]
        zero = (events == 0) | (events == n)
        right = events + zero / 2
        wrong = n - events + zero / 2
        return StudyData(
            formula=self.formula,
            measure="proportion",
            measure_label=SIDES[side],
            scale=LOGIT,
            labels=tuple(self.labels[i] for i in self.studies[used]),
            n_given=len(used),
            source=self.source,
            rows=self.rows[used],
            dropped=(),
            warnings=(),
            y=np.log(right / wrong),
            v=1 / right + 1 / wrong,
            n=n,
            raw={"events": events, "n": n},
            corrected=zero,
            design=intercept_design(len(used)),
        )

    def take(self, studies: Ints) -> Self:
        rows = self.rows_of(studies)
        return self.with_studies(
            studies, right=self.right[rows], sizes=self.sizes[rows], design=self.design.take(rows)
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        """Each study's log diagnostic odds ratio and its variance; of several tables, the means."""
        logits, variances, _ = self.logits
        means = self.total_by_study(np.column_stack([logits.sum(axis=1), variances.sum(axis=1)]))
        means /= np.bincount(self.studies)[:, None]
        return means[:, 0], means[:, 1]

    def total_cells(self, studies: Ints) -> list[str]:
        if self.n_tables > self.k:
            return [""] * len(CELLS)
        return [f"{total:.0f}" for total in self.cells[self.rows_of(studies)].sum(axis=0)]

    def methods_sentences(self, named: list[str]) -> list[str]:
        excluded = self._excluded("table", "tables")
        sentences = [f"We analysed the 2×2 tables of {self.size_in_words}{excluded}.", *named]
        if self.has_moderators:
            terms = self.design.terms_in_words
            sentences.append(f"Both sensitivity and specificity depended on {terms}.")
        if self.n_tables > self.k:
            sentences.append("Tables from one study were taken as dependent.")
        return sentences
