"""How well the rule for sparse counts finds the data on which `SignFlip` fails.

python -m tests.benchmarks.sim_sparse [data sets per design], with METAFRAME_COCHRANE_ROWS set.
Designs have six or more studies, since with fewer the interval is unbounded. A data set counts as
covered if the true value is not rejected, in each tail at 2.5%.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import metaframe as mf
from metaframe.core.sparse import is_sparse
from metaframe.errors import silenced
from tests.real_designs import count_designs


def outcome(left, columns, truth):
    with silenced():
        model = mf.MetaModel(f"{left} ~ 1", columns)
        fit = model.fit(mf.SignFlip())
    low, high = (fit.pvalue(truth, side) <= 0.025 for side in ("greater", "less"))
    return {
        "warned": is_sparse(model.data),
        "covered": not (low or high),
        "above": low,
        "below": high,
    }


def real_designs(rng, repeats):
    for number, design in enumerate(d for d in count_designs() if len(d) >= 6):
        e1, n1, e0, n0 = design.to_numpy().T
        risk, n1, n0 = (e0 + 0.5) / (n0 + 1), n1.astype(int), n0.astype(int)
        typical = np.median(sum(1 / (cell + 0.5) for cell in (e1, n1 - e1, e0, n0 - e0)))
        for ratio, share, _ in product((1, 0.4), (0, 0.5, 2), range(repeats)):
            effects = rng.normal(np.log(ratio), np.sqrt(share * typical), len(design))
            table = {"e1": rng.binomial(n1, expit(logit(risk) + effects)), "n1": n1, "n0": n0}
            table["e0"] = rng.binomial(n0, risk)
            found = outcome("odds_ratio(e1, n1, e0, n0)", table, ratio)
            yield {"truth": f"odds ratio {ratio}", "spread": share, "design": number, **found}


def rare_proportions(rng, repeats):
    designs = product((6, 10, 20, 30), (0.005, 0.02, 0.05, 0.1), ((20, 150), (100, 1_000)))
    for number, (k, risk, sizes) in enumerate(designs):
        n = rng.integers(*sizes, k)
        for tau, _ in product((0, 0.3, 0.8), range(25 * repeats)):
            events = rng.binomial(n, expit(rng.normal(logit(risk), tau, k)))
            found = outcome("proportion(e, n)", {"e": events, "n": n}, risk)
            yield {"truth": "proportion", "spread": tau, "design": number, **found}


if __name__ == "__main__":
    rng, repeats = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 6
    table = pd.DataFrame([*real_designs(rng, repeats), *rare_proportions(rng, repeats)])
    for keys in (["truth"], ["truth", "spread"]):
        print(table.groupby(keys)["warned"].agg(["size", "mean"]).round(3))
        print(table.groupby(["warned", *keys])[["covered", "above", "below"]].mean().round(3))
    print("Real analyses that warn:")
    for name, sizes in (("2 to 5 studies", range(2, 6)), ("6 or more", range(6, 10_000))):
        with silenced():
            models = [
                mf.MetaModel("odds_ratio(e1, n1, e0, n0) ~ 1", d)
                for d in count_designs()
                if len(d) in sizes
            ]
        print(name, len(models), round(np.mean([is_sparse(model.data) for model in models]), 3))
