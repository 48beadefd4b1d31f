"""What methods that need an estimate and a variance do about zero cells."""

from dataclasses import dataclass

import numpy as np

from metaframe._support.options import check_choice, check_finite
from metaframe._support.types import Flags, Floats


@dataclass(frozen=True)
class ZeroCells:
    """The options of `MetaModel` that have these names."""

    correction: float = 0.5
    correct: str = "zero"
    double_zero: str = "keep"

    def __post_init__(self) -> None:
        check_finite("correction", self.correction, least=0)
        check_choice("correct", self.correct, ("zero", "all"))
        check_choice("double_zero", self.double_zero, ("keep", "drop"))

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
