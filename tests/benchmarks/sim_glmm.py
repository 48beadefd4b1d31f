"""How often the mixed models miss the true mean on each side, and how wide their intervals are.

Run as ``python -m tests.benchmarks.sim_glmm PART [REPLICATES]``. PART is proportion, or with
METAFRAME_COCHRANE_ROWS set: sparse, margins, few, many, common (risk ratios), recommended,
handover or warned. Arms are drawn as trials produce them, but for margins. τ² is 0, ½ and 2 times
the median variance. The worst cells are run again on fresh data, since the worst of noisy rates
overstates it.
"""

import math
import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.inference.glmm.one_sided import OneSidedTest
from metaframe.inference.glmm.studies import study_counts
from metaframe.inference.sparse import too_few
from tests.inference.glmm.direct import table_masses
from tests.real_designs import count_designs
from tests.support import ignoring_warnings

DRAWS, NEEDED = 3999, 100
METHODS = ("exact", "wald", "profile")


@dataclass
class Cell:
    """A design, with its true mean and τ. `share` is the part of an effect that moves controls."""

    name: str
    data: mf.StudyData
    mean: float
    factor: float
    share: float = 0.0

    @property
    def tau(self):
        return math.sqrt(self.factor * np.median(self.data.v))

    def draw(self, rng):
        raw, effects = dict(self.data.raw), rng.normal(self.mean, self.tau, self.data.k)
        if self.data.measure == "proportion":
            raw["events"] = rng.binomial(raw["n"].astype(int), special.expit(effects)) * 1.0
            return replace(self.data, raw=raw)
        base = special.logit((raw["e1"] + raw["e0"] + 0.5) / (raw["n1"] + raw["n0"] + 1))
        control = base - self.share * (effects - self.mean)
        risks = special.expit(control + effects), special.expit(control)
        if self.data.measure == "risk_ratio":
            risks = np.minimum(risks[1] * np.exp(effects), 1), risks[1]
        for arm, risk in zip("10", risks, strict=True):
            raw[f"e{arm}"] = rng.binomial(raw[f"n{arm}"].astype(int), risk) * 1.0
        return replace(self.data, raw=raw)


class FixedMargins(Cell):
    """The conditional model itself: each table keeps its total, whatever its effect."""

    def draw(self, rng):
        raw, effects = dict(self.data.raw), rng.normal(self.mean, self.tau, self.data.k)
        events = raw["e1"] + raw["e0"]
        tables = map(table_masses, raw["n1"], raw["n0"], events, effects)
        raw["e1"] = np.array([rng.choice(counts, p=masses) for counts, masses in tables])
        return replace(self.data, raw={**raw, "e0": events - raw["e1"]})


def misses(data, truth, seed, profile):
    """For each method: 1 if its interval is above the truth, -1 if below, and 0 if it covers."""
    studies = study_counts(data)
    if not len(studies):
        return 0, 0, 0
    fit = mf.GLMM("profile").fit(data, 0.95)
    estimate = fit.analysis_estimate()
    side = 1 if estimate > truth else -1
    # The same decision as pvalue(), but it stops at the first τ that accepts.
    test = OneSidedTest(studies, truth, side, None, seed)
    exact = all(test.at_least(tau, DRAWS, NEEDED) < NEEDED for tau in test.taus[::-1])
    wald = abs(estimate - truth) > 1.959964 * fit._fitted.errors[0]
    profiled = fit.analysis_pvalue(truth, "two-sided") <= 0.05 if profile else math.nan
    return side * exact, side * wald, side * profiled


def rates(cell, replicates, rng, profile=False):
    found = np.array(
        [misses(cell.draw(rng), cell.mean, seed, profile) for seed in range(replicates)]
    )
    return {
        f"{method} {name}": 100 * np.mean(np.maximum(side * found[:, j], 0))
        for j, method in enumerate(METHODS)
        for name, side in (("above", 1), ("below", -1))
    }


def recommended_miss(cell, rng):
    """What `recommended` chooses for fresh data, and the side on which that misses the truth."""
    model = mf.MetaModel(cell.data.formula, pd.DataFrame(cell.draw(rng).raw))
    strategy = model.recommended()
    if strategy == mf.ExactGLMM():
        return strategy.label, misses(model.data, cell.mean, rng.integers(2**32), False)[0]
    fit = strategy.fit(model.data, 0.95)
    rejected = fit.analysis_pvalue(cell.mean, "two-sided") <= 0.05
    return strategy.label, rejected * np.sign(fit.analysis_estimate() - cell.mean)


def recommended(replicates=30):
    rng = np.random.default_rng(1)
    groups = {
        "2 to 5": real_cells(lambda d: 2 <= len(d) <= 5, 40),
        "6 to 40": real_cells(lambda d: 6 <= len(d) <= 40, 20),
    }
    rows = [
        (name, cell.factor, round(cell.mean, 2), *recommended_miss(cell, rng))
        for name, cells in groups.items()
        for cell in cells
        for _ in range(replicates)
    ]
    table = pd.DataFrame(rows, columns=["tables", "factor", "mean", "strategy", "side"])
    table = table.assign(above=100 * (table.side > 0), below=100 * (table.side < 0))
    wanted = {"n": ("side", "size"), "above": ("above", "mean"), "below": ("below", "mean")}
    for keys in (["tables", "factor", "mean"], ["tables", "strategy", "factor"]):
        print(table.groupby(keys).agg(**wanted).round(2).to_string())


def handover(replicates=60):
    """Normal estimates beside the mixed models, on the same counts that are not sparse."""

    def keep(d):
        return 12 <= len(d) <= 60 and not too_few(
            np.minimum(d.e1 + d.e0, d.n1 + d.n0 - d.e1 - d.e0) / 2
        )

    rng, rows = np.random.default_rng(1), []
    for cell in real_cells(keep, 14):
        for seed in range(replicates if cell.factor else replicates // 3):
            data = mf.MetaModel(cell.data.formula, pd.DataFrame(cell.draw(rng).raw)).data
            fit = mf.ExactLikelihood().fit(data, 0.95)
            rejected = fit.analysis_pvalue(cell.mean, "two-sided") <= 0.05
            normal = rejected * np.sign(fit.analysis_estimate() - cell.mean)
            rows.append(
                (cell.name, cell.factor, cell.mean, normal, *misses(data, cell.mean, seed, True))
            )
    keys = ["design", "factor", "mean"]
    table = pd.DataFrame(rows, columns=[*keys, "normal", *METHODS]).set_index(keys)
    tails = 100 * pd.concat({"above": table > 0, "below": table < 0}, axis=1)
    print(tails.groupby(keys[1:]).mean().round(1).to_string())
    print(tails.xs(2, level="factor").groupby("design").mean().round(1).to_string())


def warned(replicates=60):
    """The exact test's misses at the sparse designs, by whether the fit warns of bias."""
    rng, rows = np.random.default_rng(2), []
    for cell in real_cells(lambda d: len(d) >= 6 and is_rare(d), 30):
        for seed in range(replicates):
            data = cell.draw(rng)
            if len(study_counts(data)):
                doubted = mf.GLMM().fit(data, 0.95)._may_be_biased()
                rows.append((cell.factor, doubted, misses(data, cell.mean, seed, False)[0]))
    table = pd.DataFrame(rows, columns=["factor", "warned", "side"])
    table = table.assign(above=100 * (table.side > 0), below=100 * (table.side < 0))
    wanted = {"n": ("side", "size"), "above": ("above", "mean"), "below": ("below", "mean")}
    print(table.groupby(["warned", "factor"]).agg(**wanted).round(2).to_string())


def widths(cell, rng):
    data = cell.draw(rng)
    if not len(study_counts(data)):
        return {}
    strategies = mf.ExactGLMM(), mf.ExactGLMM(max_tau=1), mf.GLMM(), mf.GLMM("profile")
    found = {}
    for strategy in strategies:
        try:
            low, high = strategy.fit(data, 0.95).analysis_interval(0.95)
        except mf.DataError:
            continue
        found[strategy.label] = high - low
    return found


def real_cells(keep, count, measure="odds_ratio", shares=(0.0,), kind=Cell):
    designs = [d for d in count_designs() if (d.e1 + d.e0).sum() and keep(d)]
    for at in np.random.default_rng(0).permutation(len(designs))[:count]:
        data = mf.MetaModel(f"{measure}(e1, n1, e0, n0) ~ 1", designs[at]).data
        for ratio in (1, 0.4):
            for factor, share in ((0, 0.0), *((f, s) for f in (0.5, 2) for s in shares)):
                yield kind(f"{at} (K = {data.k})", data, math.log(ratio), factor, share)


def is_rare(d):
    zero = (d.e1 == 0) | (d.e0 == 0)
    return zero.mean() >= 0.3 and (d.e1 + d.e0).sum() < 0.1 * (d.n1 + d.n0).sum()


def proportion_cells():
    n = np.random.default_rng(0).integers(20, 151, 20)
    table = pd.DataFrame({"events": np.round(0.02 * n), "n": n})
    data = mf.MetaModel("proportion(events, n) ~ 1", table).data
    return [Cell("2% of 20 to 150", data, special.logit(0.02), f) for f in (0, 0.5, 2)]


PARTS = {
    "sparse": lambda: real_cells(lambda d: len(d) >= 6 and is_rare(d), 30, shares=(0.0, 0.5)),
    "margins": lambda: real_cells(lambda d: len(d) >= 6 and is_rare(d), 30, kind=FixedMargins),
    "few": lambda: real_cells(lambda d: 2 <= len(d) <= 5, 30),
    "many": lambda: real_cells(lambda d: len(d) > 40 and is_rare(d), 3, shares=(0.0, 0.5)),
    "common": lambda: real_cells(lambda d: 3 <= len(d) <= 20, 12, "risk_ratio"),
    "proportion": proportion_cells,
}


def main(part, replicates=100):
    rng, cells = np.random.default_rng(1), list(PARTS[part]())
    labels = [
        {"design": c.name, "mean": round(c.mean, 2), "factor": c.factor, "share": c.share}
        for c in cells
    ]
    profile = part in ("many", "proportion")
    table = pd.DataFrame(
        [
            {**label, **rates(c, replicates, rng, profile)}
            for label, c in zip(labels, cells, strict=True)
        ]
    ).dropna(axis=1)
    print(f"Misses in percent (nominal 2.5), {replicates} data sets in each of {len(cells)} cells")
    print(table.groupby(["share", "factor", "mean"]).mean(numeric_only=True).round(2).to_string())

    worst = table[["exact above", "exact below"]].max(axis=1).nlargest(3).index
    print("The worst cells again, with 1,000 fresh data sets")
    again = [{**labels[i], "tau": cells[i].tau, **rates(cells[i], 1000, rng)} for i in worst]
    print(pd.DataFrame(again).dropna(axis=1).round(2).to_string(), flush=True)

    if part in ("sparse", "few", "proportion"):
        show_widths(cells, rng)


def show_widths(cells, rng):
    shown = [cell for cell in cells if cell.share == 0]
    found = pd.DataFrame([widths(cell, rng) for cell in shown * math.ceil(45 / len(shown))])
    ratios = found.div(found["GLMM()"], axis=0)[np.isfinite(found["GLMM()"])]
    print(f"Widths on the log or logit scale, in {found['GLMM()'].count()} data sets")
    summary = {
        "median": found.median(),
        "median ratio to GLMM()": ratios.median(),
        "unbounded, %": 100 * np.isinf(found).sum() / found.count(),
    }
    print(pd.DataFrame(summary).round(2).to_string())


if __name__ == "__main__":
    with ignoring_warnings():
        others = {"recommended": recommended, "handover": handover, "warned": warned}
        run = others.get(sys.argv[1], partial(main, sys.argv[1]))
        run(*map(int, sys.argv[2:]))
