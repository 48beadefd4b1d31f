"""The evaluated arguments of a left side, their checks, and the options for zero cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from metaframe._support.options import check_choice, check_finite
from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing, name_studies
from metaframe.data.derivations import Derivation
from metaframe.errors import DataError


@dataclass(frozen=True)
class ZeroCells:
    """The options of `MetaModel` that have these names."""

    correction: float = 0.5
    correct: str = "zero"
    double_zero: str | None = None

    def __post_init__(self) -> None:
        check_finite("correction", self.correction, least=0)
        check_choice("correct", self.correct, ("zero", "all"))
        if self.double_zero is not None:
            check_choice("double_zero", self.double_zero, ("keep", "drop"))

    def leaves_out(self, measure: str, no_events: Flags, only_events: Flags) -> Flags:
        """Which trials a method on estimates leaves out, given those with no or only events."""
        if self.double_zero == "drop" or (self.double_zero is None and measure == "odds_ratio"):
            return no_events | only_events
        if self.double_zero is None and measure in ("risk_ratio", "rate_ratio"):
            return no_events
        return np.zeros_like(no_events)

    def left_out(self, measure: str, raw: dict[str, Floats]) -> dict[int, str]:
        """The positions of the two-arm trials that `leaves_out` picks, and why."""
        if "e0" not in raw:
            return {}
        no_events = raw["e1"] + raw["e0"] == 0
        chosen = self.leaves_out(measure, no_events, double_zeros(raw) & ~no_events)
        return {
            i: "no events in either arm" if no_events[i] else "only events in both arms"
            for i in np.flatnonzero(chosen).tolist()
        }

    def apply(self, *cells: Floats) -> tuple[Floats, Flags]:
        """The cells, one row each, after the correction; and the studies that had it."""
        table = np.array(cells)
        chosen = (table == 0).any(axis=0) | (self.correct == "all")
        corrected = np.asarray(chosen & (self.correction > 0))
        return table + float(self.correction) * corrected, corrected


def double_zeros(raw: dict[str, Floats]) -> Flags:
    """The two-arm studies in which nobody, or everybody, had the event."""
    events = raw["e1"] + raw["e0"]
    return (events == 0) | ("n1" in raw and events == raw["n1"] + raw["n0"])


DEFAULT = ZeroCells()


@dataclass
class Arguments:
    """Each argument's values and its text in the formula, and the warnings that checks raise."""

    values: dict[str, Floats]
    texts: dict[str, str]
    labels: Sequence[str]
    warnings: list[str] = field(default_factory=list)
    zero_cells: ZeroCells = DEFAULT
    derivations: list[Derivation] = field(default_factory=list)
    # The real numbers, where `values` has effective or standardised ones.
    as_reported: dict[str, Floats] | None = None
    # By argument and row, the error to give if a cell that is no number turns out to be needed.
    unreadable: dict[str, dict[int, str]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def present(self) -> dict[str, Flags]:
        """For each argument, the rows whose cell is not empty."""
        found = {name: ~np.isnan(values) for name, values in self.values.items()}
        for name, cells in self.unreadable.items():
            found[name][list(cells)] = True
        return found

    def part(self, rows: Flags) -> "Arguments":
        """The arguments of some rows. Their warnings join these."""
        values = {name: each[rows] for name, each in self.values.items()}
        labels = list(compress(self.labels, rows))
        return Arguments(values, self.texts, labels, self.warnings, self.zero_cells)

    def refuse(self, bad: Flags, names: Sequence[str], problem: str) -> None:
        """Raise if any study is `bad`. `problem` says what is wrong and how to mend it."""
        if bad.any():
            raise DataError(self._describe(bad, names, problem))

    def caution(self, odd: Flags, names: Sequence[str], problem: str) -> None:
        """Record a warning if any study is `odd`."""
        if odd.any():
            self.warnings.append(self._describe(odd, names, problem))

    def positive(self, name: str, meaning: str) -> Floats:
        """An argument that must be above zero."""
        self.refuse(
            self[name] <= 0, [name], f"{meaning} must be above 0. Correct it or remove the study."
        )
        return self[name]

    def count(self, name: str) -> Floats:
        """A count. It need not be whole, since a control arm may be split between comparisons."""
        self.refuse(
            self[name] < 0,
            [name],
            "a count must be at least 0, and is usually a whole number. Correct it.",
        )
        self.values[name] = np.where(_is_whole(self[name]), np.rint(self[name]), self[name])
        return self[name]

    def counts(self, events: str, total: str) -> tuple[Floats, Floats]:
        """Events and group sizes, with no more events than participants."""
        self.count(events)
        self.count(total)
        self.positive(total, "a group size")
        self.refuse(
            self[events] > self[total],
            [events, total],
            "there are more events than participants. Give the events first, then the group size.",
        )
        self.caution_unless_count(events, _is_whole(self[total]))
        return self[events], self[total]

    def caution_unless_count(self, name: str, among: Flags | bool = True) -> None:
        """Warn of events that are not whole, nor a half, a third or a quarter of a whole number."""
        events = self[name]
        if (events == np.rint(events)).all():
            return
        split = _is_whole(4 * events) | _is_whole(3 * events, 0.015)
        self.caution(
            among & ~(split & (events >= 0.25) | (events == 0)),
            [name],
            "it is not a whole number, and was taken as a count of events. If it is a rate or a "
            "percent, give the count instead.",
        )

    def whole(self, name: str) -> Floats:
        """A count that must be whole."""
        self.refuse(~_is_whole(self.count(name)), [name], "it must be a whole number. Correct it.")
        return self[name]

    def _describe(self, rows: Flags, names: Sequence[str], problem: str) -> str:
        first, *others = np.flatnonzero(rows).tolist()
        shown = {name: f"{self[name][first]:.10g}".replace("nan", "empty") for name in names}
        found = listing(f"'{self.texts[name]}' is {value}" for name, value in shown.items())
        more = [self.labels[i] for i in others if self.labels[i] != self.labels[first]]
        likewise = f" (see also {name_studies(more)})" if more else ""
        return f"In study '{self.labels[first]}', {found}{likewise}: {problem}"


def _is_whole(values: Floats, tolerance: float = 1e-8) -> Flags:
    return abs(values - np.rint(values)) <= tolerance
