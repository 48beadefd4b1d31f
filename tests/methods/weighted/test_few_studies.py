import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from metaframe.methods.few_studies import worst_coverage
from metaframe.methods.few_studies.weighted_fits import StudyPrecisions
from metaframe.methods.weighted import inverse_variance
from tests.benchmarks.few_trials import conventional_intervals
from tests.support import effects_model, ignoring_warnings, random_effects, reference

USUAL = mf.HartungKnapp()
MODIFIED = mf.HartungKnapp(modified=True)


def words(fit):
    return " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("case", reference("few_studies"))
def test_the_modified_test_is_metafors_adhoc(case):
    model = mf.MetaModel(f"effect(y, var=v) ~ {case['right']}", pd.DataFrame(case["data"]))
    table = model.fit(mf.HartungKnapp(case["tau2"], modified=True)).tidy()
    for column in ("estimate", "std_error", "p_value", "conf_low", "conf_high"):
        assert table[column].tolist() == approx(case[column], rel=1e-7)


def test_modified_must_be_a_flag():
    with pytest.raises(mf.OptionError, match="True or False"):
        mf.HartungKnapp(modified="yes")


@pytest.mark.parametrize("strategy", [mf.HartungKnapp(), mf.UnweightedT()])
@pytest.mark.parametrize("y", [[0.3] * 3, [0.0] * 3, [0.3, 0.1 + 0.2, 0.3]])
def test_studies_that_agree_exactly_are_warned_of(strategy, y):
    model = effects_model(y, [1, 2, 3])
    with pytest.warns(mf.MetaframeWarning, match=r"no width and cannot be used.*modified=True"):
        model.fit(strategy)
    for remedy in (MODIFIED, model.recommended(), mf.Wald()):
        assert np.ptp(model.fit(remedy).conf_int()) > 2


def test_three_studies_of_twenty_in_twenty_and_a_perfect_line():
    with ignoring_warnings():
        counts = mf.MetaModel("proportion(e, n) ~ 1", pd.DataFrame({"e": [20] * 3, "n": 20})).fit(
            USUAL
        )
        line = pd.DataFrame({"y": [0.1, 0.4, 0.7, 1.3], "v": 0.1, "x": [1, 2, 3, 5]})
        slope = mf.MetaModel("effect(y, var=v) ~ x", line).fit(USUAL)
    assert "agree exactly" in counts.warnings[-1] and "fit every study" in slope.warnings[-1]


def test_an_interval_as_wide_as_walds_is_not_called_narrower():
    def model(share):
        return effects_model(np.array([-1, 0, 1]) * share * 1.959964 / 4.302653, np.ones(3))

    assert model(0.997).fit(USUAL).warnings == []
    with pytest.warns(mf.MetaframeWarning, match="99% of its width"):
        model(0.99).fit(USUAL)


def test_worst_coverage_is_the_least_in_a_direct_simulation():
    v, n = np.array([1.0, 25, 25]), 10_000
    errors, found = np.random.default_rng(0).normal(size=(n, 3)), []
    for tau in (0, 2, 3, 4, 5, 7, 10, 300):
        intervals = conventional_intervals(errors * np.sqrt(v + tau**2), np.tile(v, (n, 1)))
        found.append({name: np.mean(abs(at) <= margin) for name, (at, margin) in intervals.items()})
    least, model = pd.DataFrame(found).min(), effects_model([0, 9, -7], v)
    for name, strategy in zip(least.index, (mf.Wald(), mf.HartungKnapp(), MODIFIED), strict=False):
        assert model.fit(strategy).worst_coverage() == approx(least[name], abs=0.015)


def test_worst_coverage_where_it_is_known():
    equal = effects_model([0, 9], [1, 1])
    assert equal.fit(USUAL).worst_coverage() == approx(0.95, abs=0.002)
    assert equal.fit(USUAL).worst_coverage(0.8) == approx(0.8, abs=0.003)
    # With a huge τ², Wald refers Student's t on 1 df to the normal distribution.
    assert equal.fit(mf.Wald()).worst_coverage() == approx(2 * math.atan(1.96) / math.pi, abs=0.003)
    assert equal.fit(mf.Wald(tau2=0)).worst_coverage() == 0
    line = pd.DataFrame({"y": [0, 9, -4, 1], "v": 2.0, "x": [1, 2, 3, 9]})
    fit = mf.MetaModel("effect(y, var=v) ~ x", line).fit(mf.HartungKnapp(tau2=0.5))
    assert fit.worst_coverage() == approx(0.95, abs=0.002)


def test_only_the_summary_of_few_studies_pays_for_the_worst_coverage(monkeypatch):
    unequal = effects_model([0, 40, -70], [1, 900, 900])
    assert "Caution: with studies like these" in words(unequal.fit(USUAL))
    assert "ExactLikelihood()" in words(unequal.fit(USUAL))
    even = words(effects_model([0, 4, -7], [1, 1, 1]).fit(USUAL))
    assert "Worst coverage: 95%" in even and "Caution" not in even
    monkeypatch.setattr(inverse_variance, "worst_coverage", None)
    assert "Hartung–Knapp" in repr(unequal.fit(USUAL))
    assert "Worst" not in words(effects_model(*random_effects(0, 10)).fit(mf.Wald()))


def test_the_plot_against_tau_draws_the_bounded_intervals():
    model = effects_model([0.41, -0.05, 0.77], [0.01, 0.09, 0.2])
    low, high = model.fit(mf.Wald()).plot("tau", xlim=(0, 0.8)).axes[0].lines[:2]
    for place, bound in ((0, 0), (-1, 0.8)):
        limits = model.fit(mf.ExactLikelihood(bound)).conf_int()
        assert (low.get_ydata()[place], high.get_ydata()[place]) == approx(limits)
    with pytest.raises(mf.OptionError, match="below 0"):
        model.fit(mf.Wald()).plot("tau", xlim=(-1, 1))


@pytest.mark.parametrize("name", ["REML", "ML"])
def test_the_simulation_finds_the_same_tau2_as_a_fit(name):
    v = np.array([1.0, 2, 9, 30, 200])
    rows = np.random.default_rng(0).normal(size=(200, 5)) * np.sqrt(v + 10)
    layout = StudyPrecisions(effects_model(rows[0], v).data, np.ones(1))
    fitted = [effects_model(y, v).fit(mf.Wald(name)).tau2 for y in rows]
    found = worst_coverage._estimator(layout, name, 1e6)(rows)
    assert 1 + found == approx(1 + np.array(fitted), rel=0.03)
