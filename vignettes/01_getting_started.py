# %% [markdown]
# # Getting started
#
# From a spreadsheet to a figure and a report. Eight trials asked whether the BCG vaccine prevents
# tuberculosis; the counts are those of Liu, Tian, Lee and Xie (2018, Table 5).
#
# ## Your file
#
# You need one row per study, in CSV or Excel. Here we write such a file, so that there is one to
# read. With your own, start at `read_table`.

# %%
import tempfile
from pathlib import Path

import metaframe as mf

folder = Path(tempfile.mkdtemp())
headers = ["Study", "BCG cases", "BCG total", "Control cases", "Control total"]
mf.datasets.bcg().to_csv(folder / "trials.csv", header=headers, index=False)

trials = mf.read_table(folder / "trials.csv")
trials

# %% [markdown]
# ## A model
#
# The left side of the formula says what kind of data these are: events and totals, the treated arm
# first. A header with a space goes in backticks. The right side, `1`, asks for one overall effect.
#
# `fit()` chooses a method for this kind and amount of data, never by its result.

# %%
formula = "odds_ratio(`BCG cases`, `BCG total`, `Control cases`, `Control total`) ~ 1"
model = mf.MetaModel(formula, trials)
print(model.why_recommended())
fit = model.fit()
fit.summary()

# %% [markdown]
# The summary says what is estimated, and what the interval rests on. The numbers are members too.

# %%
print(fit.estimate, fit.conf_int(), fit.pvalue())

# %% [markdown]
# ## A figure
#
# The usual total can stand beside ours. PDF, EPS, SVG and TIFF files come out as journals ask.

# %%
figure = fit.plot(
    totals=[model.fit(mf.HartungKnapp())],
    title="Tuberculosis",
    arms=("BCG", "No vaccine"),
    favours=("Favours BCG", "Favours no vaccine"),
    sort="effect",
)
figure.savefig(folder / "forest.pdf")
figure

# %% [markdown]
# ## Would another method change the answer?

# %%
model.compare().plot()

# %% [markdown]
# The narrow intervals are not better answers to the same question. They describe these eight
# trials, weighted by size, or assume that all eight have the same effect. The wide ones describe
# the population of trials that these were drawn from. Choose the estimand and the method before
# seeing the results, and never by which p-value is smallest. `mf.simulate` with
# `mf.scenarios.Like(model)` shows how often each method covers the truth in trials like these.
#
# ## A report
#
# One HTML file holds the result in a sentence, the warnings, the plots, the data, and a methods
# paragraph with its references.

# %%
fit.report(folder / "report.html", outcome="tuberculosis", arms=("BCG", "no vaccine"))
