"""Means, contrasts, likelihoods and variances by group, against metafor's rma.mv."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import metaframe as mf
from tests.cluster_support import assink, berkey_blocks, model, quiet_fit, random_table, table
from tests.support import reference

R = reference("cluster_questions")
CLOSE = {"rtol": 0, "atol": 1e-5}


@pytest.fixture(scope="module")
def full():
    return assink("deltype + year").fit(mf.Wald())


def criteria(fit):
    return [fit.llf, fit.aic, fit.bic]


def ratio(first, second):
    return first.anova(second).loc[0, ["statistic", "df", "p_value"]].tolist()


def allocation():
    bcg = table("bcg")
    return bcg.assign(random=np.where(bcg["alloc"] == "random", "random", "other"))


def test_means_and_their_predictions(full):
    means = full.means("deltype")
    found = means.tidy()[["estimate", "std_error", "conf_low", "conf_high"]]
    new = [means[name].prediction_interval() for name in means.targets]
    assert_allclose(np.hstack([found, new]), R["means"], **CLOSE)


def test_pairs_contrasts_and_joint_tests(full):
    pairs = full.pairwise("deltype").tidy()
    assert_allclose(pairs[["estimate", "std_error", "p_value"]], R["pairs"], **CLOSE)
    last = full.contrast({"deltype[T.overt]": 1, "deltype[T.general]": -1})
    assert_allclose([last.estimate, last.pvalue()], R["pairs"][2][::2], **CLOSE)
    joint = full.anova(terms=["deltype"]).loc[0, ["statistic", "p_value"]].tolist()
    assert_allclose(joint, R["joint"], **CLOSE)


def test_information_criteria(full):
    assert_allclose(criteria(full), R["reml"], **CLOSE)
    for strategy in mf.Wald("ML"), None:
        assert_allclose(criteria(assink("deltype + year").fit(strategy)), R["ml"], **CLOSE)


@pytest.mark.parametrize("strategy", [mf.Wald("ML"), None], ids=repr)
def test_the_likelihood_ratio_of_moderators(strategy):
    found = ratio(assink("deltype + year").fit(strategy), assink().fit(strategy))
    assert_allclose(found, R["moderators"], **CLOSE)


def test_the_likelihood_ratio_of_a_variance_and_of_a_correlation():
    flat = quiet_fit(model("1", table("assink").drop(columns="study")), mf.Wald())
    assert_allclose(ratio(assink(rho=None).fit(mf.Wald()), flat), R["component"], **CLOSE)
    fits = [
        model(
            f"0 + outcome + (0 + outcome {bars} trial)", table("berkey"), covariance=berkey_blocks()
        ).fit(mf.Wald())
        for bars in ("|", "||")
    ]
    assert_allclose(ratio(*fits), R["correlation"], **CLOSE)
    tests = fits[0].variance_components[["statistic", "p_value"]]
    assert_allclose(tests, [[np.nan] * 2, [np.nan] * 2, R["correlation"][::2]], **CLOSE)


def test_each_level_is_tested_against_the_model_without_it():
    tests = assink().fit().variance_components[["statistic", "p_value"]]
    assert_allclose(tests, np.array(R["each_level"])[:, ::2], **CLOSE)


def test_likelihoods_that_do_not_compare_are_refused(full):
    with pytest.raises(mf.NotApplicableError, match="different fixed terms"):
        full.anova(assink().fit(mf.Wald()))
    with pytest.raises(mf.NotApplicableError, match="cannot be compared"):
        assink("year").fit().anova(assink(rho=0.2).fit())
    frame = random_table(1)
    fits = [model(f"1 + (1 | {term})", frame).fit() for term in ("paper/sample", "outcome")]
    with pytest.raises(mf.NotApplicableError, match="special case"):
        fits[0].anova(fits[1])


@pytest.mark.parametrize("strategy", [mf.Wald(), None], ids=repr)
def test_r2_and_shrunken_estimates(strategy):
    fit = assink("deltype + year").fit(strategy)
    assert fit.r2 == pytest.approx(R["r2"], abs=1e-4)
    assert_allclose(fit.shrunken_estimates()["estimate"], R["shrunken"], **CLOSE)


def test_a_variance_for_each_subgroup_of_independent_studies():
    expected = R["by_allocation"]
    fit = model("random + (0 + random || trial)", allocation()).fit(mf.Wald())
    assert_allclose([fit.params, fit.bse], [expected["estimate"], expected["se"]], **CLOSE)
    assert_allclose(fit.variance_components["estimate"], expected["variances"], **CLOSE)
    assert_allclose(criteria(fit), expected["criteria"], **CLOSE)
    shared = model("random", allocation()).fit(mf.Wald())
    assert_allclose(ratio(fit, shared), expected["ratio"], **CLOSE)
    for name, part in allocation().groupby("random"):
        alone = model("1", part).fit(mf.Wald())
        own = fit.means("random")[name]
        assert_allclose(own.prediction_interval(), alone.prediction_interval(), **CLOSE)


def test_variances_for_each_subgroup_at_two_levels():
    expected = R["by_status"]
    frame = table("assink").assign(row=range(100))
    right = "0 + C(pubstatus) + (0 + C(pubstatus) || study/row)"
    fit = model(right, frame, rho=0.6).fit(mf.Wald())
    assert_allclose([fit.params, fit.bse], [expected["estimate"], expected["se"]], **CLOSE)
    assert_allclose(fit._components.table(None)["estimate"], expected["variances"], **CLOSE)
    assert_allclose(criteria(fit), expected["criteria"], **CLOSE)


@pytest.mark.parametrize(
    "strategy",
    [None, mf.HartungKnapp(), mf.Robust(), mf.TwoStage(mf.Wald()), mf.InformedBayes(scale=1.0)],
    ids=repr,
)
def test_every_strategy_gives_the_means_and_pairs_of_its_other_coding(strategy):
    frame = random_table(3, clusters=12).assign(g=lambda d: np.array(["a", "b"])[d["paper"] % 2])
    fit = quiet_fit(model("g + (1 | paper)", frame, rho=0.4), strategy)
    cells = quiet_fit(model("0 + g + (1 | paper)", frame, rho=0.4), strategy)
    columns = ["estimate", "conf_low", "conf_high", "p_value"]
    assert_allclose(fit.means("g").tidy()[columns], cells.tidy()[columns], atol=1e-4)
    assert_allclose(cells.pairwise("g").tidy()[columns], fit.tidy()[columns][1:], atol=1e-4)
