"""How often the mixed models miss the true mean on each side, and how wide their intervals are.

Run as ``python -m tests.benchmarks.sim_glmm PART [REPLICATES]``. PART is one of `PARTS` in
glmm_designs.py, or handover or widths. Real designs need METAFRAME_COCHRANE_ROWS. The
worst cells are run again on fresh data, since the worst of noisy rates overstates it.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import metaframe as mf
from metaframe._support.parallel import as_worker, thread_count
from metaframe.methods.glmm.calibrated_test import OneSidedTest
from metaframe.methods.glmm.likelihood import study_counts
from tests.benchmarks.glmm_designs import PARTS
from tests.support import ignoring_warnings

DRAWS, NEEDED = 3999, 100
RERUN_CELLS, RERUN_SETS = 6, 2000


def side_missed(fit, truth):
    """1 if the test puts the interval above the truth, -1 if below, and 0 if it covers."""
    rejected = fit.analysis_pvalue(truth, "two-sided") <= 0.05
    return rejected * np.sign(fit.analysis_estimate() - truth)


def exact_misses(data, truth, seed):
    """The side missed by `ExactGLMM`, and by its conditional test with no check."""
    if not len(studies := study_counts(data)):
        return {"exact": 0, "unchecked": 0}
    fit = mf.ExactGLMM(seed=seed).fit(data, 0.95)
    side = 1 if fit.analysis_estimate() > truth else -1
    # The check only raises a p-value, so most data sets are settled by the first τ that accepts.
    test = OneSidedTest(studies, truth, side, None, seed)
    if any(test.at_least(tau, DRAWS, NEEDED) >= NEEDED for tau in test.taus[::-1]):
        return {"exact": 0, "unchecked": 0}
    return {"exact": side_missed(fit, truth), "unchecked": side}


def mixed_misses(cell, rng):
    data = cell.draw(rng)
    wald = side_missed(mf.GLMM().fit(data, 0.95), cell.mean) if len(study_counts(data)) else 0
    return {**exact_misses(data, cell.mean, int(rng.integers(2**32))), "GLMM": wald}


def fresh_model(cell, rng):
    return mf.MetaModel(cell.data.formula, pd.DataFrame(cell.draw(rng).raw))


def normal_misses(cell, rng):
    fit = mf.ExactLikelihood().fit(fresh_model(cell, rng).data, 0.95)
    return {"ExactLikelihood": side_missed(fit, cell.mean)}


def tail_rates(misses, replicates, cell, rng):
    found = pd.DataFrame([misses(cell, rng) for _ in range(replicates)])
    rates = {
        f"{method} {name}": 100 * (found[method] == side).mean()
        for method in found
        for name, side in (("above", 1), ("below", -1))
    }
    return {**cell.labels, "tau": cell.tau, **rates}


def widths(cell, rng):
    data, found = cell.draw(rng), {}
    for strategy in mf.ExactGLMM(), mf.ExactGLMM(max_tau=1), mf.GLMM(), mf.GLMM("profile"):
        try:
            low, high = strategy.fit(data, 0.95).analysis_interval(0.95)
        except mf.DataError:
            continue
        found[strategy.label] = high - low
    return found


def _quietly(work, cell, seed):
    with ignoring_warnings(), as_worker():
        return work(cell, np.random.default_rng(seed))


def over_cells(work, cells, seed):
    """A row for each cell. Each has its own stream, so the number of workers does not matter."""
    seeds = np.random.SeedSequence(seed).spawn(len(cells))
    with ProcessPoolExecutor(thread_count()) as pool:
        return pd.DataFrame(pool.map(partial(_quietly, work), cells, seeds))


def show_tails(misses, cells, replicates):
    table = over_cells(partial(tail_rates, misses, replicates), cells, 1)
    print(f"Misses in percent (nominal 2.5), {replicates} data sets in each of {len(cells)} cells")
    if len(cells) <= RERUN_CELLS:
        print(table.round(2).to_string(), flush=True)
        return
    print(table.groupby(["share", "factor"]).mean(numeric_only=True).round(2).to_string())
    # The first method's two tails.
    worst = table.iloc[:, 5:7].max(axis=1).nlargest(RERUN_CELLS).index
    print(f"The worst cells again, with {RERUN_SETS:,} fresh data sets")
    again = over_cells(partial(tail_rates, misses, RERUN_SETS), [cells[i] for i in worst], 2)
    print(again.round(2).to_string(), flush=True)


def show_widths(part):
    cells = [cell for cell in PARTS[part]() if cell.share == 0]
    found = over_cells(widths, cells * math.ceil(180 / len(cells)), 3)
    ratios = found.div(found["GLMM()"], axis=0)[np.isfinite(found["GLMM()"])]
    print(f"{part}: widths on the log or logit scale, in {found['GLMM()'].count()} data sets")
    summary = {
        "median": found.median(),
        "median ratio to GLMM()": ratios.median(),
        "unbounded, %": 100 * np.isinf(found).sum() / found.count(),
    }
    print(pd.DataFrame(summary).round(2).to_string(), flush=True)


def main(part, replicates=200):
    if part == "widths":
        for shown in ("sparse", "few", "proportion"):
            show_widths(shown)
    elif part == "handover":
        show_tails(normal_misses, list(PARTS["modest"]()), replicates)
    else:
        show_tails(mixed_misses, list(PARTS[part]()), replicates)


if __name__ == "__main__":
    with ignoring_warnings():
        main(sys.argv[1], *map(int, sys.argv[2:]))
