"""The learned priors for SMDs and correlations, on papers that they have not seen.

It needs METAFRAME_COCHRANE_ROWS, and METAFRAME_DATA for other_fields.csv.gz.
python -m tests.benchmarks.sim_fields [health | psychology | ecology ...]

K studies are drawn from a synthesis of twelve or more, with one random row of each. Their interval
should cover the mean of the other studies, allowing for that mean's own error. The prior is learned
again without the paper that it is tested on.
"""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import metaframe as mf
from metaframe.methods import priors
from metaframe.methods.bayes.normal_posterior import NormalPosterior
from tests.real_designs import with_reviews

Z = special.ndtri(0.975)
LOG_VARIANCES = np.linspace(-14, 7, 85)
# A test costs one fit for each draw, so fields with fewer syntheses get more.
TESTS_OF_EACH_SIZE = 1_500


class Synthesis(NamedTuple):
    """Effects as SMDs, each with the number of its study."""

    paper: str
    y: np.ndarray
    v: np.ndarray
    study: np.ndarray

    @property
    def k(self):
        return self.study.max() + 1

    def one_row_each(self, rng):
        """A random row of each study, in random order."""
        shuffled = rng.permutation(len(self.y))
        rows = rng.permutation(shuffled[np.unique(self.study[shuffled], return_index=True)[1]])
        return self.y[rows], self.v[rows]


def syntheses(field):
    if field == "health":
        formula = "smd(m1, sd1, n1, m0, sd0, n0) ~ 1"
        found = [(r, mf.MetaModel(formula, f).data) for r, f in with_reviews("SMD") if len(f) > 1]
        return [Synthesis(review, data.y, data.v, np.arange(data.k)) for review, data in found]
    rows = pd.read_csv(Path(os.environ["METAFRAME_DATA"]) / "other_fields.csv.gz", dtype={2: str})
    unit = np.where(rows.scale == "fisher z", 2, 1)
    rows = rows.assign(y=rows.y * unit, v=rows.v * unit**2)[rows.field == field]
    return [
        Synthesis(paper, part.y.to_numpy(), part.v.to_numpy(), pd.factorize(part.study)[0])
        for (paper, _), part in rows.groupby(["paper", "review"])
    ]


def likelihoods(y, v):
    weights = 1 / (v + np.exp(LOG_VARIANCES)[:, None])
    means = weights @ y / weights.sum(axis=1)
    squares = (weights * (y - means[:, None]) ** 2).sum(axis=1)
    logs = (np.log(weights).sum(axis=1) - np.log(weights.sum(axis=1)) - squares) / 2
    return np.exp(logs - logs.max())


def learn(table, weights):
    """The mean and SD of log τ² that make the syntheses likeliest."""

    def loss(point):
        masses = np.exp(-(((LOG_VARIANCES - point[0]) / point[1]) ** 2) / 2)
        return -weights @ np.log(table @ masses / masses.sum())

    return optimize.minimize(loss, [-2, 2], method="Nelder-Mead").x


def usual(y, v):
    """DerSimonian and Laird's mean and its standard error."""
    w = 1 / v
    q = w @ (y - np.average(y, weights=w)) ** 2
    w = 1 / (v + max(q - len(y) + 1, 0) / (w.sum() - w @ w / w.sum()))
    return np.average(y, weights=w), w.sum() ** -0.5


def verdicts(y, v, k, prior):
    """Whether the usual and the informed interval cover, and the ratio of their widths."""
    target, its_error = usual(y[k:], v[k:])
    theirs, error = usual(y[:k], v[:k])
    mean = NormalPosterior(y[:k], v[:k], np.ones((k, 1)), prior).marginals(np.ones(1)).mean
    centre, low, high = mean.limit(0.5, -1), mean.limit(0.025, -1), mean.limit(0.025, 1)
    reach = high - centre if target > centre else centre - low
    return (
        abs(target - theirs) <= Z * np.hypot(error, its_error),
        abs(target - centre) <= np.hypot(reach, Z * its_error),
        (high - low) / (2 * Z * error),
    )


def held_out(field):
    rng = np.random.default_rng(0)
    every = syntheses(field)
    table = np.array([likelihoods(*each.one_row_each(rng)) for each in every])
    papers = pd.Series([each.paper for each in every])
    # Each paper counts once; but in health each study does, since a prior that is learned from
    # Cochrane's many small analyses does not hold in its large ones.
    weights = 1 / papers.map(papers.value_counts()).to_numpy()
    if field == "health":
        weights = np.array([each.k for each in every])
    print(f"{field}: {len(every)} syntheses give {learn(table, weights).round(2)}")
    large = [each for each in every if each.k >= 12]
    rows = []
    for each in large:
        location, spread = learn(table, weights * (papers != each.paper).to_numpy())
        law = priors.LogVariance(np.array([location]), np.array([spread]), heavy=True)
        prior = law.as_prior("", ())
        for k in np.repeat([2, 3, 5], TESTS_OF_EACH_SIZE // len(large)):
            rows.append((each.paper, k, *verdicts(*each.one_row_each(rng), k, prior)))
    found = pd.DataFrame(rows, columns=["paper", "k", "usual", "informed", "width"])
    result = found.groupby("k").agg({"usual": "mean", "informed": "mean", "width": "median"})
    # A paper's syntheses share their studies, so the error is that between papers.
    left = found.informed - found.groupby("k").informed.transform("mean")
    totals = left.groupby([found.k, found.paper]).sum()
    result["error"] = np.sqrt((totals**2).groupby("k").sum()) / found.groupby("k").size()
    print(f"{len(large)} tested, of {found.paper.nunique()} papers\n{result.round(3)}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or priors.FIELDS:
        held_out(name)
