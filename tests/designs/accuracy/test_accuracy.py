"""A test's accuracy: against direct integration, glmer and rma.mv, and on awkward tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import metaframe as mf
from metaframe.cli import main
from metaframe.designs.accuracy import bivariate
from tests.support import overlapping_texts, reference

R = reference("accuracy")
FORMULA = "accuracy(tp, fp, fn, tn) ~ 1"
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def published(name):
    table = pd.DataFrame(R[name]["table"])
    return mf.MetaModel(FORMULA.replace("1", "patients" if "patients" in table else "1"), table)


def of_rows(*rows, formula=FORMULA, **columns):
    return mf.MetaModel(
        formula, pd.DataFrame(rows, columns=["tp", "fp", "fn", "tn"]).assign(**columns)
    )


def by_grid(data, point):
    """The log-likelihood by a plain sum over a fine grid, with no adaptation."""
    grid = np.linspace(-7, 7, 141)
    u1, u2 = (each.ravel() for each in np.meshgrid(grid, grid))
    eta = np.array([point[0] + point[2] * u1, point[1] + point[3] * u1 + point[4] * u2])
    logs = (
        data.right @ eta + data.sizes @ special.log_expit(-eta) + stats.norm.logpdf([u1, u2]).sum(0)
    )
    return special.logsumexp(logs + 2 * np.log(0.1), axis=1).sum()


@pytest.mark.parametrize("name", ["telomerase", "iqcode", "symptomatic", "asymptomatic"])
def test_the_fit_maximises_the_directly_integrated_likelihood(name):
    model = published(name)
    fit = model.fit(mf.GLMM())
    start = np.r_[R[name]["glmer"]["coefficients"], 0.8, -0.3, 0.5]
    best = optimize.minimize(lambda x: -by_grid(model.data, x), start, jac="3-point", tol=1e-7)
    factor = np.array([[best.x[2], 0], best.x[3:]])
    ways = np.log(special.comb(model.data.sizes, model.data.right)).sum()
    assert fit.llf == pytest.approx(ways - best.fun, abs=1e-4)
    assert fit.coefficients == pytest.approx(best.x[:2], abs=1e-4)
    assert fit.random_covariance.to_numpy() == pytest.approx(factor @ factor.T, abs=1e-4)


def by_laplace(data):
    """The fit with one node, which is glmer's approximation."""
    tables = bivariate._Tables(data.right, data.sizes, data.design.matrix, data.studies)
    start = np.r_[np.zeros(2 * len(data.design.columns)), 0.8, -0.3, 0.5]

    def loss(point):
        # Twice, so that the modes have settled.
        return -[tables.local(point, 1)[0] for _ in range(3)][-1]

    return optimize.minimize(loss, start, jac="3-point", tol=1e-7).x[:-3]


@pytest.mark.parametrize("name", R)
def test_any_difference_from_glmer_is_laplaces_approximation(name):
    model, r = published(name), R[name]["glmer"]
    assert by_laplace(model.data) == pytest.approx(r["coefficients"], abs=1e-3)
    fit = model.fit(mf.GLMM())
    assert fit.coefficients == pytest.approx(r["coefficients"], abs=0.02)
    assert np.diag(fit.covariance) ** 0.5 == pytest.approx(r["se"], abs=0.02)


@pytest.mark.parametrize("name", R)
def test_the_normal_model_equals_rma_mv(name):
    fit, r = published(name).fit(mf.Wald()), R[name]["rma_mv"]
    assert fit.coefficients == pytest.approx(r["coefficients"], abs=1e-5)
    assert np.diag(fit.covariance) ** 0.5 == pytest.approx(r["se"], abs=1e-5)
    assert fit.random_covariance.to_numpy().ravel() == pytest.approx(r["between"], abs=1e-5)


STRATEGIES = [None, mf.GLMM(), mf.Wald(), mf.Bayes(), mf.ExactGLMM(draws=999)]


@pytest.mark.parametrize("strategy", STRATEGIES, ids=repr)
def test_the_five_targets_agree_with_each_other_and_with_their_p_values(strategy):
    fit = published("iqcode").fit(strategy)
    se, sp, *ratios = (fit[name].estimate for name in fit.targets)
    expected = [se / (1 - sp), (1 - se) / sp, se * sp / (1 - se) / (1 - sp)]
    assert ratios == pytest.approx(expected, rel=0.02 if strategy == mf.Bayes() else 1e-9)
    for one in map(fit.__getitem__, fit.targets[2:]):
        (low, high), (inner, _) = one.conf_int(), one.conf_int(0.8)
        assert low < inner < one.estimate < high
        assert max(one.pvalue(low / 1.01), one.pvalue(high * 1.01)) <= 0.05
        assert min(one.pvalue(low * 1.01), one.pvalue(high / 1.01)) > 0.05


def test_hsroc_parameters_give_back_the_bivariate_ones():
    fit = published("iqcode").fit()
    h = fit.hsroc()
    scales = np.exp([-h["beta"] / 2, h["beta"] / 2])
    means = scales * (np.array([1, -1]) * h["Theta"] + h["Lambda"] / 2)
    assert means == pytest.approx(fit.coefficients)
    variances = scales**2 * (h["Var(threshold)"] + h["Var(accuracy)"] / 4)
    assert variances == pytest.approx(np.diag(fit.random_covariance))
    assert h["Cov(logits)"] == pytest.approx(h["Var(accuracy)"] / 4 - h["Var(threshold)"])


def test_predictive_values_follow_from_the_counts():
    found = published("iqcode").fit().predictive_values(0.1).tidy()
    ppv, npv, tp, fn, tn, fp = found["estimate"]
    assert (tp + fn, ppv, npv) == pytest.approx((100, tp / (tp + fp), tn / (tn + fn)))
    assert (found["conf_low"] < found["estimate"]).all()


def test_a_moderator_compares_tests_and_pairs_share_their_effects():
    fit = published("both").fit()
    ratio = fit["sensitivity (symptomatic)"].estimate / fit["sensitivity (asymptomatic)"].estimate
    assert fit["relative sensitivity (symptomatic vs asymptomatic)"].estimate == pytest.approx(
        ratio
    )
    assert fit.anova()["p_value"][0] < 1e-4
    table = pd.concat([mf.datasets.telomerase().assign(test=name) for name in "AB"])
    paired = mf.MetaModel(FORMULA.replace("1", "test"), table)
    apart = mf.MetaModel(FORMULA.replace("1", "test"), table.assign(study=range(20)))
    assert (paired.data.k, paired.data.n_participants) == (10, 855)
    for strategy in (None, mf.GLMM()):
        fits = paired.fit(strategy), apart.fit(strategy)
        errors = [each["specificity: test[T.B]"].bse.iloc[0] for each in fits]
        assert errors[0] < 0.7 * errors[1]


def test_the_boundary_gives_a_result_and_a_note():
    assert "correlation is estimated as -1" in " ".join(published("telomerase").fit().notes())
    alike = of_rows(*[(40, 10, 10, 40)] * 3).fit()
    assert alike["sensitivity"].estimate == pytest.approx(0.8)
    assert "estimated as 0" in " ".join(alike.notes())


TABLES = st.lists(st.tuples(*[st.sampled_from([0, 0, 1, 5, 40])] * 4), min_size=2, max_size=5)


@settings(max_examples=30)
@given(TABLES, st.sampled_from(STRATEGIES[:4]))
def test_any_tables_give_numbers_or_our_own_error(rows, strategy):
    try:
        fit = of_rows(*rows).fit(strategy)
    except (mf.DataError, mf.NotApplicableError):
        return
    assert not fit.tidy()[["estimate", "conf_low", "conf_high"]].isna().any(axis=None)
    assert " nan" not in str(fit.summary())


@settings(max_examples=5)
@given(st.permutations(range(10)))
def test_row_order_and_swapping_the_sides(order):
    table = mf.datasets.telomerase()
    mirrored = mf.MetaModel("accuracy(tn, fn, fp, tp) ~ 1", table.iloc[order]).fit()
    expected = mf.MetaModel(FORMULA, table).fit()["sensitivity"].conf_int()
    assert mirrored["specificity"].conf_int() == pytest.approx(expected, abs=1e-5)


def test_a_study_with_one_side_counts_for_it():
    rows = [(20, 5, 4, 50), (30, 9, 9, 41), (12, 2, 1, 33)]
    for extra in ((0, 30, 0, 30), (None, 30, None, 30)):
        fewer, more = (of_rows(*each).fit(mf.Bayes()) for each in (rows, [*rows, extra]))
        assert more["sensitivity"].conf_int() == fewer["sensitivity"].conf_int()
        assert more["specificity"].estimate < fewer["specificity"].estimate
        assert "specificity alone" in more.warnings[0]


def test_swapped_columns_and_totals():
    table = mf.datasets.telomerase()
    for formula, frame, code in (
        ("accuracy(tp, fn, fp, tn) ~ 1", table, "swapped-columns"),
        ("accuracy(b, a, d, c) ~ 1", table.set_axis(["study", *"abcd"], axis=1), "swapped-columns"),
        (FORMULA, pd.concat([table, table[:1].assign(study="Total")]), "total-row"),
    ):
        data = mf.MetaModel(formula, frame).data
        assert ([each.code for each in data.warnings], data.k) == ([code], 10)


def test_the_curve_spans_only_what_was_seen_and_the_forests_are_legible():
    fit = published("iqcode").fit()
    lines = {line.get_label(): line for line in fit.plot("roc").axes[0].lines}
    seen, x = fit.study_table()["specificity"], lines["Summary curve"].get_xdata()
    assert (x.min(), x.max()) == (seen.min(), seen.max())
    assert overlapping_texts(published("both").fit().plot()) == []


def test_the_command(tmp_path, capsys):
    mf.datasets.telomerase().to_csv(path := tmp_path / "tests.csv", index=False)
    flags = ["--prevalence", "0.2", "--small-studies", "--report", str(tmp_path / "r.docx")]
    assert main([str(path), FORMULA, *flags]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("diagnostic odds ratio", "True positives", "Deeks"))
