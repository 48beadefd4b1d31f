"""Tell which spellings in a column of text name one group."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from metaframe.data.columns import folded
from metaframe.data.spreadsheet_errors import without_escapes

# Each letter twice, as in Aa, A/a and AaBb, where the case tells the alleles apart.
_GENOTYPE = re.compile(r"(?:([a-z])[/|]?\1[ /]?)+(?: ?genotype)?")
_ANSWERS = ({"y", "n"}, {"m", "f"}, {"t", "f"})
_ALPHABET = 26


def group_keys(texts: Iterable[Any]) -> dict[str, str]:
    """For each distinct text, a key that it shares with the other spellings of its group."""
    distinct = [text for text in dict.fromkeys(texts) if isinstance(text, str)]
    letters_differ = _case_tells_letters_apart(distinct)
    keys = {}
    for text in distinct:
        key = folded(text).rstrip(".") or text
        if _GENOTYPE.fullmatch(key) or (letters_differ and len(key) == 1):
            key = " ".join(without_escapes(text).split())
        keys[text] = key
    return keys


def _case_tells_letters_apart(texts: list[str]) -> bool:
    """Whether single letters are alleles or codes, as when each comes in both cases."""
    letters = {text.strip() for text in texts if len(text.strip()) == 1}
    lower = {letter.lower() for letter in letters}
    if lower in _ANSWERS:
        return False
    return len(letters) == 2 * len(lower) or len(letters) > _ALPHABET


def one_spelling(values: Any) -> Any:
    """The values with each group spelt in its commonest way, so that Placebo joins placebo.

    Spellings that differ only in letter case, spacing or a final full stop are one group.
    Genotypes such as Aa and aa stay apart, and so do declared categories.

    Parameters
    ----------
    values : list, array, Categorical or Series
        Anything in it that is not text is left as it is.

    Returns
    -------
    list, array, Categorical or Series
        `values` itself if nothing had to change; else a list for a list, a series for a series,
        and otherwise an array.
    """
    if not _may_hold_text(values):
        return values
    codes, distinct = pd.factorize(np.asarray(values, dtype=object))
    keys = group_keys(distinct)
    if len(set(keys.values())) == len(keys):
        return values
    rows = dict(zip(distinct, np.bincount(codes[codes >= 0]).tolist(), strict=True))
    capitals: Counter[bool] = Counter()
    for text in keys:
        capitals[text.strip()[:1].isupper()] += rows[text]

    def merit(text: str) -> tuple[int, bool, int]:
        return rows[text], text == text.strip(), capitals[text.strip()[:1].isupper()]

    best: dict[str, str] = {}
    for text in sorted(keys, key=merit, reverse=True):
        best.setdefault(keys[text], text)
    return _respelt(values, {text: best[key] for text, key in keys.items()})


def spelt_like(values: Any, known: Iterable[Any]) -> Any:
    """The values, with each other spelling of a `known` group replaced by that group's own."""
    names = [name for name in known if isinstance(name, str)]
    if not names or not _may_hold_text(values):
        return values
    others = set(pd.unique(np.asarray(values, dtype=object))) - set(names)
    keys = group_keys([*names, *others])
    groups = Counter(keys[name] for name in names)
    by_key = {keys[name]: name for name in names if groups[keys[name]] == 1}
    found = {text: by_key[keys[text]] for text in others if keys.get(text) in by_key}
    return _respelt(values, found) if found else values


def _may_hold_text(values: Any) -> bool:
    dtype = getattr(values, "dtype", np.dtype(object))
    return dtype.kind in "OU" and not isinstance(dtype, pd.CategoricalDtype)


def _respelt(values: Any, spellings: dict[str, str]) -> Any:
    cells = np.array(values, dtype=object)
    codes, distinct = pd.factorize(cells)
    respelt = np.array([spellings.get(cell, cell) for cell in distinct], dtype=object)
    cells[codes >= 0] = respelt[codes[codes >= 0]]
    if isinstance(values, pd.Series):
        return pd.Series(cells, index=values.index, name=values.name)
    return cells.tolist() if isinstance(values, list | tuple) else cells
