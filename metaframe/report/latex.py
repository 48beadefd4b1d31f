"""Render a summary's blocks as LaTeX that compiles with no packages."""

import re
import unicodedata
from collections.abc import Sequence

from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.text import one_line

# A tabular cannot break across pages, so a long table is cut into pieces.
_ROWS_PER_PIECE = 35
# About how many characters fit on a line of a plain article, at normal and at footnote size.
_NORMAL_LINE, _SMALL_LINE = 68, 80


def _pairs(text: str) -> dict[str, str]:
    return {entry[0]: entry[1:] for entry in text.split()}


_MATHS = _pairs(
    r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa
    λ\lambda μ\mu µ\mu ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi
    χ\chi ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi
    Ω\Omega −- ±\pm ×\times ÷\div ·\cdot √\surd ∞\infty ≤\leq ≥\geq ≠\neq ≈\approx ∼\sim ≡\equiv
    ∝\propto ∈\in ∑\sum ∏\prod ∫\int ∂\partial →\rightarrow ←\leftarrow ↑\uparrow ↓\downarrow
    ↔\leftrightarrow ′{}' ″{}'' °{}^\circ ½\frac12 ¼\frac14 ¾\frac34 •\bullet ~\sim
    """
)
_ACCENTS = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv "
    "\u0323d \u0326c \u0327c"
)
_MATHS_ACCENTS = {"\u0301": r"\acute", "\u0302": r"\hat", "\u0304": r"\bar"}
_SYMBOLS = {
    **{char: f"${command}$" for char, command in _MATHS.items()},
    **{char: "\\" + char for char in "&%$#_{}"},
    # After the end of a row, a bracket or a star would be read as its option.
    **{char: f"{{{char}}}" for char in "[]*"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    # LaTeX's default font encoding lacks these.
    **{char: rf"{{\fontencoding{{T1}}\selectfont {char}}}" for char in "ąĄęĘįĮųŲðÐđĐþÞŋŊ«»‹›„‚"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "–": "--",
    "—": "---",
}


def as_latex(title: str, blocks: Sequence[Block]) -> str:
    """A LaTeX fragment."""
    parts = [rf"\noindent\textbf{{{escape(title)}}}"]
    for block in blocks:
        if isinstance(block, Facts):
            rows = [
                rf"\raggedright {escape(label)} & \raggedright {escape(text)} \tabularnewline"
                for label, text in block.rows
            ]
            parts.append(_tabular(r"p{0.22\linewidth}p{0.73\linewidth}", rows))
        elif isinstance(block, Table):
            parts += _table(block)
        else:
            parts.append(rf"{{\raggedright\noindent {escape(block.text)}\par}}")
    return "\n\n\\medskip\n".join(parts) + "\n"


def escape(text: str) -> str:
    """LaTeX that prints `text`. Scripts such as Chinese pass through, for XeLaTeX or LuaLaTeX."""
    letters = re.findall("--+|.[\u0300-\u036f]*", unicodedata.normalize("NFC", one_line(text)))
    return "".join(map(_letter, letters))


def _letter(letter: str) -> str:
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter.startswith("--"):
        # TeX would join the hyphens into a dash.
        return "{}".join(letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks and all(mark in _ACCENTS for mark in marks):
        if base in _MATHS and marks[0] in _MATHS_ACCENTS:
            return f"${_MATHS_ACCENTS[marks[0]]}{{{_MATHS[base]}}}$"
        if base.isascii() or base in _SYMBOLS:
            code = _letter(base)
            for mark in marks:
                code = rf"\{_ACCENTS[mark]}{{{code}}}"
            return code
    if marks:
        return _SYMBOLS.get(letter[0], letter[0]) + letter[1:]
    place = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(letter).partition(" ")[0])
    if place:
        plain = unicodedata.normalize("NFKC", letter)
        return f"${{}}{place}{{{_MATHS.get(plain, plain)}}}$"
    return letter


def _table(table: Table) -> list[str]:
    def row(cells: Sequence[str]) -> str:
        texts = [rf"{ragged}{escape(cell)}" for cell in cells[: table.text_columns]]
        numbers = [_signed(escape(cell)) for cell in cells[table.text_columns :]]
        return " & ".join([*texts, *numbers]) + (r" \tabularnewline" if ragged else r" \\")

    widths = [max(map(len, cells)) + 2 for cells in zip(table.header, *table.rows, strict=True)]
    left, right = widths[: table.text_columns], widths[table.text_columns :]
    columns, ragged = "l" * len(left), ""
    if sum(widths) > _SMALL_LINE and left:
        room = max(1 - sum(right) / _SMALL_LINE, 0.3) - 0.025 * len(left)
        # A column's longest word cannot wrap, so it counts for more than its longest cell.
        texts = list(zip(table.header, *table.rows, strict=True))[: len(left)]
        words = [max(map(len, " ".join(cells).split(" "))) for cells in texts]
        needs = [width + 4 * word for width, word in zip(left, words, strict=True)]
        columns = "".join(rf"p{{{room * need / sum(needs):.3f}\linewidth}}" for need in needs)
        ragged = r"\raggedright "
    pieces = []
    for start in range(0, len(table.rows) or 1, _ROWS_PER_PIECE):
        body = map(row, table.rows[start : start + _ROWS_PER_PIECE])
        lines = [r"\hline", row(table.header), r"\hline", *body, r"\hline"]
        pieces.append(_tabular(columns + "r" * len(right), lines))
    if sum(widths) > _NORMAL_LINE:
        return [f"{{\\footnotesize\\tabcolsep=4pt\n{piece}}}" for piece in pieces]
    return pieces


def _signed(cell: str) -> str:
    """A cell of numbers, with true minus and infinity signs."""
    return re.sub(r"(?<![\w-])-(?=\d|\$\\infty)", "$-$", re.sub(r"\binf\b", r"$\\infty$", cell))


def _tabular(columns: str, lines: Sequence[str]) -> str:
    return "\n".join(
        [rf"\noindent\begin{{tabular}}{{@{{}}{columns}@{{}}}}", *lines, r"\end{tabular}"]
    )
