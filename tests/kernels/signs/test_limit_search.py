from pytest import approx

from metaframe.kernels.signs import searches as limit_search


def first_accepted(accepts, may_accept, jumps):
    def tail(start, stop):
        return accepts(start) if start == stop else may_accept(start, stop)

    return limit_search.first_accepted.plain(None, tail, 0.5, jumps)


def test_finds_an_island_that_a_grid_would_miss():
    islands = [(0.3, 0.3 + 1e-7), (2.5, 4.0)]
    found = first_accepted(
        lambda x: any(low <= x <= high for low, high in islands),
        lambda start, stop: any(start <= high and low < stop for low, high in islands),
        [0.0, 1.0, 2.0, 3.0],
    )
    assert found == approx(0.3, abs=1e-9)


def test_a_bound_that_never_settles_does_not_hang():
    assert first_accepted(lambda x: x >= 0.75, lambda *_: True, [0.0, 1.0]) == approx(0.75)
