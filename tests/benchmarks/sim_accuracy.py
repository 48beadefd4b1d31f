"""Reviews of a test at real sizes: each tail of the default and of `GLMM`, with the widths.

python -m tests.benchmarks.sim_accuracy [RUNS] [one|two|regions]

A simulated review takes the sizes of some studies of a Cochrane review in accuracy_reviews.csv.gz,
and that review's mean logits. Each logit's SD between studies is τ, and their correlation −0.5.
`two` gives each study two tests, or one of them, the second with twice the SD. `regions` counts how
often the regions of the ROC plane hold the means, and a new study.
"""

import itertools
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.path import Path as Outline
from scipy import special

import metaframe as mf

FORMULA = "accuracy(tp, fp, fn, tn) ~ 1"
ROOT = np.linalg.cholesky([[1, -0.5], [-0.5, 1]])
NEW_STUDIES = 400


def real_reviews():
    """Each review's sizes and mean logits, from each study's first table that has both sides."""
    table = pd.read_csv(Path(os.environ["METAFRAME_DATA"], "accuracy_reviews.csv.gz"))
    table = table.query("tp + fn > 0 and tn + fp > 0").drop_duplicates(["review", "study"])
    models = [mf.MetaModel(FORMULA, rows) for _, rows in table.groupby("review") if len(rows) > 2]
    return [(model.data.sizes.astype(int), model.fit().coefficients) for model in models]


def sizes_and_means(reviews, k, rng):
    sizes, means = reviews[rng.integers(len(reviews))]
    return sizes[rng.choice(len(sizes), k, replace=k > len(sizes))], means


def tables(sizes, logits, rng):
    right = rng.binomial(sizes, special.expit(logits))
    wrong = sizes - right
    columns = {"tp": right[:, 0], "fp": wrong[:, 1], "fn": wrong[:, 0], "tn": right[:, 1]}
    return pd.DataFrame(columns).assign(study=range(len(sizes)))


def deviations(n, rng):
    return rng.normal(size=(n, 2)) @ ROOT.T


def measures(logits):
    first, second = np.transpose(logits)
    return {
        "sensitivity": first,
        "specificity": second,
        "positive likelihood ratio": special.log_expit(first) - special.log_expit(-second),
        "negative likelihood ratio": special.log_expit(-first) - special.log_expit(second),
        "diagnostic odds ratio": first + second,
    }


def scored(fit, name, truth, new=None):
    """Whether the interval lies below or above the truth, its width, and the same of prediction."""
    test = fit.test_of(fit.data.target(name))
    low, high = test.interval(0.95)
    row = {"target": name, "too_low": high < truth, "too_high": low > truth, "width": high - low}
    if new is not None and test.prediction is not None:
        low, high = test.prediction(0.95)
        row |= {"prediction": np.mean((low <= new) & (new <= high)), "pred_width": high - low}
    return row


def one(reviews, k, tau, rng, strategy):
    sizes, means = sizes_and_means(reviews, k, rng)
    table = tables(sizes, means + tau * deviations(k, rng), rng)
    fit = mf.MetaModel(FORMULA, table).fit(strategy)
    new = measures(means + tau * deviations(NEW_STUDIES, rng))
    return [scored(fit, name, truth, new[name]) for name, truth in measures(means).items()]


def two(reviews, k, tau, rng, strategy):
    paired = rng.random() < 0.5
    sizes, means = sizes_and_means(reviews, 2 * k, rng)
    own = deviations(k, rng)
    other = 0.6 * own + 0.8 * deviations(k, rng) if paired else deviations(k, rng)
    first = tables(sizes[:k], means + tau / 2 * own, rng).assign(test="A")
    second = tables(sizes[:k] if paired else sizes[k:], means - 0.5 + tau * other, rng)
    second = second.assign(test="B", study=second["study"] + (0 if paired else k))
    fit = mf.MetaModel(FORMULA.replace("1", "test"), pd.concat([first, second])).fit(strategy)
    new = means - 0.5 + tau * deviations(NEW_STUDIES, rng)
    rows = []
    for side, name in enumerate(("sensitivity", "specificity")):
        a, b = special.expit([means[side], means[side] - 0.5])
        rows.append(scored(fit, f"{name} (B)", means[side] - 0.5, new[:, side]))
        rows.append(scored(fit, f"difference in {name} (B vs A)", b - a))
        rows.append(scored(fit, f"relative {name} (B vs A)", np.log(b / a)))
    return [
        row | {"target": row["target"].split()[0].replace("specificity", "sensitivity")}
        for row in rows
    ]


def regions(reviews, k, tau, rng, strategy):
    sizes, means = sizes_and_means(reviews, k, rng)
    table = tables(sizes, means + tau * deviations(k, rng), rng)
    fit = mf.MetaModel(FORMULA, table).fit(strategy)
    inner, outer = (Outline(fit.region(np.ones(1), new).clip(-99, 99)) for new in (False, True))
    new = means + tau * deviations(NEW_STUDIES, rng)
    held = {
        "confidence": inner.contains_point(means),
        "prediction": outer.contains_points(new).mean(),
    }
    return [{"target": "regions", **held}]


def simulated(draw, inputs, cells, runs, strategies):
    """A row for each target of each run. `strategies` has each one's share of the runs."""
    rows = []
    for (k, tau), (name, (strategy, share)) in itertools.product(cells, strategies.items()):
        for run in range(int(runs * share)):
            rng = np.random.default_rng([k, round(100 * tau), run])
            try:
                found = draw(inputs, k, tau, rng, strategy)
            except mf.MetaframeError:
                found = [{"target": "refused", "refused": 1}]
            rows += [{"method": name, "k": k, "tau": tau, "run": run, **row} for row in found]
    return pd.DataFrame(rows)


def report(table):
    """Rates are means and widths are medians, on the analysis scale."""
    numbers = table.columns.drop(["method", "k", "tau", "run", "target"])
    table = table.astype(dict.fromkeys(numbers, float))
    how = {name: "median" if "width" in name else "mean" for name in numbers}
    for keys in (["method", "target"], ["method", "k", "tau"]):
        groups = table.groupby(keys)
        print(groups.agg(how).assign(n=groups.size()).round(3).to_string(), flush=True)


def main(runs=200, part="one"):
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    cells = {
        "one": itertools.product((2, 3, 5, 10, 30), (0, 0.5, 1, 2)),
        "two": itertools.product((2, 4, 10), (0, 1, 2)),
        "regions": itertools.product((3, 5, 10, 30), (0.5, 1.5)),
    }[part]
    strategies = {"default": (None, 1), "GLMM": (mf.GLMM(), 0.1 if part == "one" else 0.25)}
    draw = {"one": one, "two": two, "regions": regions}[part]
    table = simulated(draw, real_reviews(), cells, int(runs), strategies)
    report(table)
    return table


if __name__ == "__main__":
    main(*sys.argv[1:])
