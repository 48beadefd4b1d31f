"""The manual's table of follow-ups by design is true, and every route gives the same answer."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import metaframe as mf
from tests.every_design import DESIGNS, build, default_fit, formula_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
PAGE = (Path(__file__).parents[1] / "docs" / "results.md").read_text("utf-8")


def first(fit):
    return fit[fit.targets[0]]


def numbers(fit):
    # The fit of cut-offs stops within 5e-4 standard errors, so it is defined to fewer digits.
    tolerance = 1e-4 if isinstance(fit, mf.ThresholdFit) else 1e-6
    return approx((first(fit).estimate, *first(fit).conf_int()), rel=tolerance)


def row_numbers(row):
    return row["estimate"], row["conf_low"], row["conf_high"]


def subgroups(name):
    groups = build(name).subgroups("half")
    assert row_numbers(groups.tidy().iloc[0]) == numbers(build(name).where("half == 'a'").fit())
    assert groups.tidy()["k"][:2].sum() == groups.overall.data.k
    assert 0 <= groups.test.p_value <= 1
    assert "Test for differences" in str(groups.summary())
    assert groups.plot().axes


def sensitivity(name):
    result = default_fit(name).sensitivity({"Later": "number > 0"})
    assert row_numbers(result.tidy().iloc[1]) == numbers(build(name).where("number > 0").fit())
    assert "Later" in str(result.summary())
    assert result.plot().axes


def leave_one_out(name):
    fit = first(default_fit(name))
    table = fit.leave_one_out().tidy()
    assert table["study"].tolist() == list(fit.data.labels)
    studies = table_of(name)[DESIGNS[name].study].astype(str)
    rest = build(name, table=table_of(name)[studies != table["study"][0]]).fit()
    assert row_numbers(table.iloc[0]) == numbers(rest)


def influence(name):
    result = default_fit(name).influence()
    table = result.tidy()
    assert table["study"].is_unique
    assert np.isfinite(table["cooks_distance"]).sum() >= len(table) - 1
    assert "Cook" in str(result.summary())
    assert result.plot().axes


def small_studies(name):
    fit = default_fit(name)
    assert 0 <= fit.small_study_test().pvalue <= 1
    assert fit.plot("funnel").axes


def prediction(name):
    fit = first(default_fit(name))
    (low, high), (least, most) = fit.conf_int(), fit.prediction_interval()
    assert least <= low < high <= most
    assert (least, most) != (low, high) or np.isinf(fit._limits(0.95)).all()


def questions(name):
    fit = default_fit(name, moderated=True)
    means, pairs = fit.means("half"), fit.pairwise("half")
    assert len(means.targets) == 2 * len(pairs.targets)
    a, b = (means[means.targets[i]].analysis_estimate() for i in (0, len(pairs.targets)))
    width = np.subtract(*first(pairs)._limits(0.5)[::-1])
    # A posterior's medians add up only roughly.
    assert first(pairs).analysis_estimate() == approx(b - a, abs=0.2 * width)
    assert 0 <= fit.anova()["p_value"].iloc[-1] <= 1
    assert not fit.predict(table_of(name).head(1)).empty


def model_choice(name):
    larger, smaller = default_fit(name, moderated=True), default_fit(name)
    (row,) = larger.anova(smaller).itertuples()
    assert row.statistic == approx(2 * (row.llf_larger - row.llf_smaller), abs=1e-6)
    assert np.isfinite([larger.llf, larger.aic, larger.bic]).all()


def absolute(name):
    table = first(default_fit(name)).absolute(0.2).tidy()
    assert np.isfinite(table.select_dtypes("number").to_numpy()).any()


def fit_by(name):
    options = DESIGNS[name].options or {}
    table = mf.fit_by(formula_of(name), table_of(name), "half", transform=True, **options)
    alone = build(name).where("half == 'a'").fit()
    assert row_numbers(table.iloc[0]) == numbers(alone)
    assert table["n_studies"][0] == alone.data.k


def like(name):
    model = build(name)
    scenario = pickle.loads(pickle.dumps(mf.scenarios.Like(model)))
    drawn, _ = scenario(np.random.default_rng(0))
    assert drawn.data.for_counts().k == model.data.for_counts().k
    table = mf.simulate(scenario, model.data.kind.default(model.data), n_sim=2)
    assert table["failures"].sum() == 0


def pickling(name):
    fit = default_fit(name)
    text = str(fit.summary())
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == text


FOLLOW_UPS = {
    "`subgroups`": subgroups,
    "`sensitivity`": sensitivity,
    "`leave_one_out`, `cumulative`": leave_one_out,
    "`influence`": influence,
    "`small_study_test`, funnel plot": small_studies,
    "`prediction_interval`": prediction,
    "`means`, `pairwise`, `contrast`, `anova`, `predict`": questions,
    "`aic`, `anova(other)`": model_choice,
    "`absolute`": absolute,
    "`fit_by`": fit_by,
    "`scenarios.Like`": like,
    "Pickling": pickling,
}


def manuals_table():
    lines = re.search(r"(?ms)^\| Follow-up \|.*?\n\n", PAGE)[0].strip().splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {
        (row[0], name): cell for row in rows for name, cell in zip(header[1:], row[1:], strict=True)
    }


TABLE = manuals_table()


def test_the_table_has_every_design_and_follow_up():
    assert set(TABLE) == {(follow_up, name) for follow_up in FOLLOW_UPS for name in DESIGNS}


@pytest.mark.parametrize(
    ("follow_up", "name"),
    TABLE,
    ids=[f"{FOLLOW_UPS[each].__name__}-{name}" for each, name in TABLE],
)
def test_a_follow_up_works_or_is_refused_as_the_manual_says(follow_up, name):
    if TABLE[follow_up, name] == "✓":
        FOLLOW_UPS[follow_up](name)
    else:
        with pytest.raises((mf.NotApplicableError, mf.FormulaError)):
            FOLLOW_UPS[follow_up](name)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_default_is_the_recommended_strategy_with_the_usual_one_beside_it(name):
    model, fit = build(name), default_fit(name)
    assert (first(fit).estimate, *first(fit).conf_int()) == numbers(model.fit(model.recommended()))
    # Other programs have no one analysis of several cut-offs.
    assert ("Usual (" in str(fit.summary())) == (name != "Thresholds")


@pytest.mark.parametrize("name", ["Estimates", "Counts", "Clusters", "Crossed", "Network", "Doses"])
def test_reverse_turns_the_effect_round(name):
    left, right = formula_of(name).split(" ~ ")
    options = DESIGNS[name].options or {}
    turned = mf.MetaModel(f"{left[:-1]}, reverse=True) ~ {right}", table_of(name), **options)
    before, after = first(default_fit(name)), first(turned.fit())
    assert after.analysis_estimate() == approx(-before.analysis_estimate(), rel=1e-3)


@pytest.mark.parametrize("name", ["Participants", "Binary", "Survival"])
def test_the_tipping_point_of_an_interaction_is_found_in_two_stages(name):
    fit = default_fit(name, moderated=True)
    for target in fit.targets[0], fit.targets[-1]:
        with pytest.raises(mf.NotApplicableError, match="two_stage"):
            fit[target].tipping_tau()
    staged = build(name, moderated=True).two_stage().fit()
    assert staged[staged.targets[-1]].tipping_tau() >= 0
