"""Binary and time-to-event outcomes, and interactions: against R and by brute force."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import metaframe as mf
from metaframe.cli import main
from tests.support import reference

R = reference("events")
TABLE = pd.read_csv(Path(__file__).parents[2] / "reference" / "events.csv")
RIGHT = " ~ treated + C(trial) + (0 + treated | trial)"
SPLIT = "y ~ C(trial) + treated * within(age) + treated:across(age) + "
WITHIN = "treated:within(age)"
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def binary(table=TABLE, formula="died" + RIGHT, **options):
    return mf.MetaModel(formula, table, family="binomial", **options)


def survival(table=TABLE, right="treated + age + (0 + treated | trial)"):
    return mf.MetaModel(f"Surv(time, event) ~ {right}", table)


MODELS = {"y": lambda t: mf.MetaModel("y" + RIGHT, t), "died": binary, "time": survival}


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("plain", "C(trial) + (0 + treated | trial)"),
        ("adjusted", "age + C(trial) + (0 + treated | trial)"),
        ("intercept", "age + (1 | trial)"),
    ],
)
def test_the_logistic_model_equals_glmer(case, right):
    fit = binary(formula=f"died ~ treated + {right}").fit(mf.GLMM())
    found = fit.params["treated"], fit.bse["treated"], fit._model.variance
    assert found == pytest.approx(R["glmer"][case], abs=1e-3)


def test_a_profile_limit_has_the_p_value_of_its_level():
    fit = binary().fit(mf.GLMM("profile"))
    assert [fit.pvalue(limit) for limit in fit.conf_int()] == pytest.approx([0.05, 0.05], abs=1e-6)


def test_cox_models_equal_coxph():
    model = survival()
    data = model.two_stage().data
    assert np.c_[data.y, data.v**0.5] == pytest.approx(np.array(R["cox"]), abs=1e-6)
    for each in (model, survival(right="treated + age + strata(trial)")):
        fit = each.fit(mf.Wald(tau2=0))
        assert (fit.params["treated"], fit.bse["treated"]) == pytest.approx(
            R["stratified"], abs=1e-6
        )
    z = model.fit().proportional_hazards().tidy()["statistic"]
    assert (z**2).tolist() == pytest.approx(R["zph"], abs=1e-6)


@pytest.mark.parametrize("outcome", MODELS)
def test_each_trials_interaction_equals_rs(outcome):
    model = MODELS[outcome](TABLE).interaction("age")
    data = model.data
    expected = np.array(R["interactions"][outcome])
    # R's search wanders off where a trial's outcomes are separated.
    finite = expected[:, 1] < 100
    assert np.c_[data.y, data.v**0.5][finite] == pytest.approx(expected[finite], abs=1e-6)
    assert ("Firth" in " ".join(data.first_stage)) == (not finite.all())
    for strategy in (mf.ExactLikelihood(), mf.InformedBayes()):
        assert np.isfinite(model.fit(strategy).conf_int()).all()
    assert len(model.fit(mf.Wald()).plot("interaction").axes[0].lines) > data.k


@pytest.mark.parametrize(
    ("case", "random"), [("fixed", "treated"), ("random", f"treated + {WITHIN}"), ("alone", WITHIN)]
)
def test_one_stage_interactions_equal_lmer(case, random):
    model = mf.MetaModel(f"{SPLIT}(0 + {random} | trial)", TABLE)
    assert not model.data.warnings
    for name, strategy in (("satterthwaite", mf.Satterthwaite), ("kenward_roger", mf.KenwardRoger)):
        one, (estimate, error, df) = model.fit(strategy())[WITHIN], R["lmer"][case][name]
        assert (one.estimate, one.bse.iloc[0]) == pytest.approx((estimate, error), abs=1e-5)
        assert one.df == pytest.approx(df, rel=1e-3)


def test_the_permutation_test_reaches_an_interaction():
    model = mf.MetaModel(f"{SPLIT}(0 + treated + {WITHIN} | trial)", TABLE)
    permuted, t = (model.fit(each)[WITHIN] for each in (mf.Permutation(999), mf.KenwardRoger()))
    assert permuted.estimate == pytest.approx(t.estimate)
    assert np.ptp(permuted.conf_int()) == pytest.approx(np.ptp(t.conf_int()), rel=0.2)


def test_a_plain_interaction_is_shown_with_its_reference_value():
    fit = mf.MetaModel("y ~ C(trial) + treated * age + (0 + treated | trial)", TABLE).fit()
    assert codes(fit) == {"effect-outside-data"}
    for text in (str(fit.summary()), fit.to_csv(), fit.report()):
        assert "treated:age" in text
    assert "at age = 0" in fit.data.measure_label


@settings(max_examples=8)
@given(st.sampled_from([*MODELS]), st.integers(0, 99), st.floats(0.1, 10), st.floats(-99, 99))
def test_an_interaction_ignores_row_order_and_follows_its_units(outcome, seed, scale, shift):
    moved = TABLE.assign(age=TABLE["age"] * scale + shift + TABLE["trial"])
    moved = moved.sample(frac=1, random_state=seed)
    fits = [MODELS[outcome](each).interaction("age").fit(mf.Wald()) for each in (TABLE, moved)]
    assert fits[1].params.iloc[0] * scale == pytest.approx(fits[0].params.iloc[0], rel=1e-5)


def test_groups_as_covariates_and_trials_in_which_they_do_not_vary():
    table = TABLE.assign(band=pd.cut(TABLE["age"], [0, 50, 60, 200], labels=[*"abc"]).astype(str))
    table.loc[table["trial"] == 1, "band"] = "a"
    model = MODELS["y"](table)
    pair = model.interaction("band", ("c", "a"))
    assert "'band' does not vary in study '1'" in " ".join(pair.data.warnings)
    cells = table[table["trial"] == 3].groupby(["band", "treated"])["y"].mean()
    own = cells["c", 1] - cells["c", 0] - cells["a", 1] + cells["a", 0]
    assert pair.data.y[pair.data.labels.index("3")] == pytest.approx(own)
    assert model.interaction("band").fit(mf.ExactLikelihood()).targets == ("b vs a", "c vs a")
    with pytest.raises(mf.DataError, match="within any trial"):
        model.interaction("trial")


def test_without_covariates_every_method_for_counts_applies():
    counts = TABLE.groupby(["trial", "treated"])["died"].agg(["sum", "size"]).unstack()
    table = dict(zip(("e0", "e1", "n0", "n1"), counts.to_numpy().T, strict=True))
    for strategy in (mf.MantelHaenszel(), mf.Blaker(), mf.InformedBayes()):
        expected = mf.MetaModel("odds_ratio(e1, n1, e0, n0) ~ 1", table).fit(strategy).conf_int()
        assert binary().fit(strategy).conf_int() == pytest.approx(expected)


def test_an_arm_with_no_events_gets_firths_penalty():
    table = TABLE.assign(event=TABLE["event"] * ((TABLE["trial"] > 1) | (TABLE["treated"] == 0)))
    model, one = survival(table, "treated + (0 + treated | trial)"), table[table["trial"] == 1]
    likelihood = model.data.likelihood(one.index.to_numpy(), one[["treated"]].to_numpy(float))

    def loss(beta):
        found = likelihood(np.array([beta]))
        return -found.value - np.log(found.information[0, 0]) / 2

    best = optimize.minimize_scalar(loss, bounds=(-9, 0), method="bounded").x
    assert model.two_stage().data.y[0] == pytest.approx(best, abs=1e-4)
    assert "Firth" in str(model.fit().summary())


def test_separation_gives_a_one_sided_interval_and_a_warning():
    fit = binary(TABLE.assign(died=TABLE["died"] * (1 - TABLE["treated"]))).fit(mf.GLMM())
    assert fit.estimate == fit.conf_int()[0] == 0
    assert 0 < fit.conf_int()[1] < 0.1
    assert "separation" in codes(fit)


def test_a_trial_with_no_events_is_named_and_changes_nothing():
    table = TABLE.assign(died=TABLE["died"] * (TABLE["trial"] > 1))
    rest = binary(table[table["trial"] > 1])
    for strategy in (None, mf.GLMM()):
        fit = binary(table).fit(strategy)
        assert fit.conf_int() == pytest.approx(rest.fit(strategy).conf_int())
    assert "study '1' had no information" in " ".join(fit.notes())


@pytest.mark.parametrize(
    "words", [("no", "Yes"), (False, True), ("FALSE", "TRUE"), ("alive", "dead")]
)
def test_outcomes_in_words(words):
    fit = binary(TABLE.assign(died=[words[each] for each in TABLE["died"]])).fit()
    assert fit.estimate == pytest.approx(binary().fit().estimate)
    assert f"'died' is {words[1]}" in str(fit.summary())


def test_events_coded_1_and_2_and_odd_times():
    model = survival(TABLE.assign(event=TABLE["event"] + 1))
    assert codes(model.data) == {"event-guessed"}
    assert model.fit().estimate == pytest.approx(survival().fit().estimate)
    with pytest.raises(mf.DataError, match=r"\(died == 2\)"):
        binary(TABLE.assign(died=TABLE["died"] + 1))
    with pytest.raises(mf.DataError, match=r"'time' is negative.*'1'"):
        survival(TABLE.assign(time=TABLE["time"] - 2))
    assert codes(survival(TABLE.assign(time=TABLE["time"] - 1)).data) == {"doubtful-values"}


def test_subgroups_when_a_trial_has_no_events():
    table = TABLE.assign(event=TABLE["event"] * (TABLE["trial"] > 1), late=TABLE["trial"] > 3)
    groups = survival(table).subgroups("late")
    late = survival(table[table["late"]]).fit().estimate
    assert late in groups.tidy()["estimate"].tolist()
    assert "late" in groups.report()


def test_the_command(tmp_path, capsys):
    TABLE.to_csv(path := tmp_path / "people.csv", index=False)
    flags = ["--family", "binomial", "--interaction", "age", "--inference", "recommended"]
    assert main([str(path), "died" + RIGHT, *flags, "--report", str(tmp_path / "r.html")]) == 0
    assert "ratio of odds ratios, per unit of age" in capsys.readouterr().out
    assert main([str(path), "Surv(time, event)" + RIGHT, "--report", str(tmp_path / "r.docx")]) == 0
    assert "Hazard ratio" in capsys.readouterr().out
