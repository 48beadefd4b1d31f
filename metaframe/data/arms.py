"""From one row for each arm to one row for each comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice
from metaframe._support.wording import listing, name_studies
from metaframe.data.arm_numbers import ArmNumbers
from metaframe.data.columns import find_column, label_headers, study_labels
from metaframe.data.control_arm import arm_name, stated_level
from metaframe.data.debris import refuse_debris
from metaframe.data.frame import as_frame, missing_values, plain_column
from metaframe.data.provenance import WARNINGS_KEY, missing_word_advice, reading_warnings
from metaframe.errors import DataError, OptionError, warn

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
            refuse_debris(plain_column(frame[header]), header, labels)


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
