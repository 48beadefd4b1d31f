import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from tests.designs.participants.dense import BOTH, PAPER, SHARED, model_of, simulated, table
from tests.support import ignoring_warnings, reference

PERIODONTAL = "depth ~ 0 + C(clinic) + C(clinic):depth_baseline + treated + (0 + treated | clinic)"


@pytest.fixture
def frame():
    return simulated(1)


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("0 + treated | study", ["treated"]),
        ("treated - 1 | study", ["treated"]),
        ("-1 + `treated` | Study", ["treated"]),
        ("treated + 0|study", ["treated"]),
        ("treated | study", ["Intercept", "treated"]),
        ("1 + treated | study", ["Intercept", "treated"]),
        ("1 | study", ["Intercept"]),
    ],
)
def test_random_terms_follow_lme4s_intercept_rule(frame, term, names):
    baselines = "1" if "Intercept" in names else "C(study)"
    assert model_of(frame, f"y ~ {baselines} + treated + ({term})").data.random.names == names


@pytest.mark.parametrize(
    "terms",
    [
        "(1 + treated || study)",
        "(treated + baseline | study)",
        "(0 | study)",
        "(1 | study/treated)",
        "(1 | study:treated)",
        "(0 + C(treated) | study)",
        "(1 | study) + (0 + treated | study)",
    ],
)
def test_unsupported_random_terms_name_the_supported_ones(frame, terms):
    with pytest.raises(mf.FormulaError, match=r"\(0 \+ treated \| study\), \(1 \+ treated"):
        model_of(frame, f"y ~ treated + {terms}")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ treated + (1 | study)", {}, "treatment='treated'"),
        ("y ~ baseline + (0 + treated | study)", {}, "no term for the treatment"),
        ("y ~ 0 + C(treated) + (0 + treated | study)", {}, "no term for the treatment"),
        (PAPER, {"treatment": "baseline"}, "random slope is 'treated'"),
        (PAPER, {"study": "baseline"}, "groups by 'study'"),
        ("y ~ treated + (0 + treated | centre)", {}, "no column 'centre'"),
        ("y ~ treated + baseline + I(2 * baseline) + (treated | study)", {}, "collinear.*2 \\*"),
    ],
)
def test_a_formula_that_cannot_be_meant_is_refused(frame, formula, options, message):
    with pytest.raises(mf.MetaframeError, match=message):
        mf.MetaModel(formula, frame, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"study": "A"}, "only study 'A'"),
        ({"y": 3.0}, "'y' is constant"),
        ({"treated": 1}, "is 1 for everyone"),
        ({"treated": lambda d: np.array(list("abc"))[d.index % 3]}, "3 levels"),
        ({"y": lambda d: d.y.where(d.index != 0, np.inf)}, "inf for study 'S01'"),
    ],
)
def test_unusable_data_are_refused(frame, change, message):
    with pytest.raises(mf.DataError, match=message):
        model_of(frame.assign(**change))


@pytest.mark.parametrize(
    ("control", "active", "dtype"),
    [
        (False, True, bool),
        (False, True, "boolean"),
        ("Placebo", "Drug", "string"),
        ("old", "new", pd.CategoricalDtype(["unused", "old", "new"])),
    ],
)
def test_a_two_level_treatment_is_coded_and_its_control_named(frame, control, active, dtype):
    arm = pd.Series([active if z else control for z in frame.treated], dtype=dtype)
    fit = model_of(frame.assign(treated=arm)).fit()
    assert fit.estimate == pytest.approx(model_of(frame).fit().estimate)
    assert fit.term == "treated"
    assert f"{active} against the control level, {control}" in str(fit.summary())


def test_a_numeric_study_column_used_as_a_number_warns(frame):
    frame["study"] = frame.study.str[1:].astype(int)
    model_of(frame)
    with pytest.warns(mf.MetaframeWarning, match=r"write C\(study\)"):
        model_of(frame, "y ~ study + treated + (1 + treated | study)")


def test_a_binary_outcome_warns(frame):
    with pytest.warns(mf.MetaframeWarning, match="family='binomial'"):
        model_of(frame.assign(y=frame.y > frame.y.median()))


def test_missing_values_are_dropped_by_name_or_refused():
    trial = mf.datasets.periodontal()
    with pytest.warns(mf.MetaframeWarning, match="164 incomplete rows: study 'NY' .53 rows"):
        model = mf.MetaModel(PERIODONTAL, trial)
    assert "659 used of 823 given" in str(model.fit().summary())
    with pytest.raises(mf.DataError, match="Incomplete rows"):
        mf.MetaModel(PERIODONTAL, trial, missing="raise")


def test_a_participant_without_a_study_is_dropped(frame):
    with pytest.warns(mf.MetaframeWarning, match="no value in 'study'"):
        data = model_of(frame.assign(study=frame.study.where(frame.index != 3))).data
    assert (data.k, data.n_given, len(data.y)) == (4, 4, len(frame) - 1)


def test_unused_categories_and_a_repeated_index_change_nothing(frame):
    odd = frame.astype({"study": pd.CategoricalDtype(["none", "S04", "S03", "S02", "S01"])})
    fit = model_of(odd.set_axis([0] * len(odd))).fit()
    assert fit.data.k == 4
    assert fit.conf_int() == pytest.approx(model_of(frame).fit().conf_int())


@pytest.mark.parametrize("formula", [PAPER, SHARED, BOTH])
def test_take_equals_a_model_of_those_studies(frame, formula):
    frame = frame.sample(frac=1, random_state=0).assign(treated=lambda d: d.treated == 1)
    data = model_of(frame, formula).data
    subset = data.take(np.array([3, 0, 2]))
    assert subset.labels == tuple(data.labels[i] for i in (3, 0, 2))
    assert subset.frame.study.tolist() == [subset.labels[i] for i in subset.study_index]
    alone = model_of(frame[frame.study != data.labels[1]], formula).fit(mf.Satterthwaite())
    pd.testing.assert_frame_equal(alone.inference.fit(subset, 0.95).tidy(), alone.tidy())


def test_two_stage_has_each_studys_regression_and_its_constant_columns():
    frame = table("periodontal").assign(south=lambda d: d.study.isin(["KY", "MS"]))
    for formula in (PAPER, BOTH, "y ~ baseline + treated * south + (treated | study)"):
        data = model_of(frame, formula).two_stage().data
        expected = [reference("participants")["own_effects"][label] for label in data.labels]
        np.testing.assert_allclose(np.c_[data.y, np.sqrt(data.v)], expected, rtol=1e-9)
    assert data.n.sum() == 659
    assert data.frame.south.tolist() == [False, False, True, True]
    assert "baseline" not in data.frame


def test_two_stage_names_the_studies_it_leaves_out(frame):
    with ignoring_warnings():
        model = model_of(frame[(frame.study != "S02") | (frame.treated == 0)])
    with pytest.warns(mf.MetaframeWarning, match="Left out study 'S02'"):
        data = model.two_stage().data
    assert (data.labels, data.n_given) == (("S01", "S03", "S04"), 4)


def test_a_fixed_part_without_any_intercept_warns(frame):
    with pytest.warns(mf.MetaframeWarning, match="no intercept"):
        model_of(frame, "y ~ 0 + baseline + treated + (1 + treated | study)")
