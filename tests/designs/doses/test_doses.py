"""Dose–response: against rma.mv, published values and a logistic regression, and on bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.cli import main
from metaframe.designs.doses import ranges
from tests.support import reference
from tests.unshipped import unshipped

R = reference("doses")
ARMS = pd.DataFrame(R["table"])
REPORTED = "ratio(rr, lower=lo, upper=hi) ~ dose(x, events=cases, n=n, design='case-control')"


def of_arms(options="", table=ARMS, left="odds_ratio(cases, n)"):
    return mf.MetaModel(f"{left} ~ dose(bmi{options})", table)


def reported(base=0):
    """The arms as a paper would print them, against each study's first or last group."""
    logits = np.log(ARMS["cases"] / (ARMS["n"] - ARMS["cases"]))
    parts = 1 / ARMS["cases"] + 1 / (ARMS["n"] - ARMS["cases"])
    rows = ARMS.groupby("study")["n"].transform(lambda own: own.index[base]).to_numpy()
    y = logits - logits[rows].to_numpy()
    margin = (1.959963984540054 * np.sqrt(parts + parts[rows].to_numpy())).where(ARMS.index != rows)
    return ARMS.assign(x=ARMS["bmi"], rr=np.exp(y), lo=np.exp(y - margin), hi=np.exp(y + margin))


def numbers(fit, name="30 vs 22"):
    return pytest.approx((fit[name].estimate, *fit[name].conf_int()), rel=1e-5)


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("curve", ["linear", "quadratic", "spline"])
def test_each_curve_equals_rma_mv(curve, method):
    fit = of_arms(f", curve='{curve}'").fit(mf.Wald(method))
    r = R[curve][method]
    points = [fit["25 vs 20"], fit["35 vs 30"]]
    assert [each.params.iloc[0] for each in points] == pytest.approx(r["estimate"], abs=1e-5)
    assert [each.bse.iloc[0] for each in points] == pytest.approx(r["se"], abs=1e-5)
    assert [each.tau2 for each in points] == pytest.approx(r["tau2"], abs=1e-5)
    assert fit.llf == pytest.approx(r["llf"], abs=1e-5)
    assert fit.anova()["statistic"][0] == pytest.approx(r["joint"], rel=1e-4)


def test_the_default_has_clubsandwichs_degrees_of_freedom_and_no_smaller_an_error():
    model = mf.MetaModel(REPORTED, reported())
    slope = model.fit()["23 vs 22"]
    assert slope.df == pytest.approx(R["robust"]["df"], rel=1e-4)
    least = max(R["robust"]["se"], model.fit(mf.Wald()).bse.iloc[0])
    assert least <= slope.bse.iloc[0] < 1.05 * least
    assert model.two_stage().data.y == pytest.approx(list(R["robust"]["slopes"]))


def test_the_published_alcohol_slopes():
    model = mf.MetaModel(
        "effect(logrr, se=se) ~ dose(dose, events=cases, n=n, design=type)",
        unshipped("dose_alcohol_cvd.csv"),
        study="id",
    )
    fit, common = model.fit(mf.Wald()), model.fit(estimand="common")
    found = fit["dose"].estimate, fit.bse["dose"], common.estimate, common.bse["dose"]
    assert found == pytest.approx((-0.0043654, 0.0058892, -0.0043738, 0.0029086), abs=1e-7)
    assert fit.tau2 == pytest.approx(0.00010057, abs=1e-8)


@pytest.mark.parametrize("base", [0, -1])
def test_crude_reported_ratios_give_what_their_arms_do_whichever_is_the_reference(base):
    formula = REPORTED.replace("n=n", "n=n, curve='spline'")
    fit = mf.MetaModel(formula, reported(base)).fit(mf.Wald())
    one = of_arms(", curve='spline'").fit(mf.Wald())["30 vs 22"]
    assert (one.estimate, *one.conf_int()) == numbers(fit)


@pytest.mark.parametrize(
    ("left", "family"),
    [("odds_ratio", sm.families.Binomial()), ("rate_ratio", sm.families.Poisson())],
)
def test_sparse_counts_with_no_heterogeneity_give_the_regression_of_the_counts(left, family):
    cases = np.array([[0, 1, 3], [1, 0, 3], [0, 2, 2], [1, 1, 2]] * 10).ravel()
    table = pd.DataFrame({"study": np.arange(120) // 3, "bmi": [0, 1, 2] * 40, "cases": cases})
    model = of_arms(table=table.assign(n=50), left=f"{left}(cases, n)")
    design = np.column_stack([table["bmi"], pd.get_dummies(table["study"], dtype=float)])
    response = np.column_stack([cases, 50 - cases]) if left == "odds_ratio" else cases
    expected = sm.GLM(response, design, family).fit().params[0]
    assert model.fit().params["dose"] == pytest.approx(expected, abs=0.01)
    assert model.fit(mf.Wald()).params["dose"] < 0.8 * expected


@pytest.mark.parametrize(
    "left",
    [
        *(
            f"{name}(cases{{0}}, n{{0}})"
            for name in ("risk_ratio", "risk_difference", "rate_ratio")
        ),
        *(
            f"{name}(m{{0}}, sd{{0}}, n{{0}})"
            for name in ("mean_difference", "smd", "ratio_of_means")
        ),
    ],
)
def test_trials_of_two_doses_give_the_usual_pairwise_result(left):
    table = ARMS.groupby("study").head(2)
    table = table.assign(bmi=[0, 1] * 13, m=5 + np.sin(table["cases"]), sd=2 + table["study"] / 9)
    wide = table[1::2].merge(table[::2], on="study", suffixes=("1", "0"))
    both = f"{left.format(1)[:-1]}, {left.format(0).partition('(')[2]} ~ 1"
    expected = mf.MetaModel(both, wide).fit(mf.Wald()).conf_int()
    model = of_arms(table=table, left=left.format(""))
    assert model.fit(mf.Wald()).conf_int() == pytest.approx(expected, rel=1e-4)
    low, high = model.fit().conf_int()
    assert low < sum(expected) / 2 < high


@settings(max_examples=4)
@given(
    st.permutations(range(len(ARMS))),
    st.sampled_from([1e-6, 0.1, 1e5]),
    st.sampled_from(["linear", "quadratic", "spline"]),
)
def test_units_and_the_order_of_rows_do_not_matter(order, unit, curve):
    table = ARMS.iloc[order].assign(bmi=lambda rows: unit * rows["bmi"])
    one = of_arms(f", curve='{curve}'", table).fit()[f"{30 * unit:g} vs {22 * unit:g}"]
    assert (one.estimate, *one.conf_int()) == numbers(of_arms(f", curve='{curve}'").fit())


def test_the_slope_an_increment_and_a_prediction_agree():
    fit = of_arms(", per=5, reference=22").fit()
    assert (fit.estimate, *fit.conf_int()) == numbers(fit, "27 vs 22")
    assert fit["dose"] is fit
    assert fit.estimate == pytest.approx(of_arms().fit().contrast({"dose": 5}).estimate)
    table = fit.predict({"bmi": [22, 27]})
    assert tuple(table.loc[1, ["estimate", "conf_low", "conf_high"]]) == numbers(fit, "27 vs 22")
    assert tuple(table.loc[1, ["pred_low", "pred_high"]]) == pytest.approx(
        fit.prediction_interval()
    )
    assert table.loc[0, "conf_high"] == 1


def test_a_result_outside_the_doses_says_so():
    fit = of_arms().fit(mf.Wald())
    with pytest.warns(mf.MetaframeWarning, match=r"from 19\.7 to 35\.1, so the result at 50"):
        fit.predict({"bmi": [25, 50]})
    with pytest.warns(mf.MetaframeWarning, match="result at 10"):
        fit["30 vs 10"]


def test_non_linearity_is_the_test_of_the_further_terms():
    fit = of_arms(", curve='spline'").fit()
    table = fit.anova().set_index("term")
    assert table.loc["non-linearity", "p_value"] == pytest.approx(fit["dose'"].pvalue())
    assert of_arms(", knots=4").fit(mf.Wald()).anova()["df"].tolist() == [3, 2]
    larger, smaller = (R[curve]["ML"]["llf"] for curve in ("spline", "linear"))
    (row,) = fit.anova(of_arms().fit()).itertuples()
    assert (row.statistic, row.df) == pytest.approx((2 * (larger - smaller), 3), abs=1e-4)


def test_ranges_take_their_midpoints():
    cells = ["0", "1-5", "5 to <15", "≥15", "<18.5", "18,5–24,5", "25+", "<3", "3-13", "0", ">10"]
    studies = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 3])
    found = ranges.midpoints(ranges.read_ranges(cells, "x", cells), studies, "x", cells)
    assert found.tolist() == [0, 3, 10, 20, 15.5, 21.5, 28, 1.5, 8, 0, 12]
    table = mf.datasets.preeclampsia().query("study == 'Sibai 1997'")
    ends = mf.MetaModel("odds_ratio(cases, n) ~ dose(bmi_from, upper=bmi_to)", table)
    typed = of_arms(table=table.assign(bmi=["<19.8", "19.8-25.9", "26-34.9", "35+"]))
    assert ends.data.doses == pytest.approx([16.75, 22.85, 30.45, 39.45])
    assert typed.data.doses == pytest.approx(ends.data.doses)
    assert "midpoint" in str(typed.fit().summary())


@settings(max_examples=200)
@given(st.text("0123456789.,-–<>=≥+ toe", max_size=9))
def test_any_cell_is_a_range_or_our_own_error(cell):
    try:
        ends = ranges.read_ranges([cell], "x", ["a"])
    except mf.DataError:
        return
    assert np.isfinite(ends).any()


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["curve", "knots", "per", "reference", "upper", "n", "design", "x"]),
            st.sampled_from(
                ["'spline'", "3", "-1", "[21, 25, 30]", "[]", "c(1)", "n", "True", "1e999", "None"]
            ),
        ),
        max_size=2,
    )
)
@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
def test_any_options_give_a_result_or_our_own_error(options):
    try:
        fit = of_arms("".join(f", {name}={value}" for name, value in options)).fit(mf.Wald())
    except mf.MetaframeError:
        return
    assert np.isfinite(fit.params).all()


@pytest.mark.parametrize("words", [("1.00", "ref", "ref"), ("Reference", None, None), (1, 1, 1)])
def test_the_ways_to_write_a_reference_row(words):
    table = reported().astype(dict.fromkeys(["rr", "lo", "hi"], object))
    table.loc[table["lo"].isna(), ["rr", "lo", "hi"]] = words
    one = mf.MetaModel(REPORTED, table).fit(mf.Wald())["30 vs 22"]
    assert (one.estimate, *one.conf_int()) == numbers(of_arms().fit(mf.Wald()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(2), "no complete reference row for study '2'"),
        (lambda table: table.replace({"study": {3: 2}}), "more than one reference .* study '2'"),
        (lambda table: table.replace({"x": {30.45: 22.85}}), "dose is repeated in study '2'"),
        (lambda table: table.replace({"n": {414: 4}}), "study '2'.*more cases than people"),
    ],
)
def test_bad_input_is_refused_by_study(change, message):
    with pytest.raises(mf.DataError, match=message):
        mf.MetaModel(REPORTED, change(reported()))


def test_correlated_ratios_need_their_sizes_and_other_terms_are_refused():
    with pytest.raises(mf.DataError, match="share a reference group"):
        mf.MetaModel("ratio(rr, lower=lo, upper=hi) ~ dose(x)", reported())
    assert mf.MetaModel("ratio(rr, lower=lo, upper=hi) ~ dose(x, n=n)", reported()).data.k == 13
    for right in ("dose(bmi) + n", "dose(bmi) * n", "n:dose(bmi)", "dose(bmi) + (1 | study)"):
        with pytest.raises(mf.FormulaError, match="stands alone"):
            mf.MetaModel(f"odds_ratio(cases, n) ~ {right}", ARMS)


def test_a_study_that_says_nothing_is_left_out_and_named():
    table = ARMS.drop(0).assign(cases=ARMS["cases"].where(ARMS["study"] != 3, 0))
    with pytest.warns(mf.MetaframeWarning) as given_warnings:
        model = of_arms(table=table)
    assert {str(each.message) for each in given_warnings} == {
        "Left out study '1', with only one dose.",
        "Left out study '3', with no events.",
    }
    assert (model.data.k, model.data.n_given) == (11, 13)


def test_a_curves_follow_ups_work_on_whole_studies():
    options = ", knots=[21, 25, 30], reference=22"
    table = ARMS.assign(late=ARMS["study"] > 6)
    model = of_arms(options, table)
    fit = model.fit(mf.Wald())
    rest = of_arms(options, ARMS.query("study != 1")).fit(mf.Wald())
    row = fit["30 vs 22"].leave_one_out().tidy().iloc[0]
    assert (row["estimate"], row["conf_low"], row["conf_high"]) == numbers(rest)
    assert model.subgroups("late", mf.Wald()).tidy()["k"][:2].tolist() == [6, 7]
    assert np.isfinite(fit.influence().tidy()["cooks_distance"]).all()
    assert fit["30 vs 22"].absolute(0.03).risk > 30
    assert fit.shrunken_estimates()["study"].nunique() == 13
    assert mf.scenarios.Like(model)(np.random.default_rng(0))[0].data.k == 13
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_the_drawn_curve_is_the_predictions_and_the_command_writes_a_report(tmp_path, capsys):
    fit = of_arms(", curve='spline'").fit()
    x, y = fit.plot("curve").axes[0].lines[0].get_data()
    assert y[::20] == pytest.approx(fit.predict({"bmi": x[::20]})["estimate"].to_numpy(), rel=1e-9)
    ARMS.to_csv(path := tmp_path / "doses.csv", index=False)
    assert main([str(path), fit.data.formula, "--report", str(tmp_path / "r.html")]) == 0
    assert "Non-linearity" in capsys.readouterr().out
    assert "dose–response curve" in (tmp_path / "r.html").read_text("utf-8")


def test_a_slope_is_printed_with_its_increment():
    assert "slope for each 5 more of bmi" in str(of_arms(", per=5").fit())


def test_the_report_of_a_curve_gives_its_test_and_its_method():
    fit = of_arms(", curve='spline'").fit()
    page = str(fit.report())
    body = page[: page.index(">Appendix<")]
    assert "Non-linearity: F = " in body
    assert f"p = {fit.anova()['p_value'].iloc[-1]:.2f}" in body
    assert "penalised quasi-likelihood" in body
