"""The examples that ship, and the end of the command's help."""

import textwrap

from metaframe.cli.strategies import RECOMMENDED, strategies_by_name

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
  effect(y, se=se) ~ dose + C(design)   meta-regression
  effect(y, se=se) ~ 1 + (1 | paper)    several effects from one paper
  y ~ 0 + C(study) + treated + (0 + treated | study)     participant data

strategies:
{strategies}

examples:
  metaframe --example bcg
  metaframe --example bcg --inference recommended --report bcg.html
  metaframe --example statins --inference exact-sign:weights=precision wald
  metaframe --example periodontal --residual study --inference satterthwaite
  metaframe trials.csv "effect(y, se=se) ~ 1" --plot methods.png --format csv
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
