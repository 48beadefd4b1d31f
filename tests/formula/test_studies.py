import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf


def table(**changes):
    columns = {
        "Study": ["A", "B", "C"],
        "y": [0.1, 0.5, 0.9],
        "se": [0.2, 0.3, 0.4],
        "e": [1, 2, 3],
        "n": [10, 20, 30],
    }
    return pd.DataFrame(columns | changes)


def test_backticks_expressions_and_awkward_names():
    frame = pd.DataFrame({"Mean diff": [1, 2], "effect": [4.0, 6], "n.a": [4, 9], "se": [2, 2]})
    data = mf.MetaModel("effect(`Mean diff`, se=effect / np.sqrt(`n.a`), n=n.a) ~ 1", frame).data
    assert (data.y.tolist(), data.v.tolist(), data.n.tolist()) == ([1, 2], [4, 4], [4, 9])
    assert mf.MetaModel("effect(effect, se=se) ~ 1", frame).data.v.tolist() == [4, 4]


def test_interval_level_and_log_se():
    frame = pd.DataFrame({"r": [2.0], "low": [1.0], "high": [4.0]})
    data = mf.MetaModel("ratio(r, lower=low, upper=high, level=0.9) ~ 1", frame).data
    assert (data.y[0], data.v[0]) == approx((np.log(2), (np.log(2) / 1.6448536) ** 2))
    assert mf.MetaModel("ratio(r, log_se=0.5) ~ 1", frame).data.v[0] == 0.25


def test_labels():
    formula = "effect(y, se=se) ~ 1"
    assert mf.MetaModel(formula, table()).data.labels == ("A", "B", "C")
    assert mf.MetaModel(formula, table(), study="n").data.labels == ("10", "20", "30")
    assert mf.MetaModel(formula, table().set_index("Study")).data.labels == ("A", "B", "C")


def test_missing_values_are_dropped_by_name_or_refused():
    frame = table(se=[0.2, None, 0.4])
    with pytest.warns(mf.MetaframeWarning, match="'B'.*'se'") as caught:
        model = mf.MetaModel("effect(y, se=se) ~ 1", frame)
    assert [warning.filename for warning in caught] == [__file__]
    assert "2 used of 3 given" in str(model.fit(mf.Wald()).summary())
    with pytest.raises(mf.DataError, match=r"'B'.*'se'"):
        mf.MetaModel("effect(y, se=se) ~ 1", frame, missing="raise")


def test_zero_cells_are_corrected_and_reported():
    model = mf.MetaModel("odds_ratio(e, n, 4, n) ~ 1", table(e=[0, 2, 3]))
    assert model.data.raw["e1"].tolist() == [0, 2, 3]
    assert "0.5 was added to each cell of study 'A'" in str(model.fit(mf.Wald()).summary())


@pytest.mark.parametrize(
    ("left", "changes", "message"),
    [
        ("effect(y, var=se)", {"se": [1, 0, 1]}, "'B', 'se' is 0.*above 0"),
        ("effect(y, se=se)", {"se": [1, -1, 1]}, "'B', 'se' is -1"),
        ("effect(y, se=se)", {"y": ["1", "n.s.", "2"]}, "'y'.*'n.s.'.*study 'B'"),
        ("effect(2 * y, se=se)", {"y": ["1", "n.s.", "2"]}, "'y'.*'n.s.'.*study 'B'"),
        ("effect(y, se=se)", {"y": [1, np.inf, 2]}, "'y' is inf for study 'B'"),
        ("effect(np.log(y), se=se)", {"y": [1, -1, 2]}, "nan for study 'B'"),
        ("effect(y, se=se)", {"y": [None] * 3}, "No row is complete"),
        ("effect(y, lower=0, upper=0.6)", {}, "'C'.*does not contain its estimate"),
        ("effect(y, lower=1, upper=0)", {}, "lower limit must be below"),
        ("effect(y, lower=0, upper=1, level=95)", {}, "as in 0.95"),
        ("ratio(y, lower=0, upper=2)", {}, "lower limit must be above 0"),
        ("proportion(e, n)", {"e": [1, 21, 3]}, "'B', 'e' is 21 and 'n' is 20.*more events"),
        ("risk_ratio(e, n, e, n)", {"e": [1, -2, 3]}, "'B'.*whole number"),
        ("correlation(y, n)", {"y": [0, 1, 0]}, "'B'.*between -1 and 1"),
        ("correlation(y, e)", {}, "more than 3"),
        ("smd(y, se, n, 0, se, n)", {"se": [1, 0, 1]}, "'B'.*either arm"),
    ],
)
def test_bad_data_are_named(left, changes, message):
    with pytest.raises(mf.DataError, match=message):
        mf.MetaModel(f"{left} ~ 1", table(**changes))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 1", r"no precision.*effect\(y, se="),
        ("effect(y) ~ 1", "exactly one measure of precision"),
        ("effect(y, se=se, var=se) ~ 1", "exactly one measure of precision"),
        ("effect(y, se) ~ 1", "by name"),
        ("effect(y, sd=se) ~ 1", "no argument 'sd'"),
        ("effect(y, se=see) ~ 1", "no column 'see'. Did you mean 'se'"),
        ("oddsratio(e, n, e, n) ~ 1", "Did you mean 'odds_ratio'"),
        ("odds_ratio(e, n) ~ 1", "lacks e0 and n0"),
        ("effect(y, se=se) ~ nn", "Did you mean 'n'"),
        ("effect(y, se=se) ~ 0", "no terms"),
    ],
)
def test_bad_formulas_say_how_to_mend_them(formula, message):
    with pytest.raises(mf.FormulaError, match=message):
        mf.MetaModel(formula, table())
