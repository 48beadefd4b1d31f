"""Small inputs that once gave a wrong number, lost a trace, or were refused."""

import io
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metaframe as mf
from metaframe.cli import main
from metaframe.designs.clusters import standard_errors
from tests.support import effects_model, ignoring_warnings, reference

RARE = {
    "x": [0, 0, 0, 1, 3, 5, 4, 6],
    "n": [150, 200, 120, 900, 400, 700, 500, 800],
    "g": list("aaaabbbb"),
}
TABLES = "(a, n, c, m) ~ 1"


def words(result):
    return " ".join(str(result).split())


def tables(measure, *rows, **columns):
    return mf.MetaModel(
        measure + TABLES, pd.DataFrame(rows, columns=list("ancm")).assign(**columns)
    )


def test_subgroups_of_rare_events_are_compared_by_their_own_likelihood():
    model = mf.MetaModel("proportion(x, n) ~ 1", RARE)
    with ignoring_warnings():
        found = model.subgroups("g", model.recommended())
    assert found.test.p_value == pytest.approx(0.0013, abs=5e-5)
    assert "approximate; likelihood ratio of the raw counts" in words(found)
    assert found.overall.study_table().iloc[0, 1:4].tolist() == pytest.approx(
        [0, 0, 1 - 0.025 ** (1 / 150)]
    )


def test_a_subgroup_with_no_events_is_still_compared():
    model = mf.MetaModel("proportion(x * (g == 'b'), n) ~ 1", RARE)
    with ignoring_warnings():
        found = model.subgroups("g", mf.Blaker())
    expected = stats.chi2_contingency([[0, 1370], [18, 2382]], False, "log-likelihood")
    assert found.test.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize("measure", ["risk_ratio", "risk_difference"])
def test_score_intervals_of_single_studies_match_statsmodels(measure):
    from statsmodels.stats.proportion import confint_proportions_2indep as theirs

    rows = (7, 34, 1, 34), (30, 40, 12, 45)
    table = tables(measure, *rows).fit(mf.InformedBayes()).study_table()
    compare = {"risk_ratio": "ratio", "risk_difference": "diff"}[measure]
    for row, ours in zip(rows, table[["conf_low", "conf_high"]].to_numpy(), strict=True):
        expected = theirs(*row, method="score", compare=compare, correction=False)
        assert ours == pytest.approx(expected, rel=1e-5, abs=0.006 * (compare == "diff"))


def test_where_leaves_its_trace_everywhere(tmp_path, capsys):
    table = pd.DataFrame({"study": list("ABCDE"), "y": [1, 2, 3, 5, 9], "s": [1, 1, 1, 1, -1]})
    table.to_csv(tmp_path / "t.csv", index=False)
    call = [str(tmp_path / "t.csv"), "effect(y, se=s) ~ 1", "--where", "s > 0", "--where", "y > 1"]
    assert main([*call, "--inference", "wald", "--report", str(tmp_path / "r.html")]) == 0
    text, page = words(capsys.readouterr().out), (tmp_path / "r.html").read_text("utf-8")
    assert "3 used of 5 given" in text
    assert "s > 0; left out 1 row, of study 'E'" in text
    assert "it does not meet y &gt; 1" in page
    assert "We kept the rows where y &gt; 1" in page
    for extra in ([], ["--by", "s"]):
        assert main([*call, *extra, "--format", "csv"]) == 0
        exported = pd.read_csv(io.StringIO(capsys.readouterr().out))
        assert set(exported.left_out) == {"E; A"}


def test_a_verdict_that_rests_on_the_seed_is_undecided():
    model = tables(
        "odds_ratio", (2, 798, 17, 804), (5, 978, 35, 996), (0, 257, 2, 109), (2, 277, 5, 198)
    )
    fit = model.fit(mf.ExactGLMM(max_tau=2, draws=499))
    near = model.fit(fit.inference, level=1 - fit.pvalue() * 1.05)
    assert "Monte Carlo error" in words(fit.summary())
    assert "undecided" in words(near)
    assert "undecided" not in words(model.fit(fit.inference, level=0.5).summary())


@pytest.mark.parametrize(
    "error", ["s.fillna(0.2)", "ifelse(is.na(s), 0.2, s)", "`my se`.fillna(0.2)"]
)
def test_a_filled_value_is_kept(error):
    table = pd.DataFrame({"y": [0.1, 0.5, 0.9, None], "s": [0.1, None, 0.3, 0.1]})
    with pytest.warns(mf.MetaframeWarning, match="Dropped 1 incomplete row.*no value in 'y'"):
        model = mf.MetaModel(f"effect(y, se={error}) ~ 1", table.assign(**{"my se": table.s}))
    assert model.data.v == pytest.approx([0.01, 0.04, 0.09])


@pytest.mark.parametrize(
    "term", ["I(x.fillna(0))", "ifelse(is.na(x), 0, x)", "C(g.fillna('none'))"]
)
def test_a_filled_moderator_is_kept(term):
    table = {"y": [0.1, 0.5, 0.9, 0.3], "x": [1, None, 3, 4], "g": ["a", None, "a", None]}
    assert mf.MetaModel(f"effect(y, se=0.1) ~ {term}", table).data.k == 4


def test_tables_that_say_nothing_add_no_degrees_of_freedom():
    model = tables("odds_ratio", (0, 50, 0, 50), (1, 50, 4, 50), (2, 60, 3, 60), (0, 9, 0, 9))
    assert model.fit(mf.ConditionalExact()).heterogeneity.df == 1


@pytest.mark.parametrize("precise", [0.01, 0.003, 1e-4, 1e-8])
@pytest.mark.parametrize("how_many", [1, 2])
def test_a_very_precise_study_does_not_widen_the_exact_interval(precise, how_many):
    errors = np.where(np.arange(5) < how_many, precise, 0.1)
    widths = [
        np.ptp(effects_model([0.3, 0.5, 0.7, 0.4, 0.6], v).fit(mf.ExactLikelihood()).conf_int())
        for v in (errors**2, 0.1**2)
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


def test_revman_risk_difference_with_zero_cells():
    fit = tables("risk_difference", (0, 15, 0, 17), (0, 16, 0, 18)).fit(mf.RevMan())
    assert fit.conf_int() == pytest.approx((-0.0832139, 0.0832139), abs=1e-7)


def test_exact_glmm_intervals_nest_and_agree_with_the_p_value_at_a_jump():
    model = tables("odds_ratio", (1, 79, 1, 192), (1, 198, 0, 81), (1, 173, 2, 349))
    with ignoring_warnings():
        fit = model.fit(mf.ExactGLMM())
        uppers = [fit.conf_int(level)[1] for level in (0.8, 0.9, 0.95)]
    assert uppers == sorted(uppers)
    assert fit.pvalue(uppers[-1] * 0.998) > 0.05 >= fit.pvalue(uppers[-1] * 1.001)
    assert not ("approximately" in fit.assumption and fit.guarantee == "exact")


def test_a_prior_with_no_usable_quantiles_gives_a_result():
    model = effects_model([0.1, 0.5, 0.9], [0.01] * 3)
    fit = model.fit(mf.Bayes(tau_prior=stats.invgamma(0.001, scale=0.001)))
    assert fit.estimate == pytest.approx(0.5)
    assert fit.conf_int() == pytest.approx((-0.47, 1.47), abs=0.03)


@pytest.mark.parametrize("rho", [None, 0.5])
def test_large_clusters_get_the_same_robust_errors_without_their_matrices(rho, monkeypatch):
    rng = np.random.default_rng(0)
    table = {"y": rng.normal(size=240), "v": rng.uniform(0.1, 2, 240), "x": rng.normal(size=240)}
    table |= {"a": rng.integers(6, size=240), "b": rng.integers(4, size=240)}
    model = mf.MetaModel("effect(y + a / 3, var=v) ~ x + (1 | a/b)", table, rho=rho)
    with ignoring_warnings():
        dense = model.fit(mf.Robust()).tidy()
        monkeypatch.setattr(standard_errors, "_LARGE", 5)
        pd.testing.assert_frame_equal(model.fit(mf.Robust()).tidy(), dense, rtol=1e-7)


def test_the_limit_on_draws_says_what_to_lower():
    with pytest.raises(mf.NotApplicableError, match="lower draws to 31,000"):
        effects_model(np.zeros(1000), np.ones(1000)).fit(mf.ExactLikelihood(draws=100_000))


def test_numbers_are_printed_as_a_reader_needs_them():
    nearly_all = mf.MetaModel("proportion(x, 200000) ~ 1", {"x": [199_997]}).fit(mf.Blaker())
    assert "0.999996]" in str(nearly_all)
    none = tables("risk_difference", (0, 15, 0, 17), (0, 16, 0, 18))
    assert none.fit(mf.Tian()).estimate == 0
    assert effects_model([0.1 + 0.2, 0.3], [1, 2]).fit(mf.Wald()).heterogeneity.q == 0
    means = mf.MetaModel("mean(m / 13, 2, n / 1.3) ~ 1", {"m": [1600, 130], "n": [160, 13]})
    assert means.data.display_columns() == {"Mean (SD), n": ["123.1 (2), 123.1", "10.0 (2), 10.0"]}


def test_r_files_with_models_names_and_labels():
    pytest.importorskip("rdata")
    table = mf.read_table(Path(__file__).parent / "io" / "files" / "with_model.rda")
    assert table.astype(object).where(table.notna(), None).to_dict("list") == {
        "y": [1, 2, 3],
        "arm": ["Placebo", None, "Drug"],
        "blind": [True, None, False],
        "site": ["North", None, "South"],
        "dose": ["low", "2", "low"],
    }


def test_stata_years_and_empty_labels(tmp_path):
    table = pd.DataFrame({"year": pd.to_datetime(["1999", "2004"]), "g": np.int8([1, 2])})
    options = {"convert_dates": {"year": "ty"}, "value_labels": {"g": {1: "", 2: "b"}}}
    table.to_stata(tmp_path / "t.dta", write_index=False, version=118, **options)
    assert mf.read_table(tmp_path / "t.dta").to_dict("list") == {
        "year": [1999, 2004],
        "g": ["1", "b"],
    }


def test_a_chance_sum_among_many_rows_is_no_total():
    sizes = np.random.default_rng(0).integers(10, 200, 1500)
    sizes[700:704] = 101, 57, 93, 251
    model = mf.MetaModel("correlation(r, n) ~ 1", {"r": np.full(1500, 0.2), "n": sizes})
    assert not model.data.warnings
    assert math.isfinite(model.fit(mf.Wald()).estimate)


def test_no_row_of_a_long_table_of_correlations_passes_for_a_total():
    found = reference("crossed")["moura2021"]["table"]
    table = {"r": np.tanh(found["yi"]), "n": np.rint(3 + 1 / np.array(found["vi"]))}
    assert not mf.MetaModel("correlation(r, n) ~ 1", table).data.warnings


def test_a_conversion_that_ends_after_four_decimals_does_not_set_its_columns_precision():
    table = {"m": [10, 9.3539, 11.5], "sd": [3, 3.816523, 2.52]}
    cells = mf.MetaModel("mean(m, sd, 40) ~ 1", table).data.display_columns()["Mean (SD), n"]
    assert cells == ["10.0 (3.00), 40", "9.4 (3.82), 40", "11.5 (2.52), 40"]


def test_an_infinite_estimate_is_not_blamed_on_the_number_of_studies():
    model = tables("odds_ratio", (0, 50, 9, 50), (0, 40, 7, 40), (0, 60, 8, 60))
    with ignoring_warnings():
        text = words(model.fit(mf.GLMM()))
    assert "because the estimate itself is" in text
    assert "cannot show how much" not in text


def test_the_nnt_of_a_good_outcome_is_to_benefit(capsys):
    fit = tables("risk_ratio", (30, 100, 20, 100), (60, 200, 40, 200)).fit(mf.Wald(tau2=0))
    assert not re.search("10 to (harm|benefit)", words(fit.absolute()))
    assert "10 to harm" in words(fit.absolute(events_are="bad"))
    assert "10 to benefit" in words(fit.absolute(events_are="good"))
    call = ["--example", "smoking", "--inference", "wald", "--absolute", "--events-are", "good"]
    assert main([*call, "--target", "self-help vs no contact"]) == 0
    assert "29 to benefit" in words(capsys.readouterr().out)


def test_a_trial_with_no_interaction_of_its_own_is_named_once():
    people = mf.datasets.indomethacin()
    people.loc[people.site == "UK", "age"] = 50
    with ignoring_warnings():
        formula = "pancreatitis ~ arm + C(site) + (0 + arm | site)"
        found = mf.MetaModel(formula, people, family="binomial").interaction("age").data.warnings
    assert [sum(f"'{site}'" in text for text in found) for site in ("UK", "Case")] == [1, 1]


def test_groups_in_a_one_stage_interaction_are_shown_the_way():
    formula = "pancreatitis ~ C(site) + arm * within({}) + (0 + arm | site)"
    people = mf.datasets.indomethacin().query("site != 'Case'")
    with pytest.raises(mf.DataError, match="Write the plain sex"):
        mf.MetaModel(formula.format("sex"), people, family="binomial")
    fit = mf.MetaModel(formula.format("sex == 'male'"), people, family="binomial").fit()
    plain = mf.MetaModel(formula.replace("within({})", "sex"), people, family="binomial").fit()
    assert len(fit.targets) == len(plain.targets) == 2


def test_a_mean_difference_has_its_own_prior_in_units_of_the_pooled_sd():
    arms = {"m": [1.0, 3.0], "sd": [5.0, 5.0]}
    medians = [
        mf.InformedBayes().prior_for(mf.MetaModel(f"{left} ~ 1", arms).data).quantile(0.5)
        for left in ("mean_difference(m, sd, 30, 0, sd, 30)", "smd(m, sd, 30, 0, sd, 30)")
    ]
    assert medians == pytest.approx([5 * math.exp(-2.54 / 2), math.exp(-0.89 / 2)], rel=1e-3)


def test_a_fraction_that_became_a_date_is_named_as_such():
    cells = {"study": ["A", "B"], "cases": ["14/120", pd.Timestamp("2020-03-12")]}
    with pytest.raises(mf.DataError, match=r"study 'B'.*made a date of it"):
        mf.MetaModel("proportion(arm(events_n=cases)) ~ 1", cells)


def test_every_target_of_a_simulated_fit_shows_its_seed_and_whether_it_is_undecided():
    model = mf.MetaModel("odds_ratio(quit, n) ~ network(treatment)", mf.datasets.smoking())
    fit, name = model.fit(mf.ExactLikelihood(seed=7)), "group counselling vs no contact"
    assert "(standard error of a p-value); seed 7" in words(fit.summary())
    assert "undecided" not in words(fit.summary())
    near = model.fit(fit.inference, level=1 - fit[name].pvalue() * 1.005)
    assert f"Whether p for {name} is below" in words(near.summary())
