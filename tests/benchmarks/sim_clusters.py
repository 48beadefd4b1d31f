"""The default for dependent effects, at real designs: ``sim_clusters PART [runs] [filter]``.

Parts: ``nested`` (papers of real syntheses; needs METAFRAME_DATA), ``moderators`` and ``crossed``
(tables from metadat). A truth gives each level's SD, in typical standard errors.

Limits move with the estimate that knows the variances, and are otherwise independent of it. So
each run gives the chance of a miss given its residuals, which varies far less than a miss does.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.errors import silenced
from tests.cluster_support import berkey_blocks, model, published, table

# Between and within papers; the correlation that the model assumes, and the true one.
NESTED_TRUTHS = (
    ((0, 0), 0.5, 0.5),
    ((1, 1), 0.5, 0.5),
    ((5, 1), 0.5, 0.5),
    ((1, 4), 0.5, 0.5),
    ((2, 0), 0.8, 0.0),
    ((0, 0), None, 0.8),
    ((1, 1), None, 0.8),
)


def draw(rng, clusters, rho, between, within):
    """Invented papers with 1 to 20 effects each."""
    paper = np.repeat(np.arange(clusters), np.minimum(rng.geometric(0.2, clusters), 20))
    k = len(paper)
    v = 0.05 * rng.lognormal(0, 1, clusters)[paper] * rng.lognormal(0, 0.3, k)
    shared, truths, x = rng.normal(size=(3, clusters))[:, paper]
    errors = np.sqrt(v) * (rho**0.5 * shared + (1 - rho) ** 0.5 * rng.normal(size=k))
    y = between**0.5 * truths + within**0.5 * rng.normal(size=k) + errors
    return pd.DataFrame({"y": y, "v": v, "paper": paper, "x": x})


def real_papers(rng, k):
    """Some papers of one real synthesis, of which one at least has several effects."""
    rows = pd.read_csv(Path(os.environ["METAFRAME_DATA"], "other_fields.csv.gz"))
    reviews = [part for _, part in rows.groupby(["field", "paper", "review"])]
    while True:
        review = reviews[rng.integers(len(reviews))]
        chosen = review[review["study"].isin(rng.permutation(review["study"].unique())[:k])]
        if chosen["study"].nunique() == k < len(chosen) <= 300:
            return chosen.rename(columns={"y": "yi", "v": "vi"})


def nested():
    for k in (2, 3, 5, 10, 20, 40):
        for i, (sds, assumed, true) in enumerate(NESTED_TRUTHS):
            frame = real_papers(np.random.default_rng([k, i]), k)
            data = model("1 + (1 | study)", frame, rho=assumed).data
            yield f"{k} papers, rho {assumed} for {true}", data, sds, true


def moderators():
    assink = table("assink")
    schools = table("schools")
    designs = {
        "assink, deltype": model("deltype + (1 | study)", assink, rho=0.6),
        "assink, 6 papers": model("year + (1 | study)", assink[assink["study"] <= 6], rho=0.6),
        "schools, three levels": model("I(year - 1990) + (1 | district)", schools),
    }
    for name, each in designs.items():
        for sds in ((0, 0), (1, 1), (4, 1), (0, 3)):
            yield name, each.data, sds, each.data.rho
    data = model("deltype + pubstatus + (1 | study)", assink).data
    for sds in ((0, 0), (1, 1)):
        yield "assink, rho None for 0.8", data, sds, 0.8
    right = "0 + outcome + (0 + outcome | trial)"
    data = model(right, table("berkey"), covariance=berkey_blocks()).data
    for sds in ([0, 0], [1, 1], [4, 1]):
        yield "berkey, two outcomes", data, [sds], None
    data = model("0 + alloc + (0 + alloc || trial)", table("bcg")).data
    for sds in ([0, 0, 0], [1, 1, 1], [4, 1, 3]):
        yield "bcg, a variance for each group", data, [sds], None


def crossed():
    knapp = published("knapp2017")
    frame = knapp.data.frame
    few = frame[frame["task"].isin(frame["task"].value_counts().index[:3])]
    sloped = model("x + (1 | study) + (1 | task)", frame.assign(x=frame["task"].str.len()))
    designs = {"knapp": knapp, "knapp, 3 tasks": published("knapp2017", few), "knapp, x": sloped}
    for name, each in designs.items():
        for sds in ((0, 0, 0), (1, 1, 1), (0.5, 4, 0.5), (3, 0.5, 1)):
            yield name, each.data, sds, each.data.rho
    data = published("lim2014_adjusted").data
    for sds in ((0, 0, 0, 0), (1, 1, 1, 1), (0.5, 0.5, 4, 0.5), (2, 2, 1, 2)):
        yield "lim, phylogeny", data, sds, None


def true_covariance(data, sds, rho):
    """That of the true effects, and that of the estimates. Outcomes are correlated at 0.5."""
    unit = np.sqrt(np.median(data.effects.v))
    effects = 0.0
    for level, sd in zip(data.components, sds, strict=True):
        loadings = unit * np.atleast_1d(sd) @ level.indicators()
        same = level.indicators().T @ level.indicators()
        between = same if level.uncorrelated else (1 + same) / 2
        effects = effects + level.among_effects() * between * np.outer(loadings, loadings)
    return effects, effects + replace(data, rho=rho).sampling_times(np.eye(data.effects.k))


def misses(limits, centres, sds):
    """The chances that the limits are too low and too high, for a truth of 0."""
    return special.ndtr([(centres - limits[:, 1]) / sds, (limits[:, 0] - centres) / sds])


def measure(data, sds, rho, runs, rng):
    """One line of results, for the coefficient and the prediction that fare worst."""
    effects, covariance = true_covariance(data, sds, rho)
    design = data.design.matrix
    weighted = np.linalg.solve(covariance, design)
    known = np.linalg.inv(design.T @ weighted)
    root = np.linalg.cholesky(covariance)
    rows = np.unique(np.r_[design.argmin(axis=0), design.argmax(axis=0)])
    groups = data.variance_groups(data.frame.iloc[rows])
    at = [replace(data.effects_at(design[i], "")[0], group=g) for i, g in zip(rows, groups)]  # noqa: B905
    spreads = np.sqrt(np.sum(design[rows] @ known * design[rows], axis=1) + np.diag(effects)[rows])
    names = "default", "usual", "new", "usual new"
    found = {name: [] for name in names}
    widths = {name: [] for name in names}
    rejected = []
    for _ in range(runs):
        y = root @ rng.normal(size=len(root))
        drawn = replace(data, effects=replace(data.effects, y=y))
        best = known @ (y @ weighted)
        fit = mf.Multilevel().fit(drawn, 0.95)
        # The usual fit has the same variances, which are costly to find again.
        usual = usual_limits(fit, np.vstack([np.eye(len(best)), design[rows]]), at)
        limits = {
            "default": np.array([fit.test_of(t).interval(0.95) for t in data.effects.targets]),
            "usual": usual[0],
            "new": fit.target_table(at, 0.95)[:, 4:],
            "usual new": usual[1],
        }
        for name, ends in limits.items():
            truth = (
                (design[rows] @ best, spreads) if "new" in name else (best, np.diag(known) ** 0.5)
            )
            found[name].append(misses(ends, *truth))
            widths[name].append(np.diff(ends)[-1, 0])
        if len(best) > 2:
            rejected.append(fit.omnibus.p_value < 0.05)
    cells = []
    for name, other in (("default", "usual"), ("new", "usual new")):
        chances = np.array(found[name])
        worst = chances[:, :, chances.sum(axis=1).mean(axis=0).argmax()]
        low, high = 100 * worst.mean(axis=0)
        error = 100 * worst.sum(axis=1).std() / runs**0.5
        theirs = 100 - 100 * np.sum(found[other], axis=1).mean(axis=0).max()
        ratio = np.median(widths[name]) / np.median(widths[other])
        cells.append(
            f"{name} {100 - low - high:.1f} ±{error:.1f} ({low:.1f}, {high:.1f}); "
            f"usual {theirs:.1f}; width ×{ratio:.2f}"
        )
    if rejected:
        cells.append(f"joint test rejects {100 * np.mean(rejected):.1f}")
    return " | ".join(cells)


def usual_limits(fit, contrasts, effects):
    """Those of `Robust`, or if crossed of `HartungKnapp`: for coefficients and new effects."""
    p = len(fit.coefficients)
    centres, errors, df = fit._estimates(contrasts)
    if fit.data.is_crossed:
        df = np.full(len(df), fit.data.fewest_groups - p)
    tau2 = np.r_[np.zeros(p), [*map(fit._variance_about, effects)]]
    margins = special.stdtrit(df, 0.975) * np.sqrt(errors**2 + tau2)
    return np.split(centres[:, None] + np.outer(margins, [-1, 1]), [p])


def main(part="nested", runs=200, only=""):
    cells = {"nested": nested, "moderators": moderators, "crossed": crossed}[part]()
    with silenced():
        for i, (name, data, sds, rho) in enumerate(cells):
            label = f"{name}, {data.effects.k} effects, SDs {sds}"
            if only in label:
                rng = np.random.default_rng([i, int(runs)])
                print(label, "|", measure(data, sds, rho, int(runs), rng), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
