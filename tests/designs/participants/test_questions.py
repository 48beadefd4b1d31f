"""Subgroups' effects, interactions, joint tests and likelihoods: against R and by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from tests.designs.participants.trials import OUTCOMES, TABLE, model_of, words
from tests.support import reference

R = reference("participants_questions")
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
LIKELIHOODS = {
    "slope": "C(trial) + age + treated + (0 + treated | trial)",
    "own": "C(trial) + C(trial):age + treated + (0 + treated | trial)",
    "both": "age + treated + (1 + treated | trial)",
    "intercept": "age + treated + (1 | trial)",
    "unadjusted": "C(trial) + treated + (0 + treated | trial)",
}


def linear(case):
    return mf.MetaModel(f"y ~ {LIKELIHOODS[case]}", TABLE, treatment="treated")


@pytest.mark.parametrize("left", OUTCOMES)
@pytest.mark.parametrize("strategy", [None, mf.HartungKnapp()])
def test_a_modifier_of_whole_trials_is_a_meta_regression(left, strategy):
    own = model_of(left, " + age").two_stage().data
    table = own.frame.assign(y=own.y, v=own.v)
    expected = mf.MetaModel("effect(y, var=v) ~ drug", table).fit(strategy)
    model = model_of(left, " + age + treated:drug")
    new = {"drug": ["A", "B"]}
    limits = ["estimate", "conf_low", "conf_high"]
    wanted = own.scale.to_natural(expected.predict(new)[limits].to_numpy())
    fit = model.fit(strategy and mf.ByTrial(strategy))
    for each in (fit, model.two_stage().fit(strategy)):
        assert each.predict(new)[limits].to_numpy() == pytest.approx(wanted, rel=1e-5)
    assert fit.means("drug")["B"].conf_int() == pytest.approx(wanted[1, 1:], rel=1e-5)
    assert fit["treated:drug[T.B]"].pvalue() == pytest.approx(expected["drug[T.B]"].pvalue())


@pytest.mark.parametrize("left", OUTCOMES)
def test_a_groups_effect_is_that_of_its_own_participants(left):
    terms = " * band" if left != OUTCOMES[2] else " + band + treated:band"
    fit = model_of(left, terms).fit(mf.ByTrial(mf.Wald()))
    alone = model_of(left, table=TABLE[TABLE["band"] == "c"]).data.study_effects()[0]
    weights = fit.means("band")["c"].target.contrast[fit.data.modifiers.positions]
    found = np.array([own.estimate for own in fit.data.effects_of(weights)])
    if left == "y":
        assert found == pytest.approx(alone)
    # The groups share a trial's baseline hazard, and Firth's penalty where one needs it.
    assert np.corrcoef(found, alone)[0, 1] > 0.9
    assert fit.pairwise("band")["c vs a"].pvalue() == fit["treated:band[T.c]"].pvalue()


@settings(max_examples=3)
@given(st.permutations([*"abc"]))
def test_the_joint_test_ignores_the_reference_group(order):
    recoded = TABLE.assign(band=pd.Categorical(TABLE["band"], order))
    strategy = mf.ByTrial(mf.HartungKnapp())
    tests = [model_of("y", " * band", each).fit(strategy).omnibus for each in (TABLE, recoded)]
    assert tests[0].df == 2 and tests[1].p_value == pytest.approx(tests[0].p_value)


def confounded(seed):
    """The effect rises with a trial's mean age, and within trials not at all."""
    rng = np.random.default_rng(seed)
    trial = np.repeat(np.arange(8), 200)
    table = pd.DataFrame({"trial": trial, "treated": rng.integers(2, size=len(trial))})
    table["age"] = rng.normal(40 + 5 * trial, 1)
    return table.assign(y=rng.normal(0.5 * trial * table["treated"], 0.5))


@pytest.mark.parametrize("strategy", [None, mf.Satterthwaite()])
def test_a_plain_product_is_the_interaction_within_trials(strategy):
    table = confounded(0)
    plain = model_of("y", " * age", table).fit(strategy)["treated:age"]
    split = model_of("y", " * within(age) + treated:across(age)", table).fit(strategy)
    assert plain.conf_int() == pytest.approx(split["treated:within(age)"].conf_int(), rel=1e-4)
    mixed = model_of("y", " * mixed(age)", table).fit(mf.Satterthwaite())["treated:mixed(age)"]
    assert plain.conf_int()[0] < 0 < plain.conf_int()[1]
    assert mixed.estimate == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("left", OUTCOMES)
def test_a_formulas_interaction_equals_each_trials_own(left):
    formula = model_of(left, " * within(age)").fit()["treated:within(age)"]
    assert formula.conf_int() == pytest.approx(model_of(left).interaction("age").fit().conf_int())


@pytest.mark.parametrize("left", ["y", "died"])
def test_an_interaction_takes_any_unit_and_any_label(left):
    plain = model_of(left).interaction("age").fit(mf.Wald())
    tiny = model_of(left, table=TABLE.assign(age=TABLE["age"] * 1e-6)).interaction("age")
    assert tiny.fit(mf.Wald()).params.iloc[0] * 1e-6 == pytest.approx(
        plain.params.iloc[0], rel=1e-5
    )
    odd = TABLE.assign(band=TABLE["band"].replace({"a": "5'6\" or less", "b": "`b` \\"}))
    found = model_of(left, table=odd).interaction("band").fit(mf.Wald())
    expected = model_of(left).interaction("band").fit(mf.Wald())["c vs a"]
    assert found["c vs 5'6\" or less"].estimate == pytest.approx(expected.estimate)


def test_an_interaction_with_an_expression():
    found = model_of("y").interaction("log(age)").data.y
    logged = model_of("y", table=TABLE.assign(age=np.log(TABLE["age"]))).interaction("age")
    assert found == pytest.approx(logged.data.y)


def test_a_spline_finds_a_bend_that_a_line_misses():
    table = confounded(1)
    table["age"] = np.random.default_rng(1).uniform(40, 60, len(table))
    table["y"] += table["treated"] * (((table["age"] - 50) / 5) ** 2 - 0.5 * table["trial"])
    model = model_of("y", " + age", table)
    strategy = mf.HartungKnapp()
    fit = model.interaction("bs(age, df=3)").fit(strategy)
    assert fit.omnibus.df == 3 and fit.omnibus.p_value < 1e-4
    assert fit.predict({"age": [42, 50]})["estimate"].tolist() == pytest.approx([2.56, 0], abs=0.2)
    axes = fit.plot("interaction").axes[0]
    band = pd.DataFrame(axes.collections[0].get_paths()[0].vertices).groupby(0)[1].agg(np.ptp)
    assert band.min() > 0.05 and axes.get_ylabel() == "Mean difference"
    assert "Simes" in words(fit)


def test_one_stage_subgroups_and_joint_tests_equal_lmertests():
    fit = model_of("y", " * mixed(band)").fit(mf.Satterthwaite())
    test = fit.omnibus
    assert (test.statistic, test.df_residual, test.p_value) == pytest.approx(R["joint"], rel=1e-4)
    group = fit.means("band")["c"]
    assert (group.estimate, group.bse.iloc[0], group.df) == pytest.approx(R["in_c"], rel=1e-5)


@pytest.mark.parametrize("case", LIKELIHOODS)
def test_likelihoods_equal_lme4s(case):
    restricted, full = (linear(case).fit(mf.Wald(tau2)) for tau2 in ("REML", "ML"))
    found = restricted.llf, restricted.aic, full.llf, full.bic
    assert found == pytest.approx(R["likelihoods"][case], abs=1e-5)


def test_likelihood_ratio_tests_of_terms_and_of_variances():
    known = R["likelihoods"]
    test = linear("slope").fit().anova(linear("unadjusted").fit())
    assert test["statistic"][0] == pytest.approx(2 * (known["slope"][2] - known["unadjusted"][2]))
    test = linear("both").fit(mf.Wald()).anova(linear("intercept").fit(mf.Wald()))
    assert test["statistic"][0] == pytest.approx(2 * (known["both"][0] - known["intercept"][0]))
    with pytest.raises(mf.NotApplicableError, match="tau2='ML'"):
        linear("slope").fit(mf.Wald()).anova(linear("unadjusted").fit(mf.Wald()))


def test_events_likelihoods_and_subgroups_equal_rs():
    common = mf.Wald(tau2=0)
    fit = model_of(OUTCOMES[2], " + treated:drug").fit(common)
    group = fit.means("drug")["B"]
    ratio = fit.anova(model_of(OUTCOMES[2]).fit(common))["statistic"][0]
    found = group.params.iloc[0], group.bse.iloc[0], fit.llf, fit.bic, ratio
    assert found == pytest.approx(R["cox"], abs=1e-5)
    fit = model_of("died", " + age").fit(common)
    assert (fit.llf, fit.aic) == pytest.approx(R["logistic"], abs=1e-5)


@pytest.mark.parametrize("left", OUTCOMES)
def test_a_product_with_a_feature_of_trials_needs_no_main_effect(left):
    product, plain = (model_of(left, terms).fit() for terms in (" * drug", " + treated:drug"))
    assert product.means("drug")["B"].conf_int() == plain.means("drug")["B"].conf_int()
    assert "Effect given at: drug = A" in words(product)


def test_the_reference_group_is_named():
    model = model_of("y", " * relevel(factor(band), ref='b')")
    assert "Effect given at: band = b" in words(model.fit(mf.Wald()))


def test_an_interaction_without_its_covariate_is_doubted():
    doubt = "'band' enters only with the treatment"
    with pytest.warns(mf.MetaframeWarning, match=doubt):
        model_of("y", " + treated:band")
    assert doubt not in str(model_of("y", " * band").data.warnings)


@pytest.mark.parametrize("strategy", [None, mf.HartungKnapp()])
def test_trials_residuals_are_never_taken_for_those_of_people(strategy):
    fit = model_of("died").fit(strategy)
    assert tuple(fit.resid.index) == tuple(fit.fittedvalues.index) == fit.data.labels


def test_the_remedy_for_a_missing_modifier_is_an_interaction():
    model = model_of("y", " + band")
    with pytest.raises(mf.MetaframeError, match=r"treated \* band"):
        model.fit().means("band")
    with pytest.raises(mf.MetaframeError, match=r"treated \* band"):
        model.subgroups("band")


@pytest.mark.parametrize("left", OUTCOMES)
def test_an_interaction_shows_the_trials_own_interactions(left):
    found = model_of(left, " * age").fit()["treated:age"]
    alone = model_of(left, " + age").interaction("age").fit()
    columns = ["estimate", "conf_low", "conf_high", "weight"]
    assert np.allclose(found.study_table()[columns], alone.study_table()[columns], rtol=1e-5)
    assert found.heterogeneity.q == pytest.approx(alone.heterogeneity.q, rel=1e-5)
    tests = [fit.small_study_test("egger").tidy()["p_value"][0] for fit in (found, alone)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-5)


def test_a_cumulative_analysis_starts_from_the_first_trials_own_effect():
    fit = model_of("y").fit()
    first = fit.cumulative("trial").tidy().iloc[0]
    assert first["conf_low"] == pytest.approx(fit.study_table()["conf_low"][0])
