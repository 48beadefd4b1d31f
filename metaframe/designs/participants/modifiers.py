"""The variables on which the treatment's effect depends, and their columns of the design."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe.data.columns import find_column, row_labels
from metaframe.data.design import Design
from metaframe.designs.participants import interaction_terms as products
from metaframe.designs.participants.study_design import StudyDesign
from metaframe.designs.participants.study_design_formula import (
    build_study_design,
    with_stand_in,
)
from metaframe.designs.participants.treatment import treatment_columns
from metaframe.errors import MetaframeError
from metaframe.formula import engine
from metaframe.formula.design import design_variables, encode_new_rows

# Trials' means that differ by less than this share of the covariate's SD confound nothing.
_ALIKE = 0.01
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Modifiers:
    """The treatment's column, then each interaction with it that the studies share.

    Attributes
    ----------
    positions : numpy.ndarray
        Their places in the design.
    columns : numpy.ndarray
        Their values as the formula has them, before any is split into within and across trials.
    design : Design
        What a unit of treatment adds to each column, and the table's variables behind that.
    added : tuple of int
        The places of the trends across trials that the split put into the design.
    """

    positions: Ints
    columns: Floats
    design: Design
    added: tuple[int, ...] = ()
    recipe: "_Recipe | None" = None

    @property
    def mixed(self) -> list[str]:
        """The terms that ask for the evidence within and across trials together."""
        return [term for term in self.design.terms if products.is_mixed(term)]

    def encode(self, frame: pd.DataFrame | None) -> Floats:
        """Rows of `design` for other values of the variables, in a trial of typical make-up."""
        if frame is None or self.recipe is None:
            return self.design.matrix
        return self.recipe.rows_for(frame, self.design.variables)


class _Recipe(NamedTuple):
    """How to encode new values: as one participant's row, with those values put into it."""

    packed: Design
    places: list[int]
    template: pd.DataFrame
    treatment: str
    doses: tuple[float, float]
    parts: list[products.Part]

    def rows_for(self, frame: pd.DataFrame, variables: dict[str, str]) -> Floats:
        rows = self.template.iloc[np.zeros(len(frame), dtype=int)].reset_index(drop=True)
        for header in variables.values():
            rows[header] = frame[find_column(header, frame)].to_numpy()
        for part in self.parts:
            rows[part.name] = part.for_new_rows(frame, row_labels(frame), self.parts)
        return self.per_unit(rows)

    def per_unit(self, rows: pd.DataFrame) -> Floats:
        low, high = (
            encode_new_rows(self.packed, rows.assign(**{self.treatment: dose}))[:, self.places]
            for dose in self.doses
        )
        return (high - low) / (self.doses[1] - self.doses[0])


class Encoding(NamedTuple):
    """The fixed part of some participants."""

    design: StudyDesign
    effect: int
    interactions: tuple[int, ...]
    modifiers: Modifiers


def encode(
    group: str,
    right: str,
    lacking: frozenset[str],
    complete: pd.DataFrame,
    labels: list[str],
    header: str,
    treated: Floats,
) -> Encoding:
    """Encode complete rows. The trials in `lacking` never recorded some covariate."""
    fixed, frame, parts = products.with_parts(right, complete, labels)
    coded = frame[list(dict.fromkeys(design_variables(fixed, frame).values()))].copy()
    coded[header] = treated
    design = build_study_design(fixed, coded, labels, group)
    if absorbed := _absorbed(design.packed, group, header, labels):
        fixed = " - ".join([fixed, *absorbed])
        design = build_study_design(fixed, coded, labels, group)
    if lacking:
        design = design.without_redundant(np.array([label in lacking for label in labels]))
    packed = design.packed
    effect, interactions = treatment_columns(packed, header, treated)
    places = [effect, *(j for j in interactions if not design.own[j])]
    terms = {
        term: tuple(places.index(j) for j in at)
        for term, at in packed.terms.items()
        if at[0] in places[1:] and not design.own[list(at)].any()
    }
    names = tuple(packed.columns[j] for j in places)
    own = Design(products.unsplit(right), np.ones((len(treated), 1)), names, terms, {})
    modifiers = Modifiers(design.positions[0, places], packed.matrix[:, places], own)
    if len(places) > 1:
        rows = with_stand_in(design, coded, group)
        doses = float(treated.min()), float(treated.max())
        used = _modifying(packed, header, terms)
        parts = [part for part in parts if part.name in used]
        recipe = _Recipe(packed, places, rows.iloc[:1], header, doses, parts)
        try:
            values = recipe.per_unit(rows)
        except MetaframeError:
            # A term such as a rank cannot be encoded twice, so everybody is encoded as treated.
            afresh = build_study_design(fixed, coded.assign(**{header: 1.0}), labels, group)
            values = afresh.packed.matrix[:, places]
        variables = _source_variables(used, parts, complete)
        numeric = [
            name
            for name, found in variables.items()
            if name in packed.numeric or pd.api.types.is_numeric_dtype(complete[found])
        ]
        own = replace(
            own, matrix=values, variables=variables, spec=packed.spec, numeric=frozenset(numeric)
        )
        studies = pd.factorize(np.array(labels, dtype=object))[0]
        modifiers = replace(modifiers, design=own, recipe=recipe)
        before = len(design.columns)
        design = _separated(design, places, modifiers, studies, header)
        modifiers = replace(modifiers, added=tuple(range(before, len(design.columns))))
    design.check_full_rank()
    others = (*design.unpacked(interactions), *modifiers.added)
    return Encoding(design, design.unpacked((effect,))[0], others, modifiers)


def _absorbed(packed: Design, group: str, treatment: str, labels: list[str]) -> list[str]:
    """The main effect in ``treated * drug``, where the trials' own baselines already hold it."""
    factors = engine.term_variables(packed.right, packed.variables.__contains__)
    headers = {
        term: {packed.variables[name] for names, _ in found for name in names}
        for term, found in zip(packed.terms, factors, strict=True)
    }
    if {group} not in headers.values():
        return []
    absorbed = []
    for term, used in headers.items():
        if (
            len(used) == 1
            and not used & {group, treatment}
            and {*used, treatment} in headers.values()
        ):
            columns = pd.DataFrame(packed.matrix[:, list(packed.terms[term])])
            if (columns.groupby(np.array(labels)).nunique() == 1).all(axis=None):
                absorbed.append(f"`{term}`" if term in packed.variables else term)
    return absorbed


def _modifying(packed: Design, header: str, terms: Collection[str]) -> dict[str, str]:
    """The variables, other than the treatment, that these terms read."""
    factors = engine.term_variables(packed.right, packed.variables.__contains__)
    return {
        name: packed.variables[name]
        for term, found in zip(packed.terms, factors, strict=True)
        for names, _ in found
        for name in names
        if term in terms and packed.variables[name] != header
    }


def _source_variables(
    used: dict[str, str], parts: list[products.Part], frame: pd.DataFrame
) -> dict[str, str]:
    """The same, with the table's own columns in place of those that we made."""
    made = {part.name for part in parts}
    variables = {name: header for name, header in used.items() if name not in made}
    for part in parts:
        variables |= part.expression.columns(frame)
    return variables


def _separated(
    design: StudyDesign, places: list[int], modifiers: Modifiers, studies: Ints, header: str
) -> StudyDesign:
    """The design in which each interaction compares people of the same trial only.

    Each covariate is moved so that every trial has the overall mean. The trend across the trials'
    means gets a term of its own, unless that would leave nothing from which to estimate τ.
    """
    values, treated = modifiers.design.matrix, modifiers.columns[:, 0]
    means = np.column_stack([products.study_means(each, studies) for each in values.T])
    varies = abs(values - means[studies]).max(axis=0) > _ROUNDING * abs(values).max(axis=0)
    trends = means - values.mean(axis=0)
    of_trials = means[:, ~varies] / abs(means[:, ~varies]).max(axis=0).clip(1e-300)
    mixed = {j for term in modifiers.mixed for j in modifiers.design.terms[term]}
    matrix, taken_up = design.packed.matrix.copy(), of_trials
    across: dict[str, Floats] = {}
    for j in np.flatnonzero(varies).tolist():
        trend = trends[:, j] / values[:, j].std()
        is_product = np.allclose(treated * values[:, j], modifiers.columns[:, j], _ROUNDING, 0)
        if j in mixed or not is_product or _left_over(trend, of_trials) <= _ALIKE:
            continue
        column = treated * trends[studies, j]
        matrix[:, places[j]] -= column
        if _left_over(trend, taken_up) > _ALIKE:
            taken_up = np.c_[taken_up, trend]
            across[products.across_name(modifiers.design.columns[j], header)] = column
    spread = products.study_means(treated**2, studies) - products.study_means(treated, studies) ** 2
    n_compared = np.count_nonzero(spread > _ROUNDING * treated.var())
    design = replace(design, packed=replace(design.packed, matrix=matrix))
    return design.with_columns(across) if taken_up.shape[1] < n_compared else design


def _left_over(values: Floats, columns: Floats) -> float:
    return float(abs(values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]).max())


class Structure(NamedTuple):
    """Which of the modifiers' columns a trial can estimate, and which only compare trials.

    Within every trial, column j is a multiple of the column ``bases[base_of[j]]``: so ``t:drug`` is
    a multiple of ``t`` if each trial tried one drug. `loadings` has each trial's multiples.
    """

    bases: list[int]
    base_of: Ints
    loadings: Floats

    @classmethod
    def of(cls, columns: Floats, studies: Ints, k: int) -> "Structure":
        """From the columns, and each row's study."""
        bases, base_of, loadings = [0], [0], [np.ones(k)]
        for j, column in enumerate(columns.T[1:], start=1):
            for g, base in enumerate(columns.T[bases]):
                squares = np.bincount(studies, base**2, k)
                multiples = np.bincount(studies, base * column, k) / squares.clip(1e-300)
                if abs(column - multiples[studies] * base).max() <= _ROUNDING * abs(column).max():
                    base_of.append(g)
                    loadings.append(multiples)
                    break
            else:
                base_of.append(len(bases))
                loadings.append(np.ones(k))
                bases.append(j)
        return cls(bases, np.array(base_of), np.column_stack(loadings))
