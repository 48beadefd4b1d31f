"""What papers report, turned into effects: against R, worked examples and plain arithmetic."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metaframe as mf
from metaframe.formula.typed_cells import CELL_FORMS
from tests.support import ignoring_warnings, reference

R = reference("reported")
NA = math.nan
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def data_of(left, **columns):
    return mf.MetaModel(f"{left} ~ 1", pd.DataFrame(columns)).data


@pytest.mark.parametrize(
    ("way", "fields"),
    [
        ("quartiles", "q1=q1, q3=q3"),
        ("range", "min=min, max=max"),
        ("five", "q1=q1, q3=q3, min=min, max=max"),
    ],
)
def test_medians_are_converted_as_metafor_does(way, fields):
    data = data_of(f"mean(arm(n, median=median, {fields}))", **R["table"])
    assert data.y == pytest.approx(R[way]["mean"], abs=1e-6)
    assert np.sqrt(data.v * R["table"]["n"]) == pytest.approx(R[way]["sd"], abs=1e-6)
    said = " ".join(data.warnings)
    assert [f"'{label}'" in said for label in data.labels] == R[way]["skewed"]


@pytest.mark.parametrize("measure", ["mean_difference", "ratio_of_means"])
def test_cross_over_trials_have_metafors_paired_variance(measure):
    data = data_of(f"{measure}(m1, sd1, n, m0, sd0, n, paired_r=r)", **R["pairs"])
    assert data.y == pytest.approx(R[measure]["yi"], abs=1e-6)
    assert data.v == pytest.approx(R[measure]["vi"], abs=1e-6)


def test_the_handbooks_sd_from_an_interval():
    data = data_of("mean(arm(n, mean=m, lower=a, upper=b))", n=[25], m=[32.1], a=[30.0], b=[34.2])
    assert round(math.sqrt(25 * data.v[0]), 2) == 5.09


def test_the_handbooks_cluster_trial():
    left = "odds_ratio(a, 295, c, 330, icc=0.02, cluster_size=29.8)"
    raw = data_of(left, a=[63], c=[84]).raw
    assert [round(raw[name][0], 1) for name in ("e1", "n1", "e0", "n0")] == [40, 187.2, 53.3, 209.4]


def test_a_cluster_trial_keeps_its_smd_and_an_empty_cell_is_an_ordinary_trial():
    table = {"m": [1, 2], "icc": [0.1, NA], "size": [11, NA]}
    plain = data_of("smd(m, 2, 50, 0, 2, 50)", **table)
    adjusted = data_of("smd(m, 2, 50, 0, 2, 50, icc=icc, cluster_size=size)", **table)
    assert adjusted.y == pytest.approx(plain.y)
    assert adjusted.v == pytest.approx(plain.v * [2, 1])


def test_tierneys_worked_examples():
    left = "hazard_ratio(hr=hr, lower=a, upper=b, p=p, events=d, o_minus_e=oe, v=v, direction=-1)"
    data = data_of(
        left,
        hr=[NA, 0.85, NA],
        a=[NA, 0.71, NA],
        b=[NA, 1.02, NA],
        p=[NA, NA, 0.075],
        d=[NA, NA, 485],
        oe=[6.0, NA, NA],
        v=[14.46, NA, NA],
    )
    assert np.exp(data.y).round(2).tolist() == [1.51, 0.85, 0.85]
    assert (1 / data.v).round(2).tolist() == [14.46, 117.07, 121.25]
    assert (data.y / data.v).round(1).tolist() == [6.0, -19.0, -19.6]


MIXED = pd.DataFrame(
    {
        "study": [*"ABCD"],
        "n": [30, 40, 50, 60],
        "m": [10, 11, NA, 9],
        "sd": [3, NA, NA, 3.5],
        "se": [99, 0.5, NA, NA],
        "typed": [None, None, "10 [8–12]", None],
        "back": ["", "no", None, "Yes"],
    }
)
ARMS = "mean_difference(arm(n, mean=m, sd=sd, se=se, median_iqr=typed), arm(n, mean=12, sd=3)"


def test_each_row_uses_the_best_that_it_has_and_says_so():
    model = mf.MetaModel(f"{ARMS}, reverse=back) ~ 1", MIXED)
    assert model.data.y == pytest.approx([-2, -1, -2, 3])
    assert model.data.v[:2] == pytest.approx([18 / 30, 0.25 + 9 / 40])
    assert [*zip(model.derivations["study"], model.derivations["quantity"], strict=True)] == [
        *(("B", "treated SD"), ("C", "treated mean"), ("C", "treated SD")),
        ("D", "reversed estimate"),
    ]
    assert model.without_derived().data.labels == ("A",)
    methods = model.fit().report()
    assert "Luo" in methods
    assert "Wan" in methods


@given(st.permutations(range(4)), st.floats(0.01, 100), st.floats(-50, 50))
def test_an_smd_from_medians_ignores_row_order_and_units(order, scale, shift):
    left = "smd(arm(n, median=median, q1=q1, q3=q3), arm(n, median=q3, min=min, max=max))"
    table = pd.DataFrame(R["table"]).iloc[:4]
    moved = (table * scale + shift).assign(n=table["n"]).iloc[order]
    assert data_of(left, **moved).y == pytest.approx(data_of(left, **table).y[order], abs=1e-8)


@pytest.mark.parametrize(
    ("left", "said"),
    [
        ("mean(arm(20, median=x, q1=6, q3=9))", "q1 cannot be above median"),
        ("mean(arm(20, mean=x, se=-x))", "standard error must be above 0"),
        ("mean(arm(20, mean=x, lower=6, upper=9))", "cannot lie outside"),
        ("smd(x, 1, 20, 0, 1, 20, icc=x, cluster_size=4)", "lies from 0 to 1"),
        ("smd(x, 1, 20, 0, 1, 20, paired_r=x)", "between -1 and 1"),
        ("smd(x, 1, 20, 0, 1, 20, reverse=x)", "yes or no"),
        ("hazard_ratio(p=0.2, events=x)", "which arm did better"),
        ("hazard_ratio(hr=x, lower=1, upper=2)", "does not contain"),
    ],
)
def test_impossible_input_is_refused_by_study_and_column(left, said):
    with pytest.raises(mf.DataError, match=said) as caught:
        data_of(left, study=["Oslo"], x=[5])
    assert "Oslo" in str(caught.value)
    assert "x" in str(caught.value)


def test_no_sd_is_imputed():
    data = data_of("mean(arm(20, mean=m, sd=sd))", study=[*"ABC"], m=[1, 2, 3], sd=[1, NA, 1])
    assert data.labels == ("A", "C")
    assert "no SD" in data.warnings[0]


def test_an_sd_that_looks_like_a_standard_error_is_pointed_out():
    left = "mean_difference(1, sd, 100, 0, sd, 100)"
    (said,) = data_of(left, study=[*"ABCDE"], sd=[10, 11, 9, 1, 12]).warnings
    assert "'D'" in said
    assert "standard error" in said


@pytest.mark.parametrize(
    "cell",
    ["12.1 (3.4)", "12.1 ± 3.4", "12.1+/-3.4", "12,1 (3,4)", " 12.1\u00a0(SD 3.4)*", "12.1(±3.4)"],
)
def test_cells_of_a_mean_and_sd(cell):
    data = data_of("mean(arm(4, mean_sd=x))", x=[cell])
    assert (data.y[0], data.v[0]) == pytest.approx((12.1, 1.7**2))


@pytest.mark.parametrize("cell", ["14/120", "14 / 120", "14 of 120", "14/120 (11.7%)"])
def test_cells_of_events(cell):
    raw = data_of("proportion(arm(events_n=x))", x=[cell]).raw
    assert (raw["events"][0], raw["n"][0]) == (14, 120)


@pytest.mark.parametrize("cell", ["12.1 (SE 3.4)", "12.1", "12 (3, 4)", "NR", "1,234 (5,678)"])
def test_a_cell_that_is_not_what_was_said_is_refused(cell):
    with pytest.raises(mf.DataError, match="Oslo"):
        data_of("mean(arm(4, mean_sd=x))", study=["Oslo"], x=[cell])


@given(st.text("0123456789.,()[]±/-–+ %esdto", max_size=14), st.sampled_from([*CELL_FORMS]))
def test_any_cell_gives_numbers_or_our_own_error(cell, form):
    left = "proportion(arm(events_n=x))" if form == "events_n" else f"mean(arm(30, {form}=x))"
    try:
        with ignoring_warnings():
            data = data_of(left, x=[cell])
    except mf.DataError:
        return
    assert np.isfinite([data.y, data.v]).all()
