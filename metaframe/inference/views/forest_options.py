"""The options of a forest plot, beyond those of its appearance."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metaframe._support.options import check_choice
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError
from metaframe.inference.result import Result
from metaframe.report.plots.row import Look, check_pair, check_text

PARTS = ("data", "estimate", "weight", "prediction", "statistics")


@dataclass(frozen=True)
class ForestOptions(Look):
    """What a forest plot shows, and in what order. `Fit.plot` describes each option."""

    arms: tuple[str, str] | None = None
    totals: Any = ()
    sort: str | None = None
    columns: Any = ()
    hide: Any = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_pair("arms", self.arms, '("Aspirin", "Placebo")')
        check_text("sort", self.sort)
        columns = self.columns
        if not isinstance(columns, Mapping):
            columns = dict.fromkeys(map(str, _as_list(columns)))
        # A comparison stands for its fits.
        totals = _as_list(getattr(self.totals, "fits", self.totals))
        for name, value in (
            ("columns", columns),
            ("totals", totals),
            ("hide", _as_list(self.hide)),
        ):
            object.__setattr__(self, name, value)
        for part in self.hide:
            check_choice("hide", part, PARTS)

    def fits_with(self, fit: Result) -> Sequence[Result]:
        """The fit, then each other total, once they are known to be of the same studies."""
        for other in self.totals:
            if not isinstance(other, Result):
                raise OptionError(
                    "totals= takes fits of the same data, as in totals=[model.fit(mf.Wald())]; "
                    f"got {type(other).__name__}."
                )
            if other.data.has_moderators:
                raise OptionError("A fit with moderators has no total. Take it out of totals=.")
            if not _same_studies(fit, other):
                raise OptionError(
                    f"The total by {other.method_name} is of other studies or another measure, "
                    "so it cannot stand under these. Fit it from the same model."
                )
            if other.level != fit.level:
                raise OptionError(
                    f"The total by {other.method_name} has level={other.level:g}, and this plot "
                    f"has {fit.level:g}. Fit both at one level."
                )
        chosen = [fit]
        for other in self.totals:
            if not any(_same_analysis(other, known) for known in chosen):
                chosen.append(other)
        return chosen


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _same_analysis(one: Result, other: Result) -> bool:
    alike = one.inference == other.inference and one.data.formula == other.data.formula
    return alike and one.conf_int() == other.conf_int()


def _same_studies(one: Result, other: Result) -> bool:
    first, second = one.data, other.data
    # A method that reads raw counts keeps studies that others leave out for their zero cells.
    first, second = (d.for_counts() if isinstance(d, StudyData) else d for d in (first, second))
    if sorted(first.labels) != sorted(second.labels) or first.scale != second.scale:
        return False
    if isinstance(first, StudyData) and isinstance(second, StudyData) and first.corrected.any():
        if first.measure != second.measure:
            return False
        values = [np.sort(np.concatenate([*data.raw.values()])) for data in (first, second)]
    else:
        values = [np.sort(data.study_effects()[0]) for data in (first, second)]
    return values[0].shape == values[1].shape and bool(
        np.allclose(values[0], values[1], rtol=1e-6, atol=0, equal_nan=True)
    )
