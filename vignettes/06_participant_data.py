# %% [markdown]
# # Participant data: Tran, Xu, Röver and Friede (2025)
#
# The paper proposes a studentized permutation test for a one-stage meta-analysis of a few trials.
# We apply it to a real trial with four clinics, and then repeat the paper's simulation. Run this
# with `--full` for 1,000 data sets of 2,000 permutations in each design.

# %%
import sys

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
# Wald's p-value is 0.009 and the permutation test's about 0.10. With four clinics, t is far more
# variable than a normal variable:

# %%
fit.plot("permutation")

# %% [markdown]
# ## The simulation
#
# Four trials of 30 to 100 participants, fitted with a common residual variance. With no true
# effect, the rejection rate is the type I error; with an effect of 1, it is the power.

# %%
N = 2_000 if FULL else 200
METHODS = {
    "Wald": mf.Wald(),
    "Satterthwaite": mf.Satterthwaite(),
    "Kenward–Roger": mf.KenwardRoger(),
    "Permutation, percentile": mf.Permutation(N, interval="percentile"),
    "Permutation, search": mf.Permutation(N),
}
ERRORS = ("normal", "t3", "lognormal", "unequal")
TAUS = (0.01, 0.1, 0.3, 0.5, 0.7, 1.0) if FULL else (0.1, 1.0)

results = pd.concat(
    mf.simulate(
        mf.scenarios.Tran(effect, tau, errors),
        METHODS.values(),
        n_sim=1_000 if FULL else 20,
        n_jobs=-1 if FULL else 1,
    ).assign(method=list(METHODS), effect=effect, tau=tau, errors=errors)
    for errors in ERRORS
    for tau in TAUS
    for effect in (0, 1)
)
PANELS = [
    ("Type I error", 0, "rejection_rate", 0.05),
    ("Power", 1, "rejection_rate", None),
    ("Coverage, effect 1", 1, "coverage", 0.95),
    ("Mean length, effect 1", 1, "mean_width", None),
]
for title, effect, column, _ in [*PANELS, ("Coverage, no effect", 0, "coverage", None)]:
    table = results[results.effect == effect].pivot(index=["errors", "tau"], columns="method")
    print(f"\n{title}\n{table[column][list(METHODS)].round(3).to_string()}")
print(f"\nFailed fits: {results.failures.sum()}")

# %%
figure = Figure(figsize=(11, 10), layout="constrained")
grid = figure.subplots(len(PANELS), len(ERRORS), sharex=True, sharey="row")
for axes, (title, effect, column, nominal) in zip(grid, PANELS, strict=True):
    for ax, errors in zip(axes, ERRORS, strict=True):
        chosen = results[(results.effect == effect) & (results.errors == errors)]
        for method, rows in chosen.groupby("method", sort=False):
            ax.plot(rows.tau, rows[column], marker=".", label=method)
        if nominal:
            ax.axhline(nominal, color="grey", linestyle=":")
    axes[0].set_ylabel(title)
for top, bottom, errors in zip(grid[0], grid[-1], ERRORS, strict=True):
    top.set_title(f"{errors} errors")
    bottom.set_xlabel("τ")
grid[-1, 0].set_ylim(0, 4.5)
figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure

# %% [markdown]
# ## Beside the paper
#
# The paper gives its results as curves, so the comparison is with what it says of them. Ours are
# from the full run, whose figures are on the manual's validation page.
#
# | The paper | Here |
# |---|---|
# | Every method is conservative when τ is small | The same |
# | Wald is liberal beyond τ = 0.3, and Kenward–Roger conservative | The same |
# | The permutation test controls the type I error | Yes, but for a slight excess with log-normal errors and large τ |
# | It has more power than Satterthwaite's with log-normal errors | The same |
# | The search interval covers better than the percentile one, and is longer | The same, once τ is 0.5 or more |
# | Both are shorter than Satterthwaite's, and Kenward–Roger's is the longest | Not the search interval, which is the longest at large τ |
#
# The last difference is to be expected. The paper's search stops four standard errors out, and ours
# goes on until the test rejects. One Satterthwaite mean length runs off the plot: a single data set
# has 0.23 degrees of freedom, as it does in lmerTest, and so an enormous interval.
