from collections import Counter

import numpy as np
from scipy import stats

from metaframe.kernels.random import next_bits, next_normals, open_stream, shuffle


def stream(seed, replicate):
    return np.uint64(open_stream(seed, replicate))


def test_matches_the_published_splitmix64_output():
    assert next_bits(np.uint64(1234567))[1] == 6457827717110365317


def test_streams_differ_by_seed_and_replicate():
    assert len({stream(seed, replicate) for seed in range(50) for replicate in range(50)}) == 2500


def test_normals_are_normal():
    draws = np.array([next_normals(stream(0, i))[1:] for i in range(20_000)])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.03


def test_every_order_is_equally_likely():
    orders = Counter()
    for replicate in range(24_000):
        values = np.arange(4)
        shuffle(stream(0, replicate), values)
        orders[tuple(values)] += 1
    assert len(orders) == 24
    assert stats.chisquare(list(orders.values())).pvalue > 0.001
