# %% [markdown]
# # Rare events: Hansen (2022), chapters 3 and 4
#
# This reproduces the coverage figures and the examples of *Methods for Coherent and Exact
# Inference*, a University of Washington dissertation. Nothing is simulated: every coverage is a
# sum over all possible outcomes. Run it with `--full` for fine grids.

# %%
import os
import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import metaframe as mf

FULL = "--full" in sys.argv
CURVE, GRID = (999, 100) if FULL else (99, 20)

# %% [markdown]
# ## Proportions: the kidney biopsies of §3.3
#
# Pain followed 194 of 4,413 biopsies in 18 studies. The interval needs only those totals. The
# dissertation's δ of 0.06, with 0.05 and 0.07 beside it, gives Figures 3.6c and 3.6d.

# %%
biopsies = pd.DataFrame({"events": [194], "n": [4413]})
pain = mf.MetaModel("proportion(events, n) ~ 1", biopsies).fit(mf.Blaker())
print("Ours:         {:.3f} ({:.4f}, {:.4f})".format(pain.estimate, *pain.conf_int()))
print("Dissertation: 0.044 (0.038, 0.05)")

near = pain.coverage_table(np.linspace(*pain.conf_int(), CURVE), deltas=[0.07])
print(f"Highest coverage with δ = 0.07: {(near['coverage'] + near[0.07]).max():.1%}")
print("Dissertation: no more than 97.5%")
pain.plot("coverage", deltas=[0.05, 0.06, 0.07])

# %% [markdown]
# The 18 studies' own counts are not shipped, so here is the whole analysis on another review:
# improvement after hyperdynamic therapy for vasospasm. Two studies in which everyone improved
# need no correction.

# %%
improved = mf.MetaModel("proportion(events, n) ~ 1", mf.datasets.vasospasm()).fit(mf.Blaker())
print(improved.conservatism(), improved.homogeneity_test(), sep="\n\n")
improved.plot()

# %% [markdown]
# ## Figures 3.1 and 3.2: what heterogeneity adds to coverage
#
# Fifty participants are split among studies whose true proportions are evenly spaced, with
# weighted standard deviation δ. Solid lines are exact. Dotted lines are the normal approximation
# that `conservatism()` reports.


# %%
def with_excess(proportions: np.ndarray, n: list[int]) -> tuple[float, float, float, float]:
    """The overall proportion, its coverage, and the exact and approximate excess in points."""
    found = mf.exact_coverage(proportions=proportions, n=n)
    alike = mf.exact_coverage(proportions=found.overall, n=n)
    excess, approximate = found.coverage - alike.coverage, found.approximate_level - 0.95
    return found.overall, found.coverage, 100 * excess, 100 * approximate


COLUMNS = ["overall", "coverage", "excess", "approximate"]
DESIGNS = {
    "25 and 25": [25, 25],
    "10 and 40": [10, 40],
    "5 studies of 10": [10] * 5,
    "5, 10, 20, 10 and 5": [5, 10, 20, 10, 5],
    "10 studies of 5": [5] * 10,
}
overalls = np.linspace(0, 1, CURVE + 2)[1:-1]

figure = Figure(figsize=(10, 5.6), layout="constrained")
first, *others = figure.subplots(2, 3, sharex=True).flat
first.plot(overalls, [100 * mf.exact_coverage(proportions=p, n=50).coverage for p in overalls])
first.axhline(95, color="grey", ls=":")
first.set(title="No heterogeneity", ylabel="Coverage (%)")
rows = {}
for ax, (name, n) in zip(others, DESIGNS.items(), strict=True):
    places = np.arange(len(n)) - np.average(np.arange(len(n)), weights=n)
    places /= np.sqrt(np.average(places**2, weights=n))
    for delta, colour in ((0.1, "C0"), (0.2, "C1")):
        cases = [p + delta * places for p in overalls]
        possible = [case for case in cases if case.min() >= 0 and case.max() <= 1]
        curve = pd.DataFrame([with_excess(case, n) for case in possible], columns=COLUMNS)
        ax.plot(curve.overall, curve.excess, color=colour, label=f"δ = {delta}")
        ax.plot(curve.overall, curve.approximate, ":", color=colour)
        rows[name, f"δ = {delta}"] = (100 * curve.coverage.min(), curve.excess.max())
    ax.set(title=name, ylabel="Excess (points)", ylim=(0, 4.5))
others[0].legend(ncols=2)
figure.supxlabel("Overall proportion", size="medium")
print(pd.DataFrame(rows, ["least coverage (%)", "most excess (points)"]).T.round(2))
print("Dissertation: an excess of up to about 1 point at δ = 0.1, and 3 at δ = 0.2")
figure

# %% [markdown]
# The design of 10 and 40 goes beyond those round figures only towards one end, where an overall
# proportion near 1 leaves little binomial variance and the same δ removes more of it.
#
# ## Figures 3.4 and 3.5: every pair of proportions

# %%
risks = (np.arange(GRID) + 0.5) / GRID
figure = Figure(figsize=(10, 5.6), layout="constrained")
for axes, n, printed in zip(figure.subplots(2, 3), ([25, 25], [10, 40]), (1.3, 2.1), strict=True):
    pairs = [with_excess(np.array([p1, p2]), n) for p2 in risks for p1 in risks]
    surface = pd.DataFrame(pairs, columns=COLUMNS).eval("coverage = 100 * coverage")
    titles = ("Coverage (%)", "Excess (points)", "Approximate excess")
    for ax, column, title in zip(axes, COLUMNS[1:], titles, strict=True):
        least = 95 if column == "coverage" else 0
        values = surface[column].to_numpy().reshape(GRID, GRID)
        figure.colorbar(ax.pcolormesh(risks, risks, values, vmin=least, vmax=least + 5))
        ax.set(title=title, xlabel=f"p₁ (n = {n[0]})", ylabel=f"p₂ (n = {n[1]})")
    error = (surface.approximate - surface.excess)[~np.isclose(surface.overall, 0.5)].abs().max()
    print(
        f"n = {n}: least coverage {surface.coverage.min():.2f}%; the approximation is off by at "
        f"most {error:.1f} points (dissertation: {printed})"
    )
figure

# %% [markdown]
# The largest errors need the fine grid. They leave out the line where the overall proportion is
# exactly ½: there the two tails tie, one more total is accepted on each side, and coverage is
# higher than on either side of it, so heterogeneity has less to add.
#
# The grids miss one sliver. Hoeffding's theorem needs the accepted totals to reach the expected
# total, and that fails where only a total of 0 is accepted. Blaker's interval has no slack at the
# edge of that region, so it can fall a hair short of 95%, though never below 94.87%.
# Clopper–Pearson's has slack there.

# %%
for inference in (mf.Blaker(), mf.ClopperPearson()):
    edge = mf.exact_coverage(proportions=[0.005126, 0], n=[10, 40], inference=inference)
    print(f"{inference.label:17} {edge.coverage:.3%}")

# %% [markdown]
# ## Figures 4.1 to 4.6 and C.1: two 2×2 tables
#
# Coverage is conditional on each table's margins. The excess is over one common odds ratio with
# the same overall value. As the dissertation finds, it follows δ closely.


# %%
def table_excess(log_odds_ratios: np.ndarray, margins: dict) -> tuple[float, float, float, float]:
    """δ, the coverage in percent, and the exact and approximate excess in points."""
    found = mf.exact_coverage(odds_ratios=np.exp(log_odds_ratios), **margins)
    alike = mf.exact_coverage(odds_ratios=found.overall, **margins)
    approximate = found.approximate_level - alike.approximate_level
    return found.delta, *(
        100 * np.array([found.coverage, found.coverage - alike.coverage, approximate])
    )


MARGINS = {
    "25 and 25 events": {"n1": 500, "n0": 500, "events": [25, 25]},
    "15 and 35 events": {"n1": 500, "n0": 500, "events": [15, 35]},
    "Unequal arms": {"n1": [400, 600], "n0": [350, 650], "events": [25, 25]},
}
logs = np.linspace(-2, 2, GRID * 3 // 4)
figure = Figure(figsize=(10, 8), layout="constrained")
for axes, (name, margins) in zip(figure.subplots(3, 3), MARGINS.items(), strict=True):
    pairs = [table_excess(np.array([one, two]), margins) for two in logs for one in logs]
    delta, coverage, excess, _ = np.reshape(np.transpose(pairs), (4, len(logs), len(logs)))
    panels = {f"{name}: coverage (%)": coverage, "Excess (points)": excess, "δ": delta}
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        figure.colorbar(ax.pcolormesh(logs, logs, values))
        ax.set(title=title, xlabel="log ψ₁", ylabel="log ψ₂")
    print(f"{name}: least coverage {coverage.min():.2f}% (dissertation: at least 95%)")
figure

# %% [markdown]
# Figures 4.3 and 4.6 show coverage under a common odds ratio and the excess at fixed δ, which is
# what `plot("coverage")` draws for any fit with those margins.

# %%
TABLES = "odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1"
two = pd.DataFrame({"events_treat": [7, 18], "events_control": [8, 17]})
two = mf.MetaModel(TABLES, two.assign(n_treat=500, n_control=500)).fit(mf.Blaker())
two.plot("coverage", xlim=(0.2, 5), deltas=[0.1, 0.15, 0.2], points=CURVE)

# %% [markdown]
# ## Figure 4.7: five tables
#
# The log odds ratios are evenly spaced around 0. The dissertation finds the approximation close
# to the exact excess, and a little above it. Here the overall odds ratio is exactly 1, where the
# tails tie again, so the gap widens as coverage nears 100%.

# %%
five = {"n1": 200, "n0": 200, "events": [5, 10, 20, 10, 5]}
spreads = [table_excess(step * np.arange(-2, 3), five) for step in np.linspace(0, 1.5, GRID)]
delta, _, excess, approximate = np.transpose(spreads)
figure = Figure(figsize=(6, 3.8), layout="constrained")
ax = figure.add_subplot(xlabel="δ", ylabel="Excess coverage (points)")
ax.plot(delta, excess, label="Exact")
ax.plot(delta, approximate, ":", label="Approximate")
ax.legend()
figure

# %% [markdown]
# ## Catheter trials
#
# These 18 trials (Niel-Weise, Stijnen and van den Broek 2007) are not in the dissertation, but
# they ship with metaframe and six have a zero cell. `Wald()` adds 0.5 to those tables and gives
# them little weight, which pulls its estimate towards 1. So does Peto's approximation, at an
# odds ratio this far from 1.

# %%
METHODS = [
    mf.Blaker(),
    mf.ClopperPearson(),
    mf.ConditionalExact(),
    mf.ConditionalML(),
    mf.MantelHaenszel(),
    mf.Peto(),
    mf.Wald(tau2=0),
]
SHOWN = ["method", "estimate", "conf_low", "conf_high", "p_value"]
catheters = mf.MetaModel(TABLES, mf.datasets.catheters())
print(catheters.compare(METHODS).tidy()[SHOWN[:-1]].round(3).to_string(index=False))
catheters.fit(mf.Blaker()).plot()

# %% [markdown]
# ## Rosiglitazone (§4.4)
#
# The 48 trials of Nissen and Wolski (2007) are not ours to distribute. Get `rosiglit.csv` from
# <https://github.com/slh789/exactmeta2x2>, and put its path in the environment variable
# `METAFRAME_ROSIGLITAZONE`.

# %%
# δ, ξ and the level, as printed in the dissertation.
PRINTED = {
    "mi": {"common": (0.138, 1.041, 0.959), "by_study": (0.177, 1.070, 0.964)},
    "d": {"common": (0.107, 1.026, 0.956), "by_study": (0.175, 1.073, 0.955)},
}
path = os.environ.get("METAFRAME_ROSIGLITAZONE")
if path:
    trials = pd.read_csv(path)
    for outcome, name in (("mi", "Myocardial infarction"), ("d", "Cardiovascular death")):
        formula = f"odds_ratio(`rosi.{outcome}`, `rosi.n`, `cont.{outcome}`, `cont.n`) ~ 1"
        comparison = mf.MetaModel(formula, trials).compare(METHODS)
        ours = comparison.fits[0].conservatism().tidy().set_index("basis")
        theirs = pd.DataFrame(PRINTED[outcome], ours.columns).T
        print(name, comparison.tidy()[SHOWN].round(3).to_string(index=False), sep="\n")
        print(pd.concat({"ours": ours, "dissertation": theirs}, axis=1).round(3), end="\n\n")
else:
    print("Get rosiglit.csv from https://github.com/slh789/exactmeta2x2,")
    print("and set METAFRAME_ROSIGLITAZONE to its path.")

# %% [markdown]
# With the file, the figures for infarction agree, and Blaker's interval just excludes 1. Three
# things differ.
#
# - For deaths, δ and ξ are a little below the dissertation's. Its script reports a log odds ratio
#   of 0.498, where direct summation and R's `mantelhaen.test` give our 0.508.
# - Its level of 95.5% for deaths does not follow from its own ξ of 1.073, which gives 96.5%.
# - Its Mantel–Haenszel and Peto results add 0.5 to tables with a zero cell. Ours read the raw
#   counts, as metafor's do.
