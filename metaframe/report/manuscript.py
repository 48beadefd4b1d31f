"""A report as a paper's results and methods, with all that is technical in an appendix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from metaframe._support.options import check_choice
from metaframe.errors import ArgumentTypeError
from metaframe.report import journal, readers
from metaframe.report.blocks import Block, Paragraph, Statement, Table
from metaframe.report.figures import Picture, named
from metaframe.report.included import included_studies
from metaframe.report.methods import Account, describe_several, headline
from metaframe.report.page import Page, provenance, versions
from metaframe.report.paper import Code, Items, Lead, Paper, Part, Section
from metaframe.report.results import rows_derived, rows_dropped, rows_used
from metaframe.report.subject import Subject, as_heading
from metaframe.report.summary import Summarised

_KICKER = "Meta-analysis report"
_BIAS = "Risk of bias in each domain"
_SCRIPT = "This script makes the report again. For HTML, end the file's name in .html."
_NO_SCRIPT = "No script can be given, since it is not known how some of these results were made."


@dataclass(frozen=True)
class Outcome:
    """One outcome of a report. `asked` holds further results, and the kinds of further plots."""

    page: Page
    subject: Subject
    asked: Sequence[Any] = ()

    def __post_init__(self) -> None:
        for each in self.asked:
            if isinstance(each, str):
                check_choice("include", each, self.page.on_request)
            elif not isinstance(each, Summarised):
                raise ArgumentTypeError(
                    "include= takes a list of results such as fit.absolute(), or of plots' kinds "
                    f"such as 'funnel'; got {type(each).__name__}."
                )
        arms = self.subject.arms or self.page.data.arm_names
        object.__setattr__(self, "subject", replace(self.subject, arms=arms))

    @property
    def extras(self) -> list[Summarised]:
        """The further results of the body. One that was asked for replaces the design's own."""
        own = [each for each in self.asked if not isinstance(each, str)]
        kinds = {type(each) for each in own}
        return [each for each in self.page.extras if type(each) not in kinds] + own

    @property
    def supplements(self) -> list[Summarised]:
        """The further results of the appendix, without those that the body has."""
        kinds = {type(each) for each in self.extras}
        return [each for each in self.page.supplements if type(each) not in kinds]

    @property
    def sentence(self) -> str:
        """The result."""
        page = self.page
        return headline(page.finding, page.data, page.level, self.subject) if page.finding else ""

    def caption(self, text: str) -> str:
        """A caption that names the outcome."""
        name = self.subject.outcome
        return f"{as_heading(name)}. {text}" if name else text


def paper_of_one(outcome: Outcome, columns: Any, script: str | None) -> Paper:
    """The report of one model."""
    subject = outcome.subject
    title = outcome.page.summary.title
    if subject.outcome:
        compared = " against ".join(subject.arms or ())
        title = as_heading(": ".join(filter(None, [subject.outcome, compared])))
    sections = [
        _studies([outcome], columns),
        _results(outcome, "Results"),
        *_methods([outcome], ()),
    ]
    return Paper(title, _KICKER, sections, outcome.sentence, appendix=_appendix([outcome], script))


def paper_of_several(
    title: str,
    findings: Section,
    outcomes: Sequence[Outcome],
    statements: Sequence[Statement],
    supplement: Section,
    columns: Any,
    script: str | None,
) -> Paper:
    """The report of a review. `statements` are methods that belong to no one outcome."""
    results = [_results(each, as_heading(each.subject.outcome or "")) for each in outcomes]
    sections = [
        findings,
        _studies(outcomes, columns),
        Section("Results", sections=results),
        *_methods(outcomes, statements),
    ]
    appendix = [supplement, *_appendix(outcomes, script)]
    return Paper(title, _KICKER, sections, landscape=True, appendix=appendix)


def _studies(outcomes: Sequence[Outcome], columns: Any) -> Section:
    data = {each.subject.outcome or "": each.page.data for each in outcomes}
    first = outcomes[0]
    parts: list[Part] = [*included_studies(data, first.subject.arm_headings, columns)]
    for each in outcomes:
        has_lights = each.page.data.effect_rows is not None
        # Several outcomes each have their own judgements, beside their forest plots if they can.
        if each.subject.risk_of_bias and each.page.bias_bars:
            bars = partial(each.page.bias_bars, each.subject.risk_of_bias)
            if len(outcomes) == 1:
                parts.append(Picture(_BIAS, bars))
            elif not has_lights:
                parts.append(Picture(each.caption(_BIAS), bars))
    return Section("Included studies", parts)


def _results(outcome: Outcome, heading: str) -> Section:
    page = outcome.page
    remarks = list(page.finding.remarks) if page.finding else []
    plots = dict(page.figures)
    plain_forest = page.on_request["forest"][0] if "forest" in page.on_request else ""
    own_sections = []
    for extra in outcome.extras:
        if sentence := extra._sentence():
            remarks.append(sentence)
            continue
        section = _extra(extra, outcome)
        if page.finding and plain_forest in plots and (fuller := extra._forest_of(page.finding)):
            del plots[plain_forest]
            plots = {**fuller, **plots}
            texts = [part for part in section.parts if not isinstance(part, Picture)]
            section = replace(section, parts=texts)
        own_sections.append(section)
    limits = [*readers.left_out(page.data), *readers.cautions(page.warnings)]
    plots.update(page.on_request[kind] for kind in outcome.asked if isinstance(kind, str))
    parts: list[Part] = [Lead(outcome.sentence, journal.sentences(remarks))]
    if limits:
        parts.append(Paragraph(journal.sentences(limits)))
    parts += [readers.in_print(table, "Results") for table in page.results]
    parts += [Picture(caption, draw, optional=True) for caption, draw in plots.items()]
    return Section(heading, [_of_outcome(part, outcome) for part in parts], own_sections)


def _extra(extra: Summarised, outcome: Outcome) -> Section:
    section = extra._section()
    parts: list[Part] = []
    # The main result's notes stand in the appendix.
    known = [each for each in outcome.page.summary.blocks if isinstance(each, Paragraph)]
    for part in section.parts:
        if isinstance(part, Paragraph) and part in known:
            continue
        if isinstance(part, Block):
            parts += readers.blocks([part], outcome.page.data, section.heading)
        else:
            parts.append(part)
    if any(isinstance(part, Picture) for part in parts):
        # The figure has the same results, under the methods' names in words.
        parts = [part for part in parts if not _names_strategies(part)]
    return replace(section, parts=[_of_outcome(part, outcome) for part in parts])


def _names_strategies(part: Part) -> bool:
    return isinstance(part, Table) and any("()" in cell for row in part.rows for cell in row)


def _of_outcome(part: Part, outcome: Outcome, caption: str = "") -> Part:
    if isinstance(part, Picture):
        part = named(part, len(outcome.page.data.rows), outcome.subject)
    if isinstance(part, Picture | Table):
        return replace(part, caption=outcome.caption(part.caption or caption))
    return part


def _methods(outcomes: Sequence[Outcome], statements: Sequence[Statement]) -> list[Section]:
    accounts = []
    for each in outcomes:
        page = each.page
        own = [*page.statements]
        for extra in (*each.extras, *each.supplements):
            own += extra._methods()
        accounts.append(
            Account(page.data, page.methods, page.level, page.design, each.subject, own)
        )
    paragraphs, references = describe_several(accounts, statements)
    texts = [Paragraph(readers.without_operators(text)) for text in paragraphs]
    return [Section("Methods", [*texts, Items(references, numbered=True)])]


def _appendix(outcomes: Sequence[Outcome], script: str | None) -> list[Section]:
    by_heading: dict[str, list[Section]] = {}
    for outcome in outcomes:
        for heading, blocks in _records(outcome).items():
            parts = [_of_outcome(block, outcome, heading) for block in blocks]
            name = as_heading(outcome.subject.outcome or "")
            by_heading.setdefault(heading, []).append(Section(name, parts))
    sections = [
        Section(heading, each[0].parts) if len(outcomes) == 1 else Section(heading, sections=each)
        for heading, each in by_heading.items()
    ]
    code: list[Part] = [Paragraph(_SCRIPT), Code(script)] if script else [Paragraph(_NO_SCRIPT)]
    return [*sections, Section("Script", code), Section("Software", [Paragraph(f"{versions()}.")])]


def _records(outcome: Outcome) -> Mapping[str, Sequence[Part]]:
    page, data = outcome.page, outcome.page.data
    warnings = list(dict.fromkeys(page.warnings))
    repeated = [Paragraph(f"Warning: {text}") for text in warnings]
    further: list[Part] = []
    for extra in outcome.supplements:
        section = extra._section()
        further += [_captioned(part, section.heading) for part in section.parts]
    # The body leaves out a further result's remarks if they name code.
    for extra in outcome.extras:
        if extra._sentence():
            continue
        summary = extra.summary()
        further += [
            Paragraph(f"{summary.title}. {block.text}")
            for block in summary.blocks
            if isinstance(block, Paragraph) and readers.has_code(block.text)
            if block not in repeated
        ]
    return {
        "Warnings": [Items(warnings)] if warnings else [],
        "Full results": [block for block in page.summary.blocks if block not in repeated],
        "Variance components": page.components,
        "Further results": further,
        "Data used": rows_used(data, outcome.subject.arm_headings),
        "Derived values": rows_derived(data),
        "Rows dropped": rows_dropped(data),
        "Strategy and seed": [provenance(page)],
    }


def _captioned(part: Part, caption: str) -> Part:
    return replace(part, caption=part.caption or caption) if isinstance(part, Table) else part
