"""Any text gives a model or a MetaframeError."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")

ROWS = np.arange(24)
FRAME = pd.DataFrame(
    {
        "study": np.repeat(list("ABCD"), 6),
        "y": np.sin(ROWS),
        "se": 1 + ROWS / 10,
        "e": ROWS % 5,
        "n": ROWS + 20,
        "z": ROWS % 2,
        "gap": np.where(ROWS % 7, ROWS, np.nan),
        "arm": ["low", "mid", "high"] * 8,
        "day": pd.date_range("2020-01-01", periods=24),
        "a b": np.cos(ROWS),
    }
)
NAMES = [*FRAME.columns[:-1], "`a b`", "absent", "0", "1", "2", "0.5", "'x'", "None", "np", "1j"]
FUNCTIONS = ["C", "I", "log", "np.sqrt", "scale", "poly", "bs", "Q", "effect", "proportion"]
OPERATORS = ["+", "-", "*", ":", "/", "|", "||", "%in%", ",", "=", "==", ".", "~"]
TOKENS = [
    *NAMES,
    *FUNCTIONS,
    *OPERATORS,
    *"()[]{}`'\"#\\\n\0é ",
    "C(",
    "se=",
    "lambda",
    "**2",
    "^2",
]
SOUND = [
    "effect ( y , se= se ) ~ arm * n",
    "odds_ratio ( e , n , z , n ) ~ 1",
    "y ~ 0 + C( study ) + z + ( 0 + z | study )",
    "y ~ gap + z + ( 1 + z | study )",
]

expressions = st.recursive(
    st.sampled_from(NAMES),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, ""]), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS[:-1]), inner)
    ),
    max_leaves=4,
)
TEMPLATES = [
    "effect({}, se=se) ~ {}",
    "effect(y, var={}) ~ 1 + {}",
    "risk_ratio(e, {}, {}, n) ~ 1",
    "{} ~ z + {} + (0 + z | study)",
    "y ~ z + ({} | {})",
]


@st.composite
def mistyped(draw):
    tokens = draw(st.sampled_from(SOUND)).split()
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(tokens)))
        tokens[at : at + draw(st.integers(0, 1))] = draw(
            st.lists(st.sampled_from(TOKENS), max_size=1)
        )
    return " ".join(tokens)


@pytest.mark.parametrize("formula", SOUND)
def test_the_formulas_that_are_mistyped_start_sound(formula):
    assert mf.MetaModel(formula, FRAME).data.k >= 4


@settings(max_examples=600)
@given(
    mistyped()
    | st.builds(str.format, st.sampled_from(TEMPLATES), expressions, expressions)
    | st.lists(st.sampled_from(TOKENS), max_size=8).map(" ".join)
)
def test_random_formulas(formula):
    with contextlib.suppress(mf.MetaframeError):
        data = mf.MetaModel(formula, FRAME).data
        assert np.isfinite(data.y).all() and np.isfinite(data.design.matrix).all()


@pytest.mark.parametrize("depth", [90, 900, 4_000])
@pytest.mark.parametrize("piece", ["({})", "-{}", "{}+y"])
def test_deep_formulas(piece, depth):
    text = "y"
    for _ in range(depth):
        text = piece.format(text)
    for formula in (f"effect({text}, se=se) ~ 1", f"effect(y, se=se) ~ I({text})"):
        with contextlib.suppress(mf.FormulaError):
            assert mf.MetaModel(formula, FRAME).data.k == 24
