"""The level and power of the default test between subgroups. It needs METAFRAME_COCHRANE_ROWS.

python -m tests.benchmarks.sim_subgroups [RUNS]

Each run takes the standard errors of a real analysis of means, and deals its studies into groups.
τ and the shift of the first group are in units of the median standard error.
"""

import sys
import warnings

import numpy as np

import metaframe as mf
from tests.real_designs import mean_designs

# The sizes of the groups, τ, and the shift.
CASES = [
    ((3, 3), 2, 0),
    ((1, 6), 2, 0),
    ((2, 3, 5), 0, 0),
    ((2, 3, 5), 3, 0),
    ((12, 12), 2, 0),
    ((6, 6), 1, 3),
]


def rejections(sizes, tau, shift, runs):
    rng, k = np.random.default_rng(0), sum(sizes)
    designs = [each for each in mean_designs() if len(each) >= k]
    groups, found = np.repeat(np.arange(len(sizes)), sizes), []
    for _ in range(runs):
        rows = designs[rng.integers(len(designs))]
        v = rng.permutation((rows.sd1**2 / rows.n1 + rows.sd0**2 / rows.n0).to_numpy())[:k]
        v = v / np.median(v)
        y = rng.normal(shift * (groups == 0), np.sqrt(v + tau**2))
        model = mf.MetaModel("effect(y, var=v) ~ 1", {"y": y, "v": v, "g": groups})
        tests = (model.subgroups("g", each).test for each in (None, mf.Wald("DL")))
        found.append([test.p_value < 0.05 for test in tests])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    runs = int(sys.argv[1]) if sys.argv[1:] else 400
    print("sizes, τ, shift: share rejected by the default, and by RevMan's test")
    for case in CASES:
        print(case, rejections(*case, runs).round(3), flush=True)
