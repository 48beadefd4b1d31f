import numpy as np
import pytest

import metaframe as mf
from metaframe.formula import engine


def test_variables_are_found_without_running_the_formula():
    terms = engine.term_variables("0 + C(g, contr.sum):np.log(x) + `a b` + I(1 / 0 + scale)")
    assert sorted(factor for term in terms for factor in term) == [
        (["a b"], False),
        (["g"], True),
        (["scale"], False),
        (["x"], False),
    ]


def test_no_row_is_dropped():
    encoded = engine.encode("np.log(x)", {"x": np.array([1.0, -1.0])}, 2)
    assert encoded.columns == ("Intercept", "np.log(x)")
    assert np.isnan(encoded.matrix[:, 1]).tolist() == [False, True]


def test_the_callers_variables_are_out_of_sight():
    secret = np.ones(2)  # noqa: F841
    with pytest.raises(mf.FormulaError, match="secret"):
        engine.encode("I(x * secret)", {"x": np.ones(2)}, 2)


def test_new_rows_reuse_the_encoding():
    columns = {"x": np.array([1.0, 2, 6]), "g": np.array(["a", "b", "a"], dtype=object)}
    encoded = engine.encode("center(x) + g", columns, 3)
    again = engine.encode_again(encoded.spec, {k: v[1:2] for k, v in columns.items()}, 1)
    assert again.tolist() == [[1, -1, 1]]
