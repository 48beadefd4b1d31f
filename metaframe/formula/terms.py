"""A right side's terms, and the functions that only they have: groups, splines, centring."""

import ast
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any

import pandas as pd

from metaframe._support import limits
from metaframe._support.wording import listing
from metaframe.data.groups import spelt_like
from metaframe.errors import DataError, FormulaError
from metaframe.formula.allowed import PYTHON
from metaframe.formula.expressions import Expression
from metaframe.formula.functions import FUNCTIONS
from metaframe.formula.syntax import closing_bracket

# Take the calls out of a right side, and refuse arithmetic that stands outside them.
#
# Between terms, ``^``, ``/``, ``*`` and ``-`` cross, nest and remove. Whoever meant arithmetic by
# them would get another model without a word.

_TOKEN = re.compile(r"`[^`]*`|[\w.]+|\*\*|%in%|\S")
_CONTINUATION = re.compile(r"\s*[(\[]|\.[^\W\d]\w*")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE]\d+)?")
_OPERATORS = frozenset(("+", "-", "*", "/", ":", "^", "**", "%in%", "(", ")"))


@dataclass(frozen=True)
class RightSide:
    """A right side's tokens, in which each call has a stand-in, and the call behind each."""

    text: str
    tokens: tuple[str, ...]
    calls: dict[str, Expression]

    @classmethod
    def parse(cls, text: str) -> "RightSide":
        """Split `text` without evaluating it."""
        tokens, stand_ins, calls, at = [], dict[str, str](), {}, 0
        while match := _TOKEN.search(text, at):
            token, start, at = match[0], match.start(), match.end()
            if token == "{":
                at = closing_bracket(text, start) + 1
                code = text[start + 1 : at - 1]
            else:
                while _is_name(token) and (more := _CONTINUATION.match(text, at)):
                    opens = more[0][-1] in "(["
                    at = closing_bracket(text, more.end() - 1) + 1 if opens else more.end()
                code = text[start:at] if at > match.end() else ""
            if code:
                call = Expression.parse(code)
                token = stand_ins.setdefault(call.text, f"_call_{len(stand_ins)}_")
                calls[token] = call
            tokens.append(token)
        right = cls(text, tuple(tokens), calls)
        right._check_operators()
        return right

    def check_all_used(self, used: Collection[str]) -> None:
        """Refuse ``a - b``, where b is taken out of a model that never had it."""
        names = [token.strip("`") for token in self.tokens if _is_name(token)]
        for name in names:
            if name not in used and names.count(name) == 1:
                shown = self.calls[name].text if name in self.calls else name
                raise self._refusal(f"- takes the term '{shown}' out, and does not subtract it")

    def quotients(self) -> list[tuple[str, str]]:
        """The names on either side of each ``/``."""
        names = [token.strip("`") for token in self.tokens]
        return [(names[at - 1], names[at + 1]) for at, token in enumerate(names) if token == "/"]

    def _check_operators(self) -> None:
        padded = ("+", *self.tokens, "+")
        for at, token in enumerate(self.tokens):
            before, after = padded[at], padded[at + 2]
            if token in ("^", "**") and len(set(filter(_is_name, self._operand(at)))) < 2:
                raise self._refusal(f"{token} crosses terms, and is no power", "I(x^2)")
            if token in ("*", ":", "/") and before == after:
                raise self._refusal("a term crossed with itself is only itself", "I(x^2)")
            if _NUMBER.fullmatch(token):
                intercept = token in ("0", "1") and before in "+-(" and after in "+-)"
                if not intercept and before not in ("^", "**") and ":" not in (before, after):
                    raise self._refusal(f"the number {token} is no term", "I(1 / n)")
            elif token in "<>=!&%" and token not in _OPERATORS:
                raise self._refusal(f"{token} does not join terms", "I(x > 10)")

    def _operand(self, at: int) -> tuple[str, ...]:
        """The token, or the bracketed tokens, that end just before `at`."""
        depth = 0
        for start in range(at - 1, -1, -1):
            depth += {")": 1, "(": -1}.get(self.tokens[start], 0)
            if depth == 0:
                return self.tokens[start:at]
        return ()

    def _refusal(self, problem: str, example: str = "I(a - b)") -> FormulaError:
        return FormulaError(
            f"In the right side {self.text!r}, {problem}. "
            f"Arithmetic goes inside I(...), as in {example}."
        )


def _is_name(token: str) -> bool:
    return re.match(r"`|\.?\w", token) is not None and not _NUMBER.fullmatch(token)


State = dict[str, Any]
GROUPING = frozenset(("C", "factor", "as.factor", "relevel"))
# The arguments, by keyword and position after the first, that set how many columns are made.
_SIZES: dict[str, dict[str, int]] = {
    "bs": {"df": 0, "knots": 1, "degree": 2},
    **{spline: {"df": 0, "knots": 1} for spline in ("cr", "cs", "cc")},
    "poly": {"degree": 0},
    "hashed": {"levels": 0},
}
_TRANSFORMS = (
    *("center", "scale", "standardize", "lag", "Q"),
    *("contr", "Treatment", "Sum", "Poly", "Helmert", "Diff"),
)


def right_side_tools(library: Mapping[str, Any]) -> dict[str, Any]:
    """All that a term can call, given formulaic's transforms."""

    @_remembering
    def groups(
        data: Any, contrasts: Any = None, *, levels: Any = None, _state: State, **options: Any
    ) -> Any:
        data = getattr(data, "__wrapped__", data)
        if levels is not None:
            check_size("levels=", len(levels), len(data))
            levels = _state.setdefault("levels", spelt_like(list(levels), pd.Series(data).unique()))
            check_groups("A factor", data, levels, "its levels are")
            data = pd.Series(pd.Categorical(data, categories=levels))
        return library["C"](data, contrasts, levels=levels, **options)

    @_remembering
    def factor(x: Any, levels: Any = None, *, _state: State) -> Any:
        return groups(x, levels=levels, _state=_state)

    @_remembering
    def relevel(x: Any, ref: Any, *, _state: State) -> Any:
        reference = _state.setdefault("reference", _level(x, ref))
        return groups(x, library["Treatment"](reference), _state=_state)

    return {
        **PYTHON,
        **{name: library[name] for name in _TRANSFORMS},
        **FUNCTIONS,
        **{name: _limited(name, library[name]) for name in _SIZES},
        "C": groups,
        "factor": factor,
        "as.factor": factor,
        "relevel": relevel,
    }


def _remembering(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that keeps in `_state` what it learnt from the rows of the fit."""
    vars(function)["__is_stateful_transform__"] = True
    return function


def grouped_name(call: Expression) -> str:
    """The name inside ``C(name)`` or its kin, or nothing for any other call."""
    node = call.node
    while isinstance(node, ast.Call) and getattr(node.func, "id", "") in GROUPING and node.args:
        node = node.args[0]
    is_inside = isinstance(node, ast.Name) and node is not call.node
    return Expression(node, call.backticked).text if is_inside else ""


def check_size(text: str, n_columns: float, n_rows: int) -> None:
    """Refuse a model matrix that would be too large."""
    if n_columns > limits.MAX_MODEL_COLUMNS or n_columns * n_rows > limits.MAX_MODEL_CELLS:
        raise FormulaError(
            f"'{text}' would make about {n_columns:,} columns of {n_rows:,} rows; the limits are "
            f"{limits.MAX_MODEL_COLUMNS:,} columns and {limits.MAX_MODEL_CELLS:,} cells. "
            "Check for an identifier that is used as a factor, or a spline with too many df."
        )


def check_groups(subject: str, values: Any, known: list[Any], source: str) -> None:
    """Refuse groups that formulaic would encode as the reference group, with only a warning."""
    found = pd.Series(getattr(values, "__wrapped__", values)).drop_duplicates()
    unknown = list(map(repr, found[pd.Index(known).get_indexer(found) < 0].tolist()))
    if unknown:
        raise DataError(
            f"{subject} has {listing(unknown)}, but {source} "
            f"{listing(map(repr, pd.Series(known).tolist()))}. Use one of those."
        )


def _level(values: Any, ref: Any) -> Any:
    """R names every level in text, and takes a number for a level's position."""
    if not isinstance(ref, str):
        raise TypeError(f"give relevel() the group's name in quotes, as in ref='{ref}'")
    column = pd.Series(getattr(values, "__wrapped__", values)).infer_objects()
    if column.dtype.kind not in "iuf":
        return spelt_like([ref], column.unique())[0]
    try:
        return float(ref)
    except ValueError:
        return ref


def _limited(name: str, transform: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(transform)
    def checked(data: Any, *args: Any, **options: Any) -> Any:
        for keyword, position in _SIZES[name].items():
            size: Any = args[position] if position < len(args) else options.get(keyword)
            n_columns = len(size) if hasattr(size, "__len__") else size or 0
            check_size(f"{name}()", n_columns, len(data))
        return transform(data, *args, **options)

    return checked
