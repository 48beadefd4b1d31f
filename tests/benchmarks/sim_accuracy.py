"""Reviews of 2 to 10 studies of a test: failures and coverage, beside glmer's.

python -m tests.benchmarks.sim_accuracy [RUNS]

Sensitivity is 0.7, 0.9 or 0.99, specificity 0.8 or 0.95, each logit's SD 0, 0.5 or 1, and their
correlation −0.5. A study has 10 to 100 diseased people, and 20 to 300 healthy ones.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from tests.benchmarks.harness import r_numbers
from tests.benchmarks.tails import always, recommended, show, tails

GLMER = """
one <- function(d) {{
  warned <- FALSE
  note <- function(w) {{ warned <<- TRUE; invokeRestart("muffleWarning") }}
  long <- with(d, data.frame(id = seq_along(tp), side = rep(c("a", "b"), each = nrow(d)),
                             right = c(tp, tn), wrong = c(fn, fp)))
  f <- cbind(right, wrong) ~ 0 + side + (0 + side | id)
  fitted <- function() suppressMessages(coef(summary(glmer(f, long, binomial))))
  fit <- tryCatch(withCallingHandlers(fitted(), warning = note), error = function(e) NULL)
  if (is.null(fit)) return(c(1, 0, NA))
  c(0, warned, mean(abs(fit[, 1] - c(d$first[1], d$second[1])) < 1.96 * fit[, 2]))
}}
d <- read.csv("{path}")
cat(rowMeans(sapply(split(d, d$review), one), na.rm = TRUE))
"""


def review(rng, k=None):
    k = k or rng.integers(2, 11)
    means = special.logit([rng.choice([0.7, 0.9, 0.99]), rng.choice([0.8, 0.95])])
    between = rng.choice([0, 0.5, 1]) ** 2 * np.array([[1, -0.5], [-0.5, 1]])
    sizes = np.exp(rng.uniform(np.log([10, 20]), np.log([100, 300]), (k, 2))).astype(int)
    right = rng.binomial(sizes, special.expit(rng.multivariate_normal(means, between, k)))
    (tp, tn), (fn, fp) = right.T, (sizes - right).T
    return pd.DataFrame(
        {"tp": tp, "fp": fp, "fn": fn, "tn": tn, "first": means[0], "second": means[1]}
    )


def draw(rng):
    table = review(rng)
    truths = {"sensitivity": table["first"][0], "specificity": table["second"][0]}
    return mf.MetaModel("accuracy(tp, fp, fn, tn) ~ 1", table), truths


def main(runs=2000):
    strategies = {
        "GLMM": always(mf.GLMM()),
        "Bayes": always(mf.Bayes()),
        "recommended": recommended,
    }
    show("both sides", tails(draw, strategies, int(runs), widths=100))
    tables = {run: review(np.random.default_rng([0, run])) for run in range(int(runs))}
    missing = 0
    for table in tables.values():
        fit = mf.MetaModel("accuracy(tp, fp, fn, tn) ~ 1", table).fit()
        missing += fit.tidy()[["estimate", "conf_low", "conf_high"]].isna().any(axis=None)
    print("GLMM fits with a NaN in any of the five targets:", missing, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables, names=["review", "row"]).to_csv(path := Path(folder, "reviews.csv"))
        print("glmer: errors, warnings, coverage:", r_numbers(GLMER.format(path=path), "lme4"))


if __name__ == "__main__":
    main(*sys.argv[1:])
