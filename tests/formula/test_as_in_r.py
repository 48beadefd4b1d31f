"""Expressions and right sides mean what they do in R."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.formula.design import build_design, encode_new_rows
from metaframe.formula.expressions import Expression

pytestmark = pytest.mark.filterwarnings("error")

R = json.loads((Path(__file__).parents[1] / "reference" / "expressions.json").read_text())
TABLE, LABELS = pd.DataFrame(R["table"]), list("ABCDEFGH")
SIX = TABLE[:6].assign(y=[0.1, 0.2, 0.35, 0.3, 0.6, 0.7], v=0.01, se=0.1, n=[9, 8, 7, 5, 4, 2])
DOSES = pd.DataFrame(
    {"dose": [1, 2, 2, 3, 4, 5, 8, 40], "y": [0.1, 0.2, 0.12, 0.22, 0.25, 0.24, 0.4, 1.3]}
).assign(g=list("abababab"))


def fit(right, frame=SIX):
    return mf.MetaModel(f"effect(y, var=0.01) ~ {right}", frame).fit(mf.Wald())


@pytest.mark.parametrize("text", R["expressions"])
def test_expressions_on_both_sides(text):
    expected = pytest.approx(R["expressions"][text], rel=1e-10)
    assert Expression.parse(text).evaluate(TABLE, LABELS) == expected
    design = build_design(f"I({text})", TABLE, LABELS)
    assert design.matrix[:, 1] == expected
    assert encode_new_rows(design, TABLE[-1:])[0, 1] == pytest.approx(design.matrix[-1, 1])


@pytest.mark.parametrize("right", R["rights"])
def test_right_sides_and_their_new_rows(right):
    design, expected = build_design(right, TABLE, LABELS), R["rights"][right]
    assert design.matrix == pytest.approx(np.array(expected["matrix"]))
    new = encode_new_rows(design, pd.DataFrame(R["new"]))
    assert new == pytest.approx(np.array(expected["new"]))


@pytest.mark.parametrize(
    ("right", "slope"),
    [("I((blind == 'y') + (conceal == 'y'))", 0.25), ("I(x / (10^2))", 1.1857)],
)
def test_slopes(right, slope):
    assert fit(right).tidy().estimate[1] == pytest.approx(slope, abs=5e-5)


def test_exp10_is_a_power_of_ten():
    assert build_design("exp10(z)", TABLE, LABELS).matrix[:2, 1] == pytest.approx([1000, 0.1])


def test_a_power_on_the_left_side():
    assert mf.MetaModel("effect(y, var=se^2) ~ 1", SIX).data.v == pytest.approx([0.01] * 6)


@pytest.mark.parametrize(
    "right",
    [
        *("1/n", "x + x^2", "x + x**2", "log(x)^2", "(x - 1)^2", "x/100", "2*x", "x - 2000"),
        *("x - z", "-x", "x * x", "x + x:x", "x > 5", "x + 2", "x / 1"),
    ],
)
def test_arithmetic_between_terms_is_refused(right):
    with pytest.raises(mf.FormulaError, match=r"inside I\(\.\.\.\)"):
        fit(right)


def test_a_quotient_of_numbers_between_terms_is_refused():
    with pytest.raises(mf.FormulaError, match=r"does not divide.*I\(x / n\)"):
        fit("x / n")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("I(x - x[1])", "R and Python mean different rows"),
        ("as.numeric(factor(dose))", "no numbers of their own"),
        ("max(x, 30)", r"pmax\(\)"),
        ("I(blind == 1)", "'n' is compared with a number"),
        ("I(blind & conceal)", "neither true nor false"),
        ("I(log(z) > 1)", "not a finite number .* studies '1' and '4'"),
        ("I(x > cut)", "no column 'cut'.*not your variables"),
        ("relevel(factor(dose), ref=2)", "in quotes"),
    ],
)
def test_what_would_be_misread_is_refused(right, message):
    with pytest.raises(mf.MetaframeError, match=message):
        fit(right)


def test_a_second_argument_never_overwrites_a_column():
    with pytest.raises(mf.FormulaError):
        mf.MetaModel("effect(sqrt(y, se), se=se) ~ 1", SIX)


@pytest.mark.parametrize(
    ("right", "name"),
    [
        ("I(x^2)", "I(x^2)"),
        ("I(x**2)", "I(x ** 2)"),
        ("{x/10}", "x / 10"),
        ("I((x>20)&(z<4))", "I((x > 20) & (z < 4))"),
        ("C(`class`)", "C(`class`)[T.b]"),
        ("C(class)", "C(class)[T.b]"),
        ("C(Treatment)", "C(Treatment)[T.v]"),
        ("C(Treatment, Treatment('v'))", "C(Treatment, Treatment('v'))[T.u]"),
        ("C(treatment, Sum)", "C(treatment, Sum)[S.u]"),
        ("center(pub.year)", "center(pub.year)"),
        ("I(pub.year - pub.year.min())", "I(pub.year - pub.year.min())"),
        ("factor(dose)", "factor(dose)[T.2]"),
        ("I(class != ')' & z > 0)", "I((class != ')') & (z > 0))"),
    ],
)
def test_names_of_coefficients(right, name):
    assert build_design(right, TABLE, LABELS).columns[1] == name


@pytest.mark.parametrize("header", ["np", "pi", "scale", "log", "Sum", "lambda", "from", "np.pi"])
def test_a_real_column_comes_first(header):
    frame = SIX.rename(columns={"z": header})
    model = mf.MetaModel(f"effect(2 * {header}, se=se) ~ center({header})", frame)
    assert model.data.y.tolist() == (2 * SIX.z).tolist()
    assert model.data.design.matrix[:, 1] == pytest.approx(SIX.z - SIX.z.mean())


def test_dotted_names_in_a_random_term():
    people = mf.datasets.periodontal().dropna()
    dotted = people.rename(columns={"clinic": "study.id", "treated": "is.treated"})
    found = mf.MetaModel(
        "depth ~ factor(study.id) + is.treated + (0 + is.treated | study.id)", dotted
    )
    plain = mf.MetaModel("depth ~ C(clinic) + treated + (0 + treated | clinic)", people)
    assert np.array_equal(found.data.design.matrix, plain.data.design.matrix)


@pytest.mark.parametrize("typed", ["Mean Outcome 1", "Mean  Outcome 1", "mean   outcome 1"])
def test_spacing_inside_a_header_does_not_matter(typed):
    frame = SIX.rename(columns={"y": "Mean  Outcome\n1"})
    assert mf.MetaModel(f"effect(`{typed}`, se=se) ~ 1", frame).data.y.tolist() == SIX.y.tolist()


@pytest.mark.parametrize(
    "right",
    [
        *("I(dose - dose.mean())", "I(dose - mean(dose))", "I(dose / np.std(dose))"),
        *("I(dose / dose.size)", "I(dose - dose.iloc[0])", "I(dose - dose.describe()['50%'])"),
    ],
)
def test_a_summary_of_a_column_is_kept_for_new_rows(right):
    restored = pickle.loads(pickle.dumps(fit(right, DOSES)))
    assert restored.predict({"dose": 40}).estimate[0] == pytest.approx(1.3089, abs=5e-5)


@pytest.mark.parametrize(
    "right",
    [
        *("dose.rank()", "np.cumsum(dose)", "np.sort(dose)", "C(dose.duplicated())"),
        "I(dose - dose.groupby(g).transform('mean'))",
    ],
)
def test_a_term_that_needs_the_other_rows_cannot_predict(right):
    found = fit(right, DOSES)
    assert len(found.predict()) == 8
    with pytest.raises(mf.FormulaError, match=r"other rows.*center\(\)"):
        found.predict({"dose": 40, "g": "a"})


arithmetic = st.recursive(
    st.sampled_from(["x", "z", "2", "0.5"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds("({})".format, inner)
        | st.builds("-{}".format, inner)
    ),
    max_leaves=5,
)


@settings(max_examples=150)
@given(arithmetic)
def test_a_caret_binds_as_two_stars_do(text):
    columns = {"x": np.array([0.5, 3.0]), "z": np.array([2.0, 1.5])}
    stars = text.replace("2", "np.float64(2)").replace("0.5", "np.float64(0.5)")
    with np.errstate(all="ignore"):
        expected = eval(stars, {"np": np, **columns})
    found = Expression.parse(stars.replace("**", "^")).run(columns)
    np.testing.assert_allclose(found, expected)
