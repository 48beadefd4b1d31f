# %% [markdown]
# # A published network, with an honest interval
#
# Senn, Gavini, Magrez and Scheen (2013) gathered 26 trials of glucose-lowering drugs. The outcome
# is HbA1c, in percentage points, so lower is better. Most comparisons have one to three trials.

# %%
import pandas as pd

import metaframe as mf

formula = "mean_difference(hba1c, sd, n) ~ network(treatment, reference='placebo')"
model = mf.MetaModel(formula, mf.datasets.diabetes())
usual = model.fit(mf.Wald(tau2="DL"))
usual.plot("network")

# %% [markdown]
# ## The usual analysis
#
# These data are the standard example of R's netmeta, and this is its random-effects analysis.
# The tests hold our numbers to netmeta's.

# %%
print(usual.summary())
print(usual.ranks(better="lower"))

# %% [markdown]
# ## What changes
#
# That analysis treats τ as known, though only 18 degrees of freedom bear on it. The exact interval
# allows for whichever τ is worst.

# %%
exact = model.fit(model.recommended())
fits = {"usual": usual, "exact": exact}
limits = pd.concat(
    {name: fit.tidy().set_index("term")[["conf_low", "conf_high"]] for name, fit in fits.items()},
    axis=1,
)
print(limits.round(2).to_string())
widths = {name: limits[name]["conf_high"] - limits[name]["conf_low"] for name in fits}
print(f"\nExact intervals are {(widths['exact'] / widths['usual']).median():.2f} times as wide.")
lost = limits.index[(limits["usual", "conf_high"] < 0) & (limits["exact", "conf_high"] >= 0)]
print("No longer shown to work:", ", ".join(lost) or "none")
exact.plot()

# %% [markdown]
# ## Do direct and indirect evidence agree?

# %%
print(exact.inconsistency())
exact.plot("inconsistency")
