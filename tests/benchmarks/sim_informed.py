"""The informed interval on real Cochrane analyses. It needs METAFRAME_COCHRANE_ROWS.

python -m tests.benchmarks.sim_informed [learn | held_out | widths | tails | fixed_tau ...]

learn      the prior for any analysis of means, by marginal likelihood
held_out   whether K studies' interval covers the mean of the rest; that prior is learned again
           without the reviews that it is tested on. For SMDs, see sim_fields
widths     how many intervals are unbounded or too wide to publish
tails      each tail at real sparse designs, with τ drawn from the prior
fixed_tau  coverage against a fixed τ, drawn into docs/images/informed-coverage.png
"""

import functools
import sys
import warnings
import zlib
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import optimize, special

import metaframe as mf
from metaframe.core.sparse import is_sparse
from metaframe.methods import priors
from metaframe.methods.bayes import count_tables
from metaframe.methods.counts.count_fit import uninformative
from metaframe.report.plots import canvas
from tests.real_designs import with_reviews

FIGURE = Path(__file__).parents[2] / "docs" / "images" / "informed-coverage.png"
COUNTS, MEANS = "(e1, n1, e0, n0) ~ 1", "(m1, sd1, n1, m0, sd0, n0) ~ 1"
MEASURES = {
    "odds ratio": ("counts", f"odds_ratio{COUNTS}"),
    "risk ratio": ("counts", f"risk_ratio{COUNTS}"),
    "risk difference": ("counts", f"risk_difference{COUNTS}"),
    "any means as SMDs": ("means", f"smd{MEANS}"),
    "mean difference": ("mean difference", f"mean_difference{MEANS}"),
    "ratio of means": ("means", f"ratio_of_means{MEANS}"),
    "reported ratio": ("ratios", "ratio(exp(y), log_se=se) ~ 1"),
}
LEARNED_ON = "any means as SMDs"
FOLDS, Z = 5, special.ndtri(0.975)
LOG_VARIANCES = np.linspace(-14, 6, 81)


@functools.cache
def analyses(measure, least=1):
    """(review, data) of each analysis. Tables with no information on a ratio are left out."""
    kind, formula = MEASURES[measure]
    found = []
    for review, frame in with_reviews(kind):
        if kind == "counts" and least > 1:
            frame = frame[(frame.e1 + frame.e0).between(1, frame.n1 + frame.n0 - 1)]
        if measure == "ratio of means":
            frame = frame[(frame.m1 > 0) & (frame.m0 > 0)]
        if len(frame) >= least:
            found.append((review, mf.MetaModel(formula, frame).data))
    return found


def _fold(review):
    return zlib.crc32(review.encode()) % FOLDS


def restricted_likelihoods(data):
    weights = 1 / (data.v + np.exp(LOG_VARIANCES)[:, None])
    means = weights @ data.y / weights.sum(axis=1)
    squares = (weights * (data.y - means[:, None]) ** 2).sum(axis=1)
    logs = (np.log(weights).sum(axis=1) - np.log(weights.sum(axis=1)) - squares) / 2
    return np.exp(logs - logs.max())


@functools.cache
def learned(measure, without=None):
    """The mean and SD of log τ² that make the analyses likeliest."""
    seen = [data for review, data in analyses(measure, 2) if _fold(review) != without]
    table = np.array([*map(restricted_likelihoods, seen)])

    def loss(point):
        masses = np.exp(-(((LOG_VARIANCES - point[0]) / point[1]) ** 2) / 2)
        return -np.log(table @ masses / masses.sum()).sum()

    return tuple(optimize.minimize(loss, [-3, 2], method="Nelder-Mead").x.round(2).tolist())


def learn():
    print(len(analyses(LEARNED_ON, 2)), "analyses of means:", learned(LEARNED_ON))


def usual(data):
    fit = mf.Wald("DL").fit(data, 0.95)
    return fit.analysis_estimate(), fit.error_and_statistic()[0]


def informed(data):
    fit = mf.InformedBayes().fit(data, 0.95)
    return fit.analysis_estimate(), *fit.analysis_interval(0.95)


def covers(centre, low, high, target, error):
    reach = high - centre if target > centre else centre - low
    return abs(target - centre) <= np.hypot(reach, Z * error)


def held_out(*measures, draws=20):
    for measure in measures or (each for each in MEASURES if each != LEARNED_ON):
        rng, rows = np.random.default_rng(0), []
        for review, data in (large := analyses(measure, 12)):
            unseen = priors.Learned(*learned(LEARNED_ON, _fold(review)), False, "other reviews")
            with mock.patch.dict(priors.LEARNED, means=unseen):
                for k in np.repeat([2, 3, 5], draws):
                    order = rng.permutation(data.k)
                    kept, rest = data.take(order[:k]), usual(data.take(order[k:]))
                    (centre, error), own = usual(kept), informed(kept)
                    theirs = covers(centre, centre - Z * error, centre + Z * error, *rest)
                    width = (own[2] - own[1]) / (2 * Z * error)
                    rows.append((review, k, theirs, covers(*own, *rest), width))
        table = pd.DataFrame(rows, columns=["review", "k", "usual", "informed", "width"])
        result = table.groupby("k").agg({"usual": "mean", "informed": "mean", "width": "median"})
        # A review's analyses share their trials, so the error is that between reviews.
        left = table.informed - table.groupby("k").informed.transform("mean")
        totals = left.groupby([table.k, table.review]).sum()
        result["error"] = np.sqrt((totals**2).groupby("k").sum()) / table.groupby("k").size()
        size = f"{len(large)} analyses of {table.review.nunique()} reviews"
        print(f"{measure}: {size}\n{result.round(3)}", flush=True)


def widths():
    for measure, bound in (("odds ratio", np.log(100)), (LEARNED_ON, 3)):
        every = [data for _, data in analyses(measure) if data.k >= 2]
        limits = np.array([informed(data)[1:] for data in every])
        errors = np.array([usual(data)[1] for data in every])
        beyond = abs(limits).max(axis=1) > bound
        empty = np.array([measure == "odds ratio" and uninformative(d).all() for d in every])
        print(
            f"{measure}: {len(every)}; unbounded {(~np.isfinite(limits)).sum()}; "
            f"beyond {beyond.mean():.3f}, or {beyond[~empty].mean():.3f} without the {empty.sum()} "
            "that have no ratio; "
            f"median width {np.median(np.ptp(limits, 1) / (2 * Z * errors)):.2f}; "
            f"significant {(limits.prod(axis=1) > 0).mean():.3f}",
            flush=True,
        )


def simulated(data, measure, mean, tau, rng, share=1.0):
    """The design's arms and risks. The treated take this share of each true effect's deviation."""
    raw = data.raw
    risk = (raw["e1"] + raw["e0"] + 0.5) / (raw["n1"] + raw["n0"] + 1)
    own, table = rng.normal(0, tau, data.k), {"n1": raw["n1"], "n0": raw["n0"]}
    for arm, effects in (("1", mean + share * own), ("0", (share - 1) * own)):
        risks = special.expit(special.logit(risk) + effects)
        if measure == "risk ratio":
            risks = np.minimum(risk * np.exp(effects), 1)
        table[f"e{arm}"] = rng.binomial(raw[f"n{arm}"].astype(int), risks)
    return mf.MetaModel(MEASURES[measure][1], table).data


def misses(data, mean):
    fit = mf.InformedBayes().fit(data, 0.95)
    return fit.analysis_pvalue(mean, "greater") < 0.025, fit.analysis_pvalue(mean, "less") < 0.025


def tails(*measures, n=5_000):
    """With the controls' risks fixed, and with the variation split between the arms."""
    for measure in measures or ("odds ratio", "risk ratio"):
        sparse = [d for _, d in analyses(measure) if 2 <= d.k <= 40 and is_sparse(d)]
        sparse = [d for d in sparse if d.yardstick.unit > 0.7]
        cases = [(0.0, 1.0, False), (-0.7, 1.0, False), (0.0, 0.5, False)]
        for mean, share, profiled in cases + [(0.0, 1.0, True)] * (measure == "odds ratio"):
            rng, found = np.random.default_rng(1), []
            rule = mock.patch.object(count_tables, "_is_profiled", lambda data: True)
            for i in rng.integers(len(sparse), size=n):
                tau = sparse[i].yardstick.unit * np.exp(rng.normal(-2.56, 1.74) / 2)
                data = simulated(sparse[i], measure, mean, tau, rng, share)
                found.append((rule(misses) if profiled else misses)(data, mean))
            name = f"{measure}{', binomial profile' * profiled}, mean {mean}, share {share}"
            print(f"{name}: too high, too low", np.mean(found, axis=0).round(4), flush=True)


def fixed_tau(n=500):
    rng, taus = np.random.default_rng(2), np.array([0, 0.15, 0.3, 0.5, 0.75, 1, 1.5])
    figure, ax = canvas.open_axes(None)
    for k, colour in ((2, canvas.SECOND), (5, canvas.ACCENT)):
        designs, curves = [d for _, d in analyses("odds ratio", 2) if d.k == k], []
        for tau in taus:
            picked = (designs[i] for i in rng.integers(len(designs), size=n))
            each = [simulated(design, "odds ratio", 0.0, tau, rng) for design in picked]
            theirs = np.mean([abs(c) <= Z * e for c, e in map(usual, each)])
            curves.append((np.mean([not any(misses(data, 0.0)) for data in each]), theirs))
        print(k, "studies", np.round(curves, 3).T, flush=True)
        for curve, style, name in zip(
            np.transpose(curves), "-:", ("Informed", "Usual"), strict=True
        ):
            ax.plot(taus, 100 * curve, style, color=colour, label=f"{name}, {k} trials")
    ax.axhline(95, color=canvas.MUTED, lw=0.8)
    ax.axvline(np.exp(-2.56 / 2), color=canvas.MUTED, ls="--", lw=0.8, label="The prior's median τ")
    ax.set(xlabel="True τ of the log odds ratio", ylabel="Coverage of the 95% interval, %")
    ax.legend(frameon=False)
    figure.savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    for part in sys.argv[1:] or ("learn", "held_out", "widths", "tails", "fixed_tau"):
        name, *arguments = part.split(":")
        globals()[name](*arguments)
