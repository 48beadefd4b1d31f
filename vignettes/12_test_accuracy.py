# %% [markdown]
# # A published review of a test
#
# Glas and others (2003) reviewed ten studies of telomerase in urine as a test for bladder cancer.
# The data are known for a correlation that goes to −1, where programs often stop with an error.
#
# ## The bivariate models
#
# Riley and others (2007) fitted the normal model to these studies' logits, and found means of 1.166
# and 2.058, with a correlation of −1. That model is `Wald` here, and adds 0.5 to a zero. The
# binomial model, `GLMM`, adds nothing.

# %%
import metaframe as mf

model = mf.MetaModel("accuracy(tp, fp, fn, tn) ~ 1", mf.datasets.telomerase())
normal, binomial = model.fit(mf.Wald()), model.fit(mf.GLMM())
print("Mean logits:", normal.coefficients.round(3))
print(normal, binomial.summary(), sep="\n\n")
binomial.plot("roc")

# %% [markdown]
# The dot is the typical study. The inner region is its confidence region, and the outer one is
# where a new study should lie. These are the numbers to paste into RevMan:

# %%
print(binomial.hsroc())

# %% [markdown]
# ## With only ten studies
#
# Both models treat their variances as known. The default's intervals do not, and are wider.

# %%
fit = model.fit()
print(fit, fit.predictive_values(0.2), sep="\n\n")
fit.plot()
