import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metaframe as mf
from tests.every_strategy import KINDS, model_of
from tests.support import effects_model, random_effects

FEW = (mf.ExactLikelihood(), mf.UnweightedT(), mf.Bayes(1), mf.ExactOrdered())
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


@pytest.mark.parametrize(
    ("k", "expected"),
    [
        (1, mf.Wald(tau2=0)),
        (2, mf.ExactLikelihood()),
        (11, mf.ExactLikelihood()),
        (12, mf.Bayes(tau_prior="reference")),
        (100_001, mf.HartungKnapp(modified=True)),
    ],
)
def test_the_choice_by_the_number_of_studies_is_finite(k, expected):
    model = effects_model(*random_effects(0, k))
    assert model.recommended() == expected
    assert np.isfinite(model.fit(expected).conf_int()).all()


@given(st.integers(1, 12), st.integers(0, 99))
def test_the_effects_are_not_looked_at(k, seed):
    y, v = random_effects(seed, k)
    first, second = effects_model(y, v), effects_model(np.zeros(k), v)
    assert first.recommended() == second.recommended()
    assert first.why_recommended() == second.why_recommended()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_gets_a_strategy_that_applies(kind):
    model = model_of(kind)
    assert model.recommended().obstacle(model.data) is None
    assert model.why_recommended().endswith(".")


def test_a_saturated_regression_gets_one_too():
    model = mf.MetaModel("effect(y, var=v) ~ x", pd.DataFrame({"y": [1, 2], "v": 1, "x": [0, 1]}))
    assert model.recommended() == mf.Wald(tau2=0)


def test_the_comparison_marks_the_row_and_keeps_its_first_ones():
    model = effects_model(*random_effects(1, 3))
    comparison = model.compare()
    assert comparison.recommended.inference == mf.ExactLikelihood()
    assert comparison.tidy().method[:3].tolist() == ["HartungKnapp()", "Wald()", "Wald(tau2='DL')"]
    text = " ".join(str(comparison.summary()).split())
    assert "ExactLikelihood() *" in text and f"Recommended. {model.why_recommended()}" in text
    assert model.compare([mf.Wald()]).recommended is None
    assert "Recommended" not in str(model.compare([mf.Wald()]).summary())


@pytest.mark.parametrize("strategy", FEW, ids=lambda strategy: strategy.label)
def test_the_methods_for_few_studies_work_wherever_a_strategy_does(strategy):
    y, v = random_effects(2, 5)
    model = effects_model(y, v, group=list("aabbb"))
    fit, last_three = model.fit(strategy), effects_model(y[2:], v[2:]).fit(strategy).conf_int()
    limits = ["conf_low", "conf_high"]
    assert tuple(model.subgroups("group", strategy).tidy()[limits].iloc[1]) == last_three
    assert fit.leave_one_out().tidy()[limits].notna().all(axis=None)
    grouped = mf.fit_by(model.formula, model.data.frame, "group", strategy)
    assert grouped[limits].iloc[1].tolist() == pytest.approx(last_three)
    low = fit.conf_int(0.9)[0]
    assert fit.test_interval(low - 1e6, low).pvalue == pytest.approx(0.05, rel=1e-3)
    assert mf.simulate(mf.scenarios.Like(model), [strategy], n_sim=3).failures.item() == 0
