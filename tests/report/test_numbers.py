"""Numbers have the digits that they need, and no more."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import metaframe as mf
from metaframe._support import wording
from tests.support import effects_model


@pytest.mark.parametrize(
    ("values", "null", "expected"),
    [
        ((1.0025, 1.0018, 1.0032), 1, ["1.0025", "1.0018", "1.0032"]),
        ((0.5, 0.25, 0.99998), 1, ["0.5000", "0.2500", "0.99998"]),
        ((12345.61, 12345.52, 12345.7), None, ["12345.61", "12345.52", "12345.70"]),
        ((0.4, -4.237e-11, 0.8), 0, ["0.4000", "0", "0.8000"]),
        ((0.4, 4.237e-11, math.inf), 0, ["0.4000", "0", "inf"]),
        ((2, 1 - 1e-11, 4), 1, ["2.000", "1.000", "4.000"]),
        ((2e-11, -4e-11, 8e-11), 0, ["2.000e-11", "-4.000e-11", "8.000e-11"]),
        ((1e-3, 1e-11, 1e12), 1, ["0.001000", "1.000e-11", "1.000e+12"]),
    ],
)
def test_results_in_text(values, null, expected):
    assert wording.result(*values, null) == expected


@given(st.floats(-3, 3), st.floats(-7, 1), st.integers(-6, 6), st.booleans())
def test_limits_stay_apart_and_on_their_side_of_the_null(centre, log_width, power, ratio):
    values = [(centre + side) * 10**log_width for side in (0, -1, 1)]
    null = float(ratio)
    values = [math.exp(value) if ratio else value * 10.0**power for value in values]
    typical = (null + 0.5, null + 0.2, null + 0.9)
    for texts in (
        wording.result(*values, null),
        wording.results_alike([values, typical, typical], null)[0],
    ):
        estimate, low, high = map(float, texts)
        assert low <= estimate <= high and low < high
        for written, true in ((low, values[1]), (high, values[2])):
            if abs(true - null) > 1e-6 * (values[2] - values[1]):
                assert (written - null) * (true - null) > 0


def test_a_limit_that_is_zero_but_for_rounding_prints_as_zero():
    fit = effects_model([0, 1, 2, 3, 4, 5], 1.0).fit(mf.SignFlip())
    assert "[0, 5.000]" in str(fit.summary())
