"""Parse the command's arguments, and refuse those that do not go together."""

import argparse
import os
from collections.abc import Sequence
from typing import NoReturn

from metaframe.cli import flags
from metaframe.cli.flags import EXAMPLES, USAGE, epilog
from metaframe.cli.strategies import RECOMMENDED

NEEDS_FORMULA = "give FILE and FORMULA, a RevMan review, or --example NAME"
# A review states these for itself.
_FOR_TABLES = (
    *(name for name in flags.READING if name != "encoding"),
    *(*flags.MODEL, "outcome", "arms"),
    *(
        *flags.EXTRAS,
        *flags.FINDINGS,
        "per",
        "target",
        "include",
        "risk_of_bias",
        "level",
        "estimand",
        "scale",
        "compare",
        "where",
        "subgroups",
        "by",
        "two_stage",
        "interaction",
        "sort",
        "columns",
        "hide",
    ),
)


class UsageError(Exception):
    """The arguments do not make a command."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        refuse(message)


def refuse(message: str) -> NoReturn:
    """Stop with a usage error."""
    raise UsageError(f"{message}. See metaframe --help.")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """The checked arguments, with `formula` filled in for an example. A review has none."""
    parser = _Parser(
        prog="metaframe",
        usage=USAGE,
        description="Meta-analysis of a table of studies or participants, or of a whole review.",
        epilog=epilog(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    flags.add_flags(parser)
    args = parser.parse_intermixed_args(argv)
    _take_back_positionals(args)
    if args.example:
        _fill_in_example(args)
    elif not args.file and not args.compile:
        refuse(NEEDS_FORMULA)
    if args.study and len(args.study) == 1:
        args.study = args.study[0]
    args.arms = args.arms and tuple(args.arms)
    args.favours = args.favours and tuple(args.favours)
    if args.formula:
        _check_table(args)
    elif args.file:
        _exclude(args, _FOR_TABLES, "is for a table: give FILE and FORMULA")
        if len(args.inference) > 1:
            refuse("a review is checked by one strategy at a time")
    if not args.plot:
        elsewhere = set(flags.REPORT if args.report else ())
        if args.findings:
            elsewhere.add("arms")
        only_plot = [name for name in flags.PLOT if name not in elsewhere]
        if args.formula:
            either = [name for name in only_plot if name in flags.REPORT]
            _exclude(args, either, "needs --plot or --report")
        _exclude(args, only_plot if args.formula else flags.PLOT, "needs --plot")
    if not args.report:
        _exclude(args, ["include"] if args.findings else ["outcome", "include"], "needs --report")
    return args


def _take_back_positionals(args: argparse.Namespace) -> None:
    """--inference takes several names, so it swallows a file and formula that follow it."""
    if args.formula or not args.inference:
        return
    named = args.file or args.example
    if "~" in args.inference[-1]:
        taken = 1 if named else 2
        found = [*filter(None, [args.file]), *args.inference[-taken:], None]
        args.file, args.formula, args.inference = found[0], found[1], args.inference[:-taken]
    elif not named and len(args.inference) > 1 and os.path.exists(args.inference[-1]):
        args.file = args.inference.pop()


def _fill_in_example(args: argparse.Namespace) -> None:
    if args.formula or (args.file and "~" not in args.file):
        refuse("give FILE or --example NAME, not both")
    formula = EXAMPLES[args.example]
    if (args.subgroups or args.by) and "|" not in formula:
        # The groups take the place of the example's moderator.
        formula = formula.partition("~")[0] + "~ 1"
    args.file, args.formula = None, args.file or formula
    _exclude(args, flags.READING, "is for a FILE, not for --example")


def _check_table(args: argparse.Namespace) -> None:
    _exclude(args, ["analysis"], "is for a RevMan review, which takes no formula")
    if args.compare:
        _exclude(args, ("subgroups", "by", *flags.EXTRAS), "does not go with --compare")
    if (args.compare or args.inference) and RECOMMENDED not in map(str.lower, args.inference):
        _exclude(args, flags.AIM, "chooses the strategy, so leave out --inference and --compare")
    for name in flags.given(args, ("subgroups", "by", *flags.EXTRAS)):
        if len(args.inference) > 1:
            refuse(f"--{name.replace('_', '-')} takes one strategy at a time")
    if args.by:
        others = "two_stage", "interaction", "plot", "outcome", "favours"
        _exclude(args, others, "does not go with --by; pick one group with --where")
        of_findings = "report", "subgroups", "per", "target", *flags.FINDINGS, *flags.EXTRAS
        args.findings = True if flags.given(args, of_findings) else None
    else:
        _exclude(args, ["formula_for"], "needs --by, with the column of outcomes")
        _exclude(args, ["jobs"], "is for --by or a review")
        if flags.given(args, flags.FINDINGS):
            args.findings = True
            _exclude(args, ("plot", "favours", "compare"), "does not go with a summary of findings")
            if len(args.inference) > 1:
                refuse("a summary of findings takes one strategy at a time")
        elif not (args.plot or args.prevalence or flags.given(args, flags.ABSOLUTE)):
            _exclude(args, ["per"], "needs --absolute, --prevalence or --plot")


def _exclude(args: argparse.Namespace, names: Sequence[str], problem: str) -> None:
    for name in flags.given(args, tuple(names)):
        refuse(f"--{'column' if name == 'columns' else name.replace('_', '-')} {problem}")
