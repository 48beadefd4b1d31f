"""Warnings and summaries as a paper has them: without code, and without advice to the analyst."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from metaframe._support import wording
from metaframe.data.base import ModelData
from metaframe.errors import code_of
from metaframe.report import journal
from metaframe.report.blocks import Block, Facts, Paragraph, Table
from metaframe.report.results import data_facts

_CODE = re.compile(r"[A-Za-z]\w+\((?!\d{4})|\w=\S|\w=$|`|\b(model|fit)\.\w| ~ ")
_ADVICE = re.compile(
    r"(If .*, |For .*, |To .*, )?(add|check|correct|fill|fit|give|keep|leave|merge|prefer|raise"
    r"|read|remove|report|show|spell|type|use|write)\b",
    re.IGNORECASE,
)
_SENTENCE_END = re.compile(r"(?<=[.?])(?<!\bal\.) (?=[A-Z“'τ]|model\.|fit\.)")
_NAMED_STRATEGIES = re.compile(r"^[^:]*\w\([^:]*\): ")
# A reader has not seen the sheet, and so does not know its columns.
_CELLS = re.compile(r"^(In study '.*?'), '[^']*' is [^:]*?( \(see also .*?\))?: (?=this )")
_OPERATORS = {
    "==": "was",
    "!=": "was not",
    ">=": "was at least",
    "<=": "was at most",
    "&": "and",
    "|": "or",
}
_OPERATOR = re.compile(r" ?(==|!=|>=|<=) ?| ([&|]) ")
# These speak of the file or the call. `left_out` says what a reader needs of dropped rows.
_FOR_THE_ANALYST = ("dropped-rows", "reading", "low-level", "total-row")
# What stands for a warning whose own account of the problem names code.
_BY_CODE = {
    "sparse-counts": "Events were rare, so this interval may be too narrow.",
    "may-undercover": "With these studies this interval may be too narrow.",
    "tau-contradicted": "The studies differ more than the analysis assumes, so this interval may "
    "be too narrow.",
    "prior-contradicted": "The studies differ more than the prior expects.",
    "unbounded": "These data put no bound on the effect.",
    "few-draws": "The limits rest on too few random draws to be precise.",
    "control-guessed": "The control arm was identified by its name.",
}
_SEE_APPENDIX = "A technical warning about this analysis is in the appendix."
_OF_THE_METHODS = ("Estimand", "Guarantee", "Assumption", "Formula", "Scale", "Studies")


def has_code(text: str) -> bool:
    """Whether text has a call, an option or a formula in it."""
    return _CODE.search(text) is not None


def without_operators(text: str) -> str:
    """Text with any condition's operators as words."""
    return _OPERATOR.sub(lambda found: f" {_OPERATORS[found[1] or found[2]]} ", text)


def _sentences(text: str) -> list[str]:
    return _SENTENCE_END.split(without_operators(text))


def _for_a_reader(sentences: Sequence[str]) -> str:
    kept = [each for each in sentences if not has_code(each) and not _ADVICE.match(each)]
    return journal.round_p_clauses(" ".join(kept))


def cautions(warnings: Iterable[str]) -> list[str]:
    """What a reader must know of each warning. The appendix has them word for word."""
    found = []
    for warning in warnings:
        code = code_of(warning)
        if code in _FOR_THE_ANALYST:
            continue
        sentences = _sentences(_CELLS.sub(r"\1\2, ", _NAMED_STRATEGIES.sub("", warning)))
        if has_code(sentences[0]):
            found.append(_BY_CODE.get(code, _SEE_APPENDIX))
        else:
            found.append(_for_a_reader(sentences) or _SEE_APPENDIX)
    return list(dict.fromkeys(found))


def left_out(data: ModelData) -> list[str]:
    """A sentence for each reason why studies were left out, and one for parts of studies."""
    used = set(data.labels)
    studies: dict[str, dict[str, None]] = {}
    for entry in data.dropped:
        if entry.study not in used:
            studies.setdefault(_reason(entry.reason), {})[entry.study] = None
    found = [
        f"We left out {wording.listing(names)} ({reason})." for reason, names in studies.items()
    ]
    if parts := [entry.study for entry in data.dropped if entry.study in used]:
        unit = ("entry", "entries") if data.people is None else ("participant", "participants")
        where = wording.listing(dict.fromkeys(parts))
        found.append(
            f"We left out {wording.count(len(parts), *unit)} of {where}, for lack of data."
        )
    return found


def _reason(text: str) -> str:
    if text.startswith("no value"):
        return "the data needed were not available"
    return "see the appendix" if has_code(text) else text


def blocks(summary: Sequence[Block], data: ModelData | None, title: str) -> list[Block]:
    """A summary's own tables and remarks. What it says of the data is said elsewhere."""
    known = set(_OF_THE_METHODS)
    repeated = set()
    if data is not None:
        known |= {label for label, _ in data_facts(data)}
        repeated = {f"{kind}: {text}" for text in data.warnings for kind in ("Note", "Warning")}
    found: list[Block] = []
    for block in summary:
        if isinstance(block, Table):
            found.append(in_print(block, title))
        elif isinstance(block, Facts):
            lines = [_line(label, text) for label, text in block.rows if label not in known]
            found.append(Paragraph(journal.sentences(lines)))
        elif block.text.startswith("Warning: ") and block.text not in repeated:
            found.append(Paragraph(" ".join(cautions([block.text.removeprefix("Warning: ")]))))
        elif block.text not in repeated:
            found.append(Paragraph(_for_a_reader(_sentences(block.text.removeprefix("Note: ")))))
    return [block for block in found if block != Paragraph("")]


def _line(label: str, text: str) -> str:
    kept = _for_a_reader(_sentences(text))
    return f"{label}: {wording.typeset(kept).removesuffix('.')}." if kept else ""


def in_print(table: Table, caption: str) -> Table:
    """A table with a caption, and with its numbers as a journal prints them."""
    tested = [heading.partition(" ")[0].rstrip(",") == "p" for heading in table.header]
    rows = [
        [
            journal.round_p_cell(cell) if is_p else journal.printed(cell)
            for cell, is_p in zip(row, tested, strict=True)
        ]
        for row in table.rows
    ]
    first = table.text_columns
    rows = [[*row[:first], *map(wording.typeset, row[first:])] for row in rows]
    notes = [text for note in table.notes if (text := _for_a_reader(_sentences(note)))]
    return replace(table, rows=rows, caption=table.caption or caption, notes=notes)
