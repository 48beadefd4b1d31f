"""The command's arguments and its help."""

import argparse
import textwrap
from collections.abc import Sequence
from typing import NoReturn

from metaframe._version import __version__
from metaframe.cli.strategies import strategies_by_name

_COUNTS = "events_treat, n_treat, events_control, n_control"
EXAMPLES = {
    "bcg": f"odds_ratio({_COUNTS}) ~ 1",
    "bcg-latitude": f"risk_ratio({_COUNTS}) ~ latitude",
    "catheters": f"odds_ratio({_COUNTS}) ~ 1",
    "vasospasm": "proportion(events, n) ~ 1",
    "statins": "effect(md, lower=lower, upper=upper) ~ 1",
    "nephropathy": "ratio(odds_ratio, lower=lower, upper=upper, n=n) ~ 1",
    "periodontal": "depth ~ 0 + C(clinic) + C(clinic):depth_baseline + treated"
    " + (0 + treated | clinic)",
}
FORMATS = ("text", "csv", "json", "markdown", "latex")

_EPILOG = """\
formulas:
  effect(y, se=se) ~ 1                  or var=v, or lower=a, upper=b
  ratio(hr, lower=a, upper=b) ~ 1       or log_se=s
  odds_ratio(e1, n1, e0, n0) ~ 1        also risk_ratio, risk_difference
  smd(m1, sd1, n1, m0, sd0, n0) ~ 1     also mean_difference
  proportion(events, n) ~ 1             also correlation(r, n)
  effect(y, se=se) ~ dose + C(design)   meta-regression
  y ~ 0 + C(study) + treated + (0 + treated | study)     participant data

strategies:
{strategies}

examples:
  metaframe --example bcg
  metaframe --example bcg --inference sign-flip --report bcg.html
  metaframe --example statins --inference exact-sign:weights=precision wald
  metaframe --example periodontal --residual study --inference satterthwaite
  metaframe trials.csv "effect(y, se=se) ~ 1" --plot methods.png --format csv
  metaframe trials.csv "effect(y, se=se) ~ 1" --subgroups design
  metaframe review.xlsx "odds_ratio(e1, n1, e0, n0) ~ 1" --sheet Mortality
"""


class UsageError(Exception):
    """The arguments do not make a command."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See metaframe --help.")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """The checked arguments, with `formula` filled in for an example."""
    parser = _parser()
    args = parser.parse_intermixed_args(argv)
    if not args.formula and args.inference and "~" in args.inference[-1]:
        # --inference takes several names, so it swallows a file and formula that follow it.
        taken = 1 if args.file or args.example else 2
        given = [*filter(None, [args.file]), *args.inference[-taken:], None]
        args.file, args.formula, args.inference = given[0], given[1], args.inference[:-taken]
    if args.example:
        if args.formula or (args.file and "~" not in args.file):
            parser.error("give FILE or --example NAME, not both")
        formula = EXAMPLES[args.example]
        if args.subgroups and "|" not in formula:
            # The groups take the place of the example's moderator.
            formula = formula.partition("~")[0] + "~ 1"
        args.file, args.formula = None, args.file or formula
        for name in ("sheet", "separator", "decimal", "encoding", "header_row"):
            if getattr(args, name) is not None:
                parser.error(f"--{name.replace('_', '-')} is for a FILE, not for --example")
    elif not args.file or not args.formula:
        parser.error("give FILE and FORMULA, or --example NAME")
    if args.subgroups and len(args.inference) > 1:
        parser.error("--subgroups takes one strategy at a time")
    return args


def _parser() -> argparse.ArgumentParser:
    names = textwrap.fill(", ".join(strategies_by_name()), 76, break_on_hyphens=False)
    parser = _Parser(
        prog="metaframe",
        usage="%(prog)s FILE FORMULA [options]\n       %(prog)s --example NAME [FORMULA] [options]",
        description="Meta-analysis of a table of studies or participants.",
        epilog=_EPILOG.format(strategies=textwrap.indent(names, "  ")),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a CSV, TSV or xlsx file; - for standard input")
    add("formula", nargs="?", metavar="FORMULA", help="the model, in quotes; see below")
    add(
        "--example",
        choices=EXAMPLES,
        type=lambda name: name.replace("_", "-"),
        metavar="NAME",
        help=f"a data set that ships: {', '.join(EXAMPLES)}",
    )
    add("--version", action="version", version=f"metaframe {__version__}")

    add = parser.add_argument_group("analysis").add_argument
    add(
        "--inference",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="strategies, each NAME or NAME:option=value,... (default: compare those that apply)",
    )
    add("--level", metavar="L", type=float, default=0.95, help="confidence level (default: 0.95)")
    add("--study", metavar="COLUMN", help="the study labels (default: the column called study)")
    add("--subgroups", metavar="COLUMN", help="fit each group, and test for differences")
    add("--missing", choices=("drop", "raise"), default="drop", help="incomplete rows")
    add("--treatment", metavar="COLUMN", help="participant data: the treatment")
    add(
        "--residual",
        choices=("common", "study"),
        default="common",
        help="participant data: one residual variance, or one per study",
    )

    add = parser.add_argument_group(
        "reading (each is found from the file if left out)"
    ).add_argument
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by position from 1")
    add("--separator", metavar="CHAR", type=_separator, help="such as ';' or tab")
    add("--decimal", metavar="MARK", choices=(".", ","), help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--header-row", metavar="N", type=int, help="the line of the column names, from 1")

    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, help="default: text, or as the extension of --output says")
    add("--output", metavar="OUT", help="write the results here, not to standard output")
    add("--plot", metavar="OUT", help="save the forest or comparison plot (.png, .pdf, .svg)")
    add("--report", metavar="OUT", help="save a self-contained HTML report")
    return parser


def _separator(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
