# %% [markdown]
# # Participant data: Tran, Xu, Röver and Friede (2025)
#
# The paper proposes a studentized permutation test for a one-stage meta-analysis of a few trials.
# We apply it to a real trial with four clinics, and then repeat the paper's simulation. Run this
# with `--full` for the paper's 1,000 data sets in each design, which takes about an hour.

# %%
import sys
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import metaframe as mf

FULL = "--full" in sys.argv

# %% [markdown]
# ## The periodontal trial
#
# Each clinic has its own intercept and baseline slope, and the treatment effect varies between
# clinics. Participants without a final pocket depth are left out here, by choice and in the open.

# %%
trial = mf.datasets.periodontal().dropna(subset=["depth", "depth_baseline"])
model = mf.MetaModel(
    "depth ~ 0 + C(clinic) + C(clinic):depth_baseline + treated + (0 + treated | clinic)", trial
)
print(model.compare().summary())

# %%
fit = model.fit(mf.Permutation())
fit.plot()

# %% [markdown]
# Wald's p-value is 0.009 and the permutation test's about 0.08. With four clinics, t is far more
# variable than a normal variable:

# %%
fit.plot("permutation")

# %% [markdown]
# ## The simulation
#
# Four trials, fitted with a common residual variance. The paper's main designs have 30 to 100
# participants in a trial and three kinds of error. Its appendix has three more, with normal errors.
#
# Adding an effect to the data moves every estimate by as much. So data with no effect serve for
# everything: the power at an effect of +1 is how often they reject a null value of −1.
#
# At the small size, six data sets only show that the code runs. The manual's validation page links to
# this picture from a larger run.

# %%
N, N_SIM = (1_999, 1_000) if FULL else (199, 6)
TAUS = (0.01, 0.1, 0.3, 0.5, 0.7, 1.0) if FULL else (0.1, 1.0)
DESIGNS = {
    "Normal": {},
    "t₃": {"errors": "t3"},
    "Log-normal": {"errors": "lognormal"},
    "Very small studies": {"sizes": "very small"},
    "Medium studies": {"sizes": "medium"},
    "Unequal variances": {"errors": "unequal"},
}
CONVENTIONAL = {
    "Wald": mf.Wald(),
    "Satterthwaite": mf.Satterthwaite(),
    "Kenward–Roger": mf.KenwardRoger(),
}


def record(fit: mf.Fit) -> dict[str, float]:
    low, high = fit.conf_int()
    return {
        "Lower tail": high < 0,
        "Upper tail": low > 0,
        "Power at +1": not low <= -1 <= high,
        "Power at −1": not low <= 1 <= high,
        **dict.fromkeys(("Coverage at 0", "Coverage at 1"), low <= 0 <= high),
        **dict.fromkeys(("Length at 0", "Length at 1"), high - low),
    }


def record_percentile(fit: mf.Fit) -> dict[str, float]:
    """The percentile interval alone depends on the true effect, through its permuted values."""
    found, error, count = {}, fit.tidy().std_error[0], (N + 1) // 40
    for effect in (0, 1):
        critical = np.sort(fit.null_distribution(-effect))[[-count, count - 1]]
        low, high = fit.estimate - error * critical
        found |= {f"Coverage at {effect}": low <= 0 <= high, f"Length at {effect}": high - low}
    return found


rng, rows = np.random.default_rng(0), []
for design, options in DESIGNS.items():
    for tau in TAUS:
        for seed in range(N_SIM):
            model, _ = mf.scenarios.Tran(effect=0, tau=tau, **options)(rng)
            found = {name: record(model.fit(each)) for name, each in CONVENTIONAL.items()}
            fit = model.fit(mf.Permutation(N, seed=seed))
            found["Permutation, search"] = record(fit)
            found["Permutation, percentile"] = record_percentile(fit)
            rows += [{"design": design, "tau": tau, "method": m, **found[m]} for m in found]
results = pd.DataFrame(rows).set_index(["design", "tau", "method"]).astype(float)
results = results.groupby(level=[0, 1, 2], sort=False).mean()
print(results.xs(1.0, level="tau").round(3).to_string())

# %%
NOMINAL = {"Lower tail": 0.025, "Upper tail": 0.025, "Coverage at 0": 0.95, "Coverage at 1": 0.95}
figure = Figure(figsize=(12, 13.5))
grid = figure.subplots(results.shape[1], len(DESIGNS), sharex=True, sharey="row")
for axes, column in zip(grid, results, strict=True):
    for ax, design in zip(axes, DESIGNS, strict=True):
        curves = results[column].xs(design).unstack(sort=False)
        ax.plot(curves.index, curves.to_numpy(), marker=".", label=curves.columns)
        if column in NOMINAL:
            ax.axhline(NOMINAL[column], color="grey", linestyle=":")
    axes[0].set_ylabel(column)
for top, bottom, design in zip(grid[0], grid[-1], DESIGNS, strict=True):
    top.set_title(design)
    bottom.set_xlabel("τ")
for axes in grid[-2:]:
    axes[0].set_ylim(0, 5)
figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="lower center", ncols=5)
figure.subplots_adjust(0.07, 0.07, 0.99, 0.97, 0.1, 0.15)
figure

# %% [markdown]
# ## The paper's own algorithm
#
# `Permutation()` does not depend on the order of the rows. The paper's algorithm is
# `order="table"`. Here are both at τ = 1, with the length that each interval would have had from
# the paper's search: five points from 1.96 to 4 standard errors, stopping at the first that is
# rejected, or else at the last.

# %%
GRID, rows = np.linspace(1.96, 4, 5), {}
for errors, seed in product(("normal", "lognormal"), range(N_SIM if FULL else 15)):
    model, _ = mf.scenarios.Tran(effect=0, tau=1, errors=errors)(rng)
    rows[errors, "Satterthwaite", seed] = record(model.fit(mf.Satterthwaite()))
    for order in ("table", "free"):
        fit = model.fit(mf.Permutation(N, seed=seed, order=order))
        error = fit.tidy().std_error[0]
        reach = np.minimum(np.abs(np.subtract(fit.conf_int(), fit.estimate)) / error, 4)
        on_grid = error * GRID[np.searchsorted(GRID, reach)].sum()
        rows[errors, f"order={order!r}", seed] = {**record(fit), "On the grid": on_grid}
table = pd.DataFrame(rows).T.astype(float).groupby(level=[0, 1]).mean()
print(table.drop(columns=["Coverage at 1", "Length at 1"]).round(3).to_string())

# %% [markdown]
# With log-normal errors the paper's algorithm rejects twice as often as it should in the upper tail,
# and half as often in the lower. Its extra power at +1 is that same fault: at −1 it has less than
# half of Satterthwaite's. The order-free test has Satterthwaite's power on both sides.
#
# With normal errors, the paper's algorithm gives a search interval that is longer than
# Satterthwaite's, where the paper reports a shorter one. Its stop at four standard errors does not
# explain that: the stop takes off almost nothing, and its five points lengthen the interval. The
# cause is unknown. Only with log-normal errors does the stop matter, by cutting off the long side
# of a lopsided interval.
#
# ## The paper's figures and tables
#
# The paper gives its results as curves with no table of values, so we compare with what its text
# says of them. Ours come from the larger runs on the manual's validation page, and are for
# `Permutation()` unless they say otherwise.
#
# | In the paper | Here |
# |---|---|
# | Table 1, the test | Reproduced by `order="table"`. `Permutation()` differs, to mend the faults above |
# | Table 2, the search | Different: we find each limit by root finding, with no grid and no stop |
# | Table 3, the designs | `mf.scenarios.Tran` |
# | Figure 1: Wald is liberal from τ = 0.3, Kenward–Roger conservative, and the permutation test holds its level | Reproduced. With `order="table"` and log-normal errors, one tail does not hold |
# | Figure 1: every method is conservative at small τ | Reproduced for Kenward–Roger and the permutation test. Wald and Satterthwaite are near their level |
# | Figure 2: more power than Satterthwaite with log-normal errors | Reproduced only by `order="table"`, and only for a positive effect |
# | Figure 3, no effect: the percentile interval is shorter than Satterthwaite's and the search's, and Kenward–Roger's is nearly always the longest | Reproduced |
# | Figures 3 and 4: the search interval is shorter than Satterthwaite's | Different: about as long by default, and longer with `order="table"` (cause unknown) |
# | Figure 4, an effect of 1: the search interval covers better than the percentile one | Different: they cover alike. With `order="table"` and log-normal errors the percentile one is worse |
# | Figures 5 to 8: very small and medium studies, and unequal variances | Drawn above, in the last three columns. Lacking data: the text says nothing of their results |
#
# Now and then a data set leaves Satterthwaite's method a fraction of a degree of freedom. Its
# interval is then enormous, and the mean length runs off the plot.

# %% [markdown]
# ## Where we depart from the paper
#
# Our test does not depend on the order of the rows, and the paper's does.
#
# - The search interval is found by root finding, as far out as needed. The paper's simulations use
#   five grid points that stop at four standard errors.
# - P-values count the observed data among the permutations, so they are never 0.
# - The paper takes the Satterthwaite and Kenward–Roger degrees of freedom to be equal. They differ,
#   widely so at τ² = 0, because one uses the observed information and the other the expected.
