"""Aggregate data: one estimate and variance per study, for one meta-analysis or many."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import count, listing, name_studies, number
from metaframe.data.arguments import DEFAULT, ZeroCells
from metaframe.data.base import ModelData
from metaframe.data.columns import as_numbers, find_column
from metaframe.data.derivations import Derivation, derived_rows, taken
from metaframe.data.design import Design
from metaframe.data.filters import RowFilter
from metaframe.data.frame import plain_column
from metaframe.data.measures import Measure, measure_on
from metaframe.data.missing import DroppedRow
from metaframe.data.pairing_notes import pairing_sentences
from metaframe.data.row_checks import TOTAL
from metaframe.data.scales import from_double_arcsine
from metaframe.data.table_columns import amount
from metaframe.data.targets import Target, coefficient_targets
from metaframe.data.yardsticks import Yardstick, yardstick_of

_ADDITIVE = {"e1", "n1", "t1", "e0", "n0", "t0", "events", "n", "time"}


@dataclass(frozen=True, eq=False, repr=False)
class StudyData(ModelData):
    """Aggregate data, as a strategy receives them. The arrays are read-only.

    Attributes
    ----------
    y, v : numpy.ndarray
        Each study's estimate and variance on the analysis scale.
    n : numpy.ndarray or None
        Each study's size, where the formula gives it.
    raw : dict of numpy.ndarray
        The left side's arguments by name, such as ``"e1"``, with no continuity correction.
    corrected : numpy.ndarray of bool
        The studies whose `y` and `v` come from cells with a continuity correction.
    design : Design
        The model matrix of the right side.
    zero_cells : ZeroCells
        The model's ``correction``, ``correct`` and ``double_zero``.
    with_zeros : StudyData or None
        The data before those options left studies out, if they did. Read `for_counts`.
    stated_yardstick : Yardstick or None
        For estimates that we derived, the `yardstick` of the data behind them.
    derivations : tuple of Derivation
        The values that were worked out from others.
    as_reported : dict or None
        The real numbers, if `raw` has effective or standardised ones. Read `real_counts`.
    """

    y: Floats
    v: Floats
    n: Floats | None
    raw: dict[str, Floats]
    corrected: Flags
    design: Design
    zero_cells: ZeroCells = field(default=DEFAULT, kw_only=True)
    with_zeros: "StudyData | None" = field(default=None, kw_only=True)
    stated_yardstick: Yardstick | None = field(default=None, kw_only=True)
    derivations: tuple[Derivation, ...] = field(default=(), kw_only=True)
    as_reported: dict[str, Floats] | None = field(default=None, kw_only=True)

    plot_kinds: ClassVar[tuple[str, ...]] = ("funnel",)

    def __post_init__(self) -> None:
        for array in (self.y, self.v, self.n, self.corrected, self.design.matrix):
            if array is not None:
                array.flags.writeable = False
        for array in self.raw.values():
            array.flags.writeable = False

    @property
    def has_moderators(self) -> bool:
        return not self.design.is_intercept_only

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        return coefficient_targets(self.design) if self.has_moderators else super().targets

    @property
    def has_one_target(self) -> bool:
        return not self.has_moderators

    @property
    def lists_coefficients(self) -> bool:
        return self.has_moderators

    @property
    def effect_rows(self) -> Self:
        return self

    @property
    def as_studies(self) -> Self:
        return self

    @cached_property
    def yardstick(self) -> Yardstick | None:
        """How τ compares with that of published reviews; None for estimates in unknown units."""
        return self.stated_yardstick or yardstick_of(self.measure, self.scale.name, self.raw)

    @property
    def left_side(self) -> Measure:
        """The left side that `measure` names."""
        return measure_on(self.measure, self.scale)

    @property
    def residual_df(self) -> int:
        """Studies less coefficients."""
        return self.k - len(self.design.columns)

    def column(self, name: str) -> Floats:
        """Another column of the table, as numbers, for the studies in use."""
        header = find_column(name, self.source)
        return as_numbers(plain_column(self.source[header])[self.rows], header, self.labels)

    @property
    def incomplete(self) -> tuple[DroppedRow, ...]:
        return tuple(entry for entry in self.for_counts().dropped if entry.reason != TOTAL)

    @property
    def real_counts(self) -> dict[str, Floats]:
        """`raw`, with the real people and events in place of any effective ones.

        Events are those that were analysed, after any ``reverse=``. What a study did not report,
        such as the events behind a hazard ratio, is NaN.
        """
        return self.as_reported or self.raw

    @property
    def n_events(self) -> float | None:
        """How many events were analysed in all; None unless every study says."""
        counts = self.real_counts
        events = [counts[name].sum() for name in ("e1", "e0", "events") if name in counts]
        return float(sum(events)) if events and not np.isnan(events).any() else None

    def for_counts(self) -> "StudyData":
        """The data of a method that reads raw counts: no study is left out for a zero cell."""
        return self.with_zeros or self

    def for_estimates(self) -> "StudyData":
        """The data of a method that uses `y` and `v`: the way back from `for_counts`."""
        reasons = self.zero_cells.left_out(self.measure, self.raw)
        if not 0 < len(reasons) < self.k:
            return self
        gone = (DroppedRow(int(self.rows[i]), self.labels[i], why) for i, why in reasons.items())
        return replace(
            self.take(np.delete(np.arange(self.k), list(reasons))),
            with_zeros=self,
            n_given=self.n_given,
            warnings=self.warnings,
            dropped=(*self.dropped, *gone),
        )

    def estimates_obstacle(self) -> str | None:
        """Why no method that uses `y` and `v` applies, if every study would be left out."""
        reasons = self.zero_cells.left_out(self.measure, self.raw)
        if len(reasons) < self.k:
            return None
        return (
            f"every study has {listing(dict.fromkeys(reasons.values()), 'or')}, which says nothing "
            "of a ratio (risk_difference(...) can use such studies)"
        )

    def filtered_by(self, filters: tuple[RowFilter, ...]) -> Self:
        with_zeros = self.with_zeros and self.with_zeros.filtered_by(filters)
        return replace(super().filtered_by(filters), with_zeros=with_zeros)

    def whole_counts_obstacle(self) -> str | None:
        """For the `obstacle` of a strategy that needs whole counts."""
        for name in self.left_side.counts:
            split = np.flatnonzero(self.raw[name] % 1)
            if len(split):
                return (
                    f"it needs whole counts, but {name} is {self.raw[name][split[0]]:.10g} in "
                    f"{name_studies([self.labels[split[0]]])} (where a control arm was split, "
                    "combine the treated arms instead; InformedBayes() and MantelHaenszel() take "
                    "the effective counts of cluster trials)"
                )
        return None

    def correction_notes(self) -> list[str]:
        """What a method that uses `y` and `v` must say about zero cells, study by study."""
        notes = []
        if self.corrected.any():
            named = name_studies(self.labels[i] for i in np.flatnonzero(self.corrected))
            added = self.correction_clause(f"{named} (zero cell)")
            notes.append(f"For an estimate and a variance, {added}.")
        for reason, labels in self._left_out().items():
            notes.append(f"Left out, with {reason}: {name_studies(labels)}.")
        return notes

    def correction_sentences(self) -> list[str]:
        """The same for a methods paragraph, which counts the studies and does not name them."""
        sentences = [
            f"We left out {count(len(labels))} with {reason}."
            for reason, labels in self._left_out().items()
        ]
        if self.corrected.any():
            added = self.correction_clause(
                f"the {count(int(self.corrected.sum()))} with a zero cell"
            )
            sentences.append(f"To obtain an estimate and a variance, {added}.")
        return sentences

    def correction_clause(self, studies: str) -> str:
        """As in "0.5 was added to each cell of" `studies`, which are those with a zero cell."""
        cells = "each count of events" if self.measure in ("rate", "rate_ratio") else "each cell"
        studies = "every study" if self.zero_cells.correct == "all" else studies
        return f"{float(self.zero_cells.correction):g} was added to {cells} of {studies}"

    def _left_out(self) -> dict[str, list[str]]:
        by_reason: dict[str, list[str]] = {}
        for entry in self.dropped[len(self.for_counts().dropped) :]:
            by_reason.setdefault(entry.reason, []).append(entry.study)
        return by_reason

    @property
    def n_participants(self) -> float | None:
        return None if self.n is None else float(self.n.sum())

    def control_risks(self) -> Floats | None:
        raw = self.real_counts
        return raw["e0"] / raw["n0" if "n0" in raw else "t0"] if "e0" in raw else None

    def facts(self) -> list[tuple[str, str]]:
        found = []
        if self.derivations:
            named = name_studies(np.array(self.labels)[derived_rows(self.derivations, self.k)])
            found.append(("Derived values", f"in {named}; model.derivations lists them"))
        if self.scale.size is None:
            return found
        return [
            *found,
            ("Back-transform", f"at the harmonic mean of the sizes, {number(self.scale.size)}"),
        ]

    def studies_to_natural(self, values: Floats) -> Floats:
        if self.scale.size is None:
            return self.scale.to_natural(values)
        return from_double_arcsine(values, self.n)

    def take(self, studies: Ints) -> Self:
        n = None if self.n is None else self.n[studies]
        return replace(
            self,
            scale=self.scale.for_sizes(n),
            with_zeros=None,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            rows=self.rows[studies],
            dropped=(),
            warnings=(),
            y=self.y[studies],
            v=self.v[studies],
            n=n,
            raw={name: values[studies] for name, values in self.raw.items()},
            corrected=self.corrected[studies],
            design=self.design.take(studies),
            derivations=taken(self.derivations, studies),
            as_reported=self.as_reported
            and {name: x[studies] for name, x in self.as_reported.items()},
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        return self.y, self.v

    def display_columns(self) -> dict[str, list[str]]:
        return self.left_side.columns(self.real_counts, self.v, self.scale)

    def total_cells(self, studies: Ints) -> list[str]:
        sums = {
            name: values[studies].sum(keepdims=True) for name, values in self.real_counts.items()
        }
        if set(sums) <= _ADDITIVE:
            columns = self.left_side.columns(sums, self.v[:1], self.scale)
            return [cells[0] for cells in columns.values()]
        blank = super().total_cells(studies)
        sizes = [amount(sums[name][0]) for name in ("n1", "n0", "n") if name in sums]
        return (sizes + blank)[: len(blank)]

    def methods_sentences(self, named: list[str]) -> list[str]:
        opening = f"We analysed {self.size_in_words}{self._excluded(*self.unit)}."
        if totals := sum(entry.reason == TOTAL for entry in self.dropped):
            opening += f" We left out {count(totals, 'row', 'rows')} of totals."
        return [opening, *named, *pairing_sentences(self.frame), *self.model_sentences()]

    def model_sentences(self) -> list[str]:
        """The effect measure and any moderators, for a methods paragraph."""
        scale = (
            "" if self.scale.name == "identity" else f", analysed on the {self.scale.name} scale"
        )
        measure = f"The effect measure was the {self.measure_label}{scale}."
        if self.measure == "effect":
            measure = "The data were estimates of the effect, each with its precision."
        regression = f"The meta-regression included {self.design.terms_in_words}."
        return [measure] + [regression] * self.has_moderators


@dataclass(frozen=True, eq=False)
class StudyGroups:
    """Groups of checked studies, with no moderators and nothing to warn of.

    Group i has the studies from ``edges[i]`` to ``edges[i + 1]``. The rest is as in `StudyData`.
    """

    left_side: Measure
    edges: Ints
    y: Floats
    v: Floats
    raw: dict[str, Floats]

    @property
    def sizes(self) -> Ints:
        """The number of studies in each group."""
        return np.diff(self.edges)

    def any_in_group(self, flags: Flags) -> Flags:
        """Which groups have a flagged study."""
        return np.logical_or.reduceat(flags, self.edges[:-1])

    def keep(self, chosen: Flags) -> "StudyGroups":
        """The chosen groups."""
        if chosen.all():
            return self
        rows, edges = np.repeat(chosen, self.sizes), np.append(0, self.sizes[chosen].cumsum())
        raw = {name: values[rows] for name, values in self.raw.items()}
        return StudyGroups(self.left_side, edges, self.y[rows], self.v[rows], raw)

    def with_rows(self, used: Flags) -> "StudyGroups":
        """The groups with only these studies, of which each must have one."""
        if used.all():
            return self
        edges = np.append(0, used.cumsum())[self.edges]
        raw = {name: values[used] for name, values in self.raw.items()}
        return StudyGroups(self.left_side, edges, self.y[used], self.v[used], raw)

    def part(self, start: int, stop: int) -> "StudyGroups":
        """The groups from `start` up to `stop`."""
        edges = self.edges[start : stop + 1]
        rows = slice(edges[0], edges[-1])
        raw = {name: values[rows] for name, values in self.raw.items()}
        return StudyGroups(self.left_side, edges - edges[0], self.y[rows], self.v[rows], raw)
