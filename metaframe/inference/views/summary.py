"""What the summary of a fit says, and its row in a comparison."""

from __future__ import annotations

import math
from collections.abc import Iterable

import pandas as pd

from metaframe._support import wording
from metaframe.inference.result import Result
from metaframe.report.blocks import Block, Facts, Paragraph, Table
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summary

_COLUMNS = ("method", "estimand", "guarantee", "estimate", "conf_low", "conf_high", "p_value")


def summarise_fit(fit: Result) -> Summary:
    """What is estimated, on what assumption, from what data, and the result."""
    data = fit.data
    facts = [
        *data_facts(data),
        ("Estimand", fit.estimand),
        ("Guarantee", fit.guarantee),
        ("Assumption", fit.assumption),
    ]
    table = _coefficient_table(fit) if data.has_moderators else _effect_table(fit)
    details = fit.details()
    blocks: list[Block] = [Facts(facts), table, *([Facts(details)] if details else [])]
    blocks += fit.extra_blocks()
    return Summary(fit.title or fit.inference.label, blocks + remarks(fit.notes(), fit.warnings))


def brief_summary(fit: Result) -> Summary:
    """The result, what it estimates, its guarantee and its warnings: what a bare fit shows."""
    data = fit.data
    size = getattr(data, "size_in_words", wording.count(data.k))
    about = Paragraph(f"{wording.sentence_case(fit.estimand)}, from {size}; {fit.guarantee}.")
    table = _coefficient_table(fit) if data.has_moderators else _effect_table(fit)
    return Summary(fit.title or fit.method_name, [about, table, *remarks([], fit.warnings)])


def overall_table(fits: Iterable[Result]) -> pd.DataFrame:
    """One row for each fit's overall effect, on the natural scale."""
    rows = [
        (
            fit.inference.label,
            fit.estimand,
            fit.guarantee,
            fit.estimate,
            *fit.conf_int(),
            math.nan if fit.data.scale.null is None else fit.pvalue(),
        )
        for fit in fits
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _effect_table(fit: Result) -> Table:
    rows = [
        result_cells(row, fit.data)
        for row in fit.tidy(transform=True).itertuples()
        if row.term == fit.term
    ]
    return Table(
        result_header(fit.data, fit.level, wording.interval_name(fit.guarantee)),
        rows,
        text_columns=0,
    )


def _coefficient_table(fit: Result) -> Table:
    interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
    header = ["Term", "Estimate", "SE", "Statistic", interval, "p"]
    rows = [
        [
            row.term,
            wording.result(row.estimate, row.conf_low, row.conf_high, 0.0)[0],
            *map(wording.number, (row.std_error, row.statistic)),
            wording.interval(row.conf_low, row.conf_high, 0.0),
            wording.p_value(row.p_value),
        ]
        for row in fit.tidy().itertuples()
    ]
    return Table(header, rows)
