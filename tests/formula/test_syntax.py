import pytest

import metaframe as mf
from metaframe.formula.syntax import split_formula


@pytest.mark.parametrize(
    ("right", "fixed", "random"),
    [
        ("1", "1", ()),
        ("0 + C(s) + z + (0 + z | s)", "0 + C(s) + z", ("0 + z | s",)),
        ("(1 | s) + x", "x", ("1 | s",)),
        ("(1 | s)", "1", ("1 | s",)),
        ("x + (z | s) - 1", "x + - 1", ("z | s",)),
        ("(a + b):c + I(a | b) + `(p|q)`", "(a + b):c + I(a | b) + `(p|q)`", ()),
    ],
)
def test_random_terms_come_off(right, fixed, random):
    parts = split_formula(f"`a~b` ~ {right}")
    assert (parts.left, parts.fixed, parts.random) == ("`a~b`", fixed, random)


@pytest.mark.parametrize("text", ["y", "~ 1", "y ~", "a ~ b ~ c", "f(y ~ 1", "`y ~ 1", "y ~ 1 | s"])
def test_malformed_formulas(text):
    with pytest.raises(mf.FormulaError):
        split_formula(text)
