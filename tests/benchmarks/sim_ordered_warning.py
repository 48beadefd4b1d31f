"""Where CDKernel fails, whether it warns there, and how ExactOrdered does at the same designs.

python -m tests.benchmarks.sim_ordered_warning [N_SIM]
"""

import itertools
import sys

import numpy as np
import pandas as pd

import metaframe as mf
from metaframe.core.strategy import run

# The SD of the true effects, in root-mean-square standard errors.
SPREADS = (0, 0.5, 1, 1.5, 2.5, 5)


def data_sets(k, spread, unequal, n_sim, rng):
    se = np.geomspace(1, 4 if unequal else 1, k)
    v = 0.16 * se**2 / np.mean(se**2)
    steps = np.linspace(-1, 1, k)
    truths = 0.4 * spread * steps / steps.std()
    for _ in range(n_sim):
        studies = pd.DataFrame({"y": rng.normal(rng.permutation(truths), np.sqrt(v)), "v": v})
        yield mf.MetaModel("effect(y, var=v) ~ 1", studies).data, truths


def trials(n_sim):
    rng, rows = np.random.default_rng(0), []
    for k, spread, unequal in itertools.product((3, 7, 14, 25), SPREADS, (False, True)):
        ranks = {(k + 1) // 2: "middle", k // 4 + 1: "quartile", 1: "least"}
        for seed, (data, truths) in enumerate(data_sets(k, spread, unequal, n_sim, rng)):
            for rank, place in ranks.items():
                kernel = run(mf.CDKernel(rank=rank, draws=2_000, seed=seed), data, 0.95)
                exact = run(mf.ExactOrdered(rank=rank), data, 0.95)
                (low, high), (least, most) = kernel.conf_int(), exact.conf_int()
                truth = truths[rank - 1]
                rows.append(
                    {
                        **{"k": k, "spread": spread, "place": place},
                        "kernel": low <= truth <= high,
                        "warned": bool(kernel.warnings),
                        "exact_above": least > truth,
                        "exact_below": most < truth,
                        "width_ratio": (most - least) / (high - low),
                    }
                )
    return pd.DataFrame(rows)


def show(results):
    for column in ("kernel", "warned"):
        print(column, results.pivot_table(column, ["place", "k"], "spread").round(2), sep="\n")
    print(results.groupby(["place", "warned"]).kernel.agg(["mean", "size"]).round(3))
    tails = results.groupby(["place", "spread"])[["exact_above", "exact_below"]].mean()
    print("ExactOrdered, worst tails:", tails.max().round(3).tolist())
    print("Its median width, against CDKernel's:", round(results.width_ratio.median(), 2))


if __name__ == "__main__":
    show(trials(int(sys.argv[1]) if sys.argv[1:] else 60))
