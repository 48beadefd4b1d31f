"""Render a summary's blocks as text, HTML, Markdown or LaTeX."""

import html
import re
import textwrap
from collections.abc import Sequence

from metaframe.report.blocks import Block, Facts, Table

_WIDTH = 100
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "τ": r"$\tau$",
    "²": r"$^2$",
    "√": r"$\surd$",
    "–": "--",
}


def as_text(title: str, blocks: Sequence[Block]) -> str:
    """Plain text with aligned columns."""
    parts = [f"{title}\n{'=' * len(title)}"]
    for block in blocks:
        if isinstance(block, Facts):
            indent = max(len(label) for label, _ in block.rows) + 2
            lines = [_wrap(text, f"{label}:".ljust(indent)) for label, text in block.rows]
        elif isinstance(block, Table):
            widths = [max(map(len, cells)) for cells in zip(block.header, *block.rows, strict=True)]
            lines = [
                "  ".join(
                    cell.ljust(width) if i < block.text_columns else cell.rjust(width)
                    for i, (cell, width) in enumerate(zip(row, widths, strict=True))
                ).rstrip()
                for row in (block.header, ["-" * width for width in widths], *block.rows)
            ]
        else:
            lines = [_wrap(block.text, "")]
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _wrap(text: str, label: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )


def as_html(title: str, blocks: Sequence[Block]) -> str:
    """An HTML fragment."""

    def row(cells: Sequence[str], tags: Sequence[str], text_columns: int) -> str:
        rendered = (
            f'<{tag} style="text-align:{"left" if i < text_columns else "right"}">'
            f"{html.escape(cell)}</{tag}>"
            for i, (cell, tag) in enumerate(zip(cells, tags, strict=True))
        )
        return f"<tr>{''.join(rendered)}</tr>"

    parts = ['<div class="metaframe-summary">', f"<h3>{html.escape(title)}</h3>"]
    for block in blocks:
        if isinstance(block, Facts):
            parts += ["<table>", *(row(fact, ("th", "td"), 2) for fact in block.rows), "</table>"]
        elif isinstance(block, Table):
            n = len(block.header)
            parts += [
                f"<table><thead>{row(block.header, ['th'] * n, block.text_columns)}</thead><tbody>",
                *(row(cells, ["td"] * n, block.text_columns) for cells in block.rows),
                "</tbody></table>",
            ]
        else:
            parts.append(f"<p>{html.escape(block.text)}</p>")
    return "\n".join([*parts, "</div>"])


def as_markdown(title: str, blocks: Sequence[Block]) -> str:
    """Markdown with pipe tables."""

    def escape(text: str) -> str:
        return html.escape(
            re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", " ".join(text.split())), quote=False
        )

    parts = [f"### {escape(title)}"]
    for block in blocks:
        if isinstance(block, Facts):
            lines = [f"- **{escape(label)}:** {escape(text)}" for label, text in block.rows]
        elif isinstance(block, Table):
            rule = [":--" if i < block.text_columns else "--:" for i in range(len(block.header))]
            rows = [map(escape, block.header), rule, *(map(escape, row) for row in block.rows)]
            lines = [f"| {' | '.join(row)} |" for row in rows]
        else:
            lines = [escape(block.text)]
        parts.append("\n".join(lines))
    return "\n\n".join(parts) + "\n"


def as_latex(title: str, blocks: Sequence[Block]) -> str:
    """A LaTeX fragment."""

    def escape(text: str) -> str:
        return "".join(_LATEX.get(char, char) for char in " ".join(text.split()))

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(escape, cells)) + r" \\"

    parts = [rf"\noindent\textbf{{{escape(title)}}}"]
    for block in blocks:
        if isinstance(block, Facts):
            lines = [r"\noindent\begin{tabular}{lp{0.7\linewidth}}", *map(row, block.rows)]
            lines.append(r"\end{tabular}")
        elif isinstance(block, Table):
            columns = "l" * block.text_columns + "r" * (len(block.header) - block.text_columns)
            lines = [rf"\noindent\begin{{tabular}}{{{columns}}}", r"\hline", row(block.header)]
            lines += [r"\hline", *map(row, block.rows), r"\hline", r"\end{tabular}"]
        else:
            lines = [rf"\noindent {escape(block.text)}"]
        parts.append("\n".join(lines))
    return "\n\n\\medskip\n".join(parts) + "\n"
