"""Studies of a diagnostic test, and the quantities that they estimate."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.arguments import ZeroCells
from metaframe.data.base import ModelData
from metaframe.data.control_arm import arm_name
from metaframe.data.design import INTERCEPT, Design, intercept_design
from metaframe.data.scales import IDENTITY, LOG, LOGIT
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target

SIDES = ("sensitivity", "specificity")
CELLS = ("tp", "fp", "fn", "tn")
# Each target's weights on the logs of sensitivity, its complement, specificity and its complement.
_WEIGHTS = {
    "sensitivity": (1, -1, 0, 0),
    "specificity": (0, 0, 1, -1),
    "positive likelihood ratio": (1, 0, 0, -1),
    "negative likelihood ratio": (0, 1, -1, 0),
    "diagnostic odds ratio": (1, -1, 1, -1),
}
_RELATIVE = {"sensitivity": (1, 0, 0, 0), "specificity": (0, 0, 1, 0)}
_MOST_GROUPS = 8


@dataclass(frozen=True, eq=False)
class AccuracyTarget(Target):
    """A function of both sides' logits, at one or two `rows` of the design.

    The coefficients are sensitivity's, then specificity's. `contrast` is its slope at 0.
    """

    rows: Floats = field(kw_only=True)
    weights: Floats = field(kw_only=True)

    @property
    def sides(self) -> list[int]:
        """Those that it depends on."""
        return [side for side in (0, 1) if self.weights[:, 2 * side : 2 * side + 2].any()]

    def part(self, side: int, logits: Floats | float, row: int = 0) -> Floats:
        """What one side adds at these logits. It rises or falls steadily with them."""
        pairs = zip((1, -1), self.weights[row, 2 * side : 2 * side + 2], strict=True)
        terms = [
            weight * special.log_expit(sign * np.asarray(logits))
            for sign, weight in pairs
            if weight
        ]
        return np.sum(terms, axis=0)

    def at(self, coefficients: Floats) -> tuple[float, Floats]:
        """Its value on the analysis scale, and its gradient."""
        logits = self.rows @ coefficients.reshape(2, -1).T
        value = sum(self.part(s, logits[i, s], i) for i in range(len(logits)) for s in self.sides)
        slopes = self.weights[:, ::2] * special.expit(-logits)
        slopes -= self.weights[:, 1::2] * special.expit(logits)
        return float(value), (slopes.T @ self.rows).ravel()


def _target(name: str, label: str, rows: list[Floats], weights: list[Floats]) -> AccuracyTarget:
    scale = LOGIT if label in SIDES else IDENTITY if label.startswith("coefficient") else LOG
    made = AccuracyTarget(
        name,
        np.empty(0),
        scale,
        label,
        label in _WEIGHTS,
        rows=np.array(rows),
        weights=np.array(weights),
    )
    return replace(made, contrast=made.at(np.zeros(2 * len(rows[0])))[1])


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyData(ModelData):
    """Tests' 2×2 tables, as strategies receive them.

    Attributes
    ----------
    right, sizes : numpy.ndarray
        A row for each table, and columns for the diseased and the healthy: how many the test got
        right, and how many there were.
    design : Design
    shared : numpy.ndarray
        Tables with the same number here, such as two tests in one study, share random effects.
    """

    right: Floats
    sizes: Floats
    design: Design
    shared: Ints
    zero_cells: ZeroCells

    table_note: ClassVar[str] = "Each study's table; its result is its diagnostic odds ratio."
    scales_in_words: ClassVar[str] = "logit for sensitivity and specificity, and log for ratios"

    @property
    def cells(self) -> Floats:
        """The columns tp, fp, fn and tn."""
        (tp, tn), (fn, fp) = self.right.T, (self.sizes - self.right).T
        return np.column_stack([tp, fp, fn, tn])

    @property
    def has_moderators(self) -> bool:
        return not self.design.is_intercept_only

    def term_contrasts(self) -> dict[str, Floats]:
        rows = np.eye(len(self.design.columns))
        terms = {term: at for term, at in self.design.terms.items() if term != "1"}
        return {
            term: np.kron(np.eye(2), rows[list(at)]).astype(float) for term, at in terms.items()
        }

    @cached_property
    def groups(self) -> dict[str, Flags]:
        """The tables of each group, such as each test; one nameless group without moderators.

        There are none if a moderator is continuous, or if there are many.
        """
        if not self.has_moderators:
            return {"": np.ones(self.k, dtype=bool)}
        distinct, places = np.unique(self.design.matrix, axis=0, return_inverse=True)
        if len(distinct) > _MOST_GROUPS or not np.isin(distinct, (0, 1)).all():
            return {}
        columns, found = self.frame[list(dict.fromkeys(self.design.variables.values()))], {}
        for i in sorted(range(len(distinct)), key=lambda i: tuple(distinct[i, ::-1])):
            members = places.ravel() == i
            own = columns[members].drop_duplicates()
            if len(own) > 1:
                return {}
            found[", ".join(map(arm_name, own.iloc[0]))] = members
        return found

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        rows = {name: self.design.matrix[members][0] for name, members in self.groups.items()}
        found = [
            _target(in_group(label, name), label, [row], [np.array(weights)])
            for name, row in rows.items()
            for label, weights in _WEIGHTS.items()
        ]
        for name, base in zip(list(rows)[1:], list(rows)[:1] * len(rows), strict=False):
            for side, weights in _RELATIVE.items():
                label, both = f"relative {side}", [np.array(weights), -np.array(weights)]
                found.append(
                    _target(f"{label} ({name} vs {base})", label, [rows[name], rows[base]], both)
                )
        return tuple(found) or self._coefficients

    @property
    def every_target(self) -> tuple[Target, ...]:
        return self.targets + self._coefficients * bool(self.groups)

    @cached_property
    def _coefficients(self) -> tuple[Target, ...]:
        columns = self.design.columns
        return tuple(
            _target(f"{side}: {name}", f"coefficient of {name}", [row], [np.array(_WEIGHTS[side])])
            for side in SIDES
            for name, row in zip(columns, np.eye(len(columns)), strict=True)
            if self.has_moderators or name != INTERCEPT
        )

    @cached_property
    def logits(self) -> tuple[Floats, Floats, Flags]:
        """Each side's logit and variance, NaN with no people; and the corrected tables."""
        present, zeros = self.sizes > 0, self.zero_cells
        zero = (present & ((self.right == 0) | (self.right == self.sizes))).any(axis=1)
        corrected = (zero | (zeros.correct == "all")) & (zeros.correction > 0)
        added = np.where(present, zeros.correction * corrected[:, None], np.nan)
        right, wrong = self.right + added, self.sizes - self.right + added
        with np.errstate(divide="ignore"):
            return np.log(right / wrong), 1 / right + 1 / wrong, corrected

    def side(self, side: int) -> StudyData:
        """Sensitivity or specificity as a proportion, in the studies that have its people."""
        used = np.flatnonzero(self.sizes[:, side] > 0)
        events, n = self.right[used, side], self.sizes[used, side]
        zero = (events == 0) | (events == n)
        right, wrong = events + zero / 2, n - events + zero / 2
        return StudyData(
            formula=self.formula,
            measure="proportion",
            measure_label=SIDES[side],
            scale=LOGIT,
            labels=tuple(self.labels[i] for i in used),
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
        return replace(
            self,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            rows=self.rows[studies],
            dropped=(),
            warnings=(),
            right=self.right[studies],
            sizes=self.sizes[studies],
            design=self.design.take(studies),
            shared=pd.factorize(self.shared[studies])[0],
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        return self.logits[0].sum(axis=1), self.logits[1].sum(axis=1)

    def display_columns(self) -> dict[str, list[str]]:
        columns = zip(CELLS, self.cells.T, strict=True)
        return {name.upper(): [f"{count:.0f}" for count in column] for name, column in columns}

    def total_cells(self, studies: Ints) -> list[str]:
        return [f"{total:.0f}" for total in self.cells[studies].sum(axis=0)]

    @property
    def n_participants(self) -> float | None:
        return float(self.sizes.sum())

    def facts(self) -> list[tuple[str, str]]:
        diseased, healthy = self.sizes.sum(axis=0)
        found = [("People", f"{diseased:,.0f} with the disease and {healthy:,.0f} without")]
        if (n := self.shared.max() + 1) < self.k:
            found.append(
                ("Pairing", f"tables with one label share random effects, in {n:,} studies")
            )
        return found

    def methods_sentences(self, named: list[str]) -> list[str]:
        terms = f"Both sensitivity and specificity depended on {self.design.terms_in_words}."
        paired = "Tables from one study shared their random effects."
        return [
            f"We analysed the 2×2 tables of {self.size_in_words}{self._excluded(*self.unit)}.",
            *named,
            *[terms] * self.has_moderators,
            *[paired] * bool(self.shared.max() + 1 < self.k),
        ]


def in_group(label: str, group: str) -> str:
    """A target's name, such as ``sensitivity (CT)``."""
    return f"{label} ({group})" if group else label
