"""What the summary and the report say of a fit, and its row in a comparison."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.monte_carlo import error_lines, undecided_notes
from metaframe.core.strategy import Inference
from metaframe.core.views.spread import (
    prediction_lender,
    predicts,
    spread_sentences,
    spread_statements,
)
from metaframe.core.width import width_notes
from metaframe.data.design import INTERCEPT
from metaframe.errors import NotApplicableError
from metaframe.report import journal
from metaframe.report.blocks import Block, Facts, Paragraph, Statement, Table
from metaframe.report.figures import Figures, Labelled
from metaframe.report.methods import MOST_IN_A_SENTENCE, Effect, Finding, Method
from metaframe.report.page import Page
from metaframe.report.results import data_facts, remarks, result_cells, result_header
from metaframe.report.summary import Summary

_COLUMNS = ("method", "estimand", "guarantee", "estimate", "conf_low", "conf_high", "p_value")
_OTHERS = "Under other assumptions"
# Under that heading, so many results stand side by side; more get a line each.
_MOST_BESIDE = 2
_MOST_BELOW = 12


def summarise_fit(fit: Fit) -> Summary:
    """The result; then what it estimates, on what assumption, and from what data."""
    data = fit.data
    facts = [
        *data_facts(data),
        ("Estimand", fit.estimand),
        ("Guarantee", fit.guarantee),
        ("Assumption", fit.assumption),
    ]
    table = _result_table(fit)
    details = fit.details()
    if predicts(fit) and not any(label.startswith("Prediction interval") for label, _ in details):
        details = [*details, *prediction_lines(fit)]
    details = [*details, *error_lines(fit)]
    blocks: list[Block] = [table, *_other_assumptions(fit), *([Facts(details)] if details else [])]
    blocks += [*fit.extra_blocks(), Facts(facts)]
    notes = [*undecided_notes(fit), *width_notes(fit), *fit.notes()]
    return Summary(fit.title or fit.inference.label, blocks + remarks(notes, fit.warnings))


def prediction_lines(fit: Fit) -> list[tuple[str, str]]:
    """The summary's line on a new study's true effect, with the method if that is borrowed."""
    if not fit.data.has_one_target or fit.estimand == Estimand.COMMON:
        return []
    rule = fit.prediction_rule(fit.data.targets[0])
    if rule is None:
        return []
    meaning = f"{wording.percent(fit.level)}, a new study's true effect"
    if rule[0] is not fit.whole:
        meaning += f"; {rule[0].method_name}"
    return [("Prediction interval", f"{wording.interval(*fit.prediction_interval())} ({meaning})")]


def _other_assumptions(fit: Fit) -> list[Block]:
    """Beside a result that we chose, a line for what it would be under each other assumption."""
    others = fit.asked.alternatives(fit) if fit.whole is fit else []
    if not others:
        return []
    if fit.data.has_one_target:
        header = ["Estimate", f"{wording.percent(fit.level)} interval"]
        rows = [[heading, *_cells_of(other[other.term])] for heading, other in others]
        return [Table([_OTHERS, *header], rows)]
    names = _shown_beside(fit, [other for _, other in others])
    headings = [heading for heading, _ in others]
    cells = {
        name: [" ".join(_cells_of(other[name])) for _, other in others]
        for name in names[:_MOST_BELOW]
    }
    if len(names) <= _MOST_BESIDE:
        rows = [list(row) for row in zip(headings, *cells.values(), strict=True)]
        return [Table([_OTHERS, *names], rows)]
    notes = []
    if len(names) > len(cells):
        notes.append(f"These are the first {len(cells)} of {len(names):,} results.")
    return [Table([_OTHERS, *headings], [[name, *cells[name]] for name in cells], notes=notes)]


def _cells_of(fit: Fit) -> list[str]:
    estimate, low, high = wording.result(fit.estimate, *fit.conf_int(), fit.data.scale.null)
    return [estimate, f"[{low}, {high}]"]


def _shown_beside(fit: Fit, others: Sequence[Fit]) -> list[str]:
    """The targets that every fit has."""
    names = [target.name for target in fit.data.listed_targets if target.name != INTERCEPT]
    for other in others:
        known = {target.name for target in other.data.listed_targets}
        names = [name for name in names if name in known]
    return names


def brief_summary(fit: Fit) -> Summary:
    """The result, what it estimates, its guarantee and its warnings: what a bare fit shows."""
    data = fit.data
    size = data.size_in_words
    about = Paragraph(f"{wording.sentence_case(fit.estimand)}, from {size}; {fit.guarantee}.")
    table = _result_table(fit)
    return Summary(
        fit.title or fit.method_name,
        [about, table, *remarks(undecided_notes(fit) + width_notes(fit), fit.warnings)],
    )


def overall_table(fits: Sequence[Fit]) -> pd.DataFrame:
    """One row for each fit's effect on the natural scale; of several, one for each ``target``."""
    each = [fit[name] for name in _main_names(fits[0]) for fit in fits]
    rows = [
        (
            fit.inference.label,
            fit.estimand,
            fit.guarantee,
            fit.estimate,
            *fit.conf_int(),
            math.nan if fit.data.scale.null is None else fit.pvalue(),
        )
        for fit in each
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    if not fits[0].data.has_one_target:
        table.insert(0, "target", [fit.term for fit in each])
    return table


def export_table(fit: Fit) -> pd.DataFrame:
    """The rows of a fit's CSV and JSON."""
    if fit.data.lists_coefficients:
        return fit.tidy().assign(**fit_facts(fit))
    each = [fit[name] for name in fit.targets]
    table = pd.concat([overall_table([one]) for one in each], ignore_index=True)
    table = table.join(pd.DataFrame(map(fit_facts, each)))
    if not fit.data.has_one_target:
        table.insert(0, "target", fit.targets)
    elif len(each) > 1:
        table["target"] = fit.targets
    return table


def _main_names(fit: Fit) -> list[str]:
    return [target.name for target in fit.data.targets]


def further_targets(fit: Fit, heading: str) -> list[Block]:
    """A table of the targets that a fit names beyond the data's main ones."""
    rows = []
    for name in fit.targets[len(fit.data.targets) :]:
        (row,) = overall_table([fit[name]]).itertuples()
        rows.append([name, *result_cells(row, fit[name].data)])
    header = [heading, "Estimate", f"{wording.percent(fit.level)} CI", "p"]
    return [Table(header, rows)] if rows else []


def fit_facts(fit: Fit) -> dict[str, Any]:
    """``k, n, tau2, i2, pred_low, pred_high``, with NaN for what the fit does not have.

    If the prediction interval is borrowed, ``pred_method`` follows and names its method.
    """
    n = fit.data.n_participants
    new = math.nan, math.nan
    borrowed = {}
    if fit.data.has_one_target and fit.estimand != Estimand.COMMON:
        with suppress(NotApplicableError):
            new = fit.prediction_interval()
            if lender := prediction_lender(fit):
                borrowed["pred_method"] = lender
    return {
        "k": fit.data.n_studies,
        "n": math.nan if n is None else int(n) if float(n).is_integer() else n,
        "tau2": math.nan if fit.tau2 is None else float(fit.tau2),
        "i2": float(getattr(fit.heterogeneity, "i2", math.nan)),
        "pred_low": new[0],
        "pred_high": new[1],
        **borrowed,
    }


def tables_of(fit: Fit) -> dict[str, pd.DataFrame]:
    """A workbook's sheets on the studies, and on any variance components."""
    studies, rows = fit.study_table(), fit.data.effect_rows
    if rows is fit.data and len(studies) == rows.k:
        inputs = pd.DataFrame(rows.real_counts)
        studies = studies.join(inputs.drop(columns=studies.columns, errors="ignore"))
    found = {"Studies": studies}
    if isinstance(components := getattr(fit, "variance_components", None), pd.DataFrame):
        found["Variance components"] = components
    return found


def normal_study_table(fit: Fit) -> pd.DataFrame:
    """Each study's own estimate, with a normal interval, and its weight in the fit."""
    y, v = fit.data.study_effects()
    margin = special.ndtri((1 + fit.level) / 2) * np.sqrt(v)
    natural, weights = fit.data.studies_to_natural, fit.study_weights()
    return pd.DataFrame(
        {
            "study": fit.data.labels,
            "estimate": natural(y),
            "conf_low": natural(y - margin),
            "conf_high": natural(y + margin),
            "weight": 100 * weights / np.nansum(weights),
        }
    )


def _result_table(fit: Fit) -> Table:
    if fit.data.has_one_target:
        return _effect_table(fit)
    if fit.data.lists_coefficients:
        return _coefficient_table(fit)
    header = result_header(fit.data, fit.level, wording.interval_name(fit.guarantee))
    rows = [[row.target, *result_cells(row, fit.data)] for row in overall_table([fit]).itertuples()]
    return Table(["Target", *header], rows)


def _effect_table(fit: Fit) -> Table:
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


def _coefficient_table(fit: Fit) -> Table:
    interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
    table = fit.tidy()
    optional = {"SE": "std_error", "Statistic": "statistic"}
    shown = {heading: name for heading, name in optional.items() if table[name].notna().any()}
    header = ["Term", "Estimate", *shown, interval, "p"]
    rows = []
    for row in table.itertuples():
        estimate, limits = journal.cells((row.estimate, row.conf_low, row.conf_high), 0.0)
        errors = [journal.short_in_print(getattr(row, name)) for name in shown.values()]
        rows.append([row.term, estimate, *errors, limits, wording.p_value(row.p_value)])
    return Table(header, rows)


def page_of(
    fits: Sequence[Fit],
    summary: Summary,
    warnings: Sequence[str],
    figures: Figures,
    design: Sequence[str] = (),
    lead: Fit | None = None,
) -> Page:
    """The report's content. The first fit is of all the data, and opens it unless `lead` does."""
    first, methods = fits[0], [*map(method_of, fits)]
    model = [first.model_in_words] if hasattr(first, "model_in_words") else []
    lead = first if lead is None else lead
    on_request = {
        kind: (plot.caption, (Labelled if kind == "forest" else partial)(lead.plot, kind))
        for kind, plot in lead.available_plots().items()
    }
    return Page(
        first.data,
        first.level,
        summary,
        warnings,
        figures,
        methods,
        design=[*model, *design],
        finding=finding_of(lead),
        components=_components(first),
        tables=partial(tables_of, first),
        bias_bars=lambda columns: first.plot("risk_of_bias", columns=columns),
        results=tables_in_report(lead),
        statements=spread_statements(lead),
        on_request=on_request,
    )


def tables_in_report(fit: Fit) -> list[Table]:
    """The table of a fit's results, if one sentence cannot hold them."""
    data = fit.data
    if data.lists_coefficients:
        scale = "" if data.scale.name == "identity" else f", on the {data.scale.name} scale"
        return [dataclasses.replace(_coefficient_table(fit), caption=f"Coefficients{scale}")]
    if len(data.targets) > MOST_IN_A_SENTENCE:
        return [dataclasses.replace(_result_table(fit), caption="Estimates")]
    return []


def fit_page(fit: Fit) -> Page:
    """The report of one fit, with its forest plot and any other that its design puts there."""
    page = page_of([fit], fit.summary(), fit.warnings, {})
    plots = fit.available_plots()
    shown = [kind for kind, plot in plots.items() if kind == "forest" or plot.in_report]
    return dataclasses.replace(page, figures=dict(page.on_request[kind] for kind in shown))


def finding_of(fit: Fit) -> Finding:
    """The result with which a report opens."""
    words = fit.method_name, fit.estimand, fit.guarantee
    if fit.data.lists_coefficients:
        omnibus = getattr(fit, "omnibus", None)
        return Finding(*words, [], omnibus.describe() if omnibus else "", spread_sentences(fit))
    effects = []
    for target in fit.data.targets:
        one, tested = (
            fit[target.name],
            target.null is not None and fit.guarantee != wording.BAYESIAN,
        )
        p = one.pvalue() if tested else None
        effects.append(Effect(target, (one.estimate, *one.conf_int()), p))
    return Finding(*words, effects, "", spread_sentences(fit))


def _components(fit: Fit) -> list[Block]:
    table = getattr(fit, "variance_components", None)
    if not isinstance(table, pd.DataFrame):
        return []
    header = ["SD" if name == "sd" else wording.sentence_case(name) for name in table.columns]
    n_text = sum(not pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes)
    return [Table(header, [[*map(_cell, row)] for row in table.itertuples(index=False)], n_text)]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else wording.number(value)
    return str(value)


def method_of(fit: Fit) -> Method:
    """A fit's method in words. A strategy that has no phrase of its own is quoted by name."""
    strategy = fit.inference
    named = f"“{fit.method_name}”, as {strategy.label}" if fit.title else strategy.label
    return Method(
        phrase=strategy.methods_phrase(fit.data) or f"the method {named}",
        estimand=fit.estimand,
        guarantee=fit.guarantee,
        assumption=fit.assumption,
        references=fit.references,
        uses_counts=fit.uses_counts,
        label=strategy.label,
        call=_full_call(strategy),
        seed=getattr(strategy, "seed", None),
    )


def other_methods(main: Fit, others: Mapping[str, Fit]) -> list[Statement]:
    """What a paper's methods say of these named refits, where their method is not `main`'s."""
    by_method: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    usual = method_of(main).phrase
    for name, fit in others.items():
        if (method := method_of(fit)).phrase != usual:
            by_method.setdefault((method.phrase, method.references), []).append(f"“{name}”")
    return [
        Statement(f"For {wording.listing(names)} we used {phrase}.", references)
        for (phrase, references), names in by_method.items()
    ]


def _full_call(strategy: Inference) -> str:
    """The call with every option, since a default may change between versions."""
    options = (f"{f.name}={getattr(strategy, f.name)!r}" for f in dataclasses.fields(strategy))
    return f"{type(strategy).__name__}({', '.join(options)})"
