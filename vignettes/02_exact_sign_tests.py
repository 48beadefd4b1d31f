# %% [markdown]
# # Exact sign tests: Liu, Tian, Lee and Xie (2018)
#
# This reproduces the two examples and both simulations of "Exact inference on meta-analysis with
# generalized fixed-effects and random-effects models", *Biostatistics & Epidemiology* 2:1–22.
# Run it with `--full` for the paper's 5,000 data sets per design.

# %%
import io
import sys
import time
import warnings

import numpy as np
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
ODDS_RATIO = "odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1"
bcg = mf.MetaModel(ODDS_RATIO, mf.datasets.bcg())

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


IN_TABLE_4 = {"D-L": mf.Wald("DL"), **EXACT}
rows = {
    name: (
        as_printed(statins.fit(each)),
        TABLE_4[name][0],
        as_printed(bcg.fit(each)),
        TABLE_4[name][1],
    )
    for name, each in IN_TABLE_4.items()
}
print(pd.DataFrame(rows, index=["statins", "paper", "BCG", "paper"]).T.to_string())

# %% [markdown]
# The two agree to about 0.02. The BCG inputs are counts, so rounding cannot explain that gap. The
# paper's Table 5 prints group sizes of 313 (Canada) and 7,429 (South Africa), where the trials had
# 303 and 7,499, as `mf.datasets.bcg_latitude()` shows. With the trials' own sizes:

# %%
corrected = mf.MetaModel(ODDS_RATIO, mf.datasets.bcg().replace({313: 303, 7429: 7499}))
for name, each in IN_TABLE_4.items():
    print(f"{name:4} {as_printed(corrected.fit(each))}   paper: {TABLE_4[name][1]}")
print(f"D-L  p = {corrected.fit(mf.Wald('DL')).pvalue():.3f}           paper: 0.024")
t2 = corrected.fit(EXACT["T2"])
print("T2   p at 0.3913, 0.392, 0.5, 0.62:", [t2.pvalue(x) for x in (0.3913, 0.392, 0.5, 0.62)])

# %% [markdown]
# Every limit is now the paper's, and so is the D-L p-value. T2's estimate is not: its p-value peaks
# on a sliver at 0.391, beside a plateau from there to 0.62 whose middle is 0.49. An estimate that
# is defined by the largest p-value can jump like this, and a grid can step over the sliver.
#
# The statin inputs are rounded to two decimals. To see how much that matters, move each at random
# within its rounding, and take the range of each result.

# %%
rng, found = np.random.default_rng(0), []
for _ in range(200 if FULL else 20):
    moved = mf.datasets.statins()
    moved[["md", "lower", "upper"]] += rng.uniform(-0.005, 0.005, (len(moved), 3))
    with warnings.catch_warnings():
        # Some intervals are now a little off centre.
        warnings.simplefilter("ignore", mf.MetaframeWarning)
        model = mf.MetaModel(statins.formula, moved)
    found.append([(fit.estimate, *fit.conf_int()) for fit in map(model.fit, IN_TABLE_4.values())])
for name, least, most in zip(IN_TABLE_4, np.min(found, 0), np.max(found, 0), strict=True):
    ranges = ", ".join(f"{a:.3f} to {b:.3f}" for a, b in zip(least, most, strict=True))
    print(f"{name:4} {ranges}   paper: {TABLE_4[name][0]}")

# %% [markdown]
# Rounding can account for every figure but two: T3's estimate and T4's upper limit, each about 0.02
# from the paper's. The cause of those is unknown.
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
# These differ. The paper's 0.047 matches T4, and cannot be T3's: its own Table 4 has a T3
# interval that includes 1. Its 0.078 and 0.106 cannot be had from the weights it states. The
# Madras trial, with an odds ratio above 1, carries over a third of either weight, and a count of
# all 256 sign patterns gives the figures above.
#
# ## Tables 1 and 2: coverage, length and time
#
# Each line has the paper's coverage, mean length, standard deviation of the lengths, and seconds
# for one interval; first for 8 studies, then for 12 and 16.

# %%
PAPER = {
    "normal": """
        D-L     0.887 5.90 1.88 0.006   0.916 4.96 1.24 0.006   0.923 4.32 0.93 0.005
        HE      0.861 5.87 2.11 0.005   0.894 4.93 1.42 0.005   0.904 4.32 1.06 0.006
        H-S     0.848 5.15 1.56 0.005   0.892 4.57 1.11 0.005   0.902 4.07 0.86 0.006
        S-J     0.934 6.54 1.59 0.005   0.946 5.43 1.04 0.005   0.953 4.71 0.77 0.006
        ML      0.848 5.40 1.81 0.011   0.894 4.72 1.19 0.011   0.907 4.16 0.89 0.011
        REML    0.888 5.91 1.89 0.011   0.915 4.99 1.22 0.011   0.922 4.33 0.90 0.012
        EB      0.890 6.00 1.88 0.010   0.916 5.03 1.23 0.010   0.923 4.36 0.90 0.011
        T1      0.954 9.16 3.22 0.010   0.950 7.48 2.60 0.042   0.950 6.22 2.00 0.763
        T2      0.954 9.16 3.22 0.033   0.950 7.01 2.18 0.381   0.950 5.90 1.79 0.901
        T3      0.962 8.35 2.39 0.026   0.959 6.18 1.44 0.026   0.962 5.23 1.07 0.018
        T4      0.955 7.79 2.20 0.034   0.950 5.77 1.28 0.381   0.951 4.80 0.91 0.892
        F-P(T2) 0.953 8.35 2.70 0.739   0.952 6.48 1.88 11.8    0.950 5.48 1.52 312.0
        F-P(T4) 0.951 7.75 2.27 0.745   0.951 5.91 1.48 12.1    0.953 4.90 1.11 319.3
    """,
    "t2": """
        D-L     0.917 4.62 3.88 0.006   0.923 3.87 2.98 0.006   0.929 3.43 2.49 0.006
        HE      0.898 4.81 4.14 0.006   0.904 4.00 2.87 0.006   0.914 3.50 2.37 0.006
        H-S     0.896 4.12 3.19 0.006   0.902 3.60 2.66 0.006   0.917 3.25 2.30 0.005
        S-J     0.971 5.68 3.88 0.006   0.971 4.73 2.66 0.006   0.974 4.14 2.18 0.005
        ML      0.893 4.24 3.78 0.012   0.906 3.63 2.71 0.012   0.917 3.27 2.26 0.010
        REML    0.914 4.64 4.05 0.011   0.921 3.86 2.83 0.012   0.930 3.42 2.33 0.011
        EB      0.918 4.79 4.07 0.010   0.923 3.98 2.83 0.011   0.932 3.50 2.33 0.009
        T1      0.952 7.09 4.99 0.010   0.941 5.14 3.63 0.048   0.946 4.02 1.43 0.816
        T2      0.952 7.09 4.99 0.038   0.942 4.89 1.73 0.418   0.948 4.02 1.34 1.35
        T3      0.962 6.86 4.43 0.031   0.952 4.71 1.46 0.025   0.953 3.75 1.00 0.023
        T4      0.953 6.29 4.26 0.044   0.946 4.54 2.45 0.416   0.948 3.81 1.98 1.31
        F-P(T2) 0.951 6.45 4.09 0.857   0.940 4.52 1.87 13.7    0.944 3.74 1.20 362.6
        F-P(T4) 0.951 6.18 4.26 0.833   0.945 4.51 3.02 12.5    0.952 3.78 2.21 364.1
    """,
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
N_SIM = 5_000 if FULL else 200


def seconds(strategy: mf.Inference, models: list[mf.MetaModel]) -> float:
    """The mean processor time of a fit and its interval, once the strategy has been used."""
    models[0].fit(strategy).conf_int()
    started = time.process_time()
    for model in models[1:]:
        model.fit(strategy).conf_int()
    return (time.process_time() - started) / len(models[1:])


for effects, text in PAPER.items():
    published = pd.read_csv(io.StringIO(text), sep=r"\s+", header=None, index_col=0)
    for position, k in enumerate((8, 12, 16) if FULL else (8,)):
        scenario = mf.scenarios.Liu(k, effects)
        run = mf.simulate(scenario, METHODS.values(), N_SIM, n_jobs=-1 if FULL else 1)
        models = [scenario(rng)[0] for _ in range(50 if FULL else 5)]
        ours = {
            "coverage": run.coverage.to_numpy(),
            "length": run.mean_width.to_numpy(),
            "SD": run.mean_width_mcse.to_numpy() * N_SIM**0.5,
            "seconds": [seconds(strategy, models) for strategy in METHODS.values()],
        }
        paper = published.iloc[:, 4 * position : 4 * position + 4].set_axis(list(ours), axis=1)
        both = {"here": pd.DataFrame(ours, list(METHODS)), "paper": paper.rename_axis(None)}
        table = pd.concat(both, axis=1).swaplevel(axis=1)[list(ours)]
        print(f"\n{effects} effects, {k} studies; {run.failures.sum()} failed fits")
        digits = {"coverage": 3, "length": 2, "SD": 2, "seconds": 5}
        print(table.to_string(formatters=[f"{{:.{digits[name]}f}}".format for name, _ in table]))
        for column in ("length", "SD"):
            ratio = table.loc["T4", column] / table.loc["F-P(T4)", column]
            print(
                f"T4 over F-P(T4), {column}: {ratio.here:.3f} here, {ratio.paper:.3f} in the paper"
            )

# %% [markdown]
# The conventional intervals cover too rarely with few studies, and the exact ones do not. At full
# size the mean lengths agree with the paper's to about 3%. t₂ effects have no finite variance, so
# there the standard deviation of the lengths has nothing to settle on, in the paper or here.
#
# **T4's advantage over Follmann–Proschan does not reproduce.** With normal effects and 12 or 16
# studies, the paper has T4 2% shorter, with a standard deviation 14% to 18% lower. On the same data
# sets we find them alike in both. The cause is unknown. Nor is Follmann–Proschan hundreds of times
# slower here, but times compare programs and machines, not methods.
#
# ## The paper's figures and tables
#
# | In the paper | Here |
# |---|---|
# | Figure 1, time against the number of studies | Different: it times the paper's algorithms, and ours are others. The times above are for 8, 12 and 16 studies |
# | Figure 2, p-value functions for BCG | The top row is redrawn; we had no values to check it against. The bottom row, of test statistics, is not drawn |
# | Table 1, normal effects | Coverage, length and its standard deviation are reproduced, but for T4's advantage over Follmann–Proschan (cause unknown). Times differ |
# | Table 2, t₂ effects | Coverage and length are reproduced. The standard deviations are too unstable to compare |
# | Table 3, statin data | `mf.datasets.statins()` |
# | Table 4, statins | Reproduced within the rounding of its inputs, but for two figures (cause unknown) |
# | Table 4, BCG | Reproduced with the trials' own group sizes, but for T2's estimate, which is unstable |
# | Table 5, BCG data | `mf.datasets.bcg()`, as printed. Two group sizes differ from the trials' |
# | Section 4.3, p-values | D-L's is reproduced. The 0.047 is T4's. The 0.078 and 0.106 are different (cause unknown) |

# %% [markdown]
# ## Where we depart from the paper
#
# - The paper searches a grid and turns to Monte Carlo beyond about 20 studies. We use neither.
# - Ties follow its Theorem 3.1 throughout.
