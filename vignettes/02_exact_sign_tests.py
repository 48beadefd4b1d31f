# %% [markdown]
# # Exact sign tests: Liu, Tian, Lee and Xie (2018)
#
# This reproduces the two examples and both simulations of "Exact inference on meta-analysis with
# generalized fixed-effects and random-effects models", *Biostatistics & Epidemiology* 2:1–22.
# Run it with `--full` for the paper's 5,000 data sets per design.

# %%
import sys

import pandas as pd
from matplotlib.figure import Figure

import metaframe as mf

FULL = "--full" in sys.argv

EXACT = {
    "T1": mf.ExactSign(weights="precision"),
    "T2": mf.ExactSign(),
    "T3": mf.HodgesLehmann(),
    "T4": mf.SignFlip(),
}
statins = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", mf.datasets.statins())
bcg = mf.MetaModel(
    "odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1", mf.datasets.bcg()
)

# %% [markdown]
# ## Table 4: statins and BCG

# %%
TABLE_4 = {
    "D-L": ("-1.05 (-1.36, -0.74)", "0.49 (0.26, 0.91)"),
    "T1": ("-1.05 (-1.90, -0.56)", "0.78 (0.23, 1.01)"),
    "T2": ("-0.96 (-1.19, -0.58)", "0.50 (0.23, 1.01)"),
    "T3": ("-0.97 (-1.35, -0.76)", "0.49 (0.23, 1.01)"),
    "T4": ("-1.05 (-1.34, -0.76)", "0.49 (0.24, 1.00)"),
}


def as_printed(fit: mf.Fit) -> str:
    return "{:.2f} ({:.2f}, {:.2f})".format(fit.estimate, *fit.conf_int())


rows = {
    name: (
        as_printed(statins.fit(each)),
        TABLE_4[name][0],
        as_printed(bcg.fit(each)),
        TABLE_4[name][1],
    )
    for name, each in {"D-L": mf.Wald("DL"), **EXACT}.items()
}
print(pd.DataFrame(rows, index=["statins", "paper", "BCG", "paper"]).T.to_string())

# %% [markdown]
# The two agree to about 0.02. The paper prints its inputs to two decimals and searches a grid;
# we start from those rounded inputs and use no grid.
#
# ## Figure 2: the p-value functions for BCG

# %%
figure = Figure(figsize=(10, 7), layout="constrained")
for ax, (name, strategy) in zip(figure.subplots(2, 2).flat, EXACT.items(), strict=True):
    bcg.fit(strategy).plot("pvalue", ax=ax, xlim=(0.15, 1.8), points=800)
    ax.set_title(f"{name}: {strategy.label}")
figure

# %% [markdown]
# T1 changes only where the null passes a study, and one large trial dominates its weights. The
# curves need not be monotone, which is why a limit is the outermost crossing.
#
# ## Section 4.3: tests of no effect

# %%
tests = {"D-L": (mf.Wald("DL"), 0.024), "T3": (EXACT["T3"], 0.047), "T4": (EXACT["T4"], None)}
tests |= {"weights 1/σ": (EXACT["T1"], 0.078), "weights √n": (mf.ExactSign("size"), 0.106)}
for name, (strategy, paper) in tests.items():
    print(f"{name:12} p = {bcg.fit(strategy).pvalue():.4f}   paper: {paper or 'not given'}")

# %% [markdown]
# These differ. The paper's 0.047 is the p-value of T4, not of T3: its own Table 4 has a T3
# interval that includes 1. Its 0.078 and 0.106 cannot be had from the weights it states. The
# Madras trial, with an odds ratio above 1, carries over a third of either weight, and a count of
# all 256 sign patterns gives the figures above.
#
# ## Tables 1 and 2: coverage and length
#
# Each pair below is the paper's coverage and mean length, for 8, 12 and 16 studies.

# %%
PAPER = {
    "normal": {
        "D-L": [(0.887, 5.90), (0.916, 4.96), (0.923, 4.32)],
        "HE": [(0.861, 5.87), (0.894, 4.93), (0.904, 4.32)],
        "H-S": [(0.848, 5.15), (0.892, 4.57), (0.902, 4.07)],
        "S-J": [(0.934, 6.54), (0.946, 5.43), (0.953, 4.71)],
        "ML": [(0.848, 5.40), (0.894, 4.72), (0.907, 4.16)],
        "REML": [(0.888, 5.91), (0.915, 4.99), (0.922, 4.33)],
        "EB": [(0.890, 6.00), (0.916, 5.03), (0.923, 4.36)],
        "T1": [(0.954, 9.16), (0.950, 7.48), (0.950, 6.22)],
        "T2": [(0.954, 9.16), (0.950, 7.01), (0.950, 5.90)],
        "T3": [(0.962, 8.35), (0.959, 6.18), (0.962, 5.23)],
        "T4": [(0.955, 7.79), (0.950, 5.77), (0.951, 4.80)],
        "F-P(T2)": [(0.953, 8.35), (0.952, 6.48), (0.950, 5.48)],
        "F-P(T4)": [(0.951, 7.75), (0.951, 5.91), (0.953, 4.90)],
    },
    "t2": {
        "D-L": [(0.917, 4.62), (0.923, 3.87), (0.929, 3.43)],
        "HE": [(0.898, 4.81), (0.904, 4.00), (0.914, 3.50)],
        "H-S": [(0.896, 4.12), (0.902, 3.60), (0.917, 3.25)],
        "S-J": [(0.971, 5.68), (0.971, 4.73), (0.974, 4.14)],
        "ML": [(0.893, 4.24), (0.906, 3.63), (0.917, 3.27)],
        "REML": [(0.914, 4.64), (0.921, 3.86), (0.930, 3.42)],
        "EB": [(0.918, 4.79), (0.923, 3.98), (0.932, 3.50)],
        "T1": [(0.952, 7.09), (0.941, 5.14), (0.946, 4.02)],
        "T2": [(0.952, 7.09), (0.942, 4.89), (0.948, 4.02)],
        "T3": [(0.962, 6.86), (0.952, 4.71), (0.953, 3.75)],
        "T4": [(0.953, 6.29), (0.946, 4.54), (0.948, 3.81)],
        "F-P(T2)": [(0.951, 6.45), (0.940, 4.52), (0.944, 3.74)],
        "F-P(T4)": [(0.951, 6.18), (0.945, 4.51), (0.952, 3.78)],
    },
}
METHODS = {
    **{
        name: mf.Wald(name.replace("-", ""))
        for name in ("D-L", "HE", "H-S", "S-J", "ML", "REML", "EB")
    },
    **EXACT,
    "F-P(T2)": mf.FollmannProschan("sign"),
    "F-P(T4)": mf.FollmannProschan("mean"),
}

for effects, published in PAPER.items():
    for position, k in enumerate((8, 12, 16) if FULL else (8,)):
        ours = mf.simulate(
            mf.scenarios.Liu(k, effects),
            METHODS.values(),
            n_sim=5_000 if FULL else 200,
            n_jobs=-1 if FULL else 1,
        ).set_axis(list(METHODS))
        table = ours[
            ["coverage", "coverage_mcse", "mean_width", "mean_width_mcse", "failures"]
        ].assign(
            paper_coverage=[published[name][position][0] for name in METHODS],
            paper_length=[published[name][position][1] for name in METHODS],
        )
        table["length_ratio"] = table.mean_width / table.paper_length
        print(f"\n{effects} effects, {k} studies\n{table.round(3).to_string()}")

# %% [markdown]
# The conventional intervals cover too rarely with few studies, and the exact ones do not.
# At full size the mean lengths agree with the paper's to about 3%. Under t₂ effects, which have no
# finite variance, a few extreme data sets move every mean length together, in the paper and here.
