"""Find text that an expression compares with a column which has no such value."""

import ast
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import NamedTuple

import pandas as pd

from metaframe._support.wording import listing
from metaframe.data.columns import folded, matching_columns
from metaframe.data.dates import looks_like_dates
from metaframe.data.groups import spelt_like
from metaframe.errors import DataError
from metaframe.formula.expressions import Expression

_EQUALITIES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)
_LEAST_LIKENESS = 0.75
_SHORTEST_WORD = 4


class Absent(NamedTuple):
    """A text that is compared with a column, and the values that the column does have."""

    text: str
    header: str
    values: list[str]

    @property
    def sentence(self) -> str:
        """What is wrong, with the column's values."""
        values = listing(map(repr, self.values), most=20)
        return f"No row has {self.text!r} in '{self.header}', whose values are {values}."

    def refusal(self, meant: str) -> DataError:
        """The error for a text that is close to the value `meant`."""
        return DataError(
            f"{self.sentence} Did you mean {meant!r}? If not, take {self.text!r} out of the "
            "comparison."
        )


def refuse_slips(expression: Expression, frame: pd.DataFrame) -> None:
    """Refuse a compared word that is one keystroke from a value of its column."""
    for absent in absent_values(expression, frame):
        for value in absent.values:
            # Acronyms such as SSRI and SNRI differ by one letter on purpose.
            if not absent.text.isupper() and _is_one_slip(folded(absent.text), folded(value)):
                raise absent.refusal(value)


def refuse_near_misses(expression: Expression, frame: pd.DataFrame) -> None:
    """The same for any text that is much like a value, or is the start of one."""
    refuse_slips(expression, frame)
    for absent in absent_values(expression, frame):
        likeness = {value: _likeness(folded(absent.text), folded(value)) for value in absent.values}
        closest = max(absent.values, key=likeness.__getitem__)
        if likeness[closest] >= _LEAST_LIKENESS:
            raise absent.refusal(closest)


def absent_values(expression: Expression, frame: pd.DataFrame) -> Iterator[Absent]:
    """Each word that is compared with a column of text, and is not among its values."""
    for name, others in _comparisons(expression.node):
        texts = [node.value for node in others if isinstance(node, ast.Constant)]
        words = [text for text in texts if isinstance(text, str) and any(map(str.isalpha, text))]
        headers = matching_columns(expression.backticked.get(name, name), frame) if words else []
        if len(headers) != 1:
            continue
        column = frame[headers[0]]
        known = column.cat.categories if column.dtype == "category" else column.dropna().unique()
        values = [value for value in known if isinstance(value, str)]
        if values and not looks_like_dates(values):
            for word in spelt_like(words, values):
                if word not in values:
                    yield Absent(word, headers[0], values)


def _comparisons(tree: ast.expr) -> Iterator[tuple[str, list[ast.expr]]]:
    """Each name that is tested for equality, and what with."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], _EQUALITIES):
            sides = [node.left, node.comparators[0]]
            for side, other in (sides, sides[::-1]):
                if isinstance(side, ast.Name):
                    yield side.id, _items(other)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
            name, _, method = node.func.id.rpartition(".")
            if method in ("isin", "eq", "ne"):
                yield name, _items(node.args[0])


def _items(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.List | ast.Tuple | ast.Set):
        return node.elts
    is_combined = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "c"
    return node.args if isinstance(node, ast.Call) and is_combined else [node]


def _likeness(text: str, value: str) -> float:
    if len(text) > 1 and value.startswith(text):
        return 1.0
    return SequenceMatcher(None, text, value).ratio()


def _is_one_slip(text: str, value: str) -> bool:
    """Whether one long word has a letter added, lost, changed or swapped with the next."""
    words = (text.split(), value.split())
    if len(words[0]) != len(words[1]):
        return False
    different = [(a, b) for a, b in zip(*words, strict=True) if a != b]
    if len(different) != 1:
        return False
    a, b = different[0]
    if max(len(a), len(b)) < _SHORTEST_WORD or not (a + b).isalpha():
        return False
    while a[:1] == b[:1]:
        a = a[1:]
        b = b[1:]
    # Names such as ScaleA and ScaleB differ on purpose in their last letter.
    is_changed = len(a) > 1 and a[1:] == b[1:]
    return is_changed or a[1:] == b or a == b[1:] or a == b[1::-1] + b[2:]
