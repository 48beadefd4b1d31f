"""Split a formula into its left side, its fixed terms and its lme4 random terms."""

from collections.abc import Iterator
from dataclasses import dataclass

from metaframe._support import limits
from metaframe.errors import ArgumentTypeError, FormulaError

EXAMPLE = "effect(y, se=se) ~ 1"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class FormulaParts:
    """A formula's text, its left side, its fixed right side, and the inside of each random term."""

    text: str
    left: str
    fixed: str
    random: tuple[str, ...]


def split_formula(formula: str) -> FormulaParts:
    """Split a formula. Random terms come off here because formulaic cannot parse them."""
    if not isinstance(formula, str):
        raise ArgumentTypeError(
            f"The formula comes first and is text, as in '{EXAMPLE}'; got {type(formula).__name__}."
        )
    if len(formula) > limits.MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"The formula has {len(formula):,} characters, and the limit is "
            f"{limits.MAX_FORMULA_LENGTH:,}. Work out long expressions as columns first."
        )
    sides = split_outside_brackets(formula, "~")
    if len(sides) != 2 or not all(sides):
        raise FormulaError(
            f"The formula {formula!r} needs one '~' with something on each side, as in '{EXAMPLE}'."
        )
    fixed: list[str] = []
    random = []
    for term in split_outside_brackets(sides[1], "+"):
        inside, rest = _leading_group(term)
        if len(split_outside_brackets(inside, "|")) > 1 and rest[:1] in ("", "-"):
            random.append(inside.strip())
            fixed += [f"1 {rest}" if not fixed else rest] if rest else []
        else:
            fixed.append(term)
    right = " + ".join(fixed) if fixed else "1"
    if len(split_outside_brackets(right, "|")) > 1:
        raise FormulaError(
            f"In {formula!r}, a random term needs parentheses, as in '+ (0 + treated | study)'."
        )
    return FormulaParts(formula.strip(), sides[0], right, tuple(random))


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at each `separator` that is not inside brackets, quotes or backticks."""
    cuts = [at for at, char, depth in _unquoted(text) if char == separator and depth == 0]
    edges = zip([-1, *cuts], [*cuts, len(text)], strict=True)
    return [text[before + 1 : after].strip() for before, after in edges]


def replace_backticks(text: str) -> tuple[str, dict[str, str]]:
    """Turn backticked names into Python names; also return the original of each."""
    ticks = [at for at, char, _ in _unquoted(text) if char == "`"]
    originals: dict[str, str] = {}
    pieces, done = [], 0
    for opening in ticks:
        closing = text.index("`", opening + 1)
        alias = f"_backticked_{len(originals)}_"
        originals[alias] = text[opening + 1 : closing]
        pieces += [text[done:opening], alias]
        done = closing + 1
    return "".join([*pieces, text[done:]]), originals


def closing_bracket(text: str, opening: int) -> int:
    """The position of the bracket that closes the one at `opening`."""
    return opening + next(at for at, _, depth in _unquoted(text[opening:]) if depth == 0)


def _leading_group(term: str) -> tuple[str, str]:
    """The inside of the parentheses that open `term`, and what follows them."""
    if not term.startswith("("):
        return "", term
    end = closing_bracket(term, 0)
    return term[1:end], term[end + 1 :].strip()


def _unquoted(text: str) -> Iterator[tuple[int, str, int]]:
    """Position, character and bracket depth, for all but what follows an opening quote."""
    expected: list[str] = []
    quote = ""
    for at, char in enumerate(text):
        if quote:
            quote = "" if char == quote else quote
            continue
        if char in "`'\"":
            quote = char
        elif char in _CLOSERS:
            expected.append(_CLOSERS[char])
        elif char in _CLOSERS.values() and (not expected or expected.pop() != char):
            raise FormulaError(f"In {text!r}, the {char!r} at position {at + 1} closes nothing.")
        yield at, char, len(expected)
    if quote or expected:
        raise FormulaError(f"In {text!r}, a closing {quote or expected[-1]} is missing.")
