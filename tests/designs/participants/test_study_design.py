"""The packed design of participant data equals the plain encoding."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe._support import limits
from metaframe.designs.participants.study_design_formula import build_study_design
from metaframe.formula.design import build_design
from tests.designs.participants.dense import PAPER, model_of, simulated

TERMS = [
    *("C(study)", "C(study):x", "x:C(study)", "C(study) * x", "g:C(study)", "C(study):g"),
    *("g:C(study):h", "C(study):poly(x, 2)", "x", "g", "g:x"),
]
LABELS = {
    "text": lambda codes: np.array(["b", "a:1", "Z]", "10", "9"], dtype=object)[codes],
    "whole": lambda codes: 12 - codes,
    "float": lambda codes: 12.0 - codes,
    "fraction": lambda codes: codes / 4,
    "categorical": lambda codes: pd.Categorical.from_codes(codes, list("edcbaz")),
    "date": lambda codes: pd.to_datetime(codes, unit="D"),
}


def frame_of(k, labels):
    rng, n = np.random.default_rng(k), 60
    codes = rng.permutation(np.arange(n) % k)
    columns = {name: rng.choice(list("pqr"), n).astype(object) for name in "gh"}
    frame = pd.DataFrame({"study": LABELS[labels](codes), "x": rng.normal(size=n), **columns})
    return frame, list(map(str, codes))


@settings(max_examples=60)
@given(
    st.sampled_from(["0", "1"]),
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=3, unique=True),
    st.integers(2, 5),
    st.sampled_from(list(LABELS)),
)
def test_names_terms_and_values_are_those_of_the_plain_encoding(intercept, terms, k, labels):
    right, (frame, labels) = " + ".join([intercept, *terms]), frame_of(k, labels)
    packed, plain = (
        build_study_design(right, frame, labels, "study"),
        build_design(right, frame, labels),
    )
    assert packed.own.any() == ("study" in right)
    assert (packed.columns, packed.terms) == (plain.columns, plain.terms)
    np.testing.assert_array_equal(packed.matrix, plain.matrix)


@pytest.mark.parametrize(
    ("right", "labels", "is_packed"),
    [
        ("0 + study + study:x", "text", True),
        ("study + x", "whole", False),
        ("C(study, contr.sum) + x", "text", False),
        ("C(study) + I(study == 'b'):x", "text", False),
    ],
)
def test_other_uses_of_the_study_column(right, labels, is_packed):
    frame, labels = frame_of(5, labels)
    design = build_study_design(right, frame, labels, "study")
    assert design.own.any() == is_packed
    np.testing.assert_array_equal(design.matrix, build_design(right, frame, labels).matrix)


@pytest.mark.parametrize(
    ("formula", "change", "named"),
    [
        (PAPER, lambda d: d.baseline.where(d.study != "S04", 2), r"\[S04\]:baseline'"),
        (PAPER.replace("C(study):", ""), lambda d: 1.0 * (d.study == "S03"), "'baseline'"),
    ],
)
def test_a_redundant_column_is_named(formula, change, named):
    with pytest.raises(mf.DataError, match=f"collinear: .*{named} can"):
        model_of(simulated(0).assign(baseline=change), formula)


def test_a_fit_never_needs_the_whole_matrix(monkeypatch):
    model = model_of(simulated(0, 50))
    monkeypatch.setattr(limits, "MAX_MODEL_CELLS", 10_000)
    assert model.compare([mf.KenwardRoger(), mf.Permutation(99)]).summary()
    fit = model.fit(mf.Satterthwaite())
    assert len(fit.tidy()) == 101 and len(fit.resid) == len(model.data.y)
    assert fit.mixedlm is None
    with pytest.raises(mf.DataError, match="101 columns"):
        _ = model.data.design.matrix
