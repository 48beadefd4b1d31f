# %% [markdown]
# # Two trials: which interval to report
#
# Two invented trials each find a hazard ratio near 0.75. What can we say of the mean effect in
# trials like them? That depends on τ, the standard deviation of the true effects between trials,
# and two trials say almost nothing of τ. Each of the three intervals below deals with that in its
# own way.

# %%
import pandas as pd

import metaframe as mf

trials = pd.DataFrame(
    {"study": ["A", "B"], "hr": [0.72, 0.78], "lower": [0.62, 0.67], "upper": [0.84, 0.91]}
)
model = mf.MetaModel("hazard_ratio(hr=hr, lower=lower, upper=upper) ~ 1", trials)

# %% [markdown]
# ## The default
#
# This one keeps its level whatever τ is, even a τ that no one would believe. It is wide.

# %%
exact = model.fit()
print("{:.2f} ({:.2f} to {:.2f})".format(exact.estimate, *exact.conf_int()))

# %% [markdown]
# ## The usual interval
#
# DerSimonian and Laird's method estimates τ as 0 and then treats it as known. Two trials often
# agree by chance, so this interval misses the mean more often than it says.

# %%
usual = model.fit(mf.Wald(tau2="DL"))
print("{:.2f} ({:.2f} to {:.2f})".format(usual.estimate, *usual.conf_int()))

# %% [markdown]
# ## The informed interval
#
# `model.fit(field="health")` weighs each τ by how often it occurs in published reviews. Naming the
# outcome and the comparison picks the reviews most like ours. Deaths vary little between trials.

# %%
informed = model.fit(
    mf.InformedBayes(outcome="all-cause mortality", comparison="pharmacological vs placebo")
)
print(informed.summary())
informed.plot(totals=[usual, exact])

# %% [markdown]
# ## How much heterogeneity would overturn it?
#
# The tipping τ is the largest at which the interval still leaves out no effect. The plot sets it
# beside the prior, so that a reader can judge whether such a τ is likely.

# %%
print(f"Tipping τ: {informed.tipping_tau():.2f}")
informed.plot("tau")

# %% [markdown]
# ## What to report
#
# Report the default, unless your trials are like those of a typical review and the protocol names
# the prior. Then lead with the informed interval, and give the tipping τ and the default beside it.
# `informed.report("result.docx")` writes a methods paragraph that names the prior and its source.
