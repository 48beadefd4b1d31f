"""What a network's table may hold, and the rows that are not the studies they seem to be."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import metaframe as mf

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
COMMON = mf.Wald(tau2=0)
ARMS = "odds_ratio(r, n) ~ network(trt)"
DIFFERENCES = "effect(y, se=se) ~ network(trt)"


def sheet(text):
    return pd.read_csv(io.StringIO(text.replace("; ", "\n")))


def result(formula, table, target, **options):
    table = sheet(table) if isinstance(table, str) else table
    fit = mf.MetaModel(formula, table, **options).fit(COMMON)[target]
    return fit.estimate, *fit.conf_int()


def test_two_trials_with_one_label_are_refused():
    formula = "odds_ratio(e1, n1, e2, n2) ~ network(t1, t2)"
    table = sheet(
        "study,t1,e1,n1,t2,e2,n2; Moon,A,30,100,B,20,100; Moon,C,70,100,D,60,100; "
        "Lee,A,35,100,C,30,100; Roy,B,25,100,D,25,100"
    )
    with pytest.raises(mf.DataError, match=r"'Moon' share no arm.*different labels"):
        mf.MetaModel(formula, table)
    with pytest.raises(mf.DataError, match="'Moon' is entered more than once"):
        mf.MetaModel("odds_ratio([e1, e2], [n1, n2]) ~ network([t1, t2])", table)
    assert result(formula, table.assign(study=[*"abcd"]), "C vs A")[0] == approx(0.82, abs=0.005)
    years = sheet("study,year,trt,r,n; M,2001,A,3,9; M,2001,B,4,9; M,2009,A,2,9; M,2009,C,5,9")
    with pytest.raises(mf.DataError, match="add 'year' to the columns in study="):
        mf.MetaModel(ARMS, years)
    assert mf.MetaModel(ARMS, years, study=["study", "year"]).data.k == 2


VISITS = (
    "study,trt,week,r,n; S1,X,4,10,100; S1,Placebo,4,20,100; S1,X,12,15,100; "
    "S1,Placebo,12,30,100; S2,Y,12,8,80; S2,Placebo,12,15,80"
)


@pytest.mark.parametrize(
    ("table", "named"),
    [
        (sheet(VISITS), "several values of 'week'"),
        (sheet(VISITS).drop(index=1), "several values of 'week'"),
        (sheet(VISITS.replace("week", "scale")), "several values of 'scale'"),
        (sheet(VISITS).drop(columns="week"), "entered more than once"),
        (sheet(VISITS).iloc[[2, 3, 4, 5, 4]], "entered more than once"),
    ],
)
def test_two_visits_are_not_merged_as_arms(table, named):
    with pytest.raises(mf.DataError, match=named):
        mf.MetaModel(ARMS, table)


def test_one_visit_and_two_doses_are_accepted():
    assert mf.MetaModel(ARMS, sheet(VISITS).query("week == 12")).data.k == 2
    doses = sheet(VISITS.replace("week", "dose")).drop(index=1)
    assert result(ARMS, doses, "X vs Placebo")[0] == approx(25 / 175 / (30 / 70))


def test_a_three_arm_trial_with_no_study_column_is_not_counted_three_times():
    formula = "effect(y, se=se) ~ network(a, b)"
    table = sheet("author,a,b,y,se; Ash,X,P,-.3,.2; Ash,Y,P,-.5,.2; Ash,X,Y,.2,.2; Elm,Y,P,-.4,.2")
    with pytest.raises(mf.DataError, match="Give study='author'"):
        mf.MetaModel(formula, table)
    found = result(formula, table, "X vs P", study="author")
    assert found == approx((-0.275, -0.642, 0.092), abs=5e-4)
    with pytest.raises(mf.DataError, match="add up as those of one trial"):
        mf.MetaModel(formula, table.drop(columns="author"))
    with pytest.raises(mf.DataError, match="Give study='author'"):
        mf.MetaModel(formula, table.drop(index=2))
    counts = sheet("a,b,e1,e0,n; X,P,3,7,50; Y,P,4,7,50; X,Y,3,4,50")
    with pytest.raises(mf.DataError, match="Add a column 'study'"):
        mf.MetaModel("odds_ratio(e1, n, e0, n) ~ network(a, b)", counts)
    separate = table.drop(columns="author").assign(y=[-0.3, -0.5, 0.4, -0.4])
    assert mf.MetaModel(formula, separate).data.k == 4


@pytest.mark.parametrize(
    ("measure", "events"),
    [("odds_ratio", (0, 0)), ("risk_ratio", (0, 0)), ("odds_ratio", (200, 20))],
)
@pytest.mark.parametrize("strategy", [None, mf.Wald(), mf.InformedBayes()], ids=repr)
def test_a_treatment_whose_trials_say_nothing_has_no_estimate(measure, events, strategy):
    table = sheet(
        "study,trt,r,n; 1,a,5,50; 1,placebo,9,50; 2,a,6,60; 2,placebo,8,60; 3,c,7,40; "
        "3,placebo,9,40; 4,b,{},200; 4,placebo,{},20".format(*events)
    )
    fit = mf.MetaModel(ARMS.replace("odds_ratio", measure), table).fit(strategy)
    assert "b" not in fit.ranks("lower").probabilities.index
    assert (fit.data.k, fit.data.n_given) == (3, 4)
    assert "no estimate for 'b'" in " ".join(fit.warnings)
    with pytest.raises(mf.MetaframeError, match="no estimate of 'b vs placebo'"):
        fit["b vs placebo"]
    difference = mf.MetaModel(ARMS.replace("odds_ratio", "risk_difference"), table).fit()
    assert np.isfinite(difference["b vs placebo"].conf_int()).all()


def test_spellings_of_a_treatment_are_one():
    clean = sheet(
        "study,a,b,y,se; 1,Drug,Placebo,-.3,.2; 2,Placebo,Other,.5,.2; 3,Drug,Placebo,0,.3"
    )
    typed = clean.assign(a=["Drug", "placebo ", "DRUG"])
    formula = "effect(y, se=se) ~ network(a, b, reference='placebo')"
    assert result(formula, typed, "Drug vs Other") == result(formula, clean, "Drug vs Other")
    genes = sheet("study,trt,r,n; 1,AA,3,50; 1,Aa,5,50; 1,aa,9,50")
    assert mf.MetaModel(ARMS, genes).data.treatments == ("AA", "Aa", "aa")


def test_reported_ratios_need_add_up_only_roughly():
    formula = "ratio(hr, lower=lo, upper=hi) ~ network(a, b)"
    table = sheet(
        "study,a,b,hr,lo,hi; S1,X,P,.55,.45,.69; S1,Y,P,.65,.53,.80; S1,X,Y,.88,.70,1.10; "
        "S2,Y,P,.73,.61,.88"
    )
    assert result(formula, table, "X vs P") == approx((0.5743, 0.4688, 0.7035), abs=5e-5)
    table.loc[2, ["a", "b"]] = "Y", "X"
    with pytest.raises(mf.DataError, match="do not add up"):
        mf.MetaModel(formula, table)


def test_a_study_may_be_named_on_its_first_row_only():
    full = mf.datasets.smoking()
    full["era"] = np.where(pd.factorize(full["study"])[0] % 2, "late", "early")
    later = full["study"].duplicated()
    sparse = full.assign(study=full["study"].mask(later), era=full["era"].mask(later))
    formula = "odds_ratio(quit, n) ~ network(treatment) + era"
    target = "self-help vs no contact"
    assert result(formula, sparse, target) == result(formula, full, target)
    total = pd.DataFrame({"study": "Total", "treatment": ["self-help", "no contact"], "quit": 9})
    with_total = pd.concat([full, total.assign(n=99, era="late")], ignore_index=True)
    assert result(formula, with_total, target) == result(formula, full, target)


BASELINES = "study,trt,y,se; S1,P,,.12; S1,X,-.6,.2; S1,Y,-.3,.22; S2,P,,; S2,X,-.4,.25"


@pytest.mark.parametrize("text", [BASELINES, BASELINES.replace("P,,", "P,0,")])
def test_differences_from_a_baseline_arm(text):
    assert result(DIFFERENCES, text, "X vs P") == approx((-0.522, -0.828, -0.216), abs=5e-4)
    # Generalised least squares, with the baseline's variance as the differences' covariance.
    weights = np.linalg.inv([[0.04, 0.0144, 0], [0.0144, 0.0484, 0], [0, 0, 0.0625]])
    matrix = np.array([[1, 0], [0, 1], [1, 0]])
    expected = np.linalg.solve(matrix.T @ weights @ matrix, matrix.T @ weights @ [-0.6, -0.3, -0.4])
    assert result(DIFFERENCES, text, "Y vs P")[0] == approx(expected[1])


@pytest.mark.parametrize("first", ["y1", "0"])
def test_differences_from_a_baseline_arm_with_one_row_a_study(first):
    text = "study,t1,t2,t3,y1,y2,y3,V,s2,s3; S1,P,X,Y,,-.6,-.3,.0144,.2,.22; S2,P,X,,,-.4,,,.25,"
    formula = f"effect([{first}, y2, y3], se=[sqrt(V), s2, s3]) ~ network([t1, t2, t3])"
    for name in ("X vs P", "Y vs P"):
        expected = approx(result(DIFFERENCES, BASELINES, name))
        assert result(formula, text, name) == expected
        assert result(formula, text.replace("-.4,,,", "-.4,,.03,"), name) == expected


def test_baselines_that_could_be_arms_of_their_own_are_refused():
    text = "study,trt,y,se; S1,P,0,.12; S1,X,-.6,.2; S2,P,0,.17; S2,X,-.4,.25"
    with pytest.raises(mf.DataError, match=r"Every study has an arm at exactly 0.*effect\(y \+ 1"):
        mf.MetaModel(DIFFERENCES, sheet(text))
    emptied = result(DIFFERENCES, text.replace("P,0,", "P,,"), "X vs P")
    assert emptied[0] == approx(np.average([-0.6, -0.4], weights=[0.2**-2, 0.25**-2]))
    moved = result(DIFFERENCES.replace("(y,", "(y + 1,"), text, "X vs P")
    weights = 1 / np.array([0.12**2 + 0.2**2, 0.17**2 + 0.25**2])
    assert moved[0] == approx(np.average([-0.6, -0.4], weights=weights))


@pytest.mark.parametrize("left", ["ratio(hr", "hazard_ratio(hr=hr"])
def test_a_three_arm_trial_with_two_hazard_ratios(left):
    table = sheet(BASELINES)
    margins = 1.959963984540054 * table["se"]
    table = table.assign(hr=np.exp(table["y"]), lo=np.exp(table["y"] - margins))
    table = table.assign(hi=np.exp(table["y"] + margins), se=table["se"].where(table["y"].isna()))
    formula = f"{left}, lower=lo, upper=hi, log_se=se) ~ network(trt)"
    assert np.log(result(formula, table, "Y vs P")) == approx(
        result(DIFFERENCES, BASELINES, "Y vs P")
    )
    with pytest.raises(mf.DataError, match="needs that arm's own standard error"):
        mf.MetaModel(formula.replace(", log_se=se", ""), table)
    with pytest.raises(mf.DataError, match="for baseline arms alone"):
        mf.MetaModel(formula, table.assign(se=0.1))


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (",.12", ",.3", "below that of each difference"),
        (",.12", ",-.12", "must be above 0"),
        ("Y,-.3", "Y,", "2 rows with no estimate"),
        ("S2,P,,", "S2,P,.1,.2", "0 rows with no estimate"),
    ],
)
def test_bad_baselines(old, new, problem):
    with pytest.raises(mf.DataError, match=problem):
        mf.MetaModel(DIFFERENCES, sheet(BASELINES.replace(old, new)))


MEANS = "study,trt,m,sd,n; 1,A,1,2,30; 1,B,2,2,30; 1,C,4,3,25; 2,A,3,1,16; 2,B,5,2,16"


def test_arms_as_papers_report_them():
    table = sheet(MEANS)
    expected = result("smd(m, sd, n) ~ network(trt)", table, "C vs B")
    second = table["study"] == 2
    typed = table.assign(
        m=table["m"].where(~second, -table["m"]),
        se=(table["sd"] / 4).where(second),
        sd=table["sd"].mask(second),
        flip=np.where(second, "yes", "no"),
    )
    formula = "smd(arm(n, mean=m, sd=sd, se=se), reverse=flip) ~ network(trt)"
    assert result(formula, typed, "C vs B") == approx(expected)
    assert mf.MetaModel(formula, typed).without_derived().data.labels == ("1",)
    with pytest.raises(mf.DataError, match="reverse= is given for some rows only"):
        mf.MetaModel(formula, typed.assign(flip=["no", "no", "no", "yes", "no"]))
    pairs = sheet("study,a,b,x,z; 1,A,P,14/120,20/118; 2,B,P,9/60,12/61")
    found = result("odds_ratio(arm(events_n=x), arm(events_n=z)) ~ network(a, b)", pairs, "A vs P")
    assert found[0] == approx(14 / 106 / (20 / 98))


def test_a_cluster_trial_counts_for_less_and_shows_its_real_size():
    table = sheet("study,trt,r,n; 1,A,30,100; 1,B,20,100; 1,C,10,100")
    formula = "odds_ratio(r, n, icc=0.1, cluster_size=11) ~ network(trt)"
    halved = table.assign(r=table["r"] / 2, n=50)
    assert result(formula, table, "C vs B") == approx(result(ARMS, halved, "C vs B"))
    data = mf.MetaModel(formula, table).data
    assert (data.n_participants, data.n_events) == (300, 60)
    assert data.direct_participants(data.target("C vs B")) == 200


def test_each_comparison_has_its_own_direct_evidence():
    data = mf.MetaModel(ARMS, sheet(VISITS).query("week == 12")).data
    for name, studies, people in (("Y vs Placebo", [1], 160), ("X vs Y", [], 0)):
        assert data.direct_studies(data.target(name)).tolist() == studies
        assert data.direct_participants(data.target(name)) == people


CELLS = st.sampled_from([math.nan, 0.0, 0.1, -0.4, 0.3])


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from("12"), st.sampled_from("PXYp"), CELLS, CELLS),
        min_size=1,
        max_size=6,
    )
)
def test_any_small_sheet_gives_finite_results_or_our_own_error(rows):
    table = pd.DataFrame(rows, columns=["study", "trt", "y", "se"])
    try:
        fit = mf.MetaModel(DIFFERENCES, table).fit()
    except mf.DataError:
        return
    assert fit.data.k <= table["study"].nunique()
    assert np.isfinite(fit.tidy()[["conf_low", "conf_high"]].to_numpy()).all()
