import numpy as np
import pytest
from scipy import stats

from metaframe.kernels.ordered import (
    DRAWS,
    STEPS,
    arrange_columns,
    at_least,
    count_below,
    fill_normals,
    fill_risks,
    window_means,
)


def brute_means(draws, weights, place, left, right):
    distances = draws - np.sort(draws, axis=0)[place]
    inside = weights[:, None] * ((distances >= -left) & (distances <= right))
    return (inside * draws).sum(axis=0) / inside.sum(axis=0)


@pytest.mark.parametrize("decimals", [0, 12])
def test_columns_are_partitioned_at_every_place(decimals):
    rng = np.random.default_rng(0)
    for k in [*range(1, 70), 128, 129, 300, 1000]:
        for places in ([0], [k - 1], [(k - 1) // 2, k // 2], [0, k // 3, k - 1]):
            values = rng.normal(size=(k, 9)).round(decimals)
            expected, weights = np.sort(values, axis=0), 2 * values
            arrange_columns(values, weights, True, np.unique(places))
            assert (weights == 2 * values).all()
            assert (np.sort(values, axis=0) == expected).all()
            for place in places:
                assert (values[place] == expected[place]).all()
                assert (values[:place] <= values[place]).all()


@pytest.mark.parametrize("k", [1, 2, 9, 150])
@pytest.mark.parametrize("weighted", [False, True])
def test_windows_match_brute_force(k, weighted):
    rng = np.random.default_rng(k)
    weights = rng.uniform(0.1, 1, k) if weighted else np.ones(k)
    pool, shifts = rng.normal(size=(k + 3, DRAWS)), rng.normal(size=(4, k))
    rows, places = rng.integers(k + 3, size=(4, k)), np.unique([k // 4, k // 2])
    grids = np.array([[0, 0.3, *np.geomspace(1, 9, STEPS - 2)]] * len(places))
    targets = np.linspace(-0.9, 0.1, len(places))
    counts = np.empty((len(places), STEPS, STEPS, 4), dtype=np.int16)
    count_below(pool, rows, shifts, weights, weighted, places, targets, grids, counts)
    for j, left, right, b in np.ndindex(counts.shape):
        draws = pool[rows[b]] + shifts[b, :, None]
        means = brute_means(draws, weights, places[j], grids[j, left], grids[j, right])
        assert counts[j, left, right, b] == (means <= targets[j]).sum()

    found = np.empty((len(places), DRAWS))
    window_means(draws.copy(), weights, weighted, places, grids[:, 1:3].copy(), found)
    assert np.allclose(found, [brute_means(draws, weights, place, 0.3, 1) for place in places])


def test_normals_fill_an_odd_length():
    values = np.full(20_001, np.nan)
    fill_normals(0, 0, values)
    assert stats.kstest(values, "norm").pvalue > 0.001


@pytest.mark.parametrize(("events", "size"), [(0, 50), (1, 50), (7, 20), (5, 5)])
def test_risks_follow_the_mid_p_function(events, size):
    risks = np.empty((1, 40_000))
    fill_risks(0, 0, np.array([float(events)]), np.array([float(size)]), risks)
    grid = np.linspace(0, 0.999, 300)
    mid_p = stats.binom.sf(events, size, grid) + stats.binom.pmf(events, size, grid) / 2
    assert np.abs((grid >= risks.T).mean(axis=0) - mid_p).max() < 0.01


def test_tail_matches_the_product_of_polynomials():
    chances, masses = np.random.default_rng(0).random(9), [1.0]
    for chance in chances:
        masses = np.convolve(masses, [1 - chance, chance])
    for needed in range(1, 10):
        assert at_least(chances, needed) == pytest.approx(masses[needed:].sum(), rel=1e-12)
