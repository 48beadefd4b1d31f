"""Render a summary's blocks as LaTeX that compiles with no packages."""

import re
from collections.abc import Sequence

from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.latex_letters import escape, needs_unicode_engine

# A tabular cannot break across pages, so a long table is cut into pieces.
_ROWS_PER_PIECE = 35
# About how many characters fit on a line of a plain article, at normal and at footnote size.
_NORMAL_LINE, _SMALL_LINE = 68, 80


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
