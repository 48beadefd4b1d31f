"""What `pair_arms` did to a table, kept with it for the models that are made of its rows.

The notes are plain lists and dicts in the frame's ``attrs``, which pandas copies and can save.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.wording import count, name_studies
from metaframe.data.derivations import Derivation
from metaframe.errors import DataError

_KEY = "metaframe_pairing"
COMBINED = "combined"
SPLIT = "split"
_SENTENCES = {
    COMBINED: "In {} with more than two arms, we combined arms so that each participant counted "
    "once.",
    SPLIT: "For {} from studies with more than two arms, we shared the control arm equally among "
    "the treated arms.",
}


def _notes(frame: pd.DataFrame, kind: str) -> list[Any]:
    return list(frame.attrs.get(_KEY, {}).get(kind, ()))


def _add(frame: pd.DataFrame, kind: str, notes: Iterable[Any]) -> None:
    if added := list(notes):
        frame.attrs.setdefault(_KEY, {}).setdefault(kind, []).extend(added)


def _studies(frame: pd.DataFrame) -> list[Any]:
    return frame["study"].tolist() if frame.columns.tolist().count("study") == 1 else []


def bearing_on(frame: pd.DataFrame, headers: Collection[str]) -> dict[str, Any]:
    """The ``attrs`` that a copy of these columns needs, to give the same analysis."""
    notes = {how: _notes(frame, how) for how in (COMBINED, SPLIT)}
    notes["derived"] = [note for note in _notes(frame, "derived") if note[0] in headers]
    used = {kind: each for kind, each in notes.items() if each}
    return {_KEY: used} if used else {}


def record_arms(frame: pd.DataFrame, how: str, labels: Iterable[str]) -> None:
    """Note the rows whose arms were `COMBINED` or `SPLIT`."""
    _add(frame, how, labels)


def pairing_sentences(frame: pd.DataFrame) -> list[str]:
    """What a methods paragraph says of the arms of these rows."""
    sentences = []
    for how, unit in ((COMBINED, ("study", "studies")), (SPLIT, ("comparison", "comparisons"))):
        noted = _notes(frame, how)
        if found := noted and set(noted) & set(_studies(frame)):
            sentences.append(_SENTENCES[how].format(count(len(found), *unit)))
    return sentences


def record_derived(frame: pd.DataFrame, header: str, labels: Sequence[str], of: Derivation) -> None:
    """Note the values of a column that were derived. A row is known by its study and its value."""
    cells = [[labels[row], float(of.values[row])] for row in np.flatnonzero(of.rows).tolist()]
    if cells:
        _add(frame, "derived", [[header, cells, of.quantity, of.method, of.columns, of.references]])


def paired_derivations(frame: pd.DataFrame, headers: Collection[str]) -> list[Derivation]:
    """The derivations behind these columns, for the rows of `frame`."""
    found = []
    for header, cells, quantity, method, columns, papers in _notes(frame, "derived"):
        if header in headers and (studies := _studies(frame)):
            noted = set(map(tuple, cells))
            rows = zip(studies, frame[header].tolist(), strict=True)
            values = np.array([row[1] if row in noted else np.nan for row in rows], dtype=float)
            found.append(Derivation(quantity, values, method, columns, tuple(papers)))
    return found


def record_unfit(frame: pd.DataFrame, header: str, given: str, labels: Iterable[str]) -> None:
    """Note the cells of a carried column that were emptied, since their arm's size changed."""
    _add(frame, "unfit", ([header, given, label] for label in labels))


def refuse_unfit(frame: pd.DataFrame, headers: Collection[str]) -> None:
    """Refuse an outcome that was only carried along, if it has lost some studies' values."""
    notes = [note for note in _notes(frame, "unfit") if note[0] in headers]
    for header, given in dict.fromkeys((note[0], note[1]) for note in notes):
        emptied = {label for name, _, label in notes if name == header}
        rows = zip(_studies(frame), frame[header].isna().tolist(), strict=False)
        if lost := [label for label, is_empty in rows if is_empty and label in emptied]:
            raise DataError(
                f"'{header}' has no value for {name_studies(lost)}, whose arms were combined or "
                f"split. Tell pair_arms what '{given}' holds, as in events='{given}' or "
                f"mean='{given}'; a list names several outcomes."
            )
