import numpy as np
import pytest
from hypothesis import given

import metaframe as mf
from tests.support import (
    effects_model,
    ignoring_warnings,
    overlapping_texts,
    random_effects,
    reference,
    studies,
)

RATIO = "risk_ratio(events_treat, n_treat, events_control, n_control)"
MEASURES = [
    "fitted",
    "residual",
    "standardised",
    "studentised",
    "leverage",
    "cooks_distance",
    "dffits",
]


@pytest.mark.parametrize(
    "case", reference("influence"), ids=lambda c: f"{c['right']} {c['tau2']} {c['test']}"
)
def test_equals_metafor(case):
    strategy = mf.Wald if case["test"] == "z" else mf.HartungKnapp
    model = mf.MetaModel(f"{RATIO} ~ {case['right']}", mf.datasets.bcg_latitude())
    with ignoring_warnings():
        fit = model.fit(strategy(0 if case["tau2"] == "FE" else case["tau2"]))
    table = fit.influence().tidy()
    for name in MEASURES:
        assert table[name].tolist() == pytest.approx(case[name], abs=1e-6), name
    assert table.filter(like="dfbetas").to_numpy() == pytest.approx(
        np.array(case["dfbetas"]), abs=1e-6
    )
    assert table["influential"].tolist() == case["influential"]
    assert fit.resid.tolist() == pytest.approx(case["residual"], abs=1e-6)
    assert fit.fittedvalues.tolist() == pytest.approx(case["fitted"], abs=1e-6)


@given(studies(3, 8))
def test_measures_do_not_depend_on_origin_unit_or_row_order(data):
    y, v = data
    first, second = (
        effects_model(*columns).fit(mf.Wald()).influence().tidy()[MEASURES[2:]].to_numpy()
        for columns in ((y, v), (3 + 10 * y[::-1], 100 * v[::-1]))
    )
    assert first == pytest.approx(second[::-1], abs=1e-7)


def test_a_study_with_its_own_coefficient_is_named():
    frame = dict(zip("yv", random_effects(0, 6), strict=True), study=[*"ABCDEF"], g=[*"aaaaab"])
    fit = mf.MetaModel("effect(y, var=v) ~ g", frame).fit(mf.Wald())
    with pytest.warns(mf.MetaframeWarning, match="study 'F'"):
        found = fit.influence()
    assert found.tidy()["studentised"].isna().tolist() == [False] * 5 + [True]
    assert "study 'F'" in str(found)


def test_two_studies_are_refused():
    with pytest.raises(mf.NotApplicableError, match=r"at least 3.*leave_one_out"):
        effects_model([0, 1], 1.0).fit(mf.Wald()).influence()


@pytest.mark.parametrize("k", [3, 13, 70])
def test_plots_draw_the_measures_legibly(k):
    labels = [f"$A long name$ for the trial of some group, part {i}" for i in range(k)]
    found = effects_model(*random_effects(1, k), study=labels).fit(mf.Wald()).influence()
    residuals = np.sort(found.tidy()["studentised"])
    panels, quantiles = found.plot(), found.plot("qq")
    drawn = np.concatenate([line.get_xdata() for line in panels.axes[0].lines[:2]])
    assert np.sort(drawn) == pytest.approx(residuals)
    assert quantiles.axes[0].lines[1].get_ydata() == pytest.approx(residuals)
    assert overlapping_texts(panels) == overlapping_texts(quantiles) == []
