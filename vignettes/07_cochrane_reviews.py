# %% [markdown]
# # Which conclusions of Cochrane reviews survive?
#
# This reproduces the analyses of many Cochrane reviews from their study rows, counts those with few
# or sparse studies, and fits each again with the informed interval.
#
# The rows are not ours to distribute. They come from the reviews' data packages, as collected in
# <https://github.com/mahmood789/Pairwise70>. Join the rows tables into one CSV file with a column
# `Review`, and give its path as an argument or in the environment variable
# `METAFRAME_COCHRANE_ROWS`. `--full` runs every review, and otherwise three short ones are run.
# Without a file, a stand-in is made from the trials that ship with metaframe.

# %%
import io
import os
import sys
import warnings

import pandas as pd
from matplotlib.figure import Figure

import metaframe as mf

FULL = "--full" in sys.argv
given = [word for word in sys.argv[1:] if word.endswith((".csv", ".gz"))]
path = given[0] if given else os.environ.get("METAFRAME_COCHRANE_ROWS")


def stand_in() -> pd.DataFrame:
    """One analysis for the first 2, 3, 5 and 8 trials of each of two data sets."""
    names = {"study": "Study", "events_treat": "Experimental cases", "n_treat": "Experimental N"}
    names |= {"events_control": "Control cases", "n_control": "Control N"}
    return pd.concat(
        trials[list(names)]
        .head(k)
        .rename(columns=names)
        .assign(**{"Review": review, "Analysis group": 1, "Analysis number": k})
        for review, trials in (("BCG", mf.datasets.bcg()), ("Catheters", mf.datasets.catheters()))
        for k in (2, 3, 5, 8)
    )


rows = pd.read_csv(path, dtype=str, keep_default_na=False) if path else stand_in()
tables = dict(list(rows.groupby("Review")))
if not FULL:
    tables = dict([item for item in tables.items() if len(item[1]) <= 150][:3])
print(f"{len(tables)} reviews, from {'the given file' if path else 'the stand-in'}")

# %% [markdown]
# ## Reproduce and check
#
# A rows table states no settings, so `read_review` finds those that give its stored study results
# and weights. Each review's warnings stay in its table. A total counts as failed where its
# estimates are in unknown units, since no prior can be scaled to them.


# %%
def is_sparse(table: pd.DataFrame) -> bool:
    """Whether these are counts, with a zero cell in at least 30% of the studies."""
    if "e1" not in table:
        return False
    table = table[(table.n1 > 0) & (table.n0 > 0)]
    zero = (table.e1 == 0) | (table.e0 == 0) | (table.e1 == table.n1) | (table.e0 == table.n0)
    return bool(zero.mean() >= 0.3)


def check(name: str, table: pd.DataFrame) -> pd.DataFrame:
    review = mf.read_review(io.StringIO(table.to_csv(index=False)))
    found = review.reanalyse(mf.InformedBayes()).tidy().assign(review=name)
    sparse = {
        (analysis.id, "" if part is analysis else part.name): is_sparse(part.table)
        for analysis in review.analyses.values()
        for part in (analysis, *analysis.subgroups.values())
    }
    keys = zip(found.analysis, found.subgroup, strict=True)
    return found.assign(sparse=[sparse[key] for key in keys])


with warnings.catch_warnings():
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    results = pd.concat([check(*item) for item in tables.items()], ignore_index=True)

reproduced = results.drop_duplicates(["review", "analysis"])["reproduced"]
print(f"{len(reproduced):,} analyses, of which {reproduced.count():,} have stored results")
print(f"{reproduced.sum():,} are reproduced")
print(results["conclusion"].value_counts().to_string())
failed = results["error"][results["conclusion"] == "failed"]
print(f"{failed.str.contains('are unknown').sum()} of {len(failed)} failed for unknown units")

# %% [markdown]
# ## Few or sparse studies
#
# A meta-analysis here is a total of at least two studies: the overall one, or each subtotal where
# the review gives only those.

# %%
pooled = results[results["recommended_estimate"].notna() & (results["n_studies"] >= 2)].copy()
sizes = ["2", "3", "4–5", "6–10", "11 or more"]
pooled["studies"] = pd.cut(pooled["n_studies"], [1, 2, 3, 5, 10, float("inf")], labels=sizes)
few, counts = pooled["n_studies"] <= 5, pooled["measure"].str.contains("risk|odds")
print(f"{len(pooled):,} meta-analyses; {few.mean():.0%} have two to five studies")
print(f"{pooled['sparse'][counts].mean():.0%} of the {counts.sum():,} of counts are sparse")
print(f"{(few | pooled['sparse']).mean():.0%} have few studies, sparse ones, or both")
print(f"{(pooled['n_rows'] > pooled['n_studies']).mean():.0%} count a study more than once")

# %% [markdown]
# ## Conclusions that change

# %%
verdicts = ["holds", "less certain", "reversed", "more certain", "inconclusive"]
table = pd.crosstab(pooled["studies"], pooled["conclusion"]).reindex(columns=verdicts, fill_value=0)
print(pd.concat([table, table.sum().to_frame("all").T]).to_string())
claims = pooled[pooled["revman_excludes_null"]]
print(
    f"{len(claims):,} exclude no effect in RevMan; {table['holds'].sum():,} of them in the check too"
)

# %%
figure = Figure(figsize=(7, 3.4), layout="constrained")
ax, start = figure.add_subplot(), 0
colours = ["#1f5c99", "#c2571a", "#222222", "#7fb2d9", "#cccccc"]
for verdict, colour in zip(verdicts, colours, strict=True):
    share = 100 * table[verdict] / table.sum(axis=1)
    labels = [f"{size} ({n:,})" for size, n in table.sum(axis=1).items()]
    ax.barh(labels, share, left=start, color=colour, label=verdict)
    start = start + share
ax.set(xlabel="Share of meta-analyses (%)", ylabel="Studies (meta-analyses)", xlim=(0, 100))
ax.invert_yaxis()
figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)
figure

# %% [markdown]
# "Less certain" is not "no effect". It says that the studies are too few, too small or too
# different for the informed interval to exclude no effect. The default interval, which a plain
# `reanalyse()` also gives, is stricter still. Some of these reviews assumed one fixed effect, which
# is a narrower question than the mean effect that the check estimates. And a rows table cannot show
# that a review used a Hartung–Knapp interval, so the review's own interval may have been wider than
# the one reproduced here. Analyses within a review share studies, so the counts are not
# independent.
