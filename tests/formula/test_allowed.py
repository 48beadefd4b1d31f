"""A formula or a condition reaches only pure functions, and misspelt values are refused."""

import contextlib
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.formula import allowed, evaluation
from metaframe.formula.expressions import Expression

pytestmark = pytest.mark.filterwarnings("ignore")

FRAME = pd.DataFrame(
    {
        "study": list("AAABBBCCC"),
        "y": np.sin(np.arange(9)),
        "x": np.arange(9.0),
        "t": [0, 1, 1] * 3,
        "g": ["low", "high", "some concerns"] * 3,
        "word": "to_csv",
        "day": pd.date_range("2020-01-01", periods=9, freq="200D"),
    }
)
PLAIN = "effect(y, se=1) ~ 1"
PLACES = [
    lambda text: mf.MetaModel(f"effect(y, se=1) ~ I({text})", FRAME),
    lambda text: mf.MetaModel(f"effect(y, se=1) ~ {text}", FRAME),
    lambda text: mf.MetaModel(f"effect({text}, se=1) ~ 1", FRAME),
    lambda text: mf.MetaModel(PLAIN, FRAME).where(text),
    lambda text: mf.MetaModel(f"mean(arm(9, mean=y, sd={text})) ~ 1", FRAME),
    lambda text: mf.MetaModel(f"I({text}) ~ t + C(study) + (0 + t | study)", FRAME),
    lambda text: mf.MetaModel(f"Surv(x + 1, {text}) ~ t + (0 + t | study)", FRAME),
]
UNLISTED = [
    *("y.to_csv('out')", "(y + 1).to_pickle('out')", "`y`.to_csv('out')", "Q('y').to_csv('out')"),
    *("np.savetxt('out', y)", "np.save('out', y)", "np.loadtxt('kept')", "y.values.tofile('out')"),
    *("y.agg('to_csv', 0, 'out')", "y.apply('to_csv', path_or_buf='out')", "y.pipe(np.save)"),
    *("y.transform('to_csv', 0, 'out')", "y.transform(word[0])", "word.map(y.transform)"),
    *("open('out', 'w')", "`open`('out', 'w')", "__import__('os').mkdir('out')", "eval('1')"),
    *("y.__class__", "np.sqrt.__self__", "np.lib.npyio.os.mkdir('out')", "log.__globals__"),
    *("(lambda: y.to_csv('out'))()", "[y.to_csv('out') for i in [1]]", "f'{y.to_csv(1)}'"),
    *("'{0.__class__}'.format(y)", "np.add(y, 1, out=y)", "y.fillna(0, inplace=True)"),
    *("y.clip(**{'inplace': True})", "y.astype('datetime64[ns, dateutil/kept]')", "I(np).e"),
    *("C(g, contr.mro)", "[abs][0](y)", "y if 1 else x"),
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with one file, which must be just as it was afterwards."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept").write_text("1\n" * 9)
    yield tmp_path
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept": "1\n" * 9}


@pytest.mark.parametrize("text", UNLISTED)
def test_what_is_not_listed_is_refused_before_anything_is_worked_out(text, folder):
    with mock.patch.object(evaluation.Evaluator, "_named") as worked_out:
        for place in PLACES[:5]:
            with pytest.raises(mf.FormulaError):
                place(text)
    worked_out.assert_not_called()
    for place in PLACES[5:]:
        with pytest.raises(mf.FormulaError):
            place(text)


def test_the_methods_of_an_object_in_a_cell_are_out_of_reach(folder):
    frame = FRAME.assign(file=folder / "kept")
    with pytest.raises(mf.FormulaError, match="for columns, text and numbers"):
        mf.MetaModel(PLAIN, frame).where("file.iloc[0].replace('moved') == y")


@pytest.mark.parametrize(
    "text", ["np.sqrt(x, y)", "'a' * 10^10", "'%9999999999d' % 1", "np.arange(1e11)", "g * 10^9"]
)
def test_nothing_is_overwritten_or_made_vast(text):
    with pytest.raises(mf.FormulaError):
        PLACES[0](text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x.clip(2, 5)", FRAME.x.clip(2, 5)),
        ("np.where(x > 3, np.log1p(x), np.pi)", np.where(FRAME.x > 3, np.log1p(FRAME.x), np.pi)),
        ("x / np.std(x, ddof=1)", FRAME.x / FRAME.x.std()),
        ("g.str.contains('H', case=False).astype(int)", FRAME.g == "high"),
        ("g.map({'low': 0, 'high': 2, 'some concerns': 1})", [0, 2, 1] * 3),
        ("x.groupby(study).transform('mean')", np.repeat([1, 4, 7], 3)),
        ("g in {'low', 'high'}", [1, 1, 0] * 3),
    ],
)
def test_what_is_listed_works_on_both_sides(text, expected):
    expected = pytest.approx(np.array(expected, dtype=float))
    assert PLACES[0](text).data.design.matrix[:, 1] == expected
    assert Expression.parse(text).evaluate(FRAME, list(FRAME.study)) == expected


def test_a_date_has_its_parts():
    assert len(PLACES[3]("day.dt.year >= 2023").data.y) == 3


_ATOMS = ["y", "g", "word", "day", "np", "'out'", "'kept'", "'to_csv'", "'mean'", "0", "1", "True"]
_NAMES = sorted(
    {*dir(pd.Series), *dir(np.ndarray), *dir(np), *dir(str)}
    - {"to_clipboard", "test", "plot", "hist", "show_config", "info"}
)
names = st.sampled_from(_NAMES) | st.sampled_from(sorted(allowed._METHODS | allowed._PROPERTIES))
fuzzed = st.recursive(
    st.sampled_from(_ATOMS),
    lambda inner: (
        st.builds("{}.{}({})".format, inner, names, st.lists(inner, max_size=3).map(", ".join))
        | st.builds("({}).{}".format, inner, names)
        | st.builds("np.{}({}, {})".format, st.sampled_from(sorted(allowed.NUMPY)), inner, inner)
        | st.builds("{}[{}]".format, inner, inner)
    ),
    max_leaves=5,
)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(text=fuzzed, place=st.sampled_from(PLACES[:4]))
def test_no_expression_touches_a_file(text, place, folder):
    with contextlib.suppress(mf.MetaframeError):
        place(text)
    assert [path.name for path in folder.iterdir()] == ["kept"]


@pytest.mark.parametrize(
    ("condition", "meant"),
    [
        ("g != 'hihg'", "high"),
        ("'some' != g", "some concerns"),
        ("g %in% c('low', 'hgih')", "high"),
        ("!g.isin(['lows'])", "low"),
    ],
)
def test_a_near_miss_in_a_condition_is_refused_with_the_values(condition, meant):
    values = "'low', 'high' and 'some concerns'"
    with pytest.raises(mf.DataError, match=f"{values}. Did you mean '{meant}'"):
        PLACES[3](condition)


def test_a_value_that_is_only_absent_is_pointed_out_and_a_declared_one_is_not():
    with pytest.warns(mf.MetaframeWarning, match="No row has 'critical' in 'g'"):
        assert len(PLACES[3]("g != 'critical'").data.y) == 9
    declared = pd.Categorical(FRAME.g, ["low", "lower", "some concerns", "high"])
    assert len(mf.MetaModel(PLAIN, FRAME.assign(g=declared)).where("g != 'lower'").data.y) == 9


@pytest.mark.parametrize(
    "formula",
    [
        "mean_difference(y, 1, 9, 0, 1, 9, reverse=(g == 'hihg')) ~ 1",
        "effect(y, se=1) ~ I(g in ['low', 'some concern'])",
    ],
)
def test_a_slip_in_a_formula_is_refused(formula):
    with pytest.raises(mf.DataError, match="Did you mean"):
        mf.MetaModel(formula, FRAME)


@pytest.mark.parametrize(("typed", "present"), [("SSRI", "SNRI"), ("Scale A", "Scale B")])
def test_a_formula_may_name_a_group_that_these_rows_lack(typed, present):
    model = mf.MetaModel(f"effect(y + (g == '{typed}'), se=1) ~ 1", FRAME.assign(g=present))
    assert model.data.y.tolist() == FRAME.y.tolist()
