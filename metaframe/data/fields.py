"""Fields of which a row may have any, and the best of the ways from them to a quantity."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing
from metaframe.data.arguments import Arguments
from metaframe.data.derivations import Derivation
from metaframe.errors import DataError

HANDBOOK = (
    "Higgins JPT, Thomas J, Chandler J, Cumpston M, Li T, Page MJ, Welch VA, editors (2019). "
    "Cochrane Handbook for Systematic Reviews of Interventions, 2nd edition. Wiley."
)
INTERVAL = ("lower", "upper")
# For each field that a formula gives, the rows that have something in it.
Present = Mapping[str, Flags]
Ways = Sequence[Sequence[str]]


class Rule(NamedTuple):
    """How to work out a quantity. `method` completes "we ...", and is empty if it was reported."""

    values: Callable[[], Floats]
    method: str = ""
    papers: tuple[str, ...] = ()


def has_any(present: Present, ways: Ways, suffix: str = "") -> Flags:
    """The rows that have all the fields of some way."""
    none = np.zeros(len(next(iter(present.values()))), dtype=bool)
    complete = [np.all([present.get(name + suffix, none) for name in way], axis=0) for way in ways]
    return np.asarray(np.any(complete, axis=0))


class Fields:
    """One arm's, or one row's, optional fields. One that the formula does not give is all NaN."""

    def __init__(self, args: Arguments, names: Sequence[str], suffix: str = "") -> None:
        self.args = args
        self._suffix = suffix
        self._gap = np.full(len(args.labels), math.nan)
        self._names = names

    def __getitem__(self, name: str) -> Floats:
        return self.args.values.get(name + self._suffix, self._gap)

    def refuse(self, bad: Flags, names: Sequence[str], problem: str) -> None:
        """Raise if any row is `bad`, quoting these fields."""
        self.args.refuse(bad, self.keys(names), problem)

    def keys(self, names: Sequence[str]) -> list[str]:
        """The arguments that give these fields."""
        return [key for name in names if (key := name + self._suffix) in self.args]

    def require_readable(self, names: Sequence[str], rows: Flags) -> None:
        """Refuse text that is no number in the cells that these rows need."""
        for key in self.keys(names):
            for row, message in self.args.unreadable.get(key, {}).items():
                if rows[row]:
                    raise DataError(message)

    def record(self, quantity: str, rows: Flags, rule: Rule, names: Sequence[str]) -> Floats:
        """The rule's values in these rows and NaN in others, noted among the derivations."""
        self.require_readable(names, rows)
        values = np.where(rows, rule.values(), math.nan)
        if rule.method and rows.any():
            columns = listing(dict.fromkeys(self.args.texts[key] for key in self.keys(names)))
            derivation = Derivation(quantity, values, rule.method, columns, rule.papers)
            self.args.derivations.append(derivation)
        return values

    def best(self, quantity: str, ways: Ways, rules: Sequence[Rule]) -> tuple[Floats, list[Flags]]:
        """Each row's value by the first way that it can take, and the rows that took each."""
        found = self._gap.copy()
        used = []
        present = self.args.present()
        for way, rule in zip(ways, rules, strict=True):
            rows = np.isnan(found) & has_any(present, [way], self._suffix)
            used.append(rows)
            if rows.any():
                found[rows] = self.record(quantity, rows, rule, way)[rows]
        return found, used

    def level(self) -> Floats:
        """Each interval's level, once the intervals have been checked."""
        level = self["level"]
        self.refuse(
            (level <= 0) | (level >= 1), ["level"], "level must lie between 0 and 1, as in 0.95."
        )
        self.refuse(
            self["lower"] >= self["upper"],
            INTERVAL,
            "the lower limit must be below the upper. Check for swapped or over-rounded limits.",
        )
        return np.where(np.isnan(level), 0.95, level)

    def empty(self, rows: Flags) -> None:
        """Treat these rows as having none of the fields."""
        for key in self.keys(self._names):
            self.args.values[key] = np.where(rows, math.nan, self.args[key])
            cells = self.args.unreadable.get(key, {})
            self.args.unreadable[key] = {row: cells[row] for row in cells if not rows[row]}

    def forget(self) -> None:
        """Take the fields out of the arguments."""
        for key in self.keys(self._names):
            del self.args.values[key]
            self.args.unreadable.pop(key, None)
