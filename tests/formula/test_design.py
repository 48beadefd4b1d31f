import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.formula.design import build_design, encode_new_rows

pytestmark = pytest.mark.filterwarnings("error")


def design(right, **columns):
    frame = pd.DataFrame(columns)
    return build_design(right, frame, [f"S{i}" for i in range(len(frame))])


@pytest.mark.parametrize("dtype", [object, "string"])
@pytest.mark.parametrize("slip", ["placebo", "Placebo ", "Placebo.", "Ｐlacebo"])
def test_groups_spelt_almost_alike_are_one(dtype, slip):
    clean = ["Placebo", "Placebo", "Placebo", "Drug", "Drug"]
    found = design("arm", arm=pd.Series([slip, *clean[1:]], dtype=dtype))
    assert found.columns == design("arm", arm=clean).columns
    assert (found.matrix == design("arm", arm=clean).matrix).all()


def test_genotypes_and_declared_categories_stay_apart():
    assert len(design("g", g=["AA", "Aa", "aa", "Aa"]).columns) == 3
    declared = design("g", g=pd.Categorical(["Placebo", "placebo", "Drug", "Drug"]))
    assert len(declared.columns) == 3
    assert "'Placebo' and 'placebo'" in declared.warnings[0]


@pytest.mark.parametrize("values", [["1", "2", "NR", "4"], [1, 2.5, "NR", 4]])
def test_stray_text_does_not_make_a_factor(values):
    with pytest.raises(mf.DataError, match=r"'NR' for study 'S2'.*C\(dose\)"):
        design("dose", dose=values)
    assert len(design("C(dose)", dose=values).columns) == 4


def test_numbers_as_text_are_read_with_a_warning():
    found = design("dose", dose=["1", " 2.5", "4"])
    assert found.matrix[:, 1].tolist() == [1, 2.5, 4]
    assert "numbers as text" in found.warnings[0]
    with pytest.raises(mf.DataError, match="'1,5'"):
        design("dose", dose=["1,5", "2,5", "4"])


@pytest.mark.parametrize(
    ("values", "dtypes"),
    [
        ([3, 1, 3], ["Int64", "Float32", "UInt8", "int64[pyarrow]", "double[pyarrow]", object]),
        ([Decimal(3), Decimal(1), Decimal(3)], [object]),
        ([True, False, True], [bool, "boolean", "bool[pyarrow]", object]),
        (["b", "a", "b"], [object, "string", "string[pyarrow]", "category"]),
    ],
)
@pytest.mark.parametrize("right", ["x", "C(x)"])
def test_every_dtype_encodes_alike(values, dtypes, right):
    pytest.importorskip("pyarrow")
    expected = [3, 1, 3] if right == "x" and values[0] == 3 else [1, 0, 1]
    for dtype in dtypes:
        column = pd.Series(values, dtype=dtype)
        found = design(right, x=column)
        assert (found.matrix[:, 1].tolist(), found.warnings) == (expected, ())
        assert encode_new_rows(found, column.to_frame("x")[:1]).tolist() == [[1, expected[0]]]


def test_categories_that_are_numbers_stay_groups():
    found = design("x", x=pd.Categorical([5, 1, 2], [5, 2, 1, 9]))
    assert found.columns == ("Intercept", "x[T.2]", "x[T.1]")
    assert encode_new_rows(found, pd.DataFrame({"x": [1]})).tolist() == [[1, 0, 1]]


def test_numbers_are_not_taken_for_the_reference_group_of_booleans():
    with pytest.raises(mf.DataError, match="has only seen False and True"):
        encode_new_rows(design("C(x)", x=[True, False]), pd.DataFrame({"x": [1]}))


def test_integers_do_not_overflow():
    assert design("I(x**7)", x=[2000, 2001]).matrix[0, 1] == 2000.0**7


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(g, levels=['a'])", "has 'b', but its levels are 'a'"),
        ("same", "in one group"),
        ("day", "neither numbers nor text"),
        ("np.sqrt(x + 0j)", "one real number"),
        ("I(1)", "one real number"),
        ("np.where(x > 1, 'a', 'b')", "wrap it in C"),
        ("C(np.log(x - 2))", "in no group"),
        ("np.log(x - 1)", "study 'S0'"),
        ("bs(x, df='many')", "Cannot use"),
        ("C(g, Treatment('z'))", "Cannot use"),
        ("spline(x)", "'spline' .* not a known function"),
        ("x +* g", "Cannot use"),
    ],
)
def test_only_our_errors_come_out(right, message):
    days = pd.date_range("2020", periods=4)
    with pytest.raises(mf.MetaframeError, match=message):
        design(right, x=[1, 2, 3, 4], g=list("abab"), same="a", day=days)


@pytest.mark.parametrize(
    "right",
    [
        "C(id)",
        "C(id % 100):C(id // 100)",
        "bs(id, df=10**6)",
        "center(cr(id, 50_000))",
        "poly(id, degree=10**5)",
        "bs(id, knots=id)",
        "hashed(id, levels=10**7)",
    ],
)
def test_huge_designs_are_refused_before_memory_is_spent(right):
    design("C(id)", id=[1, 2])  # Loading formulaic is not counted.
    tracemalloc.start()
    with pytest.raises(mf.FormulaError, match="would make about"):
        design(right, id=np.arange(10_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_a_few_groups_made_from_many_values_are_allowed():
    assert design("C(x > 5) + Q('a b')", x=range(5000), **{"a b": 1.0}).matrix.shape == (5000, 3)
