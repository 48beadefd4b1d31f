"""The arms of each study, grouped into comparisons, and their numbers pooled."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing, name_studies
from metaframe.data.columns import spelt_as
from metaframe.data.control_arm import arm_name
from metaframe.data.derivations import Derivation
from metaframe.data.frame import missing_values
from metaframe.errors import DataError, OptionError

# Each number's name in a left side, and its usual headers.
ROLES = {
    "events": (
        "e",
        ("events", "event", "nevents", "responders", "cases", "deaths", "r", "e", "xi"),
    ),
    "mean": ("m", ("mean", "m", "mi")),
    "sd": ("sd", ("sd", "stddev", "standarddeviation", "sdi")),
    "n": ("n", ("n", "total", "samplesize", "size", "participants", "patients", "ni")),
    "time": ("t", ("persontime", "personyears", "patientyears", "time", "ti")),
}
# Headers that tell one arm's visits or outcomes apart, where a dose would tell two arms apart.
_OCCASION = re.compile(r"week|month|visit|time ?point|^time$|^days?$|follow|outcome|endpoint", re.I)
_SEVERAL_NUMBERS = re.compile(r"\d ?%? ?(?:[/(\[±]|\+/?-| of )")


class Side(NamedTuple):
    """The positions of the arms on one side of a comparison, and how many comparisons use them."""

    rows: list[int]
    shares: int = 1

    @property
    def is_one_arm(self) -> bool:
        """Whether it has the size that its row gives."""
        return len(self.rows) == 1 and self.shares == 1


class Pair(NamedTuple):
    """One comparison."""

    label: str
    treated: Side
    control: Side


def usual_headers(free: Sequence[str], given: Collection[str]) -> dict[str, str]:
    """For each kind of number that is not `given`, any header that has a usual name for it."""
    headers: dict[str, str] = {}
    for role, (_, usual) in ROLES.items():
        found = [] if role in given else spelt_as(free, usual)
        # Beside a group size, a column called time is more likely the time of measurement.
        if role == "time" and "n" in {*headers, *given}:
            found = [header for header in found if not spelt_as([header], ("time",))]
        if len(found) > 1 and not spelt_as(found, (role,)):
            raise OptionError(
                f"{listing(map(repr, found))} could each be {role}=. Say which it is."
            )
        if found:
            headers[role] = found[0]
    return headers


@dataclass(frozen=True)
class ArmNumbers:
    """Each arm's value of each kind of number, its name in the table, and what was derived."""

    headers: Mapping[str, str]
    values: dict[str, Floats]
    derivations: Sequence[Derivation] = ()

    def side(self, sides: Sequence[Side], suffix: str) -> dict[str, Any]:
        """The columns of one side, with each group of arms pooled and then shared out."""
        pooled = pd.DataFrame([self._pooled(side.rows) for side in sides])
        shares = np.array([side.shares for side in sides])
        columns = {}
        for role in (role for role in ROLES if role in self.values):
            values = pooled[role] if role in ("mean", "sd") else pooled[role] / shares
            is_count = role in ("events", "n") and (values % 1 == 0).all()
            columns[ROLES[role][0] + suffix] = values.astype(np.int64) if is_count else values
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

    def check(self, labels: Sequence[str]) -> None:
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


def refuse_repeated_arms(
    frame: pd.DataFrame, members: Mapping[str, list[int]], arms: list[Any], controls: set[Any]
) -> None:
    """Two rows with one name are doses of a treatment, unless they are the same people again."""
    for label, rows in members.items():
        names = [arms[row] for row in rows]
        for name in (name for name in dict.fromkeys(names) if names.count(name) > 1):
            cells = frame.iloc[[row for row in rows if arms[row] == name]].astype(str)
            where = f"The arm '{arm_name(name)}' is on more than one row of study '{label}'"
            if cells.duplicated().any():
                raise DataError(f"{where}, with the same values. Remove the repeat.")
            varying = [str(header) for header, column in cells.items() if column.nunique() > 1]
            if occasions := [header for header in varying if _OCCASION.search(header)]:
                raise DataError(
                    f"{where}, for each '{occasions[0]}'. Give outcome='{occasions[0]}', or keep "
                    "one row for each arm."
                )
            if name in controls:
                raise DataError(
                    f"{where}. If they are outcomes or visits, name that column as outcome=. If "
                    "they are different people, give the arms different names, and list them in "
                    "control=."
                )


def pairs_of(
    members: Mapping[str, list[int]], arms: list[Any], controls: set[Any], multi_arm: str | None
) -> tuple[list[Pair], list[str]]:
    """The comparisons in each study's rows, and the studies that have none."""
    pairs = []
    unpaired = []
    larger = []
    for label, rows in members.items():
        base = [row for row in rows if arms[row] in controls]
        treated = [row for row in rows if row not in base]
        if not base or not treated:
            unpaired.append(label)
            continue
        if len({arms[row] for row in rows}) > 2:
            larger.append(label)
        if multi_arm == "split" and len(treated) > 1:
            names = _told_apart([arm_name(arms[row]) for row in treated])
            for name, row in zip(names, treated, strict=True):
                pairs.append(Pair(f"{label} ({name})", Side([row]), Side(base, len(treated))))
        else:
            pairs.append(Pair(label, Side(treated), Side(base)))
    if larger and multi_arm is None:
        raise OptionError(
            f"There are more than two arms in {name_studies(larger)}, and a control must not be "
            "counted twice. Give multi_arm='combine' to pool the treated arms, or "
            "multi_arm='split' to share the control out among them."
        )
    return pairs, unpaired


def _told_apart(names: list[str]) -> list[str]:
    return [
        f"{name} {names[: at + 1].count(name)}" if names.count(name) > 1 else name
        for at, name in enumerate(names)
    ]


class Carried(NamedTuple):
    """A column for each comparison, and the cells that were emptied as no longer fitting."""

    values: Any
    unfit: Flags


def carried(column: pd.Series, studies: Sequence[Any], pairs: Sequence[Pair]) -> dict[str, Carried]:
    """By suffix: a column for each comparison, or one for each side if it varies within a study."""
    codes = pd.factorize(column.astype(str).where(~missing_values(column)))[0]
    present = np.flatnonzero(codes >= 0).tolist()
    # A study's year is often typed on one of its rows only.
    first = {studies[row]: row for row in reversed(present)}
    if all(codes[row] == codes[first[studies[row]]] for row in present):
        places = [first.get(studies[pair.treated.rows[0]], -1) for pair in pairs]
        return {"": Carried(column.array.take(places, allow_fill=True), np.zeros(len(pairs), bool))}
    cells = column.tolist()

    def of_sides(sides: list[Side]) -> Carried:
        places = []
        unfit = []
        for side in sides:
            rows = [row for row in side.rows if codes[row] >= 0]
            is_lost = not side.is_one_arm and any(_depends_on_size(cells[row]) for row in rows)
            places.append(rows[0] if len(set(codes[rows])) == 1 and not is_lost else -1)
            unfit.append(is_lost)
        return Carried(column.array.take(places, allow_fill=True), np.array(unfit))

    return {
        "_1": of_sides([pair.treated for pair in pairs]),
        "_0": of_sides([pair.control for pair in pairs]),
    }


def _depends_on_size(cell: object) -> bool:
    """Whether a cell may be a count or a standard error. Zero fits an arm of any size."""
    if isinstance(cell, str):
        try:
            return float(cell) != 0
        except ValueError:
            return _SEVERAL_NUMBERS.search(cell) is not None
    return pd.api.types.is_number(cell) and not pd.api.types.is_bool(cell) and cell != 0
