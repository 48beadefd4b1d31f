"""Take the calls out of a right side, and refuse arithmetic that stands outside them.

Between terms, ``^``, ``/``, ``*`` and ``-`` cross, nest and remove. Whoever meant arithmetic by
them would get another model without a word.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

from metaframe.errors import FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.syntax import closing_bracket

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
