"""The numbers of single arms: find and check them, pool several arms, or share one out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing, name_studies
from metaframe.data.columns import as_numbers, find_column
from metaframe.data.frame import plain_column
from metaframe.data.usual_headers import spelt_as
from metaframe.errors import DataError, OptionError

# Each number's name in a left side, and its usual headers.
_ROLES = {
    "events": (
        "e",
        ("events", "event", "nevents", "responders", "cases", "deaths", "r", "e", "xi"),
    ),
    "mean": ("m", ("mean", "m", "mi")),
    "sd": ("sd", ("sd", "stddev", "standarddeviation", "sdi")),
    "n": ("n", ("n", "total", "samplesize", "size", "participants", "patients", "ni")),
    "time": ("t", ("persontime", "personyears", "patientyears", "time", "ti")),
}


@dataclass(frozen=True)
class ArmNumbers:
    """The header of each kind of number that the table has, and its value for each arm."""

    headers: dict[str, str]
    values: dict[str, Floats]

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        given: Mapping[str, str | None],
        labels: Sequence[str],
        taken: Collection[str],
    ) -> "ArmNumbers":
        """Take the columns that are `given`, and for the rest those with a usual name."""
        headers = {role: find_column(name, frame) for role, name in given.items() if name}
        free = [h for h in frame.columns if h not in taken and h not in headers.values()]
        for role, (_, usual) in _ROLES.items():
            found = [] if role in headers else spelt_as(free, usual)
            # Beside a group size, a column called time is more likely the time of measurement.
            if role == "time" and "n" in headers:
                found = [header for header in found if not spelt_as([header], ("time",))]
            if len(found) > 1 and not spelt_as(found, (role,)):
                raise OptionError(
                    f"{listing(map(repr, found))} could each be {role}=. Say which it is."
                )
            if found:
                headers[role] = found[0]
        has = set(headers)
        complete = {"events", "n"} <= has or {"events", "time"} <= has or {"mean", "sd"} <= has
        if not complete or (has & {"mean", "sd"} and not {"mean", "sd", "n"} <= has):
            raise OptionError(
                "Name the columns of each arm's numbers: events= with n= or time=, or mean=, sd= "
                f"and n=. The columns are {listing(map(repr, frame.columns), most=20)}."
            )
        values = {r: as_numbers(plain_column(frame[h]), h, labels) for r, h in headers.items()}
        numbers = cls(headers, values)
        numbers._check(labels)
        return numbers

    def side(self, groups: list[list[int]], suffix: str, shares: Any) -> dict[str, Any]:
        """The columns of one side, with each group of arms pooled and then divided by `shares`."""
        pooled = pd.DataFrame([self._pooled(rows) for rows in groups])
        columns = {}
        for role in (role for role in _ROLES if role in self.values):
            values = pooled[role] if role in ("mean", "sd") else pooled[role] / shares
            is_count = role in ("events", "n") and (values % 1 == 0).all()
            columns[_ROLES[role][0] + suffix] = values.astype(np.int64) if is_count else values
        return columns

    def _pooled(self, rows: list[int]) -> dict[str, float]:
        """The numbers that the arms' participants would give as one group."""
        arms = {role: values[rows] for role, values in self.values.items()}
        pooled = {role: values.sum() for role, values in arms.items()}
        if "mean" in arms and len(rows) > 1:
            sizes, means = arms["n"], arms["mean"]
            pooled["mean"] = sizes @ means / pooled["n"]
            squares = (sizes - 1) @ arms["sd"] ** 2 + sizes @ (means - pooled["mean"]) ** 2
            pooled["sd"] = np.sqrt(squares / (pooled["n"] - 1))
        return pooled

    def _check(self, labels: Sequence[str]) -> None:
        """A sum would hide an impossible arm from the model's own checks."""
        values = self.values
        faults: list[tuple[str, Any, str]] = []
        faults += [(r, values[r] < 0, "is negative") for r in ("events", "sd") if r in values]
        faults += [(r, values[r] <= 0, "is not above 0") for r in ("n", "time") if r in values]
        faults += [(role, np.isinf(found), "is infinite") for role, found in values.items()]
        if {"events", "n"} <= set(values) and "time" not in values:
            faults.append(("events", values["events"] > values["n"], "is above the group size"))
        for role, bad, problem in faults:
            if bad.any():
                studies = name_studies(labels[row] for row in np.flatnonzero(bad).tolist())
                raise DataError(
                    f"'{self.headers[role]}' {problem} in an arm of {studies}. Correct it."
                )
