"""Models of counts, and slow but plain versions of the exact methods."""

import functools
import math

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import optimize, stats

import metaframe as mf

CATHETERS = "odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1"


def proportions_model(events, n):
    frame = pd.DataFrame({"events": np.atleast_1d(events), "n": n})
    return mf.MetaModel("proportion(events, n) ~ 1", frame)


def tables_model(e1, n1, e0, n0, measure="odds_ratio"):
    frame = pd.DataFrame({"e1": np.atleast_1d(e1), "n1": n1, "e0": e0, "n0": n0})
    return mf.MetaModel(f"{measure}(e1, n1, e0, n0) ~ 1", frame)


def random_tables(seed, k):
    """Rare or common events, with a first table that has no zero cell."""
    rng = np.random.default_rng(seed)
    n1, n0 = rng.integers(2, 40, (2, k))
    e1, e0 = rng.binomial([n1, n0], rng.choice([0.04, 0.5, 0.9]))
    e1[0], e0[0] = np.clip(e1[0], 1, n1[0] - 1), np.clip(e0[0], 1, n0[0] - 1)
    return e1, n1, e0, n0


tables = st.builds(random_tables, st.integers(0, 10**6), st.integers(1, 7))


def blaker_by_definition(x, n, chances):
    """The probability of the outcomes whose smaller tail is no larger than that of x."""
    mass = stats.binom.pmf(np.arange(n + 1), n, np.atleast_1d(chances)[:, None])
    smaller = np.minimum(mass.cumsum(axis=1), mass[:, ::-1].cumsum(axis=1)[:, ::-1])
    return (mass * (smaller <= smaller[:, [x]] * (1 + 1e-9))).sum(axis=1)


@functools.cache
def _ways(n1, n0, events):
    return [float(math.comb(n1, x) * math.comb(n0, events - x)) for x in range(events + 1)]


def table_mass(n1, n0, events, odds_ratio):
    """The probabilities of 0 to `events` treated events."""
    weights = np.array(_ways(int(n1), int(n0), int(events))) * odds_ratio ** np.arange(events + 1.0)
    return weights / weights.sum()


def total_mass(n1, n0, events, odds_ratios):
    masses = (table_mass(*table) for table in np.broadcast(n1, n0, events, odds_ratios))
    return functools.reduce(np.convolve, masses)


def odds_ratio_with_mean(n1, n0, events, mean):
    def gap(log_odds_ratio):
        mass = total_mass(n1, n0, events, math.exp(log_odds_ratio))
        return mass @ np.arange(len(mass)) - mean

    return math.exp(optimize.brentq(gap, -8, 8, xtol=1e-13))
