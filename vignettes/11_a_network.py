# %% [markdown]
# # A published network, from its trials to a panel's tables
#
# Senn, Gavini, Magrez and Scheen (2013) gathered 26 trials of glucose-lowering drugs. The outcome
# is HbA1c, in percentage points, so lower is better. Most comparisons have one to three trials.

# %%
import tempfile
from pathlib import Path

import pandas as pd

import metaframe as mf

arms = mf.datasets.diabetes()
arms["year"] = arms["study"].str.extract(r"(\d{4})", expand=False).astype(int)
formula = "mean_difference(hba1c, sd, n) ~ network(treatment, reference='placebo')"
model = mf.MetaModel(formula, arms)
fit = model.fit()
print(fit.summary())
fit.plot("network")

# %% [markdown]
# ## Beside the usual analysis
#
# These data are the standard example of R's netmeta, and `Wald("DL")` is its random-effects
# analysis. That treats τ as known, though only 18 degrees of freedom bear on it.

# %%
fits = {"usual": model.fit(mf.Wald(tau2="DL")), "default": fit}
limits = pd.concat(
    {name: each.tidy().set_index("term")[["conf_low", "conf_high"]] for name, each in fits.items()},
    axis=1,
)
print(limits.round(2).to_string())
widths = {name: limits[name]["conf_high"] - limits[name]["conf_low"] for name in fits}
print(f"\nThe default is {(widths['default'] / widths['usual']).median():.2f} times as wide.")
print(fit.ranks(better="lower"))
fit.plot("sucra", better="lower")

# %% [markdown]
# ## Can the indirect evidence be trusted?
#
# It can if the trials of different comparisons are alike, and if it agrees with the direct evidence.

# %%
alike = fit.transitivity(["year", "n"])
print(alike)
print(fit.inconsistency())
print(fit.contributions())
alike.plot()

# %% [markdown]
# ## For the panel
#
# We take 0.3 points as the least difference that matters. These data have no judgements of risk of
# bias, so that domain is left open; a review would name its column in `risk_of_bias=`.

# %%
league = fit.league(order="lower", direct=True)
confidence = fit.confidence(threshold=0.3)
findings = mf.summary_of_findings({"HbA1c": fit}, certainty={"HbA1c": confidence})
path = Path(tempfile.mkdtemp()) / "network.docx"
fit.report(path, outcome="HbA1c", include=[league, confidence, findings])
print(f"Wrote {path}")
