"""Change scores, tests, percentages and borrowed SDs; and cells that contradict each other."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import metaframe as mf
from tests.io.test_reading import read
from tests.support import reference

R = reference("reported_tests")
NA = math.nan
CHANGE = "change(n, before=before, sd_before=sd_before, after=after, sd_after=sd_after, r=r)"
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def model_of(left, table, **options):
    return mf.MetaModel(f"{left} ~ 1", read(table) if isinstance(table, str) else table, **options)


def test_change_scores_are_metafors():
    data = model_of(f"mean({CHANGE})", R["arms"]).data
    assert (data.y, data.v) == (approx(R["change"]["yi"]), approx(R["change"]["vi"]))


def test_the_handbooks_sd_of_a_change():
    arm = "change(n, before=12.4, sd_before=4.0, after=15.2, sd_after=4.4, r=0.8)"
    table = model_of(f"mean({arm})", {"n": [35]}).derivations
    assert table.value.round(2).tolist() == [2.8, 2.68]


@pytest.mark.parametrize("measure", ["smd", "mean_difference"])
def test_only_an_smd_is_warned_of_mixing_changes_with_final_scores(measure):
    frame = pd.DataFrame(R["arms"]).assign(before=[12.4, NA, 5])
    control = "change(n, before=before, sd_before=sd_before, after=20, sd_after=5, r=r)"
    data = model_of(f"{measure}({CHANGE}, {control})", frame).data
    assert data.y[1] == approx(model_of(f"{measure}(22, 14, n, 20, 5, n)", {"n": [12]}).data.y[0])
    assert ("mixes change scores" in " ".join(data.warnings)) == (measure == "smd")


def test_an_smd_from_t_is_metafors():
    model = model_of("smd(t=t, n1=n1, n0=n0)", R["tests"])
    assert (model.data.y, model.data.v) == (approx(R["smd"]["yi"]), approx(R["smd"]["vi"]))
    assert len(model.derivations) == 3


def test_t_serves_only_the_rows_without_means():
    table = "study,m,sd,t\nA,1,2,1.6\nB,,,1.5811388\n"
    model = model_of("smd(m, sd, 20, 0, sd, 20, t=t)", table)
    assert model.data.y[1] == approx(model.data.y[0])
    assert model.without_derived().data.labels == ("A",)


def test_the_handbooks_standard_errors_from_p_values():
    data = model_of("effect(y, p=p, df=df)", "y,p,df\n3.8,0.008,45\n0.03,0.008,\n").data
    assert np.sqrt(data.v).round(4).tolist() == approx([1.37, 0.0113], rel=1e-3)


@settings(max_examples=20)
@given(st.floats(0.05, 3), st.floats(0.3, 2), st.sampled_from([-1, 1]))
def test_a_ratio_with_its_p_value_gives_its_standard_error_back(size, se, sign):
    table = {"r": [math.exp(sign * size)], "p": [2 * stats.norm.sf(size / se)]}
    assert model_of("ratio(r, p=p)", table).data.v == approx([se**2])


@pytest.mark.parametrize("left", ["hazard_ratio(hr=hr,", "ratio(hr,"])
@pytest.mark.parametrize("unneeded", ["<0.001", "ns?"])
def test_a_cell_is_refused_only_if_it_is_needed(left, unneeded):
    table = f"hr,lo,hi,p\n.7,.55,.9,0.004\n.62,.48,.8,{unneeded}\n.85,,,0.2\n"
    fit = model_of(f"{left} lower=lo, upper=hi, p=p)", table).fit(mf.Wald(tau2=0))
    assert [fit.estimate, *fit.conf_int()] == approx([0.719, 0.622, 0.831], abs=5e-4)
    with pytest.raises(mf.DataError, match="row 3"):
        model_of(f"{left} p=p)", table)


@pytest.mark.parametrize(
    ("left", "table"),
    [
        ("hazard_ratio(hr=a, events=100, direction=1)", "a,b\n0.7,0\n"),
        ("hazard_ratio(lower=a, upper=b, direction=-1)", "a,b\n1.1,1.9\n"),
        ("hazard_ratio(hr=a, lower=0.5, upper=0.98, p=b)", "a,b\n0.7,0.6\n"),
        ("effect(a, se=1, p=b)", "a,b\n0.2,0.001\n"),
        ("proportion(arm(events_n=a))", "a,b\n14/120 (50%),0\n"),
        ("proportion(arm(120, events=a, percent=b))", "a,b\n14,50\n"),
    ],
)
def test_contradictions_are_refused(left, table):
    with pytest.raises(mf.DataError, match="contradict"):
        model_of(left, table)


@settings(max_examples=20)
@given(st.integers(1, 999), st.floats(0, 1))
def test_a_percentage_to_one_decimal_gives_its_count_back(n, share):
    events = round(n * share)
    table = {"n": [n], "p": [f"{100 * events / n:.1f}%"]}
    assert model_of("proportion(arm(n, percent=p))", table).data.raw["events"] == [events]


def test_proportions_are_not_taken_for_percentages():
    table = {"n": [120, 50], "p": [0.117, 0.1]}
    with pytest.raises(mf.DataError, match=r"percent=100 \* p"):
        model_of("proportion(arm(n, percent=p))", table)
    events = model_of("proportion(arm(n, percent=100 * p))", table).data.raw["events"]
    assert events.tolist() == [14, 5]


def test_an_iqr_as_a_width_gives_the_sd_of_its_quartiles():
    known = reference("reported")
    table = model_of("mean(arm(n, median=median, iqr=q3 - q1))", known["table"]).derivations
    assert table.value[table.quantity == "SD"].tolist() == approx(known["quartiles"]["sd"])


def test_an_sd_is_borrowed_only_on_request():
    left = "mean_difference(1, a, n, 0, b, n)"
    table = "study,n,a,b\nA,21,2,3\nB,31,5,4\nC,10,NR,6\nD,40,,\n"
    assert model_of(left, table).data.labels == ("A", "B")
    model = model_of(left, table, missing_sd="borrow")
    pooled = [(20 * 4 + 30 * 25) / 50, (20 * 9 + 30 * 16 + 9 * 36) / 59]
    assert model.data.v[2:] == approx([72 / 10, sum(pooled) / 40])
    assert model.derivations.study.tolist() == ["C", "D", "D"]
    assert model.without_derived().data.labels == ("A", "B")
    with pytest.raises(mf.OptionError, match="missing_sd"):
        model_of("effect(a, se=1)", table, missing_sd="borrow")


@pytest.mark.parametrize(
    ("left", "turned"),
    [
        ("effect(a, lower=0.5, upper=0.9", "effect(-a, lower=-0.9, upper=-0.5"),
        ("ratio(a, lower=0.5, upper=0.98", "ratio(1 / a, lower=1 / 0.98, upper=2"),
        ("hazard_ratio(hr=a, events=80", "hazard_ratio(hr=1 / a, events=80"),
        ("correlation(a, 50", "correlation(-a, 50"),
        ("mean(a, 1, 50", "mean(-a, 1, 50"),
        ("proportion(10 * a, 50", "proportion(50 - 10 * a, 50"),
        ("risk_ratio(10 * a, 50, 9, 40", "risk_ratio(50 - 10 * a, 50, 31, 40"),
    ],
)
def test_every_left_side_can_be_reversed(left, turned):
    table = {"a": [0.7], "back": ["yes"]}
    found = model_of(f"{left}, reverse=back)", table).data
    expected = model_of(f"{turned})", table).data
    assert (found.y, found.v) == (approx(expected.y), approx(expected.v))
    assert found.n_events == expected.n_events
    assert {name: approx(values) for name, values in found.raw.items()} == expected.raw


@pytest.mark.parametrize("design", ["icc=0.02, cluster_size=20", "paired_r=0.4"])
def test_the_real_counts_are_kept_beside_the_effective_ones(design):
    data = model_of(f"odds_ratio(a, 200, 40, 200, {design})", {"a": [30]}).data
    assert data.raw["e1"] != [30]
    assert (data.real_counts["e1"], data.real_counts["n1"], data.n_events) == ([30], [200], 70)


MEANS = "mean_difference(arm(50, mean_sd=a), arm(50, mean_sd=b))"


@pytest.mark.parametrize(
    ("left", "table"),
    [
        (MEANS, "a;b\n3.250 (480);3.100 (510)\n980 (210);1.020 (230)\n"),
        ("effect(interval=a) ", "a;b\n150 (-1.100 to 1.400);x\n-40 (-1.060 to 980);x\n"),
    ],
)
def test_the_files_decimal_mark_reaches_typed_cells(left, table):
    model = model_of(left, read(table, decimal=","))
    assert model.data.y.tolist() == [150, -40]
    assert model.data.v.min() > 1_000


def test_one_typed_cell_settles_the_mark_of_every_column_and_subset():
    table = {"a": ["3.250 (480,5)", "980 (210)"], "b": ["3.100 (510)", "1.020 (230)"], "k": [1, 2]}
    model = model_of(MEANS, table)
    assert model.data.y.tolist() == [150, -40]
    assert model.where("k == 2").data.y.tolist() == [-40]


def test_a_typed_cell_that_nothing_settles_is_refused():
    with pytest.raises(mf.DataError, match="decimal="):
        model_of(MEANS, "a;b\n3.250 (480);3.100 (510)\n")


WEIGHTS = "study;n;a;b\nA;50;3.250 (480);3.100 (510)\nB;50;980 (210);1.020 (230)\n"
TYPED = "mean_difference(arm(n, mean_sd=a), arm(n, mean_sd=b)) ~ 1"


def test_the_files_decimal_mark_outlasts_a_join():
    table = mf.read_table(io.StringIO(WEIGHTS), decimal=",")
    joined = table.merge(pd.DataFrame({"study": ["A", "B"], "year": [2001, 2002]}))
    assert mf.MetaModel(TYPED, joined).data.y == approx([150, -40])


def test_a_point_among_hundreds_is_not_taken_for_a_decimal_mark():
    with pytest.raises(mf.MetaframeError, match="mark of thousands"):
        mf.MetaModel(TYPED, pd.read_csv(io.StringIO(WEIGHTS), sep=";"))
    limits = {"ci": ["1.250 (1.100 to 1.420)", "980 (900 to 990)"]}
    with pytest.raises(mf.MetaframeError, match="1100 to 1420"):
        mf.MetaModel("effect(interval=ci) ~ 1", limits)


def test_a_size_with_a_comma_of_thousands_among_decimal_commas_is_refused():
    with pytest.raises(mf.MetaframeError, match="'1,250' in column 'n' is ambiguous"):
        mf.read_table(io.StringIO("study;n;r\nA;1,250;0,5\nB;80;0,25\n"))
