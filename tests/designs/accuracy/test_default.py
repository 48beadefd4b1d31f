"""The default fit of a test's accuracy, studies with several tables, and the follow-ups."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from scipy import special, stats

import metaframe as mf
from tests.designs.accuracy.test_accuracy import FORMULA, of_rows, published
from tests.unshipped import unshipped

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
BY_TEST = FORMULA.replace("1", "test")


def two_tests():
    first = mf.datasets.telomerase()
    moved = first["tp"] // np.array([9, 3, 20, 4, 2, 30, 5, 3, 12, 2])
    second = first.assign(tp=first["tp"] - moved, fn=first["fn"] + moved, fp=first["fp"] + 3)
    return pd.concat([first.assign(test="A"), second.assign(test="B")], ignore_index=True)


def test_with_large_counts_it_is_the_normal_model_with_t_intervals():
    table = mf.datasets.telomerase()
    table[["tp", "fp", "fn", "tn"]] = 5000 * (table[["tp", "fp", "fn", "tn"]] + 1)
    model = mf.MetaModel(FORMULA, table)
    fit = model.fit()
    assert fit.coefficients == pytest.approx(model.fit(mf.Wald()).coefficients, abs=1e-3)
    logits = np.log(table["tp"] / table["fn"])
    expected = stats.ttest_1samp(logits, 0).confidence_interval()
    assert special.logit(fit["sensitivity"].conf_int()) == pytest.approx(expected, abs=2e-3)


def test_with_many_sparse_studies_it_estimates_what_quadrature_does():
    rng = np.random.default_rng(0)
    right = rng.binomial(25, special.expit(rng.normal([2.5, 1.5], 1, (300, 2))))
    model = of_rows(*np.column_stack([right[:, 0], 25 - right[:, ::-1], right[:, 1]]))
    fit, exact = model.fit(), model.fit(mf.GLMM())
    assert fit.coefficients == pytest.approx(exact.coefficients, abs=0.02)
    assert np.diag(fit.covariance) ** 0.5 == pytest.approx(np.diag(exact.covariance) ** 0.5, 0.1)


def test_a_test_with_no_errors_has_a_finite_interval_below_the_pooled_one():
    fit = of_rows(*[(20, 5, 0, 50), (30, 9, 0, 41), (12, 2, 0, 33), (40, 6, 0, 30)] * 5).fit()
    assert 0.95 < fit["sensitivity"].conf_int()[0] < 0.025 ** (1 / 510)
    assert "half a person" in " ".join(fit.notes())


def test_borrowed_results_name_their_method():
    model = published("iqcode")
    fit = model.fit()
    assert fit.rests_on("llf") == model.fit(mf.GLMM()).method_name
    borrowed = model.fit(mf.Bayes())
    assert borrowed.hsroc().method == fit.method_name
    assert set(borrowed.variance_components["method"]) == {fit.method_name}
    assert "method" not in fit.variance_components


def test_the_regions_allow_for_few_studies():
    model = published("telomerase")
    usual = model.fit(mf.GLMM())
    offsets = usual.region(np.ones(1), False) - usual.coefficients
    distances = (offsets @ np.linalg.inv(usual.covariance) * offsets).sum(axis=1)
    assert distances == pytest.approx(2 * stats.f.ppf(0.95, 2, 8))
    fit = model.fit()
    outer = fit.region(np.ones(1), True)
    assert Path(outer).contains_points(fit.region(np.ones(1), False)).all()
    assert outer[:, 0].min() < special.logit(fit["sensitivity"].prediction_interval()[0])


def test_two_tests_have_their_own_variances_and_a_difference():
    table = two_tests()
    fit = mf.MetaModel(BY_TEST, table).fit()
    variances = fit.variance_components.set_index("component")["estimate"]
    assert variances["specificity (A)"] > 1.5 * variances["specificity (B)"]
    gap = fit["difference in sensitivity (B vs A)"]
    assert gap.estimate == pytest.approx(
        fit["sensitivity (B)"].estimate - fit["sensitivity (A)"].estimate
    )
    low, high = gap.conf_int()
    assert [gap.pvalue(low), gap.pvalue(high)] == pytest.approx([0.05, 0.05], abs=1e-6)
    assert fit["difference in sensitivity (A vs B)"].conf_int() == pytest.approx((-high, -low))
    lines = {line.get_label(): line for line in fit.plot("roc").axes[0].lines}
    assert np.isnan(lines["One study's tables"].get_xdata()).sum() == 9


def test_tests_in_separate_studies_are_as_if_fitted_apart():
    table = two_tests().assign(study=range(20))
    both = mf.MetaModel(BY_TEST, table).fit()
    alone = mf.MetaModel(FORMULA, table[10:]).fit()
    assert both["sensitivity (B)"].conf_int() == pytest.approx(
        alone["sensitivity"].conf_int(), abs=1e-3
    )


@pytest.mark.parametrize("strategy", [None, mf.GLMM()], ids=repr)
def test_the_shared_questions_agree_with_the_targets(strategy):
    fit = mf.MetaModel(BY_TEST, two_tests()).fit(strategy)
    expected = fit["specificity (B)"].conf_int()
    assert fit.means("test")["specificity (B)"].conf_int() == pytest.approx(expected)
    row = fit.predict({"test": ["B"]}).set_index("target").loc["specificity"]
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(expected)
    slope = fit["sensitivity: test[T.B]"].conf_int()
    assert np.log(fit.pairwise("test")["sensitivity (B vs A)"].conf_int()) == pytest.approx(slope)
    ratios = {f"positive likelihood ratio ({name})": w for name, w in (("B", 1), ("A", -1))}
    first, second = (fit[name].estimate for name in ratios)
    assert fit.contrast(ratios).estimate == pytest.approx(first / second)


def test_refits_leave_out_whole_studies():
    table = two_tests()
    refits = mf.MetaModel(BY_TEST, table).fit(mf.Wald())["sensitivity (B)"].leave_one_out().tidy()
    rest = mf.MetaModel(BY_TEST, table[table["study"] != table["study"][0]]).fit(mf.Wald())
    assert refits["k"].tolist() == [9] * 10
    assert refits["estimate"][0] == pytest.approx(rest["sensitivity (B)"].estimate)


def test_deeks_test_takes_one_table_from_each_study():
    fit = mf.MetaModel(BY_TEST, two_tests()).fit(mf.Wald())
    with pytest.raises(mf.NotApplicableError, match=r"diagnostic odds ratio \(A\)"):
        fit.small_study_test()
    table = mf.datasets.telomerase()[["tp", "fp", "fn", "tn"]]
    tp, fp, fn, tn = table.add((table == 0).any(axis=1) / 2, axis=0).to_numpy().T
    ill, well = table["tp"] + table["fn"], table["fp"] + table["tn"]
    roots = np.sqrt(4 * ill * well / (ill + well))
    slope = np.polyfit(1 / roots, np.log(tp * tn / fp / fn), 1, w=roots)[0]
    assert fit["diagnostic odds ratio (A)"].small_study_test().slope == pytest.approx(slope)


def test_tables_that_nothing_tells_apart_are_refused_and_the_remedies_work():
    table = two_tests()
    with pytest.raises(mf.DataError, match="20 tables come from 10 studies"):
        mf.MetaModel(FORMULA, table)
    assert mf.MetaModel(FORMULA, table, study=["study", "test"]).data.k == 20
    assert mf.MetaModel(BY_TEST, table).where("tp >= 0").data.k == 10


def test_fit_by_gives_each_groups_own_fit():
    table = two_tests()
    found = mf.fit_by(FORMULA, table, "test").set_index(["test", "term"])
    own = mf.MetaModel(FORMULA, table[10:]).fit().tidy()
    assert found.loc["B", "conf_low"].tolist() == pytest.approx(own["conf_low"].tolist())
    assert set(found["n_studies"]) == {10}


def test_real_tables_are_counted_by_study():
    feno = mf.MetaModel(
        "accuracy(tpos, fpos, fneg, tneg) ~ log(cutpoint)", unshipped("thresholds_feno.csv")
    )
    assert (feno.data.k, feno.data.study_sizes[:, 0].sum()) == (29, 1780)
    assert feno.fit().bse["specificity: log(cutpoint)"] > 3 * 0.056
    paired = mf.MetaModel("accuracy(tp, fp, fn, tn) ~ Test", unshipped("paired_tests.csv"))
    assert paired.data.k == 103


def test_every_real_review_gives_a_result_or_a_true_refusal():
    table = unshipped("accuracy_reviews.csv.gz")
    for _, rows in table.groupby("review"):
        used = rows.query("tp + fp + fn + tn > 0")
        k = used["study"].nunique()
        if len(used) > k:
            with pytest.raises(mf.DataError, match=f"{len(used)} tables come from {k} stud"):
                mf.MetaModel(FORMULA, rows)
        fit = mf.MetaModel(FORMULA, used.drop_duplicates("study")).fit()
        assert fit.data.k == k
        assert fit.tidy()[["estimate", "conf_low", "conf_high"]].notna().all(axis=None)


def test_the_report_of_two_tests_states_their_differences():
    fit = mf.MetaModel(BY_TEST, two_tests()).fit()
    name = "difference in sensitivity (B vs A)"
    assert f"The {name} was −{-fit[name].estimate:.2f}" in str(fit.report())
