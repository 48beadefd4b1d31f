"""What the command fits: one model of a table, one for each group of its rows, or a review."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

import pandas as pd

from metaframe import datasets
from metaframe.cli import flags
from metaframe.cli.arguments import NEEDS_FORMULA, refuse
from metaframe.cli.by_group import fit_groups
from metaframe.cli.strategies import Choice
from metaframe.errors import OptionError
from metaframe.formula.conditions import pick_rows
from metaframe.io import read_table
from metaframe.io.revman.recognise import NotAReviewError
from metaframe.model import MetaModel
from metaframe.reviews.review import read_review


def analyse(args: argparse.Namespace, choices: list[Choice], say: Callable[[str], None]) -> Any:
    """The result, which has a summary and exports. `say` gives the user a remark."""
    if not args.formula:
        return _check_review(args, choices[0] if choices else None)
    level, options = 0.95 if args.level is None else args.level, flags.given(args, flags.MODEL)
    if args.by:
        return fit_groups(args.formula, _table(args), args.by, choices, args.jobs, level, options)
    model = MetaModel(args.formula, _table(args), **options)
    model = model.two_stage() if args.two_stage else model
    strategies = [model.recommended() if choice is None else choice for choice in choices]
    if None in choices:
        say(f"recommended: {model.recommended().label}. {model.why_recommended()}")
    first = strategies[0] if strategies else None
    if args.subgroups:
        return model.subgroups(args.subgroups, first, level)
    if model.data.has_moderators and len(strategies) > 1:
        raise OptionError("With moderators, give one strategy at a time to --inference.")
    if model.data.has_moderators or len(strategies) == 1:
        return model.fit(first, level)
    return model.compare(strategies or None, level)


def _check_review(args: argparse.Namespace, choice: Choice) -> Any:
    try:
        review = read_review(_source(args), encoding=args.encoding)
    except NotAReviewError:
        refuse(f"'{args.file}' is not a review, so it needs a formula: {NEEDS_FORMULA}")
    return review.reanalyse(choice, args.jobs, analyses=args.analysis)


def _table(args: argparse.Namespace) -> pd.DataFrame:
    if args.example:
        table = getattr(datasets, args.example.replace("-", "_"))()
    else:
        table = read_table(_source(args), study=args.study, **flags.given(args, flags.READING))
    for condition in args.where or ():
        table = pick_rows(table, condition, args.study)
    return table


def _source(args: argparse.Namespace) -> Any:
    return getattr(sys.stdin, "buffer", sys.stdin) if args.file == "-" else args.file
