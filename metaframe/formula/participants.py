"""Participant data: one row per participant, and a formula with a random term."""

import ast
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from metaframe import scales
from metaframe._typing import Floats, Ints
from metaframe.errors import DataError, FormulaError, OptionError
from metaframe.formula.columns import find_column, study_labels
from metaframe.formula.data import ModelData
from metaframe.formula.design import Design, build_design, check_full_rank, design_variables
from metaframe.formula.expressions import Expression
from metaframe.formula.frame import missing_values
from metaframe.formula.measures import MEASURES
from metaframe.formula.missing import complete_rows, dropped_warning
from metaframe.formula.own_effects import own_effect
from metaframe.formula.participant_checks import doubts_about
from metaframe.formula.random_term import RandomTerm, read_random_term
from metaframe.formula.syntax import FormulaParts
from metaframe.formula.treatment import (
    Treatment,
    code_treatment,
    treatment_columns,
    treatment_header,
)
from metaframe.wording import name_studies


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
    design : Design
        The model matrix of the fixed part.
    effect : int
        The column of `design` that holds the treatment.
    interactions : tuple of int
        The other columns that involve the treatment.
    treatment : Treatment
    random : RandomTerm
    residual : {"common", "study"}
    """

    outcome: str
    y: Floats
    study_index: Ints
    design: Design
    effect: int
    interactions: tuple[int, ...]
    treatment: Treatment
    random: RandomTerm
    residual: str

    def __post_init__(self) -> None:
        for array in (self.y, self.study_index, self.design.matrix):
            array.flags.writeable = False

    @property
    def treated(self) -> Floats:
        """Each participant's treatment, as a number."""
        return self.design.matrix[:, self.effect]

    @property
    def random_design(self) -> Floats:
        """The columns whose coefficients vary between studies: the intercept, then the slope."""
        columns = [np.ones(len(self.y))] if self.random.intercept else []
        return np.column_stack([*columns, self.treated] if self.random.slope else columns)

    @cached_property
    def members(self) -> list[Ints]:
        """Each study's participants, in an order that the order of the table does not affect."""
        by_study = np.argsort(self.study_index, kind="stable")
        members = []
        for rows in np.split(by_study, np.cumsum(np.bincount(self.study_index))[:-1]):
            block = self.design.matrix[rows]
            varying = block[:, np.ptp(block, axis=0) > 0]
            members.append(rows[np.lexsort([self.y[rows], *varying.T, self.treated[rows]])])
        return members

    def facts(self) -> list[tuple[str, str]]:
        used = len(self.rows)
        return [
            ("Participants", f"{used:,} used of {used + len(self.dropped):,} given"),
            ("Treatment", self.treatment.describe()),
        ]

    def take(self, studies: Ints) -> Self:
        position = np.full(self.k, -1)
        position[studies] = np.arange(len(studies))
        kept = np.flatnonzero(position[self.study_index] >= 0)
        rows, treated = self.rows[kept], self.treated[kept]
        design, effect, interactions = _encode(
            self.design.right,
            self.source.iloc[rows],
            [self.labels[i] for i in self.study_index[kept]],
            self.treatment.header,
            treated,
        )
        return replace(
            self,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            rows=rows,
            dropped=(),
            warnings=(),
            y=self.y[kept],
            study_index=position[self.study_index[kept]],
            design=design,
            effect=effect,
            interactions=interactions,
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        """Each study's least-squares estimate and variance, or NaN where it has none."""
        return self._own_effects[0].copy(), self._own_effects[1].copy()

    def display_columns(self) -> dict[str, list[str]]:
        if self.treatment.levels is None:
            return {"n": [str(len(rows)) for rows in self.members]}
        arm = self.treated > self.treated.min()
        return {
            "Treated (n)": [str(arm[rows].sum()) for rows in self.members],
            "Control (n)": [str((~arm[rows]).sum()) for rows in self.members],
        }

    @cached_property
    def _own_effects(self) -> Floats:
        found = [
            own_effect(self.y[rows], self.design.matrix[rows], self.effect, self.interactions)
            for rows in self.members
        ]
        return np.array(found).T


def build_participants(
    parts: FormulaParts,
    frame: pd.DataFrame,
    study: str | None,
    treatment: str | None,
    residual: str,
    missing: str,
) -> ParticipantData:
    """Evaluate and check a formula with a random term on a private frame."""
    outcome, term = _read_outcome(parts.left), read_random_term(parts.random, frame)
    if study is not None and find_column(study, frame) != term.group:
        raise OptionError(
            f"study='{study}', but the random term groups by '{term.group}'. Leave study= out."
        )
    header = treatment_header(term, treatment, frame)
    used = [*outcome.columns(frame).values(), *design_variables(parts.fixed, frame).values()]
    labels = study_labels(frame, term.group)
    given = set(compress(labels, ~missing_values(frame[term.group])))
    keep, dropped = complete_rows(frame, [*used, header, term.group], labels, missing)
    rows = np.flatnonzero(keep)
    complete = frame.iloc[rows] if dropped else frame
    labels = [labels[row] for row in rows]
    study_index, names = pd.factorize(np.array(labels, dtype=object))
    if len(names) < 2:
        raise DataError(
            f"Column '{term.group}' has only {name_studies(names)}, and a meta-analysis needs at "
            "least 2 studies. Analyse one study by ordinary regression."
        )
    y = outcome.evaluate(complete, labels)
    if not 1e-60 < np.ptp(y) < 1e60:
        problem = f"is constant, at {y[0]:g}" if np.ptp(y) == 0 else "is too small or large to use"
        raise DataError(f"The outcome '{outcome.text}' {problem}. Check the column and its unit.")
    coding, treated = code_treatment(complete[header], labels)
    design, effect, interactions = _encode(parts.fixed, complete, labels, header, treated)
    data = ParticipantData(
        formula=parts.text,
        measure="participants",
        measure_label="mean difference" if coding.levels else "effect per unit",
        scale=scales.IDENTITY,
        labels=tuple(names),
        n_given=len(given),
        source=frame,
        rows=rows,
        dropped=dropped,
        warnings=(),
        outcome=outcome.text,
        y=y,
        study_index=study_index.astype(np.int64),
        design=design,
        effect=effect,
        interactions=interactions,
        treatment=coding,
        random=term,
        residual=residual,
    )
    # Set in place, since a copy would lose the per-study results that the checks computed.
    object.__setattr__(data, "warnings", (*dropped_warning(dropped), *doubts_about(data)))
    return data


def _read_outcome(left: str) -> Expression:
    outcome = Expression.parse(left)
    if isinstance(outcome.node, ast.Call) and ast.unparse(outcome.node.func) in MEASURES:
        raise FormulaError(
            f"'{left}' is one row per study, where the effects are already random. Remove the "
            "random term; or, for participant data, put the outcome column on the left."
        )
    return outcome


def _encode(
    fixed: str, complete: pd.DataFrame, labels: list[str], header: str, treated: Floats
) -> tuple[Design, int, tuple[int, ...]]:
    coded = complete[list(dict.fromkeys(design_variables(fixed, complete).values()))].copy()
    coded[header] = treated
    design = build_design(fixed, coded, labels)
    effect, interactions = treatment_columns(design, header, treated)
    check_full_rank(design)
    return design, effect, interactions
