"""ExactLikelihood with known variances: each tail at every τ, and its spread over seeds.

The data sets are judged by a brute-force likelihood ratio that shares no code with the strategy.
python -m tests.benchmarks.sim_few_known [N_SIM]
"""

import sys

import numpy as np
import pandas as pd

from tests.benchmarks.few_trials import direct_ratios, likelihood_test

TAUS = (0, 1, 3, 6, 12, 25, 50, 100, 300, 10_000)


def designs():
    for k in (2, 3, 5, 10):
        patterns = {
            "equal": np.ones(k),
            "1 to 5": np.geomspace(1, 5, k),
            "one 1, the rest 30": np.r_[1, np.full(k - 1, 30)],
            "two 1, the rest 30": np.r_[1, 1, np.full(k - 2, 30)],
        }
        for name, se in list(patterns.items())[: k + 1]:
            yield name, se, np.ones((k, 1))
            if k > 2:
                yield name, se, np.column_stack([np.ones(k), np.arange(k)])


def seed_spread(se, matrix, rng):
    """The greater SD of the two limits over seeds, as a share of the width."""
    y = rng.normal(0, np.sqrt(se**2 + 4))
    limits = np.array([likelihood_test(y, se**2, matrix, seed=s).interval(0.95) for s in range(20)])
    return limits.std(axis=0, ddof=1).max() / np.ptp(limits.mean(axis=0))


def row(name, se, matrix, n_sim, rng):
    critical = likelihood_test(se, se**2, matrix).critical(0.95)
    errors = rng.normal(size=(n_sim, len(se)))
    ratios = np.array([direct_ratios(errors * np.hypot(se, tau), se**2, matrix) for tau in TAUS])
    return {
        "k": len(se),
        "errors": name,
        "moderator": matrix.shape[1] > 1,
        "critical": critical,
        "direct": np.quantile(np.abs(ratios), 0.95, axis=1).max(),
        "below": (ratios < -critical).mean(axis=1).max(),
        "above": (ratios > critical).mean(axis=1).max(),
        "coverage": (np.abs(ratios) <= critical).mean(axis=1).min(),
        "seed SD": seed_spread(se, matrix, rng),
    }


if __name__ == "__main__":
    n_sim, rng = int(sys.argv[1]) if sys.argv[1:] else 10_000, np.random.default_rng(0)
    print(pd.DataFrame(row(*design, n_sim, rng) for design in designs()).round(4).to_string())
    print(f"Monte Carlo error of a tail: {np.sqrt(0.025 * 0.975 / n_sim):.4f}")
