"""The evaluated arguments of a left side, with checks that name the study and the column."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing, name_studies
from metaframe.errors import DataError


@dataclass
class Arguments:
    """Each argument's values and its text in the formula, and the warnings that checks raise."""

    values: dict[str, Floats]
    texts: dict[str, str]
    labels: Sequence[str]
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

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

    def counts(self, events: str, total: str) -> tuple[Floats, Floats]:
        """Events and group sizes: whole numbers, with no more events than participants."""
        for name in (events, total):
            self.refuse(
                (self[name] < 0) | (abs(self[name] - np.rint(self[name])) > 1e-8),
                [name],
                "a count must be a whole number of at least 0. Give counts, not rates or percents.",
            )
            self.values[name] = np.rint(self[name])
        self.positive(total, "a group size")
        self.refuse(
            self[events] > self[total],
            [events, total],
            "there are more events than participants. Give the events first, then the group size.",
        )
        return self[events], self[total]

    def _describe(self, rows: Flags, names: Sequence[str], problem: str) -> str:
        first, *others = np.flatnonzero(rows).tolist()
        found = listing(f"'{self.texts[name]}' is {self[name][first]:.10g}" for name in names)
        likewise = f" (see also {name_studies(self.labels[i] for i in others)})" if others else ""
        return f"In study '{self.labels[first]}', {found}{likewise}: {problem}"
