"""The command's flags. One that is left out is None, so that the library's default holds."""

import argparse
import textwrap
from typing import Any

from metaframe._version import __version__
from metaframe.cli.strategies import RECOMMENDED, strategies_by_name
from metaframe.methods.priors import FIELDS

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
    "smoking": "odds_ratio(quit, n) ~ network(treatment)",
    "telomerase": "accuracy(tp, fp, fn, tn) ~ 1",
}

USAGE = """\
%(prog)s FILE FORMULA [options]
       %(prog)s REVIEW [options]
       %(prog)s --example NAME [FORMULA] [options]"""

_EPILOG = """\
formulas:
  effect(y, se=se) ~ 1                  or var=v, or lower=a, upper=b
  ratio(hr, lower=a, upper=b) ~ 1       or log_se=s
  odds_ratio(e1, n1, e0, n0) ~ 1        also risk_ratio, risk_difference
  smd(m1, sd1, n1, m0, sd0, n0) ~ 1     also mean_difference, ratio_of_means
  rate_ratio(e1, t1, e0, t0) ~ 1        also rate(events, time)
  proportion(events, n) ~ 1             also correlation(r, n), mean(m, sd, n)
  smd(arm(n1, mean=, sd=), arm(...)) ~ 1   or se, lower, upper, median, q1, q3
  hazard_ratio(hr=, lower=, upper=) ~ 1 or p, events, o_minus_e, v
  effect(y, se=se) ~ dose + C(design)   meta-regression
  effect(y, se=se) ~ 1 + (1 | paper)    several effects from one paper
  accuracy(tp, fp, fn, tn) ~ 1          a diagnostic test
  accuracy(tp, fp, fn, tn) ~ threshold(cut)      or one row a threshold
  odds_ratio(events, n) ~ dose(mg)      dose and response, one row a dose
  odds_ratio(events, n) ~ network(treatment)     a network, one row an arm
  effect(y, se=se) ~ network(treat1, treat2)     or one row a comparison
  y ~ 0 + C(study) + treated + (0 + treated | study)     participant data
  died ~ treated + C(study) + (0 + treated | study)      with --family binomial
  Surv(time, event) ~ treated + (0 + treated | study)    time to an event

strategies:
{strategies}

examples:
  metaframe --example bcg
  metaframe --example bcg --compare
  metaframe --example bcg --field health --report bcg.html
  metaframe --example statins --inference exact-sign:weights=precision wald
  metaframe --example periodontal --residual study --inference satterthwaite
  metaframe trials.csv "effect(y, se=se) ~ 1" --plot forest.png --format csv
  metaframe trials.csv "effect(y, se=se) ~ 1" --subgroups design
  metaframe trials.csv "effect(y, se=se) ~ 1" --where "dose > 1" --by design
  metaframe review.xlsx "odds_ratio(e1, n1, e0, n0) ~ 1" --sheet Mortality
  metaframe review.rm5 --report check.html
  metaframe review.rm5 --analysis 1.1 --plot forest.png
"""


def epilog() -> str:
    """The formulas, the strategies' names and some examples."""
    names = ", ".join([RECOMMENDED, *strategies_by_name()])
    lines = textwrap.fill(names, 76, break_on_hyphens=False)
    return _EPILOG.format(strategies=textwrap.indent(lines, "  "))


FORMATS = ("text", "csv", "json", "markdown", "latex", "xlsx")
# The flags that go to the library under their own names.
READING = ("sheet", "separator", "decimal", "encoding", "header_row", "missing_words")
MODEL = (
    *("study", "treatment", "control", "residual"),
    *("missing", "missing_sd", "imputations", "seed"),
    *("correction", "correct", "double_zero", "rho", "family", "correlation"),
)
PLOT = (
    *("title", "xlabel", "arms", "favours", "xlim", "ticks"),
    *("digits", "width", "sort", "columns", "hide", "risk_of_bias"),
)
AIM = ("field", "estimand", "scale")
REPORT = ("outcome", "arms", "favours", "risk_of_bias", "columns")
ABSOLUTE = ("absolute", "baseline", "survival", "events_are", "time_unit")
EXTRAS = (
    *ABSOLUTE,
    "threshold",
    "in_units",
    "sensitivity",
    "league",
    "ranks",
    "prevalence",
    "small_studies",
)
FINDINGS = ("findings", "certainty", "grade", "follow_up", "comment", "formula_for")


def given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The values of those of these flags that were given."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Give the parser every argument."""
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a table or a RevMan review; - for standard input")
    add("formula", nargs="?", metavar="FORMULA", help="a table's model, in quotes; see below")
    add(
        "--example",
        choices=EXAMPLES,
        type=lambda name: name.replace("_", "-"),
        metavar="NAME",
        help=f"a data set that ships: {', '.join(EXAMPLES)}",
    )
    add("--compile", action="store_true", help="compile every kernel now, for later runs")
    add("--version", action="version", version=f"metaframe {__version__}")
    for title, add_group in (
        ("analysis", _analysis),
        ("model", _model),
        ("reading (each is found from the file if left out)", _reading),
        ("output", _output),
        ("for a manuscript (with --by, put OUTCOME= before a value)", _manuscript),
        ("plot and report", _appearance),
    ):
        add_group(parser.add_argument_group(title).add_argument)


def _analysis(add: Any) -> None:
    add(
        "--inference",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="strategies, each NAME or NAME:option=value,... (default: the recommended one)",
    )
    add("--compare", action="store_const", const=True, help="every quick strategy, side by side")
    add("--field", choices=FIELDS, help="use the interval informed by this field's reviews")
    add("--estimand", choices=("mean", "common"), help="common: the exact common-effect interval")
    add(
        "--scale",
        metavar="NAME",
        type=_scale,
        help="what effect(...) holds, for a prior: 'log ratio', smd, 'fisher z', or an SD",
    )
    add("--level", metavar="L", type=float, help="confidence level (default: 0.95)")
    add("--where", metavar="CONDITION", action="append", help='rows to use, as in "year >= 2000"')
    add("--subgroups", metavar="COLUMN", help="fit each group, and test for differences")
    add("--by", metavar="COLUMN", action="append", help="one analysis for each outcome or group")
    add("--analysis", metavar="N.N", action="extend", type=_words, help="a review's, such as 4.1")
    add("--jobs", metavar="N", type=int, help="workers for --by or a review; -1 is every core")


def _model(add: Any) -> None:
    add("--study", metavar="COLUMN", action="append", help="the study labels; repeat to join some")
    add("--missing", choices=("drop", "raise", "impute"), help="incomplete rows (default: drop)")
    add("--missing-sd", choices=("borrow",), help="give an arm with no SD one from other arms")
    add(
        "--imputations", metavar="N", type=int, help="with --missing impute: how many (default: 20)"
    )
    add("--seed", metavar="N", type=int, help="with --missing impute: the seed (default: 0)")
    add("--correction", metavar="C", type=float, help="what is added for a zero cell (0.5)")
    add("--correct", choices=("zero", "all"), help="the studies that get it (default: zero)")
    add("--double-zero", choices=("keep", "drop"), help="use studies with no events, or not")
    add("--rho", metavar="R", type=float, help="the sampling errors' correlation within a cluster")
    add(
        "--tree",
        dest="correlation",
        metavar="COLUMN=FILE",
        type=_tree,
        help="a level's Newick tree",
    )
    add("--two-stage", action="store_const", const=True, help="one effect per study or cluster")
    add("--family", choices=("gaussian", "binomial"), help="participant data: the outcome's kind")
    add("--interaction", metavar="COLUMN", help="participant data: who benefits, within trials")
    add("--treatment", metavar="COLUMN", help="participant data: the treatment")
    add("--control", metavar="VALUE", help="participant data: the control arm's treatment value")
    add(
        "--residual",
        choices=("common", "study"),
        help="participant data: one residual variance, or one per study",
    )


def _reading(add: Any) -> None:
    add("--sheet", metavar="NAME", help="a sheet by name or position from 1, or an R object")
    add("--separator", metavar="CHAR", type=_separator, help="such as ';' or tab")
    add("--decimal", metavar="MARK", choices=(".", ","), help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--header-row", metavar="N", type=_header_rows, help="the names' line, from 1; or 1,2")
    add(
        "--missing-words",
        metavar="WORD,...",
        type=lambda text: [word.strip() for word in text.split(",") if word.strip()],
        help="what means no value, in place of NA, NR and the like; '' for nothing",
    )


def _output(add: Any) -> None:
    add("--format", choices=FORMATS, help="default: text, or as the extension of --output says")
    add("--output", metavar="OUT", help="write the results here, not to standard output")
    add("--plot", metavar="OUT", help="save the forest or comparison plot (.png, .pdf, .svg)")
    add("--report", metavar="OUT", help="save a report: Word for .docx, and otherwise HTML")


def _manuscript(add: Any) -> None:
    def switch(flag: str, text: str) -> None:
        add(flag, action="store_const", const=True, help=text)

    def repeated(flag: str, metavar: str, text: str) -> None:
        add(flag, metavar=metavar, action="append", help=text)

    switch("--absolute", "add the absolute effect and the NNT")
    repeated("--baseline", "RISK", "the share of controls who have the event")
    repeated("--survival", "SHARE", "for a hazard ratio, the share of controls who do not")
    repeated("--events-are", "bad|good", "lets the NNT name benefit or harm")
    repeated("--time-unit", "UNIT", "for a rate ratio, such as year")
    add("--per", metavar="N", type=float, help="risks, and a plot's proportions, out of N people")
    repeated("--in-units", "SD", "add an SMD in the units that have this SD")
    repeated("--threshold", "EFFECT", "the least important effect, or LOW:HIGH: add imprecision")
    repeated("--prevalence", "P", "a test: add its results at this prevalence")
    add("--target", metavar="NAME", help="which of several effects these are for, as 'B vs A'")
    switch("--league", "a network: every pair, and consistency")
    add("--ranks", choices=("lower", "higher"), help="a network: add ranks; which is better?")
    switch("--small-studies", "add a test of the funnel")
    repeated("--sensitivity", "LABEL=CHANGE", "add a refit: a condition, a strategy, or derived")
    repeated("--risk-of-bias", "COLUMN", "a domain's judgements, repeated; or a tool, as 'RoB 2'")
    repeated("--include", "PLOT", "add a plot to the report, such as funnel")
    switch("--findings", "a summary of findings")
    repeated("--certainty", "OUTCOME=RATING", "your rating")
    repeated("--grade", "OUTCOME=DOMAIN:JUDGEMENT[:REASON]", "one of GRADE's domains")
    repeated("--follow-up", "OUTCOME=TEXT", "such as 12 months")
    repeated("--comment", "OUTCOME=TEXT", "the table's last column")
    repeated("--formula-for", "OUTCOME=FORMULA", "with --by: another formula")


def _appearance(add: Any) -> None:
    add("--outcome", metavar="TEXT", help="the outcome's name, in the report")
    add("--arms", nargs=2, metavar=("TREATED", "CONTROL"), help="the arms' names")
    add("--favours", nargs=2, metavar=("LEFT", "RIGHT"), help="the texts beside no effect")
    add("--title", metavar="TEXT", help="the plot's title")
    add("--xlabel", metavar="TEXT", help="the axis's label")
    add("--xlim", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the axis's range")
    add("--ticks", nargs="+", type=float, metavar="X", help="the axis's ticks")
    add("--digits", metavar="N", type=int, help="decimals in the plot")
    add("--width", metavar="INCHES", type=float, help="the plot's width")
    add("--sort", metavar="KEY", help="effect, weight, study or a column; --sort=-year reverses")
    add("--column", dest="columns", metavar="COLUMN", action="append", help="show this one too")
    add(
        "--hide",
        metavar="PART,...",
        action="extend",
        type=_words,
        help="data, estimate, weight, prediction or statistics",
    )


def _tree(text: str) -> dict[str, str]:
    column, equals, path = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not a column, then =, then a file")
    return {column.strip(): path.strip()}


def _scale(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.lower().replace("-", " ")


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _header_rows(text: str) -> int | list[int]:
    try:
        rows = [int(word) for word in _words(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a line's number, or two") from None
    return rows[0] if len(rows) == 1 else rows


def _separator(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
