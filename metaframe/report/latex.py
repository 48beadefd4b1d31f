"""Render a summary's blocks as LaTeX that compiles with no packages.

pylatexenc would not do: it leaves Vietnamese as it is, and some of its macros need fontenc.
"""

import re
import unicodedata
from collections.abc import Sequence

from metaframe.report.blocks import Block, Facts, Table, in_plain_parts
from metaframe.report.text import one_line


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
    ⊕\oplus ⊖\ominus ˒{}^,
    """
)
_ACCENTS = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv "
    "\u0323d \u0326c \u0327c \u0331b"
)
_HORN, _HOOK, _BELOW = "\u031b", "\u0309", "\u0323\u0326\u0327\u0331"
# Beyond ASCII, what pdfLaTeX takes as it stands.
_BUILT_IN = frozenset("ßæÆœŒøØłŁıĳĲ¡¿§¶©®™£€¥¢†‡‰…“”‘ąĄęĘįĮųŲðÐđĐþÞŋŊ«»‹›„‚")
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
    "’": "{'}",
    "–": "--",
    "—": "---",
}


def escape(text: str) -> str:
    """LaTeX that prints `text`. Scripts such as Chinese pass through, for XeLaTeX or LuaLaTeX."""
    text = re.sub(r"(?<=\w)'(?=\w)", "’", unicodedata.normalize("NFC", one_line(text)))
    letters = re.findall("--+|.[\u0300-\u036f]*", text)
    return "".join(map(_letter, letters))


def needs_unicode_engine(code: str) -> bool:
    """Whether escaped text still has letters that pdfLaTeX cannot set."""
    return not code.isascii() and any(not c.isascii() and c not in _BUILT_IN for c in set(code))


def _accented(base: str, marks: list[str]) -> str:
    """A letter with its marks. TeX has no horn or hook, and cannot stack accents, as in Trường."""
    above = [mark for mark in marks if mark not in _BELOW + _HORN]
    code = r"\i" if base == "i" and above == [_HOOK] else _letter(base)
    for place, mark in enumerate(above):
        if mark == _HOOK:
            code = rf"\shortstack{{\smash{{\lower.75ex\hbox{{$\scriptscriptstyle^?$}}}}\\{code}}}"
        elif place:
            top = rf"\smash{{\lower1.35ex\hbox{{\{_ACCENTS[mark]}{{}}}}}}"
            code = rf"\shortstack{{{top}\\{code}}}"
        else:
            code = rf"\{_ACCENTS[mark]}{{{code}}}"
    for mark in marks:
        if mark in _BELOW:
            code = rf"\{_ACCENTS[mark]}{{{code}}}"
    if _HORN in marks:
        height = 1.6 if base.isupper() else 1.05
        code += rf"\kern-.15em\raise{height}ex\hbox{{,}}\kern-.1em"
    # The box hides a stack's line end from a table.
    return rf"\mbox{{{code}}}" if len(above) > 1 or {_HORN, _HOOK} & {*marks} else code


def _letter(letter: str) -> str:
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter.startswith("--"):
        # TeX would join the hyphens into a dash.
        return "{}".join(letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks and all(mark in _ACCENTS or mark in (_HORN, _HOOK) for mark in marks):
        if base in _MATHS and marks[0] in _MATHS_ACCENTS:
            return f"${_MATHS_ACCENTS[marks[0]]}{{{_MATHS[base]}}}$"
        if base.isascii() or base in _SYMBOLS:
            return _accented(base, marks)
    if marks:
        return _SYMBOLS.get(letter[0], letter[0]) + letter[1:]
    place = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(letter).partition(" ")[0])
    if place:
        plain = unicodedata.normalize("NFKC", letter)
        return f"${{}}{place}{{{_MATHS.get(plain, plain)}}}$"
    return letter


# A tabular cannot break across pages, so a long table is cut into pieces.
_ROWS_PER_PIECE = 35
# About how many characters fit on a line of a plain article, at normal and at footnote size.
_NORMAL_LINE, _SMALL_LINE = 68, 80


def as_latex(title: str, blocks: Sequence[Block]) -> str:
    """A LaTeX fragment."""
    parts = [rf"\noindent\textbf{{{escape(title)}}}"]
    for block in in_plain_parts(blocks):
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
    fragment = "\n\n\\medskip\n".join(parts) + "\n"
    advice = "% Some letters here need XeLaTeX or LuaLaTeX, and a font that has them.\n"
    return advice * needs_unicode_engine(fragment) + fragment


def _table(table: Table) -> list[str]:
    header, rows, n_text = table.header, table.rows, table.text_columns
    widths = [max(map(len, cells)) + 2 for cells in zip(header, *rows, strict=True)]
    # In a wide table, a first column that only names groups of rows becomes headings above them.
    headings = [""] * len(rows)
    if sum(widths) > _SMALL_LINE and n_text > 1 and any(not row[0] for row in rows):
        headings = [row[0] for row in rows]
        header, rows, widths, n_text = header[1:], [row[1:] for row in rows], widths[1:], n_text - 1
    columns = ["l"] * n_text + ["r"] * (len(header) - n_text)
    spaced = [i for i in range(n_text) if any(" " in row[i] for row in rows)]
    if sum(widths) > _SMALL_LINE and spaced:
        widest = max(spaced, key=widths.__getitem__)
        room = max(1 - (sum(widths) - widths[widest]) / _SMALL_LINE, 0.2)
        longest = max(len(word) for row in rows for word in row[widest].split())
        # Wrapping gains nothing in a column whose width is that of one word.
        if longest + 4 < widths[widest]:
            columns[widest] = rf"p{{{room:.2f}\linewidth}}"

    def line(cells: Sequence[str], heading: str = "") -> str:
        above = rf"\multicolumn{{{len(cells)}}}{{@{{}}l}}{{\textit{{{escape(heading)}}}}} \\" + "\n"
        texts = [
            _signed(escape(cell)) if column == "r" else escape(cell)
            for cell, column in zip(cells, columns, strict=True)
        ]
        return (above if heading else "") + " & ".join(texts) + r" \\"

    body, pieces = list(map(line, rows, headings)), []
    for start in range(0, len(body) or 1, _ROWS_PER_PIECE):
        part = body[start : start + _ROWS_PER_PIECE]
        lines = [r"\hline", line(header), r"\hline", *part, r"\hline"]
        pieces.append(_tabular("".join(columns), lines))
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
