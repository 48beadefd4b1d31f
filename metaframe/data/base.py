"""What strategies and reports may ask of any model's data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import count, listing, suggestion
from metaframe.data.columns import find_column, folded
from metaframe.data.derivations import Derivation
from metaframe.data.design import INTERCEPT, Design
from metaframe.data.filters import RowFilter
from metaframe.data.missing import DroppedRow
from metaframe.data.scales import Scale
from metaframe.data.targets import Target, combination
from metaframe.errors import DataError, UnknownTargetError


@dataclass(frozen=True, eq=False, repr=False)
class ModelData(ABC):
    """Checked data behind a model. Each `Kind` has a subclass, and no other code asks which.

    Attributes
    ----------
    formula : str
    measure : str
        The left side's function, such as ``"odds_ratio"``, or ``"participants"``.
    measure_label : str
        The measure in words.
    scale : Scale
        The link between the analysis scale and the natural one.
    labels : tuple of str
        The studies used.
    n_given : int
        The number of studies before incomplete rows were dropped.
    source : pandas.DataFrame
        A private copy of the table as given. Read `frame` for the rows in use.
    rows : numpy.ndarray
        The positions in `source` of the rows in use.
    dropped : tuple of DroppedRow
    warnings : tuple of str
        What building the model warned of.
    filters : tuple of RowFilter
        The conditions that picked `source` from a larger table.
    kind : Kind
        The record that says how such data are built, fitted and shown.
    """

    formula: str
    measure: str
    measure_label: str
    scale: Scale
    labels: tuple[str, ...]
    n_given: int
    source: pd.DataFrame
    rows: Ints
    dropped: tuple[DroppedRow, ...]
    warnings: tuple[str, ...]
    filters: tuple[RowFilter, ...] = field(default=(), kw_only=True)
    # The options by which `source` was read; None for data that we derived.
    reading: Any = field(default=None, kw_only=True)

    # Set by `register_kind`, from above.
    kind: ClassVar[Any]
    # The independent unit, which `labels` names and refits leave out.
    unit: ClassVar[tuple[str, str]] = ("study", "studies")
    table_note: ClassVar[str] = "The data of each study."
    # What a summary says of the scale, if the targets have several.
    scales_in_words: ClassVar[str] = ""
    plot_kinds: ClassVar[tuple[str, ...]] = ()
    # Whether rows of aggregate data share clusters, so that they are not independent.
    clustered: ClassVar[bool] = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.size_in_words}>"

    @abstractmethod
    def take(self, studies: Ints) -> Self:
        """The data of the studies at these positions in `labels`."""

    @abstractmethod
    def study_effects(self) -> tuple[Floats, Floats]:
        """Each study's own estimate and variance, on the analysis scale."""

    @abstractmethod
    def display_columns(self) -> dict[str, list[str]]:
        """The raw data as text, one entry per study under each heading."""

    @property
    def k(self) -> int:
        """The number of `labels`: that of the studies used, unless rows of estimates share one."""
        return len(self.labels)

    @cached_property
    def study_numbers(self) -> Ints:
        """A number for the study of each of `labels`. Estimates under one label are one study."""
        each_its_own = np.arange(self.k)
        if self.as_studies is None:
            return each_its_own
        seen: dict[str, int] = {}
        numbers = [seen.setdefault(folded(label), len(seen)) for label in self.labels]
        if len(seen) == self.k or self._is_labelled_by_row_numbers():
            return each_its_own
        return np.array(numbers)

    def _is_labelled_by_row_numbers(self) -> bool:
        """These repeat when tables are stacked, and name no study."""
        index = self.source.index
        if index.dtype.kind != "i" or index.name is not None:
            return False
        return self.labels == tuple(map(str, index[self.rows]))

    @property
    def n_studies(self) -> int:
        """The number of studies used, however many rows each has."""
        return int(self.study_numbers.max(initial=-1)) + 1

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the rows in use, with every column."""
        return self.source.iloc[self.rows].reset_index(drop=True)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        """What the model estimates. By default that is one overall effect."""
        return (Target(INTERCEPT, np.ones(1), self.scale, self.measure_label),)

    @property
    def every_target(self) -> tuple[Target, ...]:
        """`targets`, then any that have a name but no place in tables of the main results."""
        return self.targets

    def target(self, name: str) -> Target:
        """The target of this name."""
        known = {target.name: target for target in self.every_target}
        if not isinstance(name, str) or name not in known:
            raise UnknownTargetError(
                f"The model has no target {name!r}.{suggestion(str(name), known)} "
                f"Use {listing(map(repr, known), 'or')}."
            )
        return known[name]

    @property
    def has_one_target(self) -> bool:
        """Whether there is one overall effect, for `Fit.estimate` and its kin to give."""
        return len(self.targets) == 1

    @property
    def has_moderators(self) -> bool:
        """Whether the effect depends on terms of the right side."""
        return False

    @property
    def lists_coefficients(self) -> bool:
        """Whether results are shown as a regression's coefficients, on the analysis scale."""
        return False

    @property
    def listed_targets(self) -> tuple[Target, ...]:
        """The rows of a fit's `tidy`."""
        return self.effect_rows.targets if self.lists_coefficients else self.targets

    @property
    def moderator_design(self) -> Design | None:
        """The terms on which the effect depends, at `moderator_rows`; None if it has none."""
        return None if self.effect_rows is None else self.effect_rows.design

    @property
    def moderator_rows(self) -> Ints:
        """The rows of `source` at which to predict by default, and over which to average."""
        return self.rows

    def effects_at(self, row: Floats, name: str) -> tuple[Target, ...]:
        """The mean effect at a row that `Kind.encode` gave; or several, such as a test's two sides.

        Several are told apart by their names, which end in `name` unless it is empty.
        """
        return (Target(name, row, self.scale, self.measure_label),)

    def variance_groups(self, frame: pd.DataFrame) -> list[str]:
        """For each row of new data, the `Target.group` of its effect."""
        return [""] * len(frame)

    def term_contrasts(self) -> dict[str, Floats]:
        """For each moderator's term, the contrasts that are all 0 if it has no effect."""
        design = self.moderator_design
        if design is None:
            return {}
        rows = np.eye(len(design.columns))
        return {term: rows[list(at)] for term, at in design.terms.items() if term != "1"}

    def observations(self) -> Floats:
        """What a likelihood is of. Models can be compared only if theirs are the same."""
        return np.array((self.effect_rows or self).study_effects())

    def fixed_matrix(self) -> Floats:
        """The model matrix of the fixed terms, by which one model is seen to include another."""
        rows = self.regression_rows or self.effect_rows
        design = self.moderator_design if rows is None else rows.design
        return np.ones((len(self.rows), 1)) if design is None else design.matrix

    def includes_random_terms_of(self, other: "ModelData") -> bool:
        """Whether another model of these rows has no random term that this one lacks."""
        return type(self) is type(other) or other.as_studies is not None

    def combine(self, name: str, weights: Sequence[float], targets: Sequence[Target]) -> Target:
        """A weighted sum of targets, such as the difference between two."""
        return combination(name, weights, targets)

    @property
    def effect_rows(self) -> Any:
        """The rows as `StudyData`, if each is one estimate with its variance; else None."""
        return None

    @property
    def as_studies(self) -> Any:
        """`effect_rows`, if they are independent too; else None."""
        return None

    @property
    def people(self) -> Any:
        """The participant data behind these studies; None if there are none."""
        return None

    @property
    def regression_rows(self) -> Any:
        """`StudyData` with one τ whose coefficients are this model's; None if there are none."""
        return self.as_studies

    @property
    def row_studies(self) -> Ints:
        """For each of `rows`, the position of its study in `labels`."""
        return np.arange(self.k)

    @property
    def incomplete(self) -> tuple[DroppedRow, ...]:
        """Those of `dropped` that had a missing value."""
        return self.dropped

    def filtered_by(self, filters: tuple[RowFilter, ...]) -> Self:
        """The data with a record of the conditions that picked them, and of what was given."""
        gone = [study for each in filters for study in each.studies]
        n_gone = len(gone) if self.as_studies else len(set(gone) - set(self.labels))
        return replace(self, filters=filters, n_given=self.n_given + n_gone)

    def for_counts(self) -> "ModelData":
        """The data of a method that reads raw counts: no study is left out for a zero cell."""
        return self

    def for_estimates(self) -> "ModelData":
        """Some studies of `for_counts`, with the model's options for zero cells applied again."""
        return self

    def estimates_obstacle(self) -> str | None:
        """Why no method that needs an estimate from each study applies, as a clause."""
        return None

    def study_column(self, column: str) -> tuple[str, pd.Series]:
        """A column's header, and its one value for each study in use."""
        header = find_column(column, self.source)
        values = self.source[header].iloc[self.rows].reset_index(drop=True)
        if self.as_studies is not None:
            return header, values
        by_study = values.groupby(self.row_studies)
        varying = np.flatnonzero(by_study.nunique() > 1)
        if len(varying):
            named = listing(f"'{self.labels[i]}'" for i in varying)
            raise DataError(
                f"Column '{header}' varies within {self.unit[len(varying) > 1]} {named}. "
                f"Use a column that has one value for each {self.unit[0]}."
            )
        return header, by_study.first()

    def studies_to_natural(self, values: Floats) -> Floats:
        """Map one value for each study to the natural scale, which may depend on its size."""
        return self.scale.to_natural(values)

    def counts_of(self, studies: Ints) -> dict[str, int]:
        """The size of some studies, as columns of a table of refits."""
        return {"k": len(set(self.study_numbers[studies].tolist()))}

    def total_cells(self, studies: Ints) -> list[str]:
        """The totals of some studies under each of `display_columns`; empty where none applies."""
        return [""] * len((self.effect_rows or self).display_columns())

    @property
    def size_in_words(self) -> str:
        """Such as ``8 studies``."""
        studies = count(self.n_studies, *self.unit)
        return studies if self.n_studies == self.k else f"{self.k:,} rows from {studies}"

    @property
    def derived(self) -> tuple[Derivation, ...]:
        """The values of `effect_rows` that were worked out from others."""
        return () if self.effect_rows is None else self.effect_rows.derivations

    @property
    def n_participants(self) -> float | None:
        """How many people the studies have in all; None if the data do not say."""
        return None

    def direct_studies(self, target: Target) -> Ints:
        """The positions of the studies that bear directly on a target. By default all do."""
        return np.arange(self.k)

    def studies_behind(self, target: Target) -> Ints:
        """The positions of the studies that count towards a target, if only indirectly."""
        return np.arange(self.k)

    def direct_participants(self, target: Target) -> float | None:
        """How many people give direct evidence on a target; None if the data do not say."""
        return self.n_participants

    def control_risks(self) -> Floats | None:
        """Each study's risk or rate among its controls; None if the data do not say."""
        return None

    def target_control_risks(self, target: Target) -> Floats | None:
        """`control_risks`, for the arm that one of several targets compares with."""
        return self.control_risks()

    @property
    def arm_names(self) -> tuple[str, str] | None:
        """The treated and the control arm, if the data name them."""
        return None

    def size_facts(self) -> list[tuple[str, str]]:
        """The summary's line on how much of the table was used."""
        used = f"{self.k:,} used of {self.n_given:,} given"
        if self.n_studies < self.k:
            return [("Studies", f"{self.n_studies:,}"), ("Rows", used)]
        return [("Studies", used)]

    def facts(self) -> list[tuple[str, str]]:
        """Labelled lines about the data, for every summary."""
        return []

    @property
    def increment(self) -> str:
        """For a slope in the dose, the step that it is for; otherwise empty."""
        return ""

    def in_headline(self, outcome: str | None) -> tuple[str, str]:
        """The size and the measure, as the sentence that opens a report gives them."""
        return self.size_in_words, self.measure_label + f" for {outcome}" * bool(outcome)

    def methods_sentences(self, named: list[str]) -> list[str]:
        """What a methods paragraph says of the data. `named` speaks of the arms and outcome."""
        return [f"We analysed {self.size_in_words}{self._excluded('row', 'rows')}.", *named]

    def _excluded(self, *unit: str) -> str:
        rows = count(len(self.incomplete), *unit)
        return f", after excluding {rows} with missing values" if self.incomplete else ""
