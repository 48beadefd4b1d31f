"""Treatments that are sums of their parts."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.groups import one_spelling
from metaframe.errors import DataError

RUCKER = (
    "Rücker G, Petropoulou M, Schwarzer G (2020). Network meta-analysis of multicomponent "
    "interventions. Biometrical Journal 62:808–821."
)


class Components(NamedTuple):
    """What stands between a treatment's parts, and the part that has no effect, if there is one."""

    separator: str
    inactive: str | None = None

    def split(self, treatment: str) -> list[str]:
        """A treatment's parts."""
        return [part.strip() for part in treatment.split(self.separator)]

    def names(self, treatments: Iterable[str]) -> list[str]:
        """The active parts of some treatments, in order."""
        parts = {part for treatment in treatments for part in self.split(treatment)}
        return sorted(part for part in parts if part != self.inactive)

    def row(self, treatment: str, names: Sequence[str]) -> Floats | None:
        """Which of `names` a treatment has; None if it has some other part, or one twice."""
        parts = self.split(treatment)
        if len(set(parts)) < len(parts) or set(parts) - {*names, self.inactive}:
            return None
        return np.array([float(name in parts) for name in names])


def one_name_each(treatments: Sequence[str], separator: str) -> dict[str, str]:
    """For each treatment, the one name of those with the same parts, in whatever order."""
    split = {name: Components(separator).split(name) for name in treatments}
    written = [part for name in treatments for part in split[name]]
    spellings = dict(zip(written, one_spelling(written), strict=True))
    first: dict[frozenset[str], str] = {}
    found = {}
    for name in sorted(split):
        parts = [spellings[part] for part in split[name]]
        if "" in parts or len(set(parts)) < len(parts):
            raise DataError(
                f"The treatment {name!r} has an empty or a repeated part. Write each component "
                f"once, with {separator!r} between them."
            )
        own = name if parts == split[name] else f" {separator.strip()} ".join(parts)
        found[name] = first.setdefault(frozenset(parts), own)
    return found


def inseparable(matrix: Floats, names: Sequence[str]) -> list[str]:
    """The components whose effects these comparisons, one in each row, do not determine."""
    seen = np.linalg.pinv(matrix, 1e-10) @ matrix
    return [name for name, share in zip(names, np.diag(seen), strict=True) if share < 1 - 1e-8]
