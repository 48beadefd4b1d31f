"""Coverage and width of CDKernel in Tables 1 and 2 of Claggett, Xie and Tian (2014).

With the other benchmarks it runs the seven small studies of Table 1. For all 36 rows:
python -m tests.benchmarks.bench_ordered_coverage [N_SIM]
"""

import sys

import metaframe as mf
from tests.benchmarks.harness import Result
from tests.support import reference

ROWS = reference("claggett")["tables_1_2"]


def run_row(number, n_sim):
    k, effects, n, quantile, _, _, bootstrap_coverage, _, coverage, width = ROWS[number]
    rank = int(quantile * k) + 1
    collapses = effects == "ties" and quantile < 0.5
    methods = [mf.CDKernel(rank=rank, weights=w) for w in ("kernel", "bootstrap")[: 1 + collapses]]
    scenario = mf.scenarios.Claggett(k, n, effects, rank)
    table = mf.simulate(scenario, methods, n_sim=n_sim, seed=number, n_jobs=-1)
    assert not table["failures"].any()
    kernel, design = table.iloc[0], f"K = {k}, n = {n}, {effects}, rank {rank}"
    yield Result(
        f"CDKernel, {design}",
        kernel.coverage,
        "coverage",
        f"paper {coverage:.3f}; Monte Carlo error {kernel.coverage_mcse:.3f}",
        at_least=round(min(coverage, 0.95) - 0.03, 3),
    )
    detail = f"{kernel.median_width:.3f} against {width:.3f}"
    ratio = kernel.median_width / width
    yield Result(f"CDKernel, {design}", ratio, "× the paper's median width", detail, at_most=1.15)
    if collapses:
        detail = f"paper {bootstrap_coverage:.3f}"
        yield Result(f"Bootstrap, {design}", table["coverage"][1], "coverage", detail, at_most=0.6)


def run():
    small = [number for number, (k, _, n, *_) in enumerate(ROWS) if (k, n) == (7, 40)]
    return [result for number in small for result in run_row(number, 500)]


if __name__ == "__main__":
    for number in range(len(ROWS)):
        for result in run_row(number, int(sys.argv[1]) if sys.argv[1:] else 500):
            print(result.as_row(), flush=True)
