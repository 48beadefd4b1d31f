# %% [markdown]
# # Ordered effects: Claggett, Xie and Tian (2014)
#
# This reproduces the examples and simulations of "Meta-analysis with fixed, unknown, study-specific
# parameters", *Journal of the American Statistical Association* 109. Run it with `--full` for
# every design, at the paper's 500 data sets each.

# %%
import itertools
import os
import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import metaframe as mf

FULL = "--full" in sys.argv

# The paper's Methods 1, 2 and 3.
WEIGHTS = ("naive", "bootstrap", "kernel")
formula = "ratio(odds_ratio, lower=lower, upper=upper, n=n) ~ 1"
nephropathy = mf.MetaModel(formula, mf.datasets.nephropathy())
fits = {weights: nephropathy.fit(mf.CDKernel(weights=weights)) for weights in WEIGHTS}
print(fits["kernel"].summary())

# %% [markdown]
# The paper's interval for the median is (0.30, 1.31). Ours is narrower, and also holds 1.
#
# ## Table 4: every ordered odds ratio
#
# These studies overlap, so `ranks()` warns that the outer ranks cannot be trusted. The summary's note
# says the same, and a simulation below shows why. Here we silence the warning, to follow the paper.

# %%
warnings.filterwarnings("ignore", "Sampling error could explain", mf.MetaframeWarning)
# A row per rank: the lower and upper limits of each method.
TABLE_4 = [
    (0.02, 0.48, 0.01, 0.13, 0.03, 0.62),
    (0.02, 0.51, 0.03, 0.2, 0.06, 0.59),
    (0.01, 0.94, 0.05, 0.28, 0.06, 0.57),
    (0.01, 4.64, 0.07, 0.4, 0.07, 0.59),
    (0.04, 1.04, 0.12, 0.54, 0.12, 0.71),
    (0.09, 0.94, 0.17, 0.7, 0.18, 0.97),
    (0.19, 1.67, 0.25, 0.91, 0.29, 1.26),
    (0.1, 3.85, 0.33, 1.16, 0.31, 1.36),
    (0.27, 4.93, 0.45, 1.46, 0.43, 1.58),
    (0.39, 3.94, 0.56, 1.79, 0.39, 1.52),
    (0.45, 3.49, 0.7, 2.27, 0.46, 1.42),
    (0.26, 6.06, 0.87, 2.99, 0.45, 1.62),
    (0.28, 6.14, 1.09, 4.38, 0.39, 1.19),
    (0.44, 4.26, 1.44, 9.56, 0.34, 1.2),
]


def as_printed(limits: np.ndarray) -> list[str]:
    return [f"({low:.2f}, {high:.2f})" for low, high in limits]


PAPER = dict(zip(WEIGHTS, np.hsplit(np.array(TABLE_4), 3), strict=True))
columns, gaps = {}, {}
for weights, paper in PAPER.items():
    ours = fits[weights].ranks()[["conf_low", "conf_high"]].to_numpy()
    columns[weights, "ours"], columns[weights, "paper"] = as_printed(ours), as_printed(paper)
    gaps[weights] = f"{np.abs(np.log(ours / paper)).mean():.3f}"
print(pd.DataFrame(columns, index=range(1, 15)).to_string())
print("Mean distance of the log limits:", gaps)

# %% [markdown]
# Table 3, our input, has two decimals. To see how much of the gap that explains, we move each of its
# numbers within its rounding, and count the paper's limits that fall in the range of ours.


# %%
def limits_of(model: mf.MetaModel, **options: Any) -> np.ndarray:
    return model.fit(mf.CDKernel(**options)).ranks()[["conf_low", "conf_high"]].to_numpy()


rng, table_3 = np.random.default_rng(0), mf.datasets.nephropathy()
printed = table_3[["odds_ratio", "lower", "upper"]]
# With more digits than they deserve, some of the intervals would be warned of as lopsided.
with warnings.catch_warnings(action="ignore", category=mf.MetaframeWarning):
    unrounded = [
        mf.MetaModel(formula, table_3.assign(**(printed + rng.uniform(-0.005, 0.005, (14, 3)))))
        for _ in range(100 if FULL else 10)
    ]
for weights in WEIGHTS[:2]:
    found, paper = (
        np.array([limits_of(each, weights=weights) for each in unrounded]),
        PAPER[weights],
    )
    within = (found.min(axis=0) - 0.005 <= paper) & (paper <= found.max(axis=0) + 0.005)
    print(f"{weights}: {within.sum()} of 28 limits are within rounding")

# %% [markdown]
# With `--full`, rounding accounts for 21 of the 28 naive limits, and for 26 of the bootstrap's. The
# paper's naive limits also differ from the same studies' limits in its own Table 3, as with 4.26
# against 4.32. The cause of that is unknown.
#
# The kernel method also depends on its bandwidths, which the paper does not print. Here we try
# fixed ones, and keep for each rank the pair that comes nearest to the paper.

# %%
windows = list(itertools.product((0, 0.25, 0.5, 1, 1.5, 2, 3, 5, 10), repeat=2))
tried = np.array([limits_of(nephropathy, bandwidth=pair, draws=2_000) for pair in windows])
nearest = np.abs(np.log(tried / PAPER["kernel"])).mean(axis=2).min(axis=0)
print("Least distance by rank:", nearest.round(2), f"mean {nearest.mean():.3f}")

# %% [markdown]
# That halves the distance, from 0.111 to 0.058, and brings eleven ranks within 0.06. No pair that we
# tried gives the paper's ranks 2 and 14, and the cause there is unknown.
#
# Both analyses find that the six smallest odds ratios are below 1, and that nothing can be said of
# the rest. The bootstrap claims that two studies did harm, with an interval for the largest that
# lies above every study's estimate. The exact intervals are wider, and support fewer claims:

# %%
exact = nephropathy.fit(mf.ExactOrdered()).ranks()
print("Ranks with an exact upper limit below 1:", exact["rank"][exact.conf_high < 1].tolist())

# %% [markdown]
# ## Figure 1

# %%
fits["kernel"].plot("ranks")

# %% [markdown]
# The upper ranks do not rise in order, nor do they in the paper's Table 4. Each has a window of its
# own, and averages the studies that fall in it.

# %%
fits["kernel"].plot("density")

# %% [markdown]
# ## Tables 1 and 2: coverage and median width

# %%
# Studies, true effects, study size and quantile; then each method's coverage and width.
TABLES_1_2 = [
    (7, "ties", 40, 0.05, 0.798, 0.605, 0.068, 0.439, 0.88, 0.238),
    (7, "ties", 40, 0.25, 0.976, 0.597, 0.516, 0.35, 0.938, 0.245),
    (7, "ties", 40, 0.5, 1.0, 0.602, 0.986, 0.312, 0.992, 0.364),
    (7, "ties", 4000, 0.05, 0.81, 0.06, 0.064, 0.045, 0.918, 0.023),
    (7, "ties", 4000, 0.25, 0.986, 0.061, 0.51, 0.035, 0.938, 0.023),
    (7, "ties", 4000, 0.5, 1.0, 0.061, 0.978, 0.031, 0.932, 0.023),
    (7, "uniform", 40, 0.05, 0.956, 0.6, 0.956, 0.539, 0.94, 0.584),
    (7, "uniform", 40, 0.25, 0.984, 0.596, 0.982, 0.489, 0.95, 0.522),
    (7, "uniform", 40, 0.5, 0.966, 0.601, 0.974, 0.473, 0.93, 0.533),
    (7, "uniform", 4000, 0.05, 0.952, 0.06, 0.952, 0.06, 0.952, 0.06),
    (7, "uniform", 4000, 0.25, 0.938, 0.061, 0.938, 0.061, 0.938, 0.061),
    (7, "uniform", 4000, 0.5, 0.96, 0.061, 0.96, 0.061, 0.96, 0.061),
    (7, "normal", 40, 0.05, 0.936, 0.595, 0.946, 0.573, 0.932, 0.589),
    (7, "normal", 40, 0.25, 0.964, 0.599, 0.972, 0.539, 0.942, 0.573),
    (7, "normal", 40, 0.5, 0.956, 0.596, 0.962, 0.509, 0.95, 0.563),
    (7, "normal", 4000, 0.05, 0.952, 0.062, 0.952, 0.062, 0.952, 0.062),
    (7, "normal", 4000, 0.25, 0.938, 0.061, 0.938, 0.061, 0.94, 0.061),
    (7, "normal", 4000, 0.5, 0.96, 0.061, 0.96, 0.061, 0.96, 0.061),
    (21, "ties", 40, 0.05, 0.818, 0.602, 0.0, 0.294, 0.898, 0.138),
    (21, "ties", 40, 0.25, 1.0, 0.598, 0.148, 0.203, 0.938, 0.151),
    (21, "ties", 40, 0.5, 1.0, 0.598, 0.982, 0.184, 0.99, 0.224),
    (21, "ties", 4000, 0.05, 0.866, 0.061, 0.0, 0.029, 0.934, 0.013),
    (21, "ties", 4000, 0.25, 1.0, 0.06, 0.144, 0.02, 0.934, 0.013),
    (21, "ties", 4000, 0.5, 1.0, 0.061, 0.988, 0.019, 0.934, 0.013),
    (21, "uniform", 40, 0.05, 1.0, 0.6, 0.978, 0.388, 0.976, 0.444),
    (21, "uniform", 40, 0.25, 1.0, 0.596, 0.984, 0.325, 0.944, 0.372),
    (21, "uniform", 40, 0.5, 1.0, 0.599, 0.99, 0.323, 0.946, 0.377),
    (21, "uniform", 4000, 0.05, 0.95, 0.061, 0.95, 0.061, 0.948, 0.061),
    (21, "uniform", 4000, 0.25, 0.946, 0.06, 0.946, 0.06, 0.94, 0.061),
    (21, "uniform", 4000, 0.5, 0.932, 0.06, 0.932, 0.06, 0.932, 0.061),
    (21, "normal", 40, 0.05, 0.97, 0.601, 0.966, 0.486, 0.926, 0.548),
    (21, "normal", 40, 0.25, 0.994, 0.595, 0.988, 0.383, 0.928, 0.441),
    (21, "normal", 40, 0.5, 0.998, 0.605, 0.988, 0.359, 0.966, 0.421),
    (21, "normal", 4000, 0.05, 0.95, 0.061, 0.95, 0.061, 0.95, 0.061),
    (21, "normal", 4000, 0.25, 0.946, 0.06, 0.946, 0.06, 0.948, 0.061),
    (21, "normal", 4000, 0.5, 0.932, 0.06, 0.932, 0.06, 0.932, 0.061),
]


def beside_paper(scenario: Any, printed: Any, n_sim: int, seed: int, **options: Any) -> dict:
    methods = [mf.CDKernel(rank=scenario.rank, weights=each, **options) for each in WEIGHTS]
    ours = mf.simulate(scenario, methods, n_sim=n_sim, seed=seed, n_jobs=-1 if FULL else 1)
    cells = {}
    for i, weights in enumerate(WEIGHTS):
        cells[weights, "ours"] = f"{ours.coverage[i]:.3f} {ours.median_width[i]:.3f}"
        cells[weights, "paper"] = f"{printed[2 * i]:.3f} {printed[2 * i + 1]:.3f}"
    return cells


n_sim, rows = 500 if FULL else 25, {}
for seed, (k, effects, n, quantile, *printed) in enumerate(TABLES_1_2):
    if FULL or (k, n, quantile) == (7, 40, 0.05):
        scenario = mf.scenarios.Claggett(k, n, effects, rank=int(quantile * k) + 1)
        rows[k, effects, n, quantile] = beside_paper(scenario, printed, n_sim, seed)
print(f"Coverage and median width, from {n_sim} data sets")
print(pd.DataFrame(rows).T.rename_axis(["k", "effects", "n", "quantile"]).to_string())

# %% [markdown]
# A coverage near 0.95 has a Monte Carlo error of 0.01 from 500 data sets, and 0.04 from 25.
#
# Under ties the bootstrap collapses for the outer ranks, and larger studies do not help it. The
# kernel method pools the tied studies, and stays near the stated level, though short of it for
# the least effect. Where large studies stand well apart, the three methods agree.
#
# ## A design that the paper leaves out
#
# Keep the nephropathy trials' standard errors, and let the true odds ratios run from 1/3 to 3.
# Their spread is now about that of the errors, and the kernel method pools too much. The middle
# rank is still covered, but the least effect is missed in a large share of data sets. `CDKernel`
# warns of such data, and `ExactOrdered` covers both ranks.


# %%
def small_studies(rng: np.random.Generator, rank: int) -> tuple[mf.MetaModel, float]:
    truths, v = np.linspace(-np.log(3), np.log(3), 14), nephropathy.data.v
    y = rng.normal(rng.permutation(truths), np.sqrt(v))
    studies = pd.DataFrame({"y": y, "v": v, "n": nephropathy.data.n})
    return mf.MetaModel("effect(y, var=v, n=n) ~ 1", studies), truths[rank - 1]


for rank in (1, 7):
    methods = [mf.CDKernel(rank=rank), mf.ExactOrdered(rank=rank)]
    scenario = partial(small_studies, rank=rank)
    result = mf.simulate(scenario, methods, n_sim=n_sim, n_jobs=-1 if FULL else 1)
    print(result[["method", "coverage", "median_width", "warned"]].to_string(index=False))

# %% [markdown]
# ## Rosiglitazone: §6 and Table 5
#
# These 48 trials are not ours to distribute. Get `rosiglit.csv` from
# <https://github.com/slh789/exactmeta2x2>, and put its path in the environment variable
# `METAFRAME_ROSIGLITAZONE`. Table 5 simulates the 29 trials of at most 500 participants, and is
# run with `--full` only.

# %%
SECTION_6 = {0.25: (-0.27, 0.34), 0.5: (-0.07, 0.46), 0.75: (0.06, 0.68)}
TABLE_5 = {
    8: (1.0, 0.049, 0.888, 0.019, 0.912, 0.017),
    15: (1.0, 0.040, 0.986, 0.012, 0.976, 0.012),
    22: (1.0, 0.048, 0.734, 0.017, 0.942, 0.016),
}
path = os.environ.get("METAFRAME_ROSIGLITAZONE")
formula = "risk_difference(`rosi.mi`, `rosi.n`, `cont.mi`, `cont.n`) ~ 1"
options = {"study_cd": "binomial", "draws": 2_000}
if path:
    trials = pd.read_csv(path)
    model = mf.MetaModel(formula, trials)
    ours = [model.fit(mf.CDKernel(q, study_cd="binomial")).conf_int() for q in SECTION_6]
    table = {"ours": as_printed(100 * np.array(ours)), "paper": as_printed(SECTION_6.values())}
    print("Quantiles of the difference in the risk of infarction, in percent")
    print(pd.DataFrame(table, index=list(SECTION_6)).to_string())
    windows = list(itertools.product((0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1), repeat=2))
    for quantile, paper in SECTION_6.items():
        fixed = (mf.CDKernel(quantile, bandwidth=pair, **options) for pair in windows)
        gap = min(np.abs(100 * np.array(model.fit(m).conf_int()) - paper).max() for m in fixed)
        print(f"Quantile {quantile}: the nearest fixed bandwidths leave a gap of {gap:.2f}")
else:
    print("Set METAFRAME_ROSIGLITAZONE to the path of rosiglit.csv to run this part.")
if path and FULL:
    small = mf.MetaModel(formula, trials[trials["rosi.n"] + trials["cont.n"] <= 500])
    rows = {
        rank: beside_paper(mf.scenarios.ClaggettSparse(small, rank), printed, 500, rank, **options)
        for rank, printed in TABLE_5.items()
    }
    print(pd.DataFrame(rows).T.rename_axis("rank").to_string())

# %% [markdown]
# With the file, the conclusions are the paper's: only the upper quartile is shown to be above 0.
# That interval is close to the printed one; the other two lie lower, by up to 0.17 points.
# Bandwidths could account for that: some fixed pair brings every limit within 0.05 points of the
# paper's. We cannot tell whether the paper's tuning chose such a pair.
#
# In Table 5 the widths are near the paper's, and the kernel method covers. We do not find the
# bootstrap's coverage of 0.734 at rank 22. The bootstrap has no tuning, but the paper does not say
# which binomial confidence distribution it draws from. We use the mid-p one. Here are three others,
# Beta(x + a, n − x + 1 − a), with the paper's 200 draws.

# %%
if path and FULL:
    raw, places = small.data.raw, np.array(list(TABLE_5)) - 1
    sizes = np.array([raw["n1"], raw["n0"]], dtype=int)
    risks = (np.array([raw["e1"], raw["e0"]]) + 0.5) / (sizes + 1)
    truths, x = np.sort(risks[0] - risks[1])[places], rng.binomial(sizes, risks, (500, 2, 29))
    for a in (1e-9, 0.5, 1):
        drawn = rng.beta(x + a, sizes - x + 1 - a, (200, *x.shape))
        ordered = np.sort(drawn[:, :, 0] - drawn[:, :, 1])[:, :, places]
        low, high = np.quantile(ordered, [0.025, 0.975], axis=0)
        print(f"a = {a:.1f}: coverage", np.mean((low <= truths) & (truths <= high), axis=0))

# %% [markdown]
# The choice moves the coverage a great deal, but at rank 22 none of them falls below 0.9. The cause
# of that gap is unknown.
#
# ## The paper's figures and tables
#
# | In the paper | Here | Why |
# |---|---|---|
# | Tables 1 and 2 | Reproduced | With `--full`, which prints them side by side |
# | The simulation with 11 studies | Lacking data | The paper prints no results for it |
# | Table 3 | Reproduced | It is `datasets.nephropathy()` |
# | Table 4, Methods 1 and 2 | Slightly different | Mostly the rounding of Table 3; the cause of the rest is unknown |
# | Table 4, Method 3, and the median | Different, with the same conclusions | Other bandwidths close part of the gap; the cause of the rest is unknown |
# | Figure 1 | Reproduced in form | Its limits are those of Table 4, Method 3 |
# | Rosiglitazone quartiles, §6 | Different, with the same conclusions | Other bandwidths nearly close the gap. The data are not shipped |
# | Table 5, Methods 1 and 3 | Reproduced in kind | Both cover, with widths near the paper's. The data are not shipped |
# | Table 5, Method 2 | Different at rank 22 | Unknown; the choice of binomial distribution does not explain it |

# %% [markdown]
# ## Where we depart from the paper
#
# - Appendix A5 prints Δ as a maximum with 1, which would always shrink fully or overshoot. We take
#   the minimum. The variance of the estimates has divisor K − 1; §4 has K.
# - The paper gives no grid of bandwidths. Ours is dense near 0.
# - The paper tunes on 40 data sets, so its limits move visibly with the seed. We pool 800, in
#   mirrored pairs. Data sets in a batch share their random draws.
# - The paper admits pairs whose loss is below the percentile. We measure from the least loss, so
#   that some pair is always admitted and the choice does not jump.
# - The paper averages the admitted bandwidths; we average their square roots. The plain mean lands
#   where neighbouring studies flicker in and out of the window, and gives wider intervals.
# - Equal estimates are ordered by precision, so `"naive"` always reports one study, as in Table 4.
# - The paper does not say which binomial distribution it draws from, or which risks it rehearses
#   with.
