"""Read RevMan 5's own file, which is XML."""

import math
import re
from dataclasses import replace
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from metaframe.errors import DataError
from metaframe.io import cells
from metaframe.io.revman import records, vocabulary
from metaframe.io.revman.records import Outcome, Published, ReviewFile, Stated, StudyRow, Subgroup
from metaframe.io.source import decoded

_WANTED = ("COVER_SHEET", "STUDIES_AND_REFERENCES", "ANALYSES_AND_DATA")
_MAX_DEPTH, _MAX_TAGS, _MAX_TAG_BYTES = 100, 2_000_000, 1_000_000


def review_tree(content: bytes | str, encoding: str | None) -> Element:
    """The document's root."""
    # An editor that saves the file as Unicode leaves its declaration as it was, so that is ignored.
    return _parse(decoded(content, encoding).text.encode())


def _parse(text: bytes) -> Element:
    """The parts of the document that are needed. The review's text and figures are not kept."""
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    if text.count(b"<") > _MAX_TAGS:
        raise DataError(f"it has more than {_MAX_TAGS:,} tags, far more than any review.")
    path: list[str] = []
    n_kept = 0

    def kept() -> bool:
        inside_study = "STUDY" in path[:-1]
        return len(path) == 1 or (len(path) > 1 and path[1] in _WANTED and not inside_study)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal n_kept
        if not path and tag != "COCHRANE_REVIEW":
            raise DataError(f"it is XML, but holds <{tag[:40]}> and not a RevMan review.")
        path.append(tag)
        if len(path) > _MAX_DEPTH:
            raise DataError(f"its elements are nested more than {_MAX_DEPTH} deep. It is damaged.")
        if kept():
            records.check_row_count(n_kept := n_kept + 1)
            builder.start(tag, attributes)

    def end(tag: str) -> None:
        if kept():
            builder.end(tag)
        path.pop()

    def refuse_declarations(*_: Any) -> NoReturn:
        raise DataError(
            "it has a DOCTYPE, which can define XML entities that fill the memory or read other "
            "files. RevMan writes none: remove it, or save the review again."
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda words: builder.data(words) if kept() else None
    parser.StartDoctypeDeclHandler = refuse_declarations
    text = text.lstrip()
    try:
        for begin in range(0, len(text), _MAX_TAG_BYTES):
            parser.Parse(text[begin : begin + _MAX_TAG_BYTES])
            # expat reads an unfinished tag again with each piece, which takes quadratic time.
            if parser.CurrentByteIndex < begin - _MAX_TAG_BYTES:
                raise DataError("it has a tag or comment of more than 1 MB. It is damaged.")
    except expat.ExpatError as error:
        raise DataError(f"its XML is damaged ({error}). Save the review again.") from None
    try:
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise DataError(f"it is cut off at line {error.lineno}. Get a whole copy.") from None
    return builder.close()


_KINDS = {"DICH": "counts", "CONT": "means", "IV": "generic", "IPD": "o_e"}
_DATA = {
    **{"e1": "EVENTS_1", "n1": "TOTAL_1", "m1": "MEAN_1", "sd1": "SD_1"},
    **{"e0": "EVENTS_2", "n0": "TOTAL_2", "m0": "MEAN_2", "sd0": "SD_2"},
    **{"y": "ESTIMATE", "se": "SE", "o_e": "O_E", "variance": "VAR", "weight": "WEIGHT"},
    **{"estimate": "EFFECT_SIZE", "conf_low": "CI_START", "conf_high": "CI_END"},
}
_TOTAL = {
    **{"p_value": "P_Z", "q": "CHI2", "i2": "I2", "tau2": "TAU2"},
    **{"subgroup_q": "Q", "subgroup_p": "P_Q"},
}


def read_rm5(content: bytes | str, encoding: str | None) -> ReviewFile:
    """The analyses of a review."""
    root = review_tree(content, encoding)
    studies = {study.get("ID"): study for study in root.iter("STUDY")}
    outcomes = []
    for position, comparison in enumerate(root.iterfind("ANALYSES_AND_DATA/COMPARISON"), start=1):
        found = [element for element in comparison if element.tag.endswith("_OUTCOME")]
        for place, element in enumerate(found, start=1):
            number = f"{_number_of(comparison, position)}.{_number_of(element, place)}"
            try:
                outcomes.append(_outcome(element, number, _text(comparison, "NAME"), studies))
            except DataError as error:
                raise DataError(f"in analysis {number}, {error}") from None
    return ReviewFile(_text(root, "COVER_SHEET/TITLE"), outcomes)


def _outcome(
    element: Element, number: str, comparison: str, studies: dict[Any, Element]
) -> Outcome:
    prefix = element.tag.removesuffix("_OUTCOME")
    measure = element.get("EFFECT_MEASURE") or _text(element, "EFFECT_MEASURE")
    outcome = Outcome(
        number,
        _text(element, "NAME"),
        comparison,
        _stated(element, _KINDS.get(prefix), measure),
        _total(element),
        measure,
        (_text(element, "GROUP_LABEL_1"), _text(element, "GROUP_LABEL_2")),
        (_text(element, "GRAPH_LABEL_1"), _text(element, "GRAPH_LABEL_2")),
    )
    if prefix not in _KINDS:
        # An "other data" outcome is a table of free text.
        return replace(outcome, published=None)
    outcome.rows = [_row(row, 0, studies) for row in element.iterfind(f"{prefix}_DATA")]
    for place, group in enumerate(element.iterfind(f"{prefix}_SUBGROUP"), start=1):
        if (index := _number_of(group, place)) in outcome.subgroups:
            raise DataError(f"two subgroups have the number {index}. Save the review again.")
        outcome.subgroups[index] = Subgroup(_text(group, "NAME"), _total(group))
        outcome.rows += [_row(row, index, studies) for row in group.iterfind(f"{prefix}_DATA")]
    if prefix == "IV" and all(math.isnan(row.y) for row in outcome.rows):
        # Without the entered values, the stored results are the data.
        outcome.rows = [row._replace(y=row.estimate) for row in outcome.rows]
        natural = tuple(form.removeprefix("log_") for form in outcome.stated.forms)
        outcome.stated = replace(outcome.stated, forms=tuple(dict.fromkeys(natural)))
    return outcome


def _stated(element: Element, kind: str | None, measure: str) -> Stated:
    def flag(name: str) -> bool | None:
        return vocabulary.meaning(element.get(name, ""), vocabulary.YES_OR_NO)

    method = vocabulary.meaning(element.get("METHOD", ""), vocabulary.METHODS)
    return Stated(
        forms=vocabulary.forms(kind, measure, method, flag("LOG_DATA")),
        swapped=bool(flag("SWAP_EVENTS")),
        method=method,
        random=flag("RANDOM"),
        tau2="DL",
        hartung_knapp=False,
        totals=vocabulary.meaning(element.get("TOTALS", ""), vocabulary.TOTALS),
        level=vocabulary.level(element.get("CI_TOTAL", "")),
        study_level=vocabulary.level(element.get("CI_STUDY", "")),
    )


def _total(element: Element) -> Published | None:
    limits = (_value(element, name) for name in ("EFFECT_SIZE", "CI_START", "CI_END"))
    others = {field: _value(element, name) for field, name in _TOTAL.items()}
    return records.stored_total(*limits, **others)


def _row(element: Element, subgroup: int, studies: dict[Any, Element]) -> StudyRow:
    identifier = element.get("STUDY_ID", "")
    study = studies.get(identifier, element)
    # An identifier is the study's name, with a hyphen for a space and _x002d_ for a hyphen.
    spelt = identifier.removeprefix("STD-").replace("-", " ").replace("_x002d_", "-")
    year = cells.read_number(study.get("YEAR", "").strip(), ".") or math.nan
    values: dict[str, Any] = {field: _value(element, name) for field, name in _DATA.items()}
    return StudyRow(cells.trim(study.get("NAME", spelt)), subgroup, year=year, **values)


def _value(element: Element, name: str) -> float:
    text = element.get(name, "").strip()
    try:
        return float(text or "nan")
    except ValueError:
        where = f" of study '{element.get('STUDY_ID')}'" * ("STUDY_ID" in element.attrib)
        raise DataError(f"{name}{where} is '{text[:40]}', which is not a number.") from None


def _number_of(element: Element, position: int) -> int:
    text = element.get("NO", "").strip()
    return int(text) if re.fullmatch("[1-9][0-9]{0,8}", text) else position


def _text(element: Element, path: str) -> str:
    found = element.find(path)
    return "" if found is None else cells.trim(" ".join("".join(found.itertext()).split()))
