"""Participant data: one row per participant."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import count, listing, name_studies
from metaframe.data.base import ModelData
from metaframe.data.design import Design
from metaframe.data.frame import missing_values
from metaframe.data.table_columns import ArmHeading
from metaframe.data.targets import Target
from metaframe.designs.participants.gaps import Gap, gap_facts
from metaframe.designs.participants.modifiers import Encoding, Modifiers, Structure
from metaframe.designs.participants.nested import Nesting, nested_regression
from metaframe.designs.participants.random_term import RandomTerm
from metaframe.designs.participants.study_design import StudyDesign, orthonormal_basis
from metaframe.designs.participants.treatment import Treatment
from metaframe.designs.participants.trial_fits import (
    Columns,
    OwnEffect,
    TrialFit,
    effect_in,
    least_squares,
    over_imputations,
)
from metaframe.formula.design import design_variables

_CODES = {"0", "1", "0.0", "1.0", "False", "True"}


@dataclass(frozen=True, eq=False, repr=False)
class ParticipantData(ModelData):
    """Participant data, as a strategy receives them. Arrays follow `rows` and are read-only.

    Attributes
    ----------
    outcome : str
        The left side.
    y : numpy.ndarray
        Its values.
    study_index : numpy.ndarray
        The position in `labels` of each participant's study.
    design : StudyDesign
        The model matrix of the fixed part.
    effect : int
        The column of `design` that holds the treatment.
    interactions : tuple of int
        The other columns that involve the treatment.
    treatment : Treatment
    random : RandomTerm
    residual : {"common", "study"}
    held_at : tuple of str
        With interactions, the covariates' values at which the treatment effect is given.
    modifiers : Modifiers
        The treatment's column and the shared interactions, with the variables behind them.
    gaps : tuple of Gap
        The missing values, by trial, arm and column.
    unadjusted : dict
        With imputation, the trials that never recorded each covariate.
    filled : pandas.DataFrame or None
        With imputed covariates, the rows in use with their gaps filled.
    completions : tuple of ParticipantData
        With imputation, each completed data set. The arrays here are those of the first.
    observed : numpy.ndarray or None
        With imputation, the participants whose outcome was observed.
    nesting : Nesting or None
        The clusters, or the people who were measured repeatedly, within trials.
    original : ParticipantData or None
        In a view from `testing`, the data as they were coded.
    """

    outcome: str
    y: Floats
    study_index: Ints
    design: StudyDesign
    effect: int
    interactions: tuple[int, ...]
    modifiers: Modifiers
    treatment: Treatment
    random: RandomTerm
    residual: str
    _encode: Callable[[pd.DataFrame, list[str], str, Floats], Encoding]
    held_at: tuple[str, ...] = field(default=(), kw_only=True)
    gaps: tuple[Gap, ...] = field(default=(), kw_only=True)
    unadjusted: dict[str, tuple[str, ...]] = field(default_factory=dict, kw_only=True)
    filled: pd.DataFrame | None = field(default=None, kw_only=True)
    completions: tuple["ParticipantData", ...] = field(default=(), kw_only=True)
    observed: Flags | None = field(default=None, kw_only=True)
    nesting: Nesting | None = field(default=None, kw_only=True)
    original: "ParticipantData | None" = field(default=None, kw_only=True)

    table_note: ClassVar[str] = "Participants are counted by study and arm."

    # What a study needs to have an effect of its own, and the model that then gives it.
    needs: ClassVar[str] = "both arms, more participants than coefficients, and some variation"
    too_little: ClassVar[str] = "There are too few participants, or too little variation,"
    regression: ClassVar[str] = "linear"

    def __post_init__(self) -> None:
        for array in (self.y, self.study_index, self.design.packed.matrix, self.modifiers.columns):
            array.flags.writeable = False

    @property
    def treated(self) -> Floats:
        """Each participant's treatment, as a number."""
        return self.modifiers.columns[:, 0]

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        contrast = (np.arange(len(self.design.columns)) == self.effect).astype(float)
        return (Target(self.design.columns[self.effect], contrast, self.scale, self.measure_label),)

    @cached_property
    def interaction_targets(self) -> tuple[Target, ...]:
        """The interactions with treatment that all studies share."""
        names, label = self.design.columns, self.interaction_label
        return tuple(
            Target(names[j], (np.arange(len(names)) == j).astype(float), self.scale, label, False)
            for j in self.modifiers.positions[1:]
        )

    @property
    def effect_label(self) -> str:
        """What the treatment's effect measures, wherever it is given."""
        return self.measure_label.removesuffix(f" at {listing(self.held_at)}")

    @property
    def interaction_label(self) -> str:
        """What an interaction with treatment measures."""
        return "difference in effects"

    @property
    def every_target(self) -> tuple[Target, ...]:
        return self.targets + self.interaction_targets

    @property
    def people(self) -> Self:
        return self

    def testing(self, target: Target) -> Self:
        """A view of the same model, coded so that `effect` is this target."""
        columns = self.modifiers.columns
        reach = abs(target.contrast[self.modifiers.positions]) / abs(columns).max(axis=0)
        tested = int(self.modifiers.positions[np.argmax(reach)])
        others = tuple({self.effect, *self.interactions} - {tested})
        design = self.design.recoded(target.contrast, tested)
        return replace(self, design=design, effect=tested, interactions=others, original=self)

    @property
    def moderator_design(self) -> Design | None:
        return self.modifiers.design.take(self._predicted_at) if self.interaction_targets else None

    @property
    def moderator_rows(self) -> Ints:
        return self.rows[self._predicted_at]

    @cached_property
    def _predicted_at(self) -> Ints:
        """One participant of each trial, unless the effect differs between its participants."""
        rows = np.arange(len(self.rows))
        for header in self.modifiers.design.variables.values():
            rows = rows[~missing_values(self.source[header])[self.rows[rows]]]
        if len(self.structure.bases) > 1:
            return rows
        return rows[np.unique(self.study_index[rows], return_index=True)[1]]

    def encode_modifiers(self, frame: pd.DataFrame | None) -> Floats:
        """Rows for `effects_at`, from new values of the variables or from the data's own."""
        if frame is None:
            return self.modifiers.design.matrix[self._predicted_at]
        return self.modifiers.encode(frame)

    def effects_at(self, row: Floats, name: str) -> tuple[Target, ...]:
        return (Target(name, self.on_design(row), self.scale, self.effect_label),)

    def term_contrasts(self) -> dict[str, Floats]:
        rows = [*map(self.on_design, np.eye(len(self.modifiers.positions)))]
        terms = self.modifiers.design.terms
        return {term: np.array([rows[j] for j in at]) for term, at in terms.items()}

    def combine(self, name: str, weights: Sequence[float], targets: Sequence[Target]) -> Target:
        contrast = np.array(weights) @ np.array([target.contrast for target in targets])
        if math.isclose(contrast[self.effect], 1):
            return Target(name, contrast, self.scale, self.effect_label)
        if abs(contrast[self.effect]) < 1e-12:
            contrast[self.effect] = 0
            return Target(name, contrast, self.scale, self.interaction_label, False)
        return Target(name, contrast, self.scale, "combination of effects", False)

    def on_design(self, row: Floats) -> Floats:
        """Weights on the modifiers' coefficients, as weights on all of the design's."""
        contrast = np.zeros(len(self.design.columns))
        contrast[self.modifiers.positions] = row
        return contrast

    def observations(self) -> Floats:
        return self.y

    def fixed_matrix(self) -> Floats:
        return self.design.matrix

    def includes_random_terms_of(self, other: Any) -> bool:
        variances = self.residual == "study" or other.residual == "common"
        return variances and set(other.random.names) <= set(self.random.names)

    @property
    def filled_frame(self) -> pd.DataFrame:
        """The rows in use, with any imputed covariates."""
        return self.source.iloc[self.rows] if self.filled is None else self.filled

    @cached_property
    def covariate_headers(self) -> tuple[str, ...]:
        """The columns of the fixed part, other than the trial and the treatment."""
        headers = design_variables(self.modifiers.design.right, self.source).values()
        own = self.treatment.header, self.random.group
        return tuple(dict.fromkeys(header for header in headers if header not in own))

    @cached_property
    def trial_columns(self) -> dict[str, Any]:
        """Each study's value in the columns that are constant within every study."""
        first_rows = np.unique(self.study_index, return_index=True)[1]
        found = {}
        for header, column in self.filled_frame.items():
            first = column.array[first_rows]
            if column.array.equals(first[self.study_index]):
                found[str(header)] = first
        return found

    @property
    def row_studies(self) -> Ints:
        return self.study_index

    @property
    def arm_names(self) -> tuple[str, str] | None:
        levels = self.treatment.levels
        return (levels[1], levels[0]) if levels and not set(levels) <= _CODES else None

    @property
    def random_design(self) -> Floats:
        """The columns whose coefficients vary between studies, in the order of `random.names`."""
        if self.original is not None:
            return self.original.random_design
        columns = []
        if self.random.intercept:
            columns.append(np.ones(len(self.y)))
        if self.random.slope:
            columns.append(self.treated)
        if self.random.interaction:
            columns.append(self.design.column(self.design.columns.index(self.random.interaction)))
        return np.column_stack(columns)

    def variance_about(self, target: Target, covariance: Floats) -> float | None:
        """The variance of a target between studies, given that of the random effects."""
        names, columns = self.random.names, self.design.columns
        loadings = np.zeros(len(names))
        if self.random.slope:
            loadings[names.index(self.random.slope)] = target.contrast[self.effect]
        if self.random.interaction:
            loadings[-1] = target.contrast[columns.index(self.random.interaction)]
        return float(loadings @ covariance @ loadings) if loadings.any() else None

    @cached_property
    def members(self) -> list[Ints]:
        """Each study's participants, in an order that the order of the table does not affect."""
        if self.original is not None:
            return self.original.members
        by_study = np.argsort(self.study_index, kind="stable")
        members, treated = [], self.treated
        # What stands in a gap must not decide the order.
        y = self.y if self.observed is None else np.where(self.observed, self.y, np.inf)
        for rows in np.split(by_study, np.cumsum(np.bincount(self.study_index))[:-1]):
            block = self.design.block(rows).values
            varying = block[:, np.ptp(block, axis=0) > 0]
            members.append(rows[np.lexsort([y[rows], *varying.T, treated[rows]])])
        return members

    @property
    def n_participants(self) -> float | None:
        # A row within a group may be a person in a cluster, or one visit of a person.
        return len(self.rows) if self.nesting is None else None

    @cached_property
    def is_stratified(self) -> bool:
        """Whether the fixed part gives each study its own intercept."""
        if self.design.own.any():
            blocks = (self.design.block(rows) for rows in self.members)
            own = sum(bool((b.own & (b.values == 1).all(axis=0)).any()) for b in blocks)
            return own >= self.k - 1
        values = np.sqrt(2.0 + self.study_index)
        basis = orthonormal_basis(self.design.packed.matrix)
        return bool(np.allclose(basis @ (values @ basis), values, rtol=0, atol=1e-7))

    def doubts(self) -> list[str]:
        """Warnings that depend on the kind of outcome."""
        found = []
        design = self.design.packed
        if not any(np.allclose(design.matrix[:, t].sum(axis=1), 1) for t in design.terms.values()):
            found.append(
                "The fixed part has no intercept, so the controls' mean is forced through 0. "
                "Remove the 0 or -1."
            )
        if len(np.unique(self.y)) == 2:
            found.append(
                f"The outcome '{self.outcome}' is binary, and this model is for continuous "
                "outcomes. For an odds ratio, add family='binomial'."
            )
        return found

    def facts(self) -> list[tuple[str, str]]:
        used = len(self.rows)
        gone = len(self.dropped) + sum(len(each.rows) for each in self.filters)
        unit = "Participants" if self.nesting is None else "Rows"
        found = [(unit, f"{used:,} used of {used + gone:,} given")]
        if self.nesting is not None:
            found.append(("Within trials", self.nesting.describe(self.study_index)))
        found.append(("Treatment", self.treatment.describe()))
        if self.held_at:
            found.append(("Effect given at", listing(self.held_at)))
        found += gap_facts(self.gaps)
        for header, studies in self.unadjusted.items():
            found.append((f"Not adjusted for '{header}'", name_studies(studies)))
        if self.completions:
            found.append(("Imputations", f"{len(self.completions)}, within each trial and arm"))
        return found

    def take(self, studies: Ints) -> Self:
        position = np.full(self.k, -1)
        position[studies] = np.arange(len(studies))
        kept = np.flatnonzero(position[self.study_index] >= 0)
        labels = tuple(self.labels[i] for i in studies)
        changes: dict[str, Any] = {
            "labels": labels,
            "n_given": len(studies),
            "dropped": (),
            "warnings": (),
            "gaps": tuple(gap for gap in self.gaps if gap.study in labels),
            "rows": self.rows[kept],
            "y": self.y[kept],
            "study_index": position[self.study_index[kept]],
            "observed": None if self.observed is None else self.observed[kept],
            "nesting": None if self.nesting is None else self.nesting.take(kept),
            "completions": tuple(each.take(studies) for each in self.completions),
        }
        table = self.filled_frame.iloc[kept]
        changes["filled"] = None if self.filled is None else table
        changes["unadjusted"] = {
            header: left
            for header, studies in self.unadjusted.items()
            if (left := tuple(study for study in studies if study in labels))
        }
        named = [self.labels[i] for i in self.study_index[kept]]
        encoding = self._encode(table, named, self.treatment.header, self.treated[kept])
        return replace(self, **changes, **encoding._asdict())

    def encoded_from(self, table: pd.DataFrame, labels: list[str]) -> Self:
        """The same participants, with the covariates of a `table` that has a row for each."""
        encoding = self._encode(table, labels, self.treatment.header, self.treated)
        return replace(self, filled=table, **encoding._asdict())

    def study_effects(self) -> tuple[Floats, Floats]:
        """Each study's own estimate and variance, or NaN where it has none."""
        estimates, variances = np.array(self.own_effects).T[:2]
        return estimates, variances

    def fit_trial(self, rows: Ints, columns: Columns) -> TrialFit | None:
        """The regression of some of one trial's participants; None if they have none."""
        if self.nesting is not None and self.nesting.has_groups(rows):
            return nested_regression(self.y[rows], columns, self.nesting.groups[rows])
        return least_squares(self.y[rows], columns)

    def regress_on(
        self, rows: Ints, tested: Floats, others: Floats, units: Floats
    ) -> TrialFit | None:
        """The regression on some `tested` columns of these sizes, on `others` and on a constant."""
        columns = Columns.of(tested, others, units)
        return self.fit_trial(rows, columns) if columns.n_tested else None

    def regress(self, rows: Ints, tested: Floats, others: Floats) -> OwnEffect:
        """The coefficient of `tested` among some `rows`, beside `others` and an intercept."""
        unit = np.sqrt([float(np.mean(tested**2)) or 1.0])
        return effect_in(self.regress_on(rows, tested[:, None], others, unit), np.ones(1))

    def in_each_trial(self, find: Callable[[Any], list[OwnEffect]]) -> list[OwnEffect]:
        """What `find` gives for these data, pooled within each trial if they were imputed."""
        if not self.completions:
            return find(self)
        return [*map(over_imputations, zip(*map(find, self.completions), strict=True))]

    @cached_property
    def structure(self) -> Structure:
        """Which of the treatment's columns vary within trials."""
        return Structure.of(self.modifiers.columns, self.study_index, self.k)

    @cached_property
    def trial_fits(self) -> list[TrialFit | None]:
        """Each trial's regression, whose tested columns are the bases of `structure`."""
        tested = self.modifiers.columns[:, self.structure.bases]
        units = np.sqrt(np.mean(tested**2, axis=0))
        shared = [*self.modifiers.positions, *self.modifiers.added]
        fits = []
        for rows in self.members:
            values, positions, _ = self.design.block(rows)
            others = values[:, ~np.isin(positions, shared)]
            fits.append(self.regress_on(rows, tested[rows], others, units))
        return fits

    def effects_of(self, weights: Floats) -> list[OwnEffect]:
        """In each trial, a weighted sum of the coefficients of `trial_fits`."""
        return self.in_each_trial(lambda each: [effect_in(fit, weights) for fit in each.trial_fits])

    def covariates(self, rows: Ints) -> Floats:
        """For some rows of one study, the design's columns that do not involve the treatment."""
        values, positions, _ = self.design.block(rows)
        return values[:, ~np.isin(positions, [self.effect, *self.interactions])]

    def pooled_sd(self) -> float:
        """The outcome's SD within studies and arms."""
        cell = 2 * self.study_index + (self.treated > self.treated.min())
        sizes = np.bincount(cell)
        left = self.y - (np.bincount(cell, self.y) / np.maximum(sizes, 1))[cell]
        return math.sqrt(left @ left / max(len(left) - np.count_nonzero(sizes), 1))

    def display_columns(self) -> dict[str, list[str]]:
        if self.treatment.levels is None:
            return {"n": [str(len(rows)) for rows in self.members]}
        arm = self.treated > self.treated.min()
        treated, control = ArmHeading.pair("n" if self.nesting is None else "rows")
        return {
            treated: [str(arm[rows].sum()) for rows in self.members],
            control: [str((~arm[rows]).sum()) for rows in self.members],
        }

    def total_cells(self, studies: Ints) -> list[str]:
        columns = self.display_columns().values()
        return [str(sum(int(cells[i]) for i in studies)) for cells in columns]

    def in_headline(self, outcome: str | None) -> tuple[str, str]:
        size = f"{self.size_in_words} with {self._rows_in_words}"
        name = outcome or self.outcome
        at = f" at {listing(self.held_at)}" if self.held_at else ""
        if self.treatment.levels:
            return size, f"mean difference in {name}{at}"
        return size, f"change in {name} per unit of {self.treatment.header}{at}"

    def methods_sentences(self, named: list[str]) -> list[str]:
        people = f"{self._rows_in_words} in {self.size_in_words}"
        excluded = self._excluded(*self._row_unit)
        sentences = [f"We analysed individual data on {people}{excluded}.", *named]
        if self.completions:
            sentences.append(
                f"We imputed missing values {len(self.completions)} times by chained equations "
                "within each trial and arm, with the outcome among the predictors, taking them to "
                "be missing at random, and combined the results by Rubin's rules."
            )
        return sentences

    @property
    def _row_unit(self) -> tuple[str, str]:
        if self.nesting is None:
            return "participant", "participants"
        return "observation", "observations"

    @property
    def _rows_in_words(self) -> str:
        return count(len(self.rows), *self._row_unit)

    @cached_property
    def own_effects(self) -> list[OwnEffect]:
        """The treatment effect in each study by itself."""
        return self.effects_of(np.eye(len(self.structure.bases))[0])


@dataclass(frozen=True, eq=False, repr=False)
class TrialwiseData(ParticipantData):
    """A continuous outcome that any strategy for aggregate data takes, through two stages.

    Those are the data with imputations, with groups inside the trials, or from `interaction`.
    """

    @cached_property
    def plain(self) -> ParticipantData:
        """The same rows, for a one-stage model."""
        return ParticipantData(**{each.name: getattr(self, each.name) for each in fields(self)})
