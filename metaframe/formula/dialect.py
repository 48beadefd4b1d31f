"""Parse an expression that may be spelt as in R or as in Python, with R's precedence."""

import ast
import keyword
import re
from collections.abc import Iterator

_TOKEN = re.compile(
    r"""(?P<text>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")
    |(?P<range>\d+L?\s*:\s*\d+L?(?![\w.^]))
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?(?!\w))
    |(?P<name>(?<![.\w])[^\W\d]\w*(?:\.\w+)*)
    |%in%|%/%|%%|&&|\|\||!=|\w+|\s+|.""",
    re.VERBOSE | re.DOTALL,
)
# Python's and, or and not bind as R's &, | and ! do: more loosely than a comparison.
_SPELLINGS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_PERCENT_OPERATORS = {"%%": "_modulo_", "%/%": "_quotient_", "%in%": "_among_"}
_SYNTAX_WORDS = frozenset(
    ("and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None")
)
_SWITCHES = frozenset(("raw", "center", "scale", "na.rm", "lower.tail"))


def parse(code: str) -> ast.expr:
    """The tree of `code`, which has no backticks. A dotted name is one `ast.Name`.

    Raises what `ast.parse` raises.
    """
    names: dict[str, str] = {}
    python = "".join(_python_tokens(code, names))
    tree = ast.parse(f"({python})", mode="eval").body
    return _Restore(names, caret="^" in code).visit(tree)


def unparse(node: ast.expr) -> str:
    """The tree as text, spaced in one way. Powers are spelt as they were typed."""
    text = ast.unparse(node)
    caret = "**" in text and any(getattr(part, "caret", False) for part in ast.walk(node))
    return text.replace(" ** ", "^") if caret else text


def _python_tokens(code: str, names: dict[str, str]) -> Iterator[str]:
    """`names` receives the names that Python cannot parse, under their stand-ins."""
    opened: list[str] = []
    for match in _TOKEN.finditer(code):
        token, kind = match[0], match.lastgroup
        if token in ("&", "&&", "|", "||", "and", "or", ",", ")", "]", "}"):
            yield from _close_negations(opened)
        if token in ("(", "[", "{", "!"):
            opened.append(token)
        elif token in (")", "]", "}") and opened:
            opened.pop()

        if token == "!":
            yield "(not "
        elif token in _PERCENT_OPERATORS:
            yield f"@{_PERCENT_OPERATORS[token]}@"
        elif kind == "range" and opened[-1:] not in (["["], ["{"]):
            yield f"seq({token.replace('L', '').replace(':', ',')})"
        elif kind == "number":
            yield re.sub(r"^0+(?=\d)", "", token.removesuffix("L"))
        elif kind == "name" and _needs_stand_in(token, code[match.end() :]):
            names[stand_in := f"_name_{len(names)}_"] = token
            yield stand_in
        else:
            # On one line, a node's columns say where it is.
            yield " " if token.isspace() else _SPELLINGS.get(token, token)
    yield from _close_negations(opened)


def _close_negations(opened: list[str]) -> Iterator[str]:
    while opened[-1:] == ["!"]:
        opened.pop()
        yield ")"


def _needs_stand_in(name: str, rest: str) -> bool:
    if name == "lambda":
        return re.match(r"[\w\s,]*:", rest) is None
    return "." in name or (keyword.iskeyword(name) and name not in _SYNTAX_WORDS)


class _Restore(ast.NodeTransformer):
    """Put back the names and operators that had stand-ins."""

    def __init__(self, names: dict[str, str], caret: bool) -> None:
        self.names, self.caret = names, caret

    def visit_Name(self, node: ast.Name) -> ast.expr:
        node.id = self.names.get(node.id, node.id)
        return node

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        node.arg = node.arg and self.names.get(node.arg, node.arg)
        if node.arg in _SWITCHES and getattr(node.value, "id", "") in ("T", "F"):
            node.value = ast.Constant(ast.unparse(node.value) == "T")
        return self.generic_visit(node)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        result, *others = map(self.visit, node.values)
        for other in others:
            both = isinstance(node.op, ast.And)
            result = ast.BinOp(result, ast.BitAnd() if both else ast.BitOr(), other)
        return result

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        marked = node.left
        if not isinstance(marked, ast.BinOp) or _marker(marked) is None:
            if self.caret and isinstance(node.op, ast.Pow):
                node.caret = True  # type: ignore[attr-defined]
            return self.generic_visit(node)
        # Brackets leave no node, but show in where the operand starts.
        bracketed = marked.left.col_offset != marked.col_offset
        left, right = self.visit(marked.left), self.visit(node.right)
        # R's %% and its kin bind more tightly than * and /.
        if (
            not bracketed
            and isinstance(left, ast.BinOp)
            and isinstance(left.op, ast.Mult | ast.Div)
        ):
            return ast.BinOp(left.left, left.op, _percent(_marker(marked), left.right, right))
        return _percent(_marker(marked), left, right)


def _marker(node: ast.BinOp) -> str | None:
    name = getattr(node.right, "id", None)
    return name if name in _PERCENT_OPERATORS.values() else None


def _percent(marker: str | None, left: ast.expr, right: ast.expr) -> ast.expr:
    if marker == "_among_":
        return ast.Compare(left, [ast.In()], [right])
    return ast.BinOp(left, ast.Mod() if marker == "_modulo_" else ast.FloorDiv(), right)
