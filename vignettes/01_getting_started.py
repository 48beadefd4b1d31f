# %% [markdown]
# # Getting started, and choosing a method
#
# Eight trials asked whether the BCG vaccine prevents tuberculosis. We analyse them the usual way,
# then exactly, and then find out by simulation which answer to trust for trials of this size.

# %%
import sys

import metaframe as mf

FULL = "--full" in sys.argv

trials = mf.datasets.bcg()
print(trials)

# %% [markdown]
# ## A model
#
# The left side of the formula says what kind of data these are. The right side, `1`, asks for one
# overall effect. With no strategy, `fit()` gives the conventional analysis.

# %%
model = mf.MetaModel("odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1", trials)
print(model.fit().summary())

# %% [markdown]
# ## An exact interval
#
# That interval assumes normal effects and leans on an estimate of τ² from eight studies. The
# sign-flip test assumes only that each estimate is symmetric about a common centre.

# %%
fit = model.fit(mf.SignFlip())
print(fit.summary())
fit.plot()

# %% [markdown]
# Liu, Tian, Lee and Xie (2018, Table 4) give 0.49 (0.24, 1.00) for this method, and
# 0.49 (0.26, 0.91) for DerSimonian–Laird. Both agree with the rows below to 0.01.
#
# ## Every method at once

# %%
comparison = model.compare()
print(comparison.summary())
comparison.plot()

# %% [markdown]
# The narrow intervals are not better answers to the same question. They describe these eight
# trials, weighted by size, or assume that all eight have the same effect. The wide ones describe
# the population of trials that these were drawn from. Choose the estimand first.
#
# ## Which method can be trusted here?
#
# `Like` draws new trials with these sizes and control risks, and by default with the fitted mean
# and τ². A 95% interval should cover the truth in 95% of them.

# %%
strategies = [mf.Wald("DL"), mf.Wald(), mf.HartungKnapp(), mf.SignFlip(), mf.HodgesLehmann()]
result = mf.simulate(
    mf.scenarios.Like(model), strategies, n_sim=5_000 if FULL else 400, n_jobs=-1 if FULL else 1
)
print(result[["method", "coverage", "coverage_mcse", "median_width", "failures"]].round(3))

# %% [markdown]
# The Wald intervals are the shortest because they cover too rarely. The exact ones cost a little
# more width than Hartung–Knapp, and keep their level without normal effects. Choose from a
# simulation like this one, or before seeing the data, and never by which p-value is smallest.
