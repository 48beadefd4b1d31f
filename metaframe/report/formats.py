"""Render a summary's blocks as HTML or Markdown."""

import html
import re
from collections.abc import Sequence

from metaframe.report.blocks import Block, Facts, Table, in_plain_parts
from metaframe.report.text import one_line


def as_html(title: str, blocks: Sequence[Block]) -> str:
    """An HTML fragment."""
    heading = f"<h3>{html_text(title)}</h3>"
    # Without these classes, a notebook sets the text between two dollar signs as mathematics.
    opening = '<div class="metaframe-summary tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, heading, html_blocks(blocks), "</div>"])


def html_text(text: str) -> str:
    """HTML that shows `text` as typed."""
    return html.escape(one_line(text))


def html_blocks(blocks: Sequence[Block]) -> str:
    """The blocks as HTML tables and paragraphs."""

    def row(cells: Sequence[str], tags: Sequence[str], text_columns: int) -> str:
        rendered = (
            f'<{tag} style="text-align:{"left" if i < text_columns else "right"}">'
            f"{html_text(cell)}</{tag}>"
            for i, (cell, tag) in enumerate(zip(cells, tags, strict=True))
        )
        return f"<tr>{''.join(rendered)}</tr>"

    parts = []
    for block in blocks:
        if isinstance(block, Facts):
            facts = (row(fact, ("th", "td"), 2) for fact in block.rows)
            parts += ['<table class="facts">', *facts, "</table>"]
        elif isinstance(block, Table):
            n = len(block.header)
            caption = html_text(block.caption).removesuffix(".")
            parts += [
                f"<table><caption>{caption}.</caption>" if caption else "<table>",
                f"<thead>{row(block.header, ['th'] * n, block.text_columns)}</thead><tbody>",
                *(row(cells, ["td"] * n, block.text_columns) for cells in block.rows),
                "</tbody></table>",
                *(f'<p class="note">{html_text(note)}</p>' for note in block.notes),
            ]
        else:
            parts.append(f"<p>{html_text(block.text)}</p>")
    return "\n".join(parts)


def as_markdown(title: str, blocks: Sequence[Block]) -> str:
    """Markdown with pipe tables."""
    parts = [f"### {_markdown(title)}"]
    for block in in_plain_parts(blocks, cut_grids=False):
        if isinstance(block, Facts):
            lines = [f"- **{_markdown(label)}:** {_markdown(text)}" for label, text in block.rows]
        elif isinstance(block, Table):
            rule = [":--" if i < block.text_columns else "--:" for i in range(len(block.header))]
            rows = [
                map(_markdown, block.header),
                rule,
                *(map(_markdown, row) for row in block.rows),
            ]
            lines = [f"| {' | '.join(row)} |" for row in rows]
        else:
            lines = [_markdown(block.text)]
        parts.append("\n".join(lines))
    return "\n\n".join(parts) + "\n"


def _markdown(text: str) -> str:
    text = html.escape(
        re.sub(r"[\\`*_\[\]|$#]|^[-+](?= )", r"\\\g<0>", one_line(text)), quote=False
    )
    # One tilde, as in a formula, is harmless; a pair would strike out what lies between.
    if text.count("~") > 1:
        text = text.replace("~", "&#126;")
    return text
