"""What the summaries of a fit and of a comparison say."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from metaframe import wording
from metaframe.report.blocks import Block, Facts, Paragraph, Table
from metaframe.report.summary import Summary

if TYPE_CHECKING:
    from metaframe.comparison import Comparison
    from metaframe.formula.data import ModelData
    from metaframe.inference.fit import Fit


def summarise_fit(fit: Fit) -> Summary:
    """What is estimated, on what assumption, from what data, and the result."""
    data = fit.data
    facts = [
        *data_facts(data),
        ("Estimand", fit.estimand),
        ("Guarantee", fit.guarantee),
        ("Assumption", fit.assumption),
    ]
    table = _coefficient_table(fit) if data.has_moderators else _overall_table(fit)
    details = fit.details()
    blocks: list[Block] = [Facts(facts), table, *([Facts(details)] if details else [])]
    blocks += fit.extra_blocks()
    return Summary(fit.title or fit.inference.label, blocks + remarks(fit.notes(), fit.warnings))


def summarise_comparison(comparison: Comparison) -> Summary:
    """The strategies' results grouped by estimand, then their assumptions."""
    data, table = comparison.data, comparison.tidy()
    rows = []
    for estimand, group in table.groupby("estimand", sort=False):
        rows += [
            [estimand if i == 0 else "", row.method, row.guarantee, *result_cells(row, data)]
            for i, row in enumerate(group.itertuples())
        ]
    header = ["Estimand", "Method", "Guarantee", *result_header(data, comparison.level)]
    methods: dict[str, list[str]] = {}
    for fit in comparison.fits:
        methods.setdefault(fit.assumption, []).append(fit.inference.label)
    blocks: list[Block] = [Facts(data_facts(data)), Table(header, rows, text_columns=3)]
    if table["estimand"].nunique() > 1:
        blocks.append(Paragraph("Intervals for different estimands answer different questions."))
    blocks += [Paragraph(f"{wording.listing(names)}: {text}") for text, names in methods.items()]
    notes = [note for fit in comparison.fits for note in fit.notes()] + list(comparison.skipped)
    return Summary("Comparison of methods", blocks + remarks(notes, comparison.warnings))


def data_facts(data: ModelData) -> list[tuple[str, str]]:
    """The formula, the studies given and used, and the scale."""
    scale = f"{data.measure_label}, as given"
    if data.scale.name != "identity":
        reported = "and reported on" if data.has_moderators else "on"
        scale = f"{data.measure_label}, analysed {reported} the {data.scale.name} scale"
    return [
        ("Formula", data.formula),
        ("Studies", f"{data.k:,} used of {data.n_given:,} given"),
        *data.facts(),
        ("Scale", scale),
    ]


def result_header(data: ModelData, level: float) -> list[str]:
    """Headings for an estimate on the natural scale, its interval and its p-value."""
    header = [wording.sentence_case(data.measure_label), f"{wording.percent(level)} CI"]
    return header if data.scale.null is None else [*header, f"p (vs {data.scale.null:g})"]


def result_cells(row: pd.Series, data: ModelData) -> list[str]:
    """The cells under `result_header`, from a row of a tidy table."""
    cells = [wording.number(row.estimate), wording.interval(row.conf_low, row.conf_high)]
    return cells if data.scale.null is None else [*cells, wording.p_value(row.p_value)]


def remarks(notes: Iterable[str], warnings: Iterable[str]) -> list[Block]:
    """Notes and warnings as paragraphs, each once."""
    lines = [*(f"Note: {note}" for note in notes), *(f"Warning: {text}" for text in warnings)]
    return [Paragraph(line) for line in dict.fromkeys(lines)]


def _overall_table(fit: Fit) -> Table:
    rows = [
        result_cells(row, fit.data)
        for row in fit.tidy(transform=True).itertuples()
        if row.term == fit.term
    ]
    return Table(result_header(fit.data, fit.level), rows, text_columns=0)


def _coefficient_table(fit: Fit) -> Table:
    header = ["Term", "Estimate", "SE", "Statistic", f"{wording.percent(fit.level)} CI", "p"]
    rows = [
        [
            row.term,
            *map(wording.number, (row.estimate, row.std_error, row.statistic)),
            wording.interval(row.conf_low, row.conf_high),
            wording.p_value(row.p_value),
        ]
        for row in fit.tidy().itertuples()
    ]
    return Table(header, rows)
