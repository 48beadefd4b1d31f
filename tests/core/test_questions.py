"""Contrasts, means, pairs and the comparison of models, against metafor."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import metaframe as mf
from tests.moderator_support import estimator, latitude_estimates, latitude_model
from tests.support import overlapping_texts, reference

METAFOR = reference("questions")
STRATEGIES = {"z": mf.Wald(), "knha": mf.HartungKnapp()}
BOTH = "latitude + allocation"


def assert_rows(result, expected):
    table = result.tidy()
    for column, values in expected.items():
        assert table[column].tolist() == approx(values, rel=1e-6), column


@pytest.mark.parametrize("test", STRATEGIES)
def test_means_pairs_and_contrasts_equal_metafors(test):
    fit, expected = latitude_model(BOTH).fit(STRATEGIES[test]), METAFOR[test]
    assert_rows(fit.means("allocation"), expected["means"])
    pairs = fit.pairwise("allocation", adjust="holm")
    assert_rows(pairs, {**expected["pairs"], "p_adjusted": expected["holm"]})
    assert pairs.targets == (
        "random vs alternate",
        "systematic vs alternate",
        "systematic vs random",
    )
    weights = {"latitude": 10, "allocation[T.random]": 1, "allocation[T.systematic]": -0.5}
    assert_rows(fit.contrast(weights), expected["contrast"])
    assert pairs["random vs alternate"].estimate == approx(np.exp(expected["pairs"]["estimate"][0]))


@pytest.mark.parametrize("test", STRATEGIES)
def test_a_joint_test_of_chosen_terms_equals_metafors(test):
    fit = latitude_model("latitude + year + allocation").fit(STRATEGIES[test])
    (row,) = fit.anova(terms=["year", "allocation"]).itertuples()
    assert (row.statistic, row.p_value, row.df) == approx((*METAFOR[test]["joint"], 3), rel=1e-6)


@pytest.mark.parametrize("method", METAFOR["criteria"])
def test_likelihoods_and_criteria_equal_metafors(method):
    fit = latitude_model("latitude").fit(mf.Wald(estimator(method)))
    assert [fit.llf, fit.aic, fit.bic] == approx(METAFOR["criteria"][method], rel=1e-7)


@pytest.mark.parametrize(
    ("case", "right", "larger", "smaller"),
    [
        ("terms", BOTH, mf.Wald("ML"), mf.Wald("ML")),
        ("terms", BOTH, None, None),
        ("variance", "latitude", mf.Wald(), mf.Wald(0)),
        ("variance_ml", "latitude", mf.Wald("ML"), mf.Wald(0)),
    ],
)
def test_likelihood_ratio_tests_equal_metafors_in_either_order(case, right, larger, smaller):
    fits = latitude_estimates(right).fit(larger), latitude_estimates("latitude").fit(smaller)
    for first, second in (fits, fits[::-1]):
        (row,) = first.anova(second).itertuples()
        assert [row.statistic, row.p_value] == approx(METAFOR["ratio"][case], rel=1e-6)


def test_likelihoods_that_cannot_be_compared_are_refused():
    ml, model = mf.Wald("ML"), latitude_model("latitude")
    with pytest.raises(mf.NotApplicableError, match="different fixed terms"):
        model.fit(mf.Wald()).anova(latitude_model().fit(mf.Wald()))
    with pytest.raises(mf.NotApplicableError, match="different rows"):
        model.fit(ml).anova(latitude_model().where("year > 1950").fit(ml))
    with pytest.raises(mf.NotApplicableError, match="special case"):
        model.fit(ml).anova(latitude_model("allocation").fit(ml))
    with pytest.raises(mf.NotApplicableError, match="One fit is by REML"):
        model.fit(ml).anova(model.fit(mf.Wald()))
    with pytest.raises(mf.ArgumentTypeError, match="terms="):
        model.fit(ml).anova(["latitude"])


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
@pytest.mark.parametrize(
    "strategy",
    [
        None,
        mf.Wald(),
        mf.Robust(),
        mf.InformedBayes(),
        mf.Bayes(tau_prior="reference"),
        mf.GLMM(),
        mf.GLMM("profile"),
        mf.Permutation(n=300),
    ],
    ids=lambda strategy: strategy.label if strategy else "default",
)
def test_a_pair_is_the_coefficient_of_the_model_with_that_reference(strategy):
    pair = latitude_model("allocation").fit(strategy).pairwise("allocation")["systematic vs random"]
    renamed = latitude_model("g", g=lambda d: d["allocation"].replace("random", "_first"))
    coefficient = renamed.fit(strategy)["g[T.systematic]"]
    assert np.log(pair.estimate) == approx(coefficient.estimate, abs=2e-3)
    # A permutation or a calibration draws afresh for another coding.
    slack = 0.25 if isinstance(strategy, mf.Permutation) else 0.01
    assert np.log(pair.conf_int()) == approx(coefficient.conf_int(), abs=slack)


@given(st.floats(-5, 5).filter(lambda x: abs(x) > 0.01), st.floats(10, 55))
def test_a_contrast_scales_and_agrees_with_a_prediction(factor, latitude):
    fit = latitude_model("latitude").fit(mf.HartungKnapp())
    scaled = fit.contrast({"Intercept": factor, "latitude": factor * latitude})
    row = fit.predict({"latitude": latitude}).iloc[0]
    expected = sorted(factor * np.log([row.conf_low, row.conf_high]))
    assert scaled.conf_int() == approx(expected)


def test_results_are_ordinary_ones():
    fit = latitude_model(BOTH).fit(mf.Wald())
    means = pickle.loads(pickle.dumps(fit.means("allocation")))
    assert "systematic" in str(means.summary())
    assert means.to_csv().count("\n") == 4
    assert overlapping_texts(means.plot()) == []
    without = latitude_model(BOTH).where("year != 1948").fit(mf.Wald()).means("allocation")
    assert means["random"].leave_one_out().tidy()["estimate"][0] == approx(
        without["random"].estimate
    )


def test_bad_questions_are_refused():
    fit = latitude_model(BOTH).fit(mf.Wald())
    with pytest.raises(mf.NotApplicableError, match="predict"):
        fit.means("latitude")
    with pytest.raises(mf.OptionError, match="'latitude' or 'allocation'"):
        fit.means("year")
    with pytest.raises(mf.OptionError, match="Did you mean 'latitude'"):
        fit.contrast({"lattitude": 1})
    with pytest.raises(mf.OptionError, match="not 0"):
        fit.contrast({"latitude": 0})
    with pytest.raises(mf.OptionError, match="terms='year'"):
        fit.anova(terms=["year"])
    with pytest.raises(mf.NotApplicableError, match="subgroups"):
        latitude_model().fit(mf.Wald()).pairwise("allocation")


def test_a_borrowed_result_names_its_method():
    fit = latitude_estimates(BOTH).fit()
    assert fit.rests_on("prediction_interval") == fit.predict()["pred_method"][0]
    assert fit.rests_on("omnibus") == fit.omnibus.method == "Reference posterior"
    assert fit.rests_on("shrunken_estimates") == fit.shrunken_estimates()["method"][0]
    assert fit.r2 == latitude_estimates(BOTH).fit(mf.HartungKnapp()).r2
    assert "Hartung–Knapp" in fit.rests_on("r2")
    assert fit.anova()["p_value"][0] == approx(fit["latitude"].pvalue())


def test_values_by_row_are_indexed_as_the_table_is():
    table = mf.datasets.bcg_latitude().set_axis(range(100, 113))
    fit = mf.MetaModel(latitude_model("latitude").formula, table).fit(mf.Wald())
    added = table.assign(r=fit.resid, f=fit.fittedvalues, p=fit.predict()["estimate"])
    assert np.exp(added["f"]).tolist() == approx(added["p"].tolist())
    assert (added["r"] + added["f"]).tolist() == approx(fit.data.y)


@pytest.fixture(scope="module")
def by_allocation():
    left = "risk_ratio(events_treat, n_treat, events_control, n_control)"
    model = mf.MetaModel(f"{left} ~ C(allocation) + latitude", mf.datasets.bcg_latitude())
    return model.fit(mf.Wald())


def test_a_pair_can_be_asked_for_in_either_order(by_allocation):
    pairs = by_allocation.pairwise("allocation")
    low, high = pairs["random vs alternate"].conf_int()
    assert pairs["alternate vs random"].conf_int() == pytest.approx((1 / high, 1 / low))


def test_a_term_and_its_column_are_both_understood(by_allocation):
    assert by_allocation.anova(terms=["allocation"])["term"].tolist() == ["C(allocation)"]
    assert by_allocation.means("C(allocation)").targets == by_allocation.means("allocation").targets


def test_printed_answers_say_how_they_were_made(by_allocation):
    assert "Averaged over: latitude" in str(by_allocation.means("allocation").summary())
    assert "Holm" in str(by_allocation.pairwise("allocation", adjust="holm"))
    assert "on the log scale" in str(by_allocation.contrast({"latitude": 10}))


def test_default_fits_of_counts_compare_across_random_terms():
    left = "risk_ratio(events_treat, n_treat, events_control, n_control) ~ allocation"
    shared, apart = (
        mf.MetaModel(left + random, mf.datasets.bcg_latitude())
        for random in ("", " + (0 + allocation || study)")
    )
    named = apart.fit(mf.Wald("ML")).anova(shared.fit(mf.Wald("ML")))
    default = apart.fit()
    assert default.anova(shared.fit())["p_value"][0] == pytest.approx(named["p_value"][0])
    assert default.heterogeneity.q == pytest.approx(shared.fit(mf.Wald()).heterogeneity.q)


def test_every_coefficient_is_shown_under_other_assumptions():
    fit = latitude_estimates(BOTH).fit()
    others = str(fit.summary()).split("Under other assumptions")[1].split("\n\n")[0]
    assert all(name in others for name in fit.targets[1:])
