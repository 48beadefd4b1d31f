# %% [markdown]
# # Rare events: Hansen (2022), chapters 3 and 4
#
# This reproduces the coverage figures and the examples of *Methods for Coherent and Exact
# Inference*, a University of Washington dissertation. Every coverage and power is a sum over all
# possible outcomes. Run it with `--full` for fine grids.

# %%
import math
import os
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import optimize, stats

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
# ## Figure 3.6b: five transformations
#
# Each inverse-variance analysis pools another function of the proportions, with other weights, so
# each estimates something else. For the biopsies the dissertation finds them an order of magnitude
# apart. The vasospasm studies have common events and agree better, though not closely.


# %%
def draw_intervals(ax: Axes, intervals: dict, **style: Any) -> None:
    """One line for each estimate and its limits, from the top down."""
    middle, low, high = np.array(list(intervals.values())).T
    places = np.arange(len(intervals)) + style.pop("shift", 0)
    ax.errorbar(middle, places, xerr=[middle - low, high - middle], fmt="o", ms=4, **style)
    ax.set(yticks=range(len(intervals)), yticklabels=intervals, ylim=(len(intervals) - 0.4, -0.6))


def quiet_fit(formula: str, table: pd.DataFrame, inference: mf.Inference, **options: Any) -> mf.Fit:
    """A comparator, without the warnings that it is a poor choice for these counts."""
    with warnings.catch_warnings(action="ignore", category=mf.MetaframeWarning):
        return mf.MetaModel(formula, table, **options).fit(inference)


fits = {
    scale: quiet_fit(
        f"proportion(events, n, scale='{scale}') ~ 1", mf.datasets.vasospasm(), mf.Wald(tau2=0)
    )
    for scale in ("raw", "log", "logit", "arcsine", "freeman-tukey")
} | {"Blaker, exact": improved}
intervals = {name: (fit.estimate, *fit.conf_int()) for name, fit in fits.items()}
print(pd.DataFrame(intervals, ["estimate", "low", "high"]).T.round(3))
figure = Figure(figsize=(6, 2.8), layout="constrained")
draw_intervals(figure.add_subplot(xlabel="Proportion who improved, with 95% CI"), intervals)
figure

# %% [markdown]
# ## Figures 3.1 and 3.2: what heterogeneity adds to coverage
#
# Fifty participants are split among studies whose true proportions are evenly spaced, with
# weighted standard deviation δ. Solid lines are exact. Dotted lines are the normal approximation
# that `conservatism()` reports.


# %%
def spaced_proportions(n: list[int], delta: float, overalls: np.ndarray) -> np.ndarray:
    """A row of true proportions for each overall proportion at which this δ is possible."""
    places = np.arange(len(n)) - np.average(np.arange(len(n)), weights=n)
    cases = overalls[:, None] + delta * places / np.sqrt(np.average(places**2, weights=n))
    return cases[(cases.min(axis=1) >= 0) & (cases.max(axis=1) <= 1)]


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
    for delta, colour in ((0.1, "C0"), (0.2, "C1")):
        possible = spaced_proportions(n, delta, overalls)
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
# ## Figure 3.3: the power of Fisher's test
#
# The designs are the same. Given the total, a table's probability under homogeneity is
# proportional to its ways, the product of its binomial coefficients. Tables with the same total
# and ways have the same p-value, so they are merged as the studies are added.


# %%
def fisher_power(n: list[int], cases: np.ndarray) -> np.ndarray:
    """The chance that `homogeneity_test()` gives p ≤ 0.05, at each row of true proportions."""
    cases = np.vstack([cases, np.full(len(n), 0.5)])
    totals, ways, chances = np.zeros(1, int), np.ones(1, int), np.ones((1, len(cases)))
    for size, proportions in zip(n, cases.T, strict=True):
        events = np.arange(size + 1)
        joint = chances[:, None] * stats.binom.pmf(events[:, None], size, proportions)
        keys = np.add.outer(totals, events), np.outer(ways, [math.comb(size, x) for x in events])
        merged = pd.DataFrame(joint.reshape(-1, len(cases))).groupby([*map(np.ravel, keys)]).sum()
        (totals, ways), chances = np.array(merged.index.tolist()).T, merged.to_numpy()
    # The rows are sorted by ways within each total, and the last column is homogeneity.
    null = pd.Series(chances[:, -1]).groupby(totals)
    return chances[null.cumsum() / null.transform("sum") <= 0.05, :-1].sum(axis=0)


figure = Figure(figsize=(10, 3.8), layout="constrained")
panels = dict(zip((2, 5, 10), figure.subplots(1, 3, sharey=True), strict=True))
rows = {}
for name, n in DESIGNS.items():
    for delta, colour in ((0.1, "C0"), (0.2, "C1")):
        cases = spaced_proportions(n, delta, overalls)
        power, line = fisher_power(n, cases), "-" if len(set(n)) == 1 else "--"
        panels[len(n)].plot(cases @ n / 50, power, line, c=colour, label=f"{name}, δ = {delta}")
        rows[name, f"δ = {delta}"] = power.min(), np.median(power), power.max()
for k, ax in panels.items():
    ax.set(title=f"{k} studies", xlabel="Overall proportion", xlim=(0, 1), ylim=(0, 1.3))
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.legend(loc="upper center", fontsize="x-small")
panels[2].set_ylabel("Power at 5%")
print(pd.DataFrame(rows, ["least", "median", "most"]).T.round(2))
print("Dissertation: low at δ = 0.1 in almost all settings; below 0.5 for 10 studies of 5")
figure

# %% [markdown]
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
# ## Figures 4.1, 4.2, 4.4, 4.5, C.1 and C.2: two 2×2 tables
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
# ## Figures 4.3, 4.6 and C.3: the excess at a fixed δ
#
# The upper panels show coverage under one common odds ratio. For the lower ones, the two log odds
# ratios are moved apart, with ψ₁ < ψ₂, until δ is 0.15 or 0.2. Dotted lines are the approximation.


# %%
def pair_with(delta: float, middle: float, margins: dict) -> np.ndarray:
    """The two log odds ratios around `middle` that give this δ."""

    def gap(half: float) -> float:
        pair = np.exp([middle - half, middle + half])
        return mf.exact_coverage(odds_ratios=pair, **margins).delta - delta

    return middle + np.array([-1, 1]) * optimize.brentq(gap, 0.3, 1.5, xtol=1e-3)


figure = Figure(figsize=(10, 5.6), layout="constrained")
commons = np.linspace(-1, 1, CURVE + 1)
columns = figure.subplots(2, 3, sharex=True, sharey="row").T
for (top, bottom), (name, margins) in zip(columns, MARGINS.items(), strict=True):
    alike = [mf.exact_coverage(odds_ratios=np.exp(log), **margins).coverage for log in commons]
    top.plot(commons, 100 * np.array(alike))
    top.axhline(95, color="grey", ls=":")
    top.set_title(name)
    for delta, colour in ((0.15, "C0"), (0.2, "C1")):
        pairs = [pair_with(delta, middle, margins) for middle in np.linspace(-0.7, 0.7, GRID)]
        overall = [mf.exact_coverage(odds_ratios=np.exp(p), **margins).overall for p in pairs]
        *_, excess, approximate = np.transpose([table_excess(pair, margins) for pair in pairs])
        bottom.plot(np.log(overall), excess, color=colour, label=f"δ = {delta}")
        bottom.plot(np.log(overall), approximate, ":", color=colour)
        error = abs(approximate - excess).max()
        print(f"{name}, δ = {delta}: the approximation is off by at most {error:.2f} points")
columns[0, 0].set_ylabel("Coverage (%)")
columns[0, 1].set(ylabel="Excess (points)", ylim=(0, 2.5))
columns[0, 1].legend(ncols=2)
figure.supxlabel("Overall log odds ratio", size="medium")
figure

# %% [markdown]
# ## Figure 4.7: five tables
#
# The log odds ratios are evenly spaced around 0. The dissertation finds the approximation close
# to the exact excess, and a little above it. At an overall odds ratio of exactly 1 the tails tie
# again, coverage starts higher, and the excess falls well short of the approximation. Adding 0.001
# to each log odds ratio breaks the tie and gives the dissertation's picture.

# %%
five = {"n1": 200, "n0": 200, "events": [5, 10, 20, 10, 5]}
spreads = np.linspace(0, 1.5, GRID)[:, None] * np.arange(-2, 3)
figure = Figure(figsize=(6, 3.8), layout="constrained")
ax = figure.add_subplot(xlabel="δ", ylabel="Excess coverage (points)")
for shift in (0, 0.001):
    delta, _, excess, approximate = np.transpose([table_excess(s + shift, five) for s in spreads])
    ax.plot(delta, excess, label=f"Exact, around {shift}")
ax.plot(delta, approximate, ":", label="Approximate")
ax.legend()
figure

# %% [markdown]
# ## Figure B.1: Blaker's p-value is not monotone
#
# It jumps, and can fall by a hair on the way towards the estimate. This is 3 events in 20.

# %%
three = mf.MetaModel("proportion(events, n) ~ 1", pd.DataFrame({"events": [3], "n": [20]}))
nulls = np.linspace(0.005, 0.5, 5 * CURVE)
figure = Figure(figsize=(6, 3.6), layout="constrained")
ax = figure.add_subplot(xlabel="Null proportion", ylabel="Two-sided p-value")
for fit in map(three.fit, (mf.Blaker(), mf.ClopperPearson())):
    pvalues = np.array([fit.pvalue(null) for null in nulls])
    ax.plot(nulls, pvalues, label=fit.method_name)
    fall = np.max(np.diff(pvalues) * np.sign(nulls[1:] - fit.estimate))
    print(f"{fit.method_name}: the largest step the wrong way is {fall:z.5f}")
ax.legend()
figure

# %% [markdown]
# ## Catheter trials
#
# These 18 trials (Niel-Weise, Stijnen and van den Broek 2007) are not in the dissertation, but
# they ship with metaframe and six have a zero cell. Here are its comparators. Woolf's method is
# `Wald(tau2=0)`, which alone adds 0.5 to those tables.

# %%
METHODS = {
    "cMLE with Blaker": mf.Blaker(),
    "Plain cMLE": mf.ConditionalML(),
    "Tian, mid-p": mf.Tian(mid_p=True),
    "Peto": mf.Peto(),
    "Mantel–Haenszel": mf.MantelHaenszel(),
    "Mantel–Haenszel, Li–Rice": mf.MantelHaenszel(variance="heterogeneous"),
    "Woolf": mf.Wald(tau2=0),
}


def comparators(formula: str, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each method's odds ratio and limits."""
    fits = {name: quiet_fit(formula, table, each) for name, each in METHODS.items()}
    return {name: np.array([fit.estimate, *fit.conf_int()]) for name, fit in fits.items()}


TABLES = "odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1"
print(pd.DataFrame(comparators(TABLES, mf.datasets.catheters()), ["OR", "low", "high"]).T.round(3))
mf.MetaModel(TABLES, mf.datasets.catheters()).fit(mf.Blaker()).plot()

# %% [markdown]
# ## Figure 4.8: rosiglitazone
#
# The 48 trials of Nissen and Wolski (2007) are not ours to distribute. Get `rosiglit.csv` from
# <https://github.com/slh789/exactmeta2x2>, and put its path in the environment variable
# `METAFRAME_ROSIGLITAZONE`. The dissertation's log odds ratios are taken from the script there.
# Like it, we leave the trials with no events out of Woolf's method.

# %%
OUTCOMES = {"mi": "Myocardial infarction", "d": "Cardiovascular death"}
# In the order of METHODS.
PRINTED = {
    "mi": [
        *[(0.355, 0.010, 0.694), (0.355, 0.029, 0.681), (0.342, 0.179, 0.559)],
        *[(0.356, 0.030, 0.683), (0.356, 0.029, 0.682), (0.346, -0.051, 0.743)],
        (0.251, -0.062, 0.565),
    ],
    "d": [
        *[(0.498, -0.072, 1.082), (0.498, -0.038, 1.034), (0.171, -0.185, 0.548)],
        *[(0.495, -0.020, 1.010), (0.529, -0.016, 1.075), (0.183, -0.506, 0.872)],
        (0.269, -0.217, 0.754),
    ],
}
PRINTED_CONSERVATISM = {
    "mi": {"common": (0.138, 1.041, 0.959), "by_study": (0.177, 1.070, 0.964)},
    "d": {"common": (0.107, 1.026, 0.956), "by_study": (0.175, 1.073, 0.955)},
}


def side_by_side(ours: pd.DataFrame, theirs: dict) -> pd.DataFrame:
    """Our table, and the dissertation's rows under the same headings."""
    tables = {"ours": ours, "dissertation": pd.DataFrame(theirs, ours.columns).T}
    return pd.concat(tables, axis=1).round(3)


trials, figure = {}, None
if path := os.environ.get("METAFRAME_ROSIGLITAZONE"):
    table = pd.read_csv(path)
    for key in OUTCOMES:
        names = {f"rosi.{key}": "e1", "rosi.n": "n1", f"cont.{key}": "e0", "cont.n": "n0"}
        trials[key] = table[list(names)].rename(columns=names)
    figure = Figure(figsize=(7, 7), layout="constrained")
    axes = dict(zip(OUTCOMES, figure.subplots(2, sharex=True), strict=True))
else:
    print("Set METAFRAME_ROSIGLITAZONE to the path of rosiglit.csv.")

ODDS = "odds_ratio(e1, n1, e0, n0) ~ 1"
for key, counts in trials.items():
    found = comparators(ODDS, counts)
    ours = {name: np.log(values) for name, values in found.items()}
    theirs = dict(zip(METHODS, PRINTED[key], strict=True))
    print(
        OUTCOMES[key],
        side_by_side(pd.DataFrame(ours, ["log OR", "low", "high"]).T, theirs),
        sep="\n",
    )
    deltas = mf.MetaModel(ODDS, counts).fit(mf.Blaker()).conservatism().tidy().set_index("basis")
    print(side_by_side(deltas, PRINTED_CONSERVATISM[key]), end="\n\n")
    draw_intervals(axes[key], ours, shift=-0.13, label="Ours")
    draw_intervals(axes[key], theirs, shift=0.13, label="Dissertation")
    axes[key].axvline(0, color="grey", ls=":")
    axes[key].set(title=OUTCOMES[key], xlabel="Log odds ratio, with 95% CI")
    axes["mi"].legend(loc="upper left")
figure

# %% [markdown]
# Peto, Mantel–Haenszel and Woolf agree, as does the plain cMLE for infarction. The dissertation
# says that 0.5 was added for the first two, but its numbers are those of the raw counts. Each
# other gap closes when we make the choice that its script makes, as the next cell shows.
#
# - **Woolf** depends on the trials with no events. Without them the odds ratios are 1.286 for
#   infarction and 1.308 (0.805, 2.126) for deaths, as printed and as our default gives. With
#   `double_zero="keep"` they are 1.232 and 1.096.
# - **Tian.** For each limit, the script leaves out the trials with a zero in one arm: those that
#   speak most against that limit. With its weights and levels we get its interval if we do the
#   same, and a much wider one if we do not. `Tian` keeps them, since choosing trials by their
#   outcome would forfeit the guarantee.
# - **Li and Rice.** Their package, FEMetaBin, sums the tables' cross-products without dividing
#   each by its study's size, so its estimate is not Mantel and Haenszel's. With those weights our
#   variance gives the printed interval. With the usual ones, allowing for heterogeneity does not
#   make the result for infarction non-significant.


# %%
def tian_as_scripted(counts: pd.DataFrame, leave_out: bool) -> list[float]:
    """Limits from 19 levels of mid-p tests, weighted by η(1 − η) and by study size."""
    e1, n1, e0, n0 = counts.query("e1 + e0 > 0").to_numpy().T
    levels, logs = np.linspace(0.05, 0.95, 19), np.arange(-1, 2, 0.001 if FULL else 0.005)
    treated = np.arange((e1 + e0).max() + 1)[:, None]
    mass = stats.hypergeom.pmf(treated, n1 + n0, n1, e1 + e0) * np.exp(
        logs[:, None, None] * treated
    )
    greater = (mass * (np.sign(treated - e1) + 1) / 2).sum(axis=1) / mass.sum(axis=1)

    def score(p: np.ndarray) -> np.ndarray:
        return ((p[..., None] > 1 - levels) - levels) @ (levels * (1 - levels))

    null, limits = score(np.random.default_rng(0).random((10_000, len(e1)))), []
    for p, events, end in ((greater, e1, 0), (1 - greater, e0, -1)):
        weights = (n1 + n0) * ((events > 0) | (not leave_out))
        limits.append(logs[score(p) @ weights >= np.quantile(null @ weights, 0.025)][end])
    return limits


def li_rice_as_packaged(counts: pd.DataFrame) -> np.ndarray:
    """The estimate and limits with plain cross-products, and 0.01 shared out to sparse tables."""
    e1, n1, e0, n0 = counts.query("e1 + e0 > 0").to_numpy(float).T
    added = 0.01 * (e1 * e0 == 0) * np.array([n1, n0]) / (n1 + n0)
    n = np.array([n1, n0]) + 2 * added
    p = (np.array([e1, e0]) + added) / n
    top, bottom = (p * (1 - p[::-1])) @ n.prod(axis=0)
    slopes = n.prod(axis=0) * np.array(
        [(1 - p[1]) / top + p[1] / bottom, p[0] / top + (1 - p[0]) / bottom]
    )
    error = np.sqrt(np.sum(slopes**2 * p * (1 - p) / n))
    return np.log(top / bottom) + 1.96 * error * np.array([0, -1, 1])


for key, counts in trials.items():
    woolf = quiet_fit(ODDS, counts, mf.Wald(tau2=0), double_zero="keep").estimate
    print(f"{OUTCOMES[key]}\n  Woolf's odds ratio with every trial: {woolf:.3f}")
    print("  Tian as scripted:", np.round(tian_as_scripted(counts, leave_out=True), 3))
    print("  The same, with every trial:", np.round(tian_as_scripted(counts, leave_out=False), 3))
    print("  Li–Rice as packaged:", li_rice_as_packaged(counts).round(3))

# %% [markdown]
# Two more gaps are traced in R, by `tests/reference/dissertation_gaps.R`.
#
# - **Deaths: the cMLE, δ and ξ.** The script finds the roots of a polynomial for each trial. For
#   the trial with 22 deaths, R's `polyroot` returns complex roots where all are real. Their real
#   parts give the printed 0.498 and δ = 0.107; direct summation gives our 0.508 and 0.099.
# - **Blaker's limits.** The script orders outcomes by probability, not by Blaker's tails. That
#   order, with those roots, gives the printed limits for deaths; with exact moments it gives the
#   upper limit of 0.694 for infarction.
#
# The printed level of 95.5% for deaths does not follow from the ξ of 1.073 beside it, which gives
# 96.5%.
#
# ## The dissertation's figures
#
# Chapters 3 and 4 and their appendices have no tables of results. We had the text and the script,
# so a figure counts as reproduced when it bears out what they say of it.
#
# | Figure | Result |
# |---|---|
# | 3.1, 3.2 | Reproduced. The excess passes the stated 1 and 3 points near the ends of the range |
# | 3.3 | Reproduced |
# | 3.4, 3.5 | Reproduced on the fine grid, where the largest errors are 1.2 and 2.1 points |
# | 3.6a, B.2 | Lacking data: the 18 biopsy studies' own counts |
# | 3.6b | Lacking data; the same comparison is made on `vasospasm()` |
# | 3.6c, 3.6d | Reproduced from the totals and the printed δ |
# | 4.1 to 4.6, C.1 to C.3 | Reproduced |
# | 4.7 | Reproduced just off an odds ratio of 1; at exactly 1 the tails tie, and the excess is smaller |
# | 4.8: Peto, Mantel–Haenszel, Woolf, plain cMLE for infarction | Reproduced |
# | 4.8: Tian, Li–Rice, Blaker, cMLE for deaths | Different, for the reasons above |
# | 4.8: Li and Rice's versions of the other estimators | Not built |
# | B.1 | The behaviour is reproduced, on counts of our own |

# %% [markdown]
# ## Where we depart from the dissertation
#
# In a table, L is the least number of treated events that its margins allow.
#
# - It does not subtract L. Doing so changes nothing for rare events, and makes the interval invert
#   exactly when arms or outcomes are swapped.
# - It finds each trial's chance from the roots of a polynomial. Only the count's mean and variance
#   are needed, so tables of any size work.
# - Its formula for the approximate level lacks the minus sign.
# - Its script orders outcomes by probability. We use Blaker's tails, as its text does.
# - δ by study is measured from the observed mean chance, as there. Where the correction makes that
#   δ impossible, as with events in one arm only, we measure it from the chances' own mean.
# - It says that 0.5 is added to zero cells for Mantel–Haenszel and Peto, but its results are those
#   of the raw counts, as ours are.
# - For each of Tian's limits, its script leaves out the trials with a zero in one arm. We keep
#   them.
# - Its Li–Rice results come from a package that does not weight each table by its size. We keep
#   Mantel and Haenszel's weights.
