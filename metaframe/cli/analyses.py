"""What the command fits: one model of a table, one for each group of its rows, or a review."""

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from metaframe import datasets
from metaframe._support import wording
from metaframe.cli import flags
from metaframe.cli.arguments import NEEDS_FORMULA, refuse
from metaframe.cli.manuscript import every_outcome, extras_of
from metaframe.cli.strategies import Choice
from metaframe.data.columns import find_column
from metaframe.data.filters import RowFilter, with_filters
from metaframe.data.frame import as_frame
from metaframe.data.groups import one_spelling
from metaframe.designs.building import build_data, pick
from metaframe.errors import MetaframeError, silenced
from metaframe.formula.reading import reading_of
from metaframe.io import read_table
from metaframe.io.revman.recognise import NotAReviewError
from metaframe.model import MetaModel
from metaframe.report import export
from metaframe.report.blocks import Facts, Table
from metaframe.report.export import Path
from metaframe.report.results import remarks
from metaframe.report.summary import Summary
from metaframe.workflows.grouped import fit_by
from metaframe.workflows.reviews.review import read_review


@dataclass(frozen=True)
class GroupResults:
    """The table of `fit_by`, with a column ``method`` after the columns that name the groups."""

    table: pd.DataFrame
    keys: list[str]
    formula: str
    level: float
    natural: bool
    has_terms: bool
    measure: str = "Estimate"
    filters: tuple[RowFilter, ...] = ()

    def filtered_by(self, filters: tuple[RowFilter, ...]) -> "GroupResults":
        """The results with a record of the conditions that picked the rows."""
        return replace(self, table=with_filters(self.table, filters), filters=filters)

    def summary(self) -> Summary:
        """A line for each row, then each group's warning or error."""
        table, keys = self.table, self.keys
        texts = list(table.columns[: len(keys) + 1])
        if self.has_terms:
            texts.append("term")
        rows, warnings = [], []
        for row in table.to_dict("records"):
            numbers = ["", "not fitted", ""]
            if not math.isnan(row["conf_low"]):
                estimate, *limits = wording.result(
                    row["estimate"], row["conf_low"], row["conf_high"]
                )
                numbers = [estimate, f"[{', '.join(limits)}]", wording.p_value(row["p_value"])]
            rows.append([*(str(row[name]) for name in texts), str(row["n_studies"]), *numbers])
            group = ", ".join(str(row[key]) for key in keys)
            warnings += [f"{group}: {row[kind]}" for kind in ("warning", "error") if row[kind]]
        header = [*keys, *map(str.capitalize, texts[len(keys) :]), "Studies", self.measure]
        is_bayesian = any("Bayes" in label for label in table.iloc[:, len(keys)])
        header += [f"{wording.percent(self.level)} {'interval' if is_bayesian else 'CI'}", "p"]
        scale = "natural" if self.natural else "that of the analysis: log for a ratio"
        picked = [("Rows where", each.describe()) for each in self.filters]
        notes = ["The p-values are not adjusted for the number of groups."]
        return Summary(
            f"One analysis for each {wording.listing(keys)}",
            [
                Facts([("Formula", self.formula), *picked, ("Scale", scale)]),
                Table(header, rows, text_columns=len(texts)),
                *remarks(notes, warnings),
            ],
        )

    def to_csv(self, path: Path = None) -> str:
        """The table as CSV."""
        return export.to_csv(self.table, path)

    def to_json(self, path: Path = None) -> str:
        """The table as JSON."""
        return export.to_json(self.table, path)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        return {"Results": self.table, "Notes": self.summary().notes_table()}


def fit_groups(
    frame: pd.DataFrame, args: argparse.Namespace, choice: Choice, level: float
) -> GroupResults:
    """Fit each group by the chosen strategy, or by its own recommended one."""
    options = flags.given(args, flags.MODEL)
    aim = flags.given(args, flags.AIM)
    keys = list(dict.fromkeys(find_column(name, frame) for name in args.by))

    def groups(of: pd.DataFrame) -> Any:
        return of.groupby(keys, sort=False, dropna=False, observed=True)

    def model_or_none(rows: pd.DataFrame) -> MetaModel | None:
        with silenced(), suppress(MetaframeError):
            return MetaModel(args.formula, rows, **options)
        return None

    def method(rows: pd.DataFrame) -> str:
        model = model_or_none(rows)
        with suppress(MetaframeError):
            return "" if model is None else model.recommended(**aim).label
        return ""

    first = next(filter(None, (model_or_none(rows) for _, rows in groups(frame))), None)
    natural = first is None or not first.data.lists_coefficients
    table = fit_by(
        args.formula,
        frame,
        keys,
        choice,
        args.jobs,
        level=level,
        transform=natural,
        **options | aim,
    )
    if choice is not None:
        labels = [choice.label] * len(table)
    else:
        each = [method(rows) for _, rows in groups(frame)]
        labels = [each[group] for group in groups(table).ngroup()]
    table.insert(len(keys), "strategy" if "method" in keys else "method", labels)
    has_terms = first is not None and not first.data.has_one_target
    measure = "Estimate"
    if first is not None and first.data.has_one_target and first.data.measure != "effect":
        measure = wording.sentence_case(first.data.measure_label)
    return GroupResults(table, keys, args.formula, level, natural, has_terms, measure)


def analyse(
    args: argparse.Namespace, choices: list[Choice], say: Callable[[str], None]
) -> tuple[Any, Any]:
    """The result, which has a summary and exports, and any further ones. `say` makes a remark."""
    choice = choices[0] if choices else None
    if not args.formula:
        return _check_review(args, choice), []
    level = 0.95 if args.level is None else args.level
    options = flags.given(args, flags.MODEL)
    aim = flags.given(args, flags.AIM)
    if args.findings:
        sheet = _grouped_table(args)

        def model_for(formula: str, rows: pd.DataFrame, *also: str) -> MetaModel:
            where = [*(args.where or ()), *also]
            model = MetaModel._of(build_data(formula, reading_of(**options), rows, where, sheet))
            if args.interaction:
                model = model.interaction(args.interaction)
            return model.two_stage() if args.two_stage else model

        analysis = {"inference": choice, "level": level, **aim}
        return every_outcome(sheet, args, model_for, analysis, say)
    if args.by:
        table = _grouped_table(args)
        rows, filters = pick(table, args.where or (), args.study)
        return fit_groups(table.iloc[rows], args, choice, level).filtered_by(filters), []
    model = model_of(args.formula, _table(args), args.where or (), options)
    if args.interaction:
        model = model.interaction(args.interaction)
    if args.two_stage:
        model = model.two_stage()
    if None in choices:
        say(f"recommended: {model.recommended(**aim).label}. {model.why_recommended(**aim)}")
    if args.compare or len(choices) > 1:
        strategies = [each or model.recommended(**aim) for each in choices]
        return model.compare(strategies or None, level), []
    if args.subgroups:
        groups = model.subgroups(args.subgroups, choice, level, **aim)
        result = groups[args.target] if args.target else groups
        return result, extras_of(result.overall, args)
    fit = model.fit(choice, level, **aim)
    asked = fit[args.target] if args.target else fit
    extras = extras_of(asked, args)
    return fit if extras else asked, extras


def model_of(formula: str, table: Any, where: Sequence[str], options: dict[str, Any]) -> MetaModel:
    """The model of the rows that meet the conditions. The others need not even be valid."""
    return MetaModel._of(build_data(formula, reading_of(**options), table, where))


def _check_review(args: argparse.Namespace, choice: Choice) -> Any:
    try:
        review = read_review(_source(args), encoding=args.encoding)
    except NotAReviewError:
        refuse(f"'{args.file}' is not a review, so it needs a formula: {NEEDS_FORMULA}")
    return review.reanalyse(
        choice, args.jobs, analyses=args.analysis, **flags.given(args, ("field",))
    )


def _table(args: argparse.Namespace) -> pd.DataFrame:
    if args.example:
        table = getattr(datasets, args.example.replace("-", "_"))()
    else:
        table = read_table(_source(args), study=args.study, **flags.given(args, flags.READING))
    return table


def _grouped_table(args: argparse.Namespace) -> pd.DataFrame:
    """The table, with each group of --by spelt in one way."""
    table = as_frame(_table(args)).copy()
    for name in args.by or ():
        header = find_column(name, table)
        table[header] = one_spelling(table[header])
    return table


def _source(args: argparse.Namespace) -> Any:
    return getattr(sys.stdin, "buffer", sys.stdin) if args.file == "-" else args.file
