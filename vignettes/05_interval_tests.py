# %% [markdown]
# # Coherent tests of interval nulls: Hansen (2022), chapter 2
#
# Is the effect outside a range that does not matter? This reproduces Schervish's example and
# Figures 2.3 and 2.4 of the dissertation, then applies the test to a meta-analysis. Run it with
# `--full` for finer contours.

# %%
import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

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
