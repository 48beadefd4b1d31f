# %% [markdown]
# # Coherent tests of interval nulls: Hansen (2022), chapter 2
#
# Is the effect outside a range that does not matter? This reproduces Schervish's example and
# Figures 2.1 to 2.4 of the dissertation, then applies the test to a meta-analysis. Run it with
# `--full` for finer contours.

# %%
import sys
import warnings

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy import stats

import metaframe as mf

FULL = "--full" in sys.argv

# %% [markdown]
# ## Schervish's example
#
# An estimate of 2.18 has standard error 1. At 5% the usual unbiased test (δ = −1) keeps the range
# −0.5 to 0.5, yet rejects −0.82 to 0.52, which contains it. The dissertation's second example
# does the same at 40%.

# %%
# The estimate, the null, and the usual p-value as printed in §2.4.1.
EXAMPLES = [
    (2.18, (-0.5, 0.5), "0.0502"),
    (2.18, (-0.82, 0.52), "0.0498"),
    (-0.83, (-0.25, 0.25), "0.42"),
    (-0.83, (-0.4, 1.1), "0.36"),
]
rows = [
    (y, null, printed, *map(mf.interval_test(y, 1, *null).pvalue_at, (-1, 0, 1)))
    for y, null, printed in EXAMPLES
]
columns = ["estimate", "null", "printed", "δ = -1", "δ = 0", "δ = 1"]
print(pd.DataFrame(rows, columns=columns).round(4).to_string(index=False))

# %% [markdown]
# Our values at δ = −1 are the printed ones. At δ = 0 and 1 the wider null of each pair has the
# larger p-value, as it should.
#
# ## Figure 2.1: a Bayes rule that is not coherent
#
# The posterior is N(−0.83, 1), and the losses are (2, 0.4, 0.6). Widening the null takes mass from
# both tails, which is a move down and to the left in the second panel. Yet the decision changes
# from "inside" to "below". Each curve holds the tails that some estimate gives with that null.

# %%
DECISIONS, SHADES = ["above", "inside", "below"], ["#f6dcc0", "#eeeeee", "#cfe0f2"]


def rule_for(
    estimate: float, null: tuple[float, float], losses: tuple[float, ...]
) -> mf.IntervalTest:
    """The Bayes rule, without the warning that these losses may be incoherent."""
    with warnings.catch_warnings(action="ignore", category=mf.MetaframeWarning):
        return mf.interval_test(estimate, 1, *null, losses=losses)


def draw_decisions(ax: Axes, losses: tuple[float, ...]) -> None:
    """Shade the decision at each pair of posterior tail areas."""
    size = 300 if FULL else 60
    tails = (np.arange(size) + 0.49) / size
    ends, regions = stats.norm.ppf(tails), np.full((size, size), np.nan)
    for below in range(size):
        for above in range(size - below):
            rule = rule_for(0, (ends[below], -ends[above]), losses)
            regions[below, above] = DECISIONS.index(rule.decision)
    ax.pcolormesh(tails, tails, regions, cmap=ListedColormap(SHADES), vmin=0, vmax=2)
    for code, decision in enumerate(DECISIONS):
        rows, columns = np.nonzero(regions == code)
        ax.text(tails[columns].mean(), tails[rows].mean(), decision, ha="center", va="center")
    ax.set(xlabel="Mass above the null", ylabel="Mass below the null", aspect=1)


LOSSES, NULLS = (2, 0.4, 0.6), {"T₁": (-0.25, 0.25), "T₂": (-0.4, 1.1)}
figure = Figure(figsize=(10, 4.4), layout="constrained")
left, right = figure.subplots(1, 2)
effects, estimates = np.linspace(-4, 2.5, 200), np.linspace(-4, 5, 200)
left.plot(effects, stats.norm.pdf(effects, -0.83), color="black")
draw_decisions(right, LOSSES)
for (name, (lower, upper)), colour in zip(NULLS.items(), ("C0", "C3"), strict=True):
    above, below = stats.norm.sf(upper, -0.83), stats.norm.cdf(lower, -0.83)
    decision = rule_for(-0.83, (lower, upper), LOSSES).decision
    print(f"{name}: {below:.3f} below and {above:.3f} above, so the decision is {decision!r}")
    left.axvspan(lower, upper, color=colour, alpha=0.2, label=f"{name}: {lower} to {upper}")
    right.plot(stats.norm.sf(upper, estimates), stats.norm.cdf(lower, estimates), c=colour, lw=1)
    right.plot(above, below, "o", color=colour, label=name)
left.set(xlabel="Effect", ylabel="Posterior density", ylim=0)
left.legend(loc="upper left")
right.legend()
figure

# %% [markdown]
# ## Figure 2.2: four kinds of rule
#
# A rule is coherent when the borders of "inside" slope downward, so that widening the null never
# leaves it. It has null support when "inside" stays clear of the diagonal, where the null has no
# mass. The losses are our own, one of each kind.

# %%
figure = Figure(figsize=(8, 8), layout="constrained")
kinds = [(1, 0.6, 0.2), (0.5, 0.3, 0.7), LOSSES, (0.8, 0.25, 0.75)]
for ax, losses in zip(figure.subplots(2, 2).flat, kinds, strict=True):
    draw_decisions(ax, losses)
    rule = rule_for(0, (-1, 1), losses)
    coherence = "coherent" if rule.coherent else "incoherent"
    support = "null support" if rule.null_support else "no null support"
    ax.set_title(f"Losses {losses}:\n{coherence}, {support}", size="medium")
figure

# %% [markdown]
# ## Figure 2.4: p against δ
#
# The lines of two nested nulls cross, but only where δ < 0.

# %%
figure = Figure(figsize=(10, 4), layout="constrained")
for ax, (y, narrow, _), (_, wide, _) in zip(
    figure.subplots(1, 2), EXAMPLES[::2], EXAMPLES[1::2], strict=True
):
    mf.interval_test(y, 1, *narrow).plot([wide], ax=ax)
    ax.set_title(f"Estimate {y}")
figure

# %% [markdown]
# The dissertation's panel captions swap the two examples' names: 2.18 is Schervish's.
#
# ## Figure 2.3: contours of p
#
# Each point is a null range, measured from the estimate in standard errors. Moving left or up
# widens it. For δ ≥ 0 that never leads to a lower contour; for δ = −1 it can.

# %%
ends = np.linspace(-3, 3, 241 if FULL else 81)
tests = {
    (row, column): mf.interval_test(0, 1, lower, upper)
    for row, upper in enumerate(ends)
    for column, lower in enumerate(ends[:row])
}
figure = Figure(figsize=(8, 8), layout="constrained")
for ax, delta in zip(figure.subplots(2, 2).flat, (-1, 0, 1, 0.5), strict=True):
    p = np.full((len(ends), len(ends)), np.nan)
    for place, test in tests.items():
        p[place] = test.pvalue_at(delta)
    ax.clabel(ax.contour(ends, ends, p, [0.05, 0.1, 0.25, 0.4, 0.6, 0.8], colors="#1f5c99"))
    ax.fill_between(ends, ends, ends[0], color="0.9")
    ax.set(title=f"δ = {delta}", xlabel="Lower end − estimate", ylabel="Upper end − estimate")
figure

# %% [markdown]
# The edge of the grey region holds the ranges of no width. A contour that stays clear of it
# belongs to a rule with null support, which never keeps a range that has no mass. Those are the
# contours above (1 − δ)/2.
#
# ## From losses
#
# Here naming the wrong side costs 0.5, missing an effect 0.3, and a false alarm 0.7.

# %%
print(mf.interval_test(-0.83, 1, -0.25, 0.25, losses=(0.5, 0.3, 0.7)))

# %% [markdown]
# ## In a meta-analysis
#
# Do statins change total cholesterol by more than 0.5? Any fit with a monotone one-sided p-value
# can answer, exact ones included.

# %%
statins = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", mf.datasets.statins())
for strategy in (mf.HartungKnapp(), mf.ExactSign(weights="precision")):
    test = statins.fit(strategy).test_interval(-0.5, 0.5)
    print(f"{strategy.label}: p = {test.pvalue:.4f}, {test.decision}")

# %% [markdown]
# Coherence has a price. The default holds each direction's error to 5%, not their sum, so for a
# very narrow range it rejects a true null up to 10% of the time.
#
# ## The dissertation's figures
#
# Chapter 2 has no tables of results. We had its text, so a figure counts as reproduced when it
# bears out what the text says of it.
#
# | Figure or result | Outcome |
# |---|---|
# | The four p-values of §2.4.1 | Reproduced |
# | 2.1 | Reproduced: T₁ keeps its null, and T₂ rejects the wider one |
# | 2.2 | The four kinds are reproduced, with losses of our own, since the text gives none |
# | 2.3 | Reproduced |
# | 2.4 | Reproduced, with the two examples' names put right |
