"""A whole report as plain records, and its HTML: one page that needs no other file or network."""

import html
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from metaframe.report.blocks import Block, Paragraph, Table
from metaframe.report.figures import Picture, html_picture
from metaframe.report.formats import html_blocks, html_text

STYLE = """
:root { color-scheme: light dark; --ink: #222; --paper: #fff; --soft: #555; --accent: #1f5c99;
  --rule: #ccc; --faint: #e8e8e8; --alert: #fdf4ec; }
@media screen and (prefers-color-scheme: dark) {
  :root { --ink: #e6e6e6; --paper: #16181b; --soft: #b0b0b0; --accent: #8cbcee; --rule: #555;
    --faint: #303338; --alert: #33241a; }
}
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: var(--ink);
  background: var(--paper); max-width: 60rem; margin: 2.5rem auto; padding: 0 1.25rem; }
header p { margin: 0; color: var(--soft); }
h1 { font-size: 1.7em; line-height: 1.2; margin: 0.1em 0 0; }
h2 { font-size: 1.2em; color: var(--accent); border-bottom: 1px solid var(--rule);
  margin: 1.8em 0 0.6em; }
h3 { font-size: 1.05em; margin: 1.5em 0 0.4em; }
#finding { font-size: 1.15em; }
h1, p, li, .facts td { overflow-wrap: anywhere; }
section { overflow-x: auto; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.6em; vertical-align: top; }
tr > :first-child { padding-left: 0; }
thead th { border-top: 1.5px solid; border-bottom: 1px solid; vertical-align: bottom; }
tbody td { border-bottom: 1px solid var(--faint); }
td[style$="right"] { white-space: nowrap; }
.facts td { border: 0; }
.facts th { width: 10em; font-weight: 600; }
figure { margin: 1.5em 0; }
img { display: block; max-width: 100%; }
figcaption, caption { font-size: 0.9em; font-weight: 600; text-align: left; padding: 0.4em 0; }
table:has(caption) { min-width: 30em; }
.note { font-size: 0.85em; margin: 0.2em 0; }
pre { font-size: 0.8em; white-space: pre-wrap; overflow-wrap: anywhere; }
#warnings ul { margin: 0; padding: 0.6em 1em 0.6em 2em; background: var(--alert);
  border-left: 4px solid #c2571a; }
#methods ol { font-size: 0.9em; }
@page { margin: 18mm; }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; }
  section { overflow-x: visible; }
  th, td { padding: 0.15em 0.45em; }
  h2 { break-after: avoid; }
  tr, li, figure { break-inside: avoid; }
  #appendix { break-before: page; }
}
"""


@dataclass(frozen=True)
class Items:
    """A list with bullets, or with numbers."""

    texts: Sequence[str]
    numbered: bool = False


@dataclass(frozen=True)
class Code:
    """A script, with its lines as they are."""

    text: str


@dataclass(frozen=True)
class Lead:
    """A paragraph whose first sentence, `text`, cites the tables and figures of its section."""

    text: str
    rest: str = ""


Part = Block | Items | Picture | Code | Lead


@dataclass(frozen=True)
class Section:
    """A heading, its parts, and the sections under it. One with neither is left out."""

    heading: str
    parts: Sequence[Part] = ()
    sections: Sequence["Section"] = ()

    @property
    def is_empty(self) -> bool:
        """Whether nothing stands under the heading."""
        return not self.parts and all(inner.is_empty for inner in self.sections)


@dataclass(frozen=True)
class Paper:
    """A report. `kicker` goes with the title, and `opening` below it.

    With `landscape`, the first section is on turned pages.
    """

    title: str
    kicker: str
    sections: Sequence[Section]
    opening: str = ""
    landscape: bool = False
    appendix: Sequence[Section] = ()


def numbered(paper: Paper) -> Paper:
    """The report with a number in each caption. Those of the appendix start again, from A1."""
    in_body: Counter[str] = Counter()
    in_appendix: Counter[str] = Counter()
    return replace(
        paper,
        sections=[_numbered(section, in_body, "") for section in paper.sections],
        appendix=[_numbered(section, in_appendix, "A") for section in paper.appendix],
    )


def _numbered(section: Section, counts: Counter[str], prefix: str) -> Section:
    parts, names = [], []
    for part in section.parts:
        if isinstance(part, Table | Picture) and part.caption:
            noun = "Table" if isinstance(part, Table) else "Figure"
            counts[noun] += 1
            names.append(f"{noun} {prefix}{counts[noun]}")
            part = replace(part, caption=f"{names[-1]}. {part.caption}")
        parts.append(part)
    parts = [_citing(part, names) if isinstance(part, Lead) else part for part in parts]
    inner = [_numbered(each, counts, prefix) for each in section.sections]
    return Section(section.heading, parts, inner)


def _citing(lead: Lead, names: Sequence[str]) -> Paragraph:
    text = lead.text
    if text.endswith(").") and names:
        text = f"{text[:-2]}; {', '.join(names)})."
    elif text and names:
        text = f"{text.removesuffix('.')} ({', '.join(names)})."
    return Paragraph(f"{text} {lead.rest}".strip())


def as_html(paper: Paper) -> str:
    """The page."""
    paper = numbered(paper)
    bodies = {section.heading: _body(section, 3) for section in paper.sections}
    bodies["Appendix"] = "\n".join(
        f'<section id="{_anchor(section.heading)}">\n<h3>{html_text(section.heading)}</h3>\n'
        f"{_body(section, 4)}\n</section>"
        for section in paper.appendix
        if not section.is_empty
    )
    wide = "body { max-width: 76rem; }" if paper.landscape else ""
    names = f"Meta-analysis: {paper.title}", paper.kicker, paper.title
    return html_page(*names, bodies, paper.opening, wide)


def _anchor(heading: str) -> str:
    return html_text(heading.lower().replace(" ", "-"))


def _body(section: Section, depth: int) -> str:
    parts = [*map(_part, section.parts)]
    for inner in section.sections:
        if body := _body(inner, depth + 1):
            parts.append(f"<h{depth}>{html_text(inner.heading)}</h{depth}>\n{body}")
    return "\n".join(filter(None, parts))


def _part(part: Part) -> str:
    if isinstance(part, Picture):
        return html_picture(part)
    if isinstance(part, Items):
        return html_list("ol" if part.numbered else "ul", part.texts)
    if isinstance(part, Code):
        return f"<pre>{html.escape(part.text)}</pre>"
    return html_blocks([_citing(part, []) if isinstance(part, Lead) else part])


def html_page(
    tab_title: str,
    kicker: str,
    title: str,
    sections: Mapping[str, str],
    opening: str = "",
    extra_style: str = "",
) -> str:
    """A whole page. Only the sections' bodies are HTML. An empty section is left out."""
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html_text(tab_title)}</title>",
        f"<style>{STYLE}{extra_style}</style>",
        "</head>",
        "<body>",
        f"<header><p>{html_text(kicker)}</p><h1>{html_text(title)}</h1></header>",
        f'<p id="finding">{html_text(opening)}</p>' * bool(opening),
        *(
            f'<section id="{_anchor(heading)}">\n<h2>{html_text(heading)}</h2>\n{body}\n</section>'
            for heading, body in sections.items()
            if body
        ),
        "</body>",
        "</html>\n",
    ]
    return "\n".join(lines)


def html_list(tag: str, texts: Sequence[str]) -> str:
    """A list of kind "ul" or "ol", or nothing if there are no texts."""
    items = "".join(f"<li>{html_text(text)}</li>\n" for text in texts)
    return f"<{tag}>\n{items}</{tag}>" if texts else ""
