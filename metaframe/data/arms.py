"""From one row for each arm to one row for each comparison."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice
from metaframe._support.types import Floats
from metaframe._support.wording import listing, name_studies
from metaframe.data.columns import as_numbers, find_column, label_headers, spelt_as, study_labels
from metaframe.data.control_arm import arm_name, stated_level
from metaframe.data.frame import (
    WARNINGS_KEY,
    as_frame,
    missing_values,
    missing_word_advice,
    plain_column,
    reading_warnings,
)
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.errors import DataError, OptionError, warn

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


# A comparison's label, and the positions of its treated and control arms.
_Pair = tuple[str, list[int], list[int]]


def pair_arms(
    data: Any,
    *,
    study: str | Sequence[str] = "study",
    arm: str = "arm",
    control: Any,
    multi_arm: str | None = None,
    events: str | None = None,
    n: str | None = None,
    mean: str | None = None,
    sd: str | None = None,
    time: str | None = None,
) -> pd.DataFrame:
    """Turn a table with one row for each arm into one with a row for each comparison.

    Parameters
    ----------
    data : pandas.DataFrame
    study : str or list of str
        The column, or columns, that say which study an arm is in.
    arm : str
        The column of the arms' names.
    control : value or list
        The control arm's name, or its names if the studies differ. Every other arm is treated.
    multi_arm : {"combine", "split"}, optional
        For a study with more than two arms, which is otherwise refused. ``"combine"`` pools the
        treated arms into one. ``"split"`` gives each its own row, with an equal share of the
        control's events and size. Either pools a study's control arms.
    events, n, mean, sd, time : str, optional
        The columns of each arm's numbers. The defaults are columns with those or the usual names.

    Returns
    -------
    pandas.DataFrame
        ``study, treated, control``; then ``e1, m1, sd1, n1, t1`` and ``e0, m0, sd0, n0, t0``, as
        far as the table has them. Another column keeps its name if it has one value in each study,
        and otherwise appears for each side, as ``dose_1`` and ``dose_0``.

    Examples
    --------
    >>> import metaframe as mf
    >>> arms = {"study": ["A", "A"], "arm": ["drug", "placebo"], "events": [3, 7], "n": [50, 49]}
    >>> mf.pair_arms(arms, study="study", arm="arm", control="placebo").values.tolist()
    [['A', 'drug', 'placebo', 3, 50, 7, 49]]
    """
    if multi_arm is not None:
        check_choice("multi_arm", multi_arm, ("combine", "split"))
    frame = as_frame(data)
    labels, arm = study_labels(frame, study), find_column(arm, frame)
    studies = label_headers(frame.columns.tolist(), study)
    _check_named(frame, studies, arm, labels)
    arms = frame[arm].tolist()
    wanted = control if isinstance(control, list | tuple | set) else [control]
    controls = {stated_level(name, list(dict.fromkeys(arms)), arm) for name in wanted}
    given = {"events": events, "n": n, "mean": mean, "sd": sd, "time": time}
    numbers = ArmNumbers.read(frame, given, labels, taken=[*studies, arm])
    pairs, warnings = _pairs(labels, arms, controls, multi_arm)

    shares = pd.Series([rows[0] for _, _, rows in pairs])
    columns = {
        "study": [label for label, _, _ in pairs],
        "treated": [" + ".join(arm_name(arms[row]) for row in pair[1]) for pair in pairs],
        "control": [" + ".join(arm_name(arms[row]) for row in pair[2]) for pair in pairs],
        **numbers.side([pair[1] for pair in pairs], "1", 1),
        **numbers.side([pair[2] for pair in pairs], "0", shares.map(shares.value_counts())),
    }
    used = {arm, *numbers.headers.values(), *label_headers(studies, "study")}
    for header, values in frame.items():
        if header not in used:
            for name, carried in _carried(str(header), values, labels, pairs).items():
                columns[_unused(name, columns)] = carried
    table = pd.DataFrame(columns)
    if notes := (*reading_warnings(frame), *warnings):
        table.attrs[WARNINGS_KEY] = notes
    warn(warnings)
    return table


def _check_named(frame: pd.DataFrame, studies: list[str], arm: str, labels: list[str]) -> None:
    for headers, what in ((studies, "study"), ([arm], "arm")):
        absent = np.logical_and.reduce([missing_values(frame[header]) for header in headers])
        if absent.any():
            raise DataError(
                f"There is no value in {listing(map(repr, headers))} for "
                f"{name_studies(labels[row] for row in np.flatnonzero(absent))}. Name the {what} "
                f"on every row, with no merged cells.{missing_word_advice(frame, headers)}"
            )
        for header in headers:
            refuse_spreadsheet_errors(plain_column(frame[header]), header, labels)


def _pairs(
    labels: list[str], arms: list[Any], controls: set[Any], multi_arm: str | None
) -> tuple[list[_Pair], list[str]]:
    members: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        members.setdefault(label, []).append(row)
    repeated = [s for s, rows in members.items() if len({arms[row] for row in rows}) < len(rows)]
    if repeated:
        raise DataError(
            f"An arm is on more than one row of {name_studies(repeated)}. Give different arms "
            "different names. For several outcomes, add that column: study=['study', 'outcome']."
        )
    pairs: list[_Pair] = []
    unpaired, larger = [], []
    for label, rows in members.items():
        base = [row for row in rows if arms[row] in controls]
        treated = [row for row in rows if row not in base]
        if not base or not treated:
            unpaired.append(label)
            continue
        larger += [label] * (len(rows) > 2)
        if multi_arm == "split" and len(treated) > 1:
            pairs += [(f"{label} ({arm_name(arms[row])})", [row], base) for row in treated]
        else:
            pairs.append((label, treated, base))
    if larger and multi_arm is None:
        raise OptionError(
            f"There are more than two arms in {name_studies(larger)}, and a control must not be "
            "counted twice. Give multi_arm='combine' to pool the treated arms, or "
            "multi_arm='split' to share the control out among them."
        )
    if not pairs:
        raise DataError("No study has both a control arm and another. Check study= and control=.")
    warning = (
        f"Left out {name_studies(unpaired)}, with no control arm or no other arm. If the control "
        "has another name there, give control= a list of names."
    )
    return pairs, [warning] if unpaired else []


def _carried(
    header: str, column: pd.Series, labels: list[str], pairs: list[_Pair]
) -> dict[str, Any]:
    """A column for each comparison, or one for each side if it varies within a study."""
    codes = pd.factorize(column.astype(str).where(~missing_values(column)))[0]

    def one_value(rows: list[int]) -> int:
        present = [row for row in rows if codes[row] >= 0]
        return present[0] if len(set(codes[present])) == 1 else -1

    def taken(positions: list[int]) -> Any:
        return column.array.take(positions, allow_fill=True)

    by_study = pd.Series(codes).where(codes >= 0).groupby(np.array(labels, dtype=object))
    if by_study.nunique().max() <= 1:
        # A study's year is often typed on one of its rows only.
        first = {labels[row]: row for row in np.flatnonzero(codes >= 0)[::-1].tolist()}
        return {header: taken([first.get(labels[pair[1][0]], -1) for pair in pairs])}
    return {
        f"{header}_1": taken([one_value(treated) for _, treated, _ in pairs]),
        f"{header}_0": taken([one_value(base) for _, _, base in pairs]),
    }


def _unused(name: str, columns: dict[str, Any]) -> str:
    while name in columns:
        name += "_given"
    return name
