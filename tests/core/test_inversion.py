import math

from pytest import approx

from metaframe.numerics.roots import invert_pvalue


def test_a_side_that_is_never_rejected_is_infinite():
    low, high = invert_pvalue(lambda x: math.exp(min(x, 0)), 0.05, 0.0, 0.1)
    assert (low, high) == (approx(math.log(0.05)), math.inf)
