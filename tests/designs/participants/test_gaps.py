"""Participant data as trials supply them: with gaps, in clusters, or only as a published result."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metaframe as mf
from tests.designs.participants.trials import OUTCOMES, TABLE, model_of, words
from tests.support import reference

R = reference("participants_questions")
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
GROUPED = "z ~ C(trial) + age + {0} + (0 + {0} | trial) + (1 | trial:site)"


def with_gaps(*columns, share=0.25):
    rng = np.random.default_rng(0)
    return TABLE.assign(**{c: TABLE[c].mask(rng.random(len(TABLE)) < share) for c in columns})


def imputed(left, terms, table, **options):
    return model_of(left, terms, table, missing="impute", **{"imputations": 4, **options})


def test_gaps_are_shown_by_trial_and_arm():
    table = with_gaps("y")
    arm = table.query("trial == 2 and treated == 1")["y"]
    for model in (model_of("y", table=table), imputed("y", "", table)):
        assert f"{arm.isna().sum()}/{len(arm)} in arm 1" in words(model.fit(mf.Wald()))


@pytest.mark.parametrize("left", OUTCOMES)
def test_imputation_keeps_everyone_and_every_observed_value(left):
    table = with_gaps("y", "died", "age", "band")
    model = imputed(left, " + age + band", table)
    assert model.data.n_participants == len(TABLE)
    for one in model.data.completions:
        assert one.filled["age"][table["age"].notna()].equals(table["age"].dropna())
        for trial, ages in one.filled.groupby("trial")["age"]:
            assert set(ages) <= set(table["age"][table["trial"] == trial])
    complete = model_of(left, " + age + band").fit()
    low, high = model.fit().conf_int()
    assert low < complete.estimate < high
    assert len(model.fit(mf.HartungKnapp()).leave_one_out().tidy().dropna(subset="estimate")) == 6


def test_imputation_within_arms_removes_the_bias_of_complete_cases():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"trial": np.arange(6000) % 3, "treated": np.arange(6000) % 2})
    table["x"] = rng.normal(size=6000)
    y = rng.normal(table["treated"] * table["x"], 0.5)
    table["y"] = np.where(rng.random(6000) < stats.norm.cdf(table["x"] - 0.7), np.nan, y)
    strategy = mf.ByTrial(mf.Wald(tau2=0))
    assert model_of("y", " + x", table).fit(strategy).estimate < -0.25
    assert imputed("y", " + x", table).fit(strategy).estimate == pytest.approx(0, abs=0.07)


def test_a_seed_gives_the_same_imputations_on_any_thread():
    def outcomes(seed):
        model = imputed("y", " + age", with_gaps("y", "age"), seed=seed, imputations=2)
        return [one.y.tolist() for one in model.data.completions]

    with ThreadPoolExecutor(3) as threads:
        first, again, other = threads.map(outcomes, [1, 1, 2])
    assert first == again == outcomes(1) != other


def test_a_covariate_that_a_trial_lacks_is_left_out_of_that_trial_only():
    table = TABLE.assign(age=TABLE["age"].where(TABLE["trial"] != 4))
    expected = model_of("y", " + age").two_stage().data.y.copy()
    expected[3] = model_of("y").two_stage().data.y[3]
    for terms in (" + age", " + C(trial):age"):
        assert imputed("y", terms, table).two_stage().data.y == pytest.approx(expected)
    assert imputed("y", " * age", table).data.k == 5


def test_an_interaction_must_have_been_in_the_imputation():
    with pytest.raises(mf.OptionError, match=r"Add \+ age"):
        imputed("y", "", with_gaps("y")).interaction("age")
    assert imputed("y", " + age", with_gaps("y", "age")).interaction("age").data.k == 6


def test_pool_follows_rubins_rules_as_the_one_stage_fit_of_imputed_data_does():
    model = imputed("y", " + age", with_gaps("y"))
    tables = [TABLE.assign(y=one.y) for one in model.data.completions]
    fits = [model_of("y", " + age", table).fit(mf.Wald()) for table in tables]
    estimates = np.array([fit.params["treated"] for fit in fits])
    between = 1.25 * estimates.var(ddof=1)
    total = np.mean([fit.bse["treated"] ** 2 for fit in fits]) + between
    expected = stats.t.interval(0.95, 3 * (total / between) ** 2, estimates.mean(), total**0.5)
    for pooled in (mf.pool(fits), model.fit(mf.Wald())):
        assert pooled.conf_int() == pytest.approx(expected, rel=1e-5)
        assert pooled.params["age"] == pytest.approx(np.mean([fit.params["age"] for fit in fits]))


def test_pool_takes_the_default_and_refuses_unlike_fits():
    fit = model_of("y").fit()
    assert mf.pool([fit, fit]).conf_int() == pytest.approx(fit.conf_int(), abs=1e-5)
    moved = model_of("y", table=TABLE.assign(y=TABLE["y"] + TABLE["treated"])).fit()
    pooled = mf.pool([fit, moved])
    assert pooled.estimate == pytest.approx(fit.estimate + 0.5)
    assert np.ptp(pooled.conf_int()) > np.ptp(fit.conf_int()) + 1
    assert "Rubin" in pooled.method_name and "2 imputed" in words(pooled)
    with pytest.raises(mf.NotApplicableError, match="formula"):
        mf.pool([fit, model_of("y", " + age").fit()])


@pytest.mark.parametrize(("case", "arm"), [("clusters", "assigned"), ("within_sites", "treated")])
def test_each_trials_mixed_model_equals_lmers(case, arm):
    model = mf.MetaModel(GROUPED.format(arm), TABLE)
    own = model.two_stage().data
    assert np.c_[own.y, own.v**0.5] == pytest.approx(np.array(R[case]), abs=1e-4)
    assert "groups by 'site'" in words(model.fit())
    with pytest.raises(mf.NotApplicableError, match="ByTrial"):
        model.fit(mf.KenwardRoger())


def test_a_trial_without_clusters_may_leave_their_column_empty():
    table = with_gaps("z").assign(site=TABLE["site"].where(TABLE["trial"] > 3))
    own = mf.MetaModel(GROUPED.format("assigned"), table.assign(z=TABLE["z"])).two_stage().data
    plain = mf.MetaModel(GROUPED.format("assigned").removesuffix(" + (1 | trial:site)"), TABLE)
    assert own.v[:3] == pytest.approx(plain.two_stage().data.v[:3])
    assert own.v[3:] ** 0.5 == pytest.approx(np.array(R["clusters"])[3:, 1], abs=1e-4)
    # With gaps in the outcome alone, the mixed model of the observed rows is right too.
    observed = mf.MetaModel(GROUPED.format("assigned"), table).two_stage().data
    filled = mf.MetaModel(GROUPED.format("assigned"), table, missing="impute").two_stage().data
    assert (abs(filled.y - observed.y) < 0.5 * observed.v**0.5).all()
    assert (filled.v > own.v).all()


@pytest.mark.parametrize("left", OUTCOMES)
def test_combining_participants_with_published_results_equals_having_them_all(left):
    whole = model_of(left).two_stage()
    published = mf.MetaModel(whole.formula, whole.data.source.iloc[3:])
    own = model_of(left, table=TABLE[TABLE["trial"] <= 3])
    both = mf.combine({"participants": own, "published": published})
    assert both.data.frame["source"].tolist() == ["participants"] * 3 + ["published"] * 3
    assert both.fit(mf.Wald()).conf_int() == pytest.approx(whole.fit(mf.Wald()).conf_int())
    assert both.data.measure_label == whole.data.measure_label
    groups = both.subgroups("source", mf.Wald())
    first, second = (each.fit(mf.Wald()) for each in (own.two_stage(), published))
    variance = first.bse.iloc[0] ** 2 + second.bse.iloc[0] ** 2
    expected = (first.params.iloc[0] - second.params.iloc[0]) ** 2 / variance
    assert groups.test.statistic == pytest.approx(expected)


def test_combine_refuses_other_measures_and_a_study_counted_twice():
    with pytest.raises(mf.DataError, match="not estimate the same"):
        mf.combine({"odds": model_of("died"), "hazards": model_of(OUTCOMES[2])})
    with pytest.raises(mf.DataError, match="counted twice"):
        mf.combine({"one": model_of("y"), "other": model_of("y", " + age")})


def test_a_trials_imputations_do_not_depend_on_the_other_trials():
    table = with_gaps("y", "age")
    whole = imputed("y", " + age", table)
    alone = imputed("y", " + age", table.query("drug == 'B'")).fit().conf_int()
    assert whole.subgroups("drug").groups["B"].conf_int() == pytest.approx(alone)


def test_an_effect_in_one_subgroup_is_not_combined_with_whole_trials():
    published = mf.MetaModel("effect(y, se=se) ~ 1", {"study": ["X"], "y": [0.2], "se": [0.1]})
    with pytest.raises(mf.MetaframeError, match="effect at band = a"):
        mf.combine({"own": model_of("y", " * band"), "published": published})
    assert mf.combine({"own": model_of("y", " * within(age)"), "other": published}).data.k == 7


def test_estimates_from_imputations_or_clusters_are_not_called_exact():
    for model in (
        imputed("y", "", with_gaps("y")),
        mf.MetaModel(GROUPED.format("assigned"), TABLE),
    ):
        assert model.two_stage().fit().guarantee == "approximate"
