"""Each tail of Tian's intervals and of Mantel–Haenszel's, at real designs with few events.

Run as ``python -m tests.benchmarks.sim_common_counts``, with METAFRAME_COCHRANE_ROWS set.
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from metaframe.methods.counts.mantel_haenszel import POOLING, li_rice_variance
from metaframe.methods.counts.tian import DifferencePvalues, OddsRatioPvalues, UniformSum
from tests.real_designs import count_designs

N_SIM, N_DESIGNS = 4_000, 20


def designs(wanted):
    """Group sizes and control risks of a random choice among the wanted analyses."""
    chosen = [design for design in count_designs() if wanted(design)]
    for i in np.random.default_rng(0).choice(len(chosen), N_DESIGNS, replace=False):
        e1, n1, e0, n0 = chosen[i].to_numpy(float).T
        yield n1, n0, (e1 + e0 + 0.5) / (n1 + n0 + 1)


def draw(rng, n1, p1, n0, p0):
    return (rng.binomial(n.astype(int), p, (N_SIM, len(n))) * 1.0 for n, p in ((n1, p1), (n0, p0)))


def tian_tails(kind, e1, n1, e0, n0, truth, mid_p):
    """Each distinct table is tested once, at the true value."""
    cells = np.stack(np.broadcast_arrays(e1, n1, e0, n0)).reshape(4, -1)
    distinct, places = np.unique(cells, axis=1, return_inverse=True)
    pvalues = np.array(kind(*distinct, mid_p).at(truth))[:, places.reshape(e1.shape)]
    used = np.ones(e1.shape, dtype=bool)
    if kind is OddsRatioPvalues:
        used = (e1 + e0 > 0) & (e1 + e0 < n1 + n0)
    misses = np.zeros(2)
    for pattern in np.unique(used[used.any(axis=1)], axis=0):
        weights = (n1 * n0 / (n1 + n0))[pattern]
        null = UniformSum(weights / weights.sum())
        sums = pvalues[:, (used == pattern).all(axis=1)][..., pattern] @ weights / weights.sum()
        misses += (np.vectorize(null.at_most)(sums) <= 0.025).sum(axis=1)
    return misses / N_SIM


def wald_tails(estimates, variances, truth):
    with np.errstate(all="ignore"):
        z = (np.array(estimates) - truth) / np.sqrt(variances)
    return (z > 1.959964).mean(), (z < -1.959964).mean()


def sparse_cases(rng):
    for n1, n0, p0 in designs(lambda d: 2 <= len(d) <= 8 and 0 < (d.e1 + d.e0).max() <= 8):
        for difference in (0, -0.6 * p0.min(), p0.min()):
            e1, e0 = draw(rng, n1, p0 + difference, n0, p0)
            for name, mid_p in (("Tian, difference", False), ("Tian mid-p, difference", True)):
                yield name, *tian_tails(DifferencePvalues, e1, n1, e0, n0, difference, mid_p)
            fits = [
                POOLING["risk_difference"](a, n1, c, n0)[:2] for a, c in zip(e1, e0, strict=True)
            ]
            yield "Mantel–Haenszel, difference", *wald_tails(*np.transpose(fits), difference)
        for truth in (0, math.log(0.4)):
            e1, e0 = draw(rng, n1, special.expit(special.logit(p0) + truth), n0, p0)
            for name, mid_p in (("Tian, odds ratio", False), ("Tian mid-p, odds ratio", True)):
                yield name, *tian_tails(OddsRatioPvalues, e1, n1, e0, n0, truth, mid_p)


def heterogeneous_cases(rng):
    """The studies' log odds ratios have a standard deviation of 1, and stay fixed."""
    for n1, n0, p0 in designs(lambda d: len(d) >= 3 and (d.e1 + d.e0).median() >= 10):
        p1 = special.expit(special.logit(p0) + rng.normal(size=len(p0)))
        truth = POOLING["odds_ratio"](n1 * p1, n1, n0 * p0, n0)[0]
        tables = [(a, n1, c, n0) for a, c in zip(*draw(rng, n1, p1, n0, p0), strict=True)]
        estimates, usual = np.transpose([POOLING["odds_ratio"](*table)[:2] for table in tables])
        with np.errstate(all="ignore"):
            li_rice = [li_rice_variance(*table) for table in tables]
        yield "Mantel–Haenszel, differing odds ratios", *wald_tails(estimates, usual, truth)
        yield "Li–Rice, differing odds ratios", *wald_tails(estimates, li_rice, truth)


def main():
    rng = np.random.default_rng(1)
    rows = [*sparse_cases(rng), *heterogeneous_cases(rng)]
    table = pd.DataFrame(rows, columns=["method", "above", "below"])
    table["coverage"] = 1 - table.above - table.below
    shown = {"above": "max", "below": "max", "coverage": ["min", "median"]}
    print(table.groupby("method", sort=False).agg(shown).round(4).to_string())


if __name__ == "__main__":
    main()
