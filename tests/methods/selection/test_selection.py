"""Selective publication: against metafor and meta."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import metaframe as mf
from tests.cluster_support import random_table
from tests.support import effects_model, reference

R = reference("selection")
CASES = {
    "one_step": ("1", mf.Selection()),
    "two_steps": ("x", mf.Selection((0.05, 0.5))),
    "two_sided": ("1", mf.Selection(0.1, "two-sided")),
    "assumed": ("1", mf.Selection(weights=(1, 0.4))),
}
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def published(name, right="1"):
    return mf.MetaModel(f"effect(yi, var=vi) ~ {right}", R["effects"][name]["table"])


@pytest.mark.parametrize("name", R["effects"])
@pytest.mark.parametrize("case", CASES)
def test_selection_equals_selmodel(name, case):
    (right, strategy), r = CASES[case], R["effects"][name][case]
    if (name, case) == ("baskerville2012", "two_steps"):
        # selmodel warns of the empty step, and holds its weight at a bound.
        with pytest.raises(mf.DataError, match="No study has"):
            published(name, right).fit(strategy)
        return
    fit = published(name, right).fit(strategy)
    assert fit.params.tolist() == pytest.approx(r["estimate"], abs=1e-4)
    assert fit.bse.tolist() == pytest.approx(r["se"], abs=1e-4)
    assert [fit.tau2] == pytest.approx(r["tau2"], abs=1e-4)
    assert fit.weights["weight"].tolist() == pytest.approx(r["weights"], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", R["effects"])
def test_egger_begg_and_pet_peese_equal_r(name):
    model, r = published(name), R["effects"][name]
    egger, begg = (model.fit().small_study_test(method) for method in (None, "begg"))
    assert (egger.statistic, egger.pvalue) == pytest.approx(r["egger"], abs=1e-6)
    assert (begg.slope, begg.pvalue) == pytest.approx(r["begg"], abs=1e-6)
    for rule in ("pet", "peese"):
        fit = model.fit(mf.PetPeese(rule))
        assert (fit.estimate, fit.bse.iloc[0]) == pytest.approx(r[rule])
    significant = model.fit(mf.PetPeese("pet")).pvalue(0, "greater") < 0.05
    assert model.fit(mf.PetPeese()).chosen == ("PEESE" if significant else "PET")


@pytest.mark.parametrize("name", R["tables"])
def test_tests_of_tables_equal_meta(name):
    r = R["tables"][name]
    for key, measure, method in (
        ("peters", "odds", None),
        ("harbord", "odds", "harbord"),
        ("deeks", "odds", "deeks"),
        ("harbord_rr", "risk", "harbord"),
    ):
        fit = mf.MetaModel(f"{measure}_ratio(e1, n1, e0, n0) ~ 1", r["table"]).fit(mf.Wald())
        found = fit.small_study_test(method)
        assert (found.statistic, found.pvalue) == pytest.approx(r[key], abs=1e-6), key


def test_smds_use_an_error_that_ignores_the_estimate_and_few_studies_are_noted():
    model = mf.MetaModel("smd(m1i, sd1i, n1i, m2i, sd2i, n2i) ~ 1", R["means"]["table"])
    found = model.fit().small_study_test()
    assert found.method == "pustejovsky"
    assert (found.statistic, found.pvalue) == pytest.approx(R["means"]["pustejovsky"], abs=1e-6)
    assert "little power" in " ".join(str(found).split())


def test_clusters_are_regressed_within_their_model():
    table = random_table(1)
    fit = mf.MetaModel("effect(yi, var=vi) ~ 1 + (1 | paper)", table, rho=0.5).fit(mf.Robust())
    direct = mf.MetaModel("effect(yi, var=vi) ~ sqrt(vi) + (1 | paper)", table, rho=0.5).fit(
        mf.Robust()
    )
    assert fit.small_study_test().pvalue == pytest.approx(direct.pvalues.iloc[1])
    adjusted = mf.MetaModel(fit.data.formula, table, rho=0.5).fit(mf.PetPeese("pet"))
    assert adjusted.conf_int() == pytest.approx(direct["Intercept"].conf_int())


@settings(max_examples=10)
@given(st.sampled_from([*R["effects"]]), st.floats(0.01, 100), st.integers(0, 99))
def test_units_direction_and_row_order(name, scale, seed):
    table = pd.DataFrame(R["effects"][name]["table"]).sample(frac=1, random_state=seed)
    mirrored = effects_model(-scale * table["yi"], scale**2 * table["vi"])
    fit, other = published(name).fit(mf.Selection()), mirrored.fit(mf.Selection(alternative="less"))
    assert -np.array(other.conf_int()[::-1]) / scale == pytest.approx(fit.conf_int(), abs=1e-5)
    assert [*map(fit.pvalue, fit.conf_int())] == pytest.approx([0.05, 0.05], abs=1e-5)


def test_assumed_selection_starts_at_the_unadjusted_fit():
    model = published("hackshaw1998")
    fit = model.fit(mf.Selection(weights=0.5))
    estimates = fit.over_selection()["estimate"]
    assert estimates[0] == pytest.approx(model.fit(mf.Wald("ML")).estimate, abs=1e-6)
    assert estimates.is_monotonic_decreasing
    assert "Unadjusted" in fit.report()


def test_an_empty_step_is_named():
    with pytest.raises(mf.DataError, match=r"from 0 to 0\.025.*weights="):
        effects_model([0.1, 0.2, -0.1, 0.3], 1.0).fit(mf.Selection())


def brute_deviance(y, v, mean=None):
    """−2 log-likelihood of one step at 0.025, least over a grid that is then polished."""
    cut = 1.959963984540054 * np.sqrt(v)

    def deviance(mu, tau, log_weight):
        total = v + tau**2
        score = (mu - cut) / np.sqrt(total)
        chance = special.ndtr(score) + np.exp(log_weight) * special.ndtr(-score)
        each = np.log(total) + (y - mu) ** 2 / total + 2 * np.log(chance)
        return (each - 2 * log_weight * (y < cut)).sum(axis=-1)

    means = np.linspace(-1, 1, 81) if mean is None else [mean]
    grid = np.meshgrid(means, np.linspace(0, 1, 26), np.linspace(-5, 3, 17))
    best = np.array([axis.ravel() for axis in grid]).T
    start = best[np.argmin(deviance(*best.T[:, :, None]))]
    bounds = [(mean, mean), (None, None), (None, None)]
    return optimize.minimize(lambda point: deviance(*point), start, bounds=bounds).fun


PRECISE_NULL = (
    np.array([-0.35, -0.66, -0.81, -0.7, -0.4, -0.57, -0.56, -0.41, 0.04]),
    np.array([0.38, 0.33, 0.41, 0.42, 0.41, 0.56, 0.58, 0.17, 0.03]) ** 2,
)


def test_the_highest_of_two_peaks_is_found_and_the_direction_is_not_doubted():
    model = effects_model(*PRECISE_NULL)
    fit = model.fit(mf.Selection(alternative="less"))
    assert (fit.estimate, fit.tau2) == pytest.approx((0.0266, 0), abs=1e-4)
    assert fit.pvalue() == pytest.approx(0.263, abs=1e-3)
    assert not any("alternative=" in warning for warning in fit.warnings)
    assert "alternative='less'" in model.fit(mf.Selection(weights=(1, 0.5))).warnings[0]


@pytest.mark.parametrize("seed", range(8))
def test_likelihood_ratios_are_those_of_a_search_everywhere(seed):
    rng = np.random.default_rng(seed)
    errors = np.r_[0.03, 0.2, rng.uniform(0.2, 0.6, 7)]
    y = np.r_[0.0, 0.45, errors[2:] * rng.normal(1.3, 0.5, 7)]
    fit = effects_model(y, errors**2).fit(mf.Selection())
    least = brute_deviance(y, errors**2)
    for null in (-0.05, 0.02, 0.3):
        ratio = brute_deviance(y, errors**2, null) - least
        assert fit.pvalue(null) == pytest.approx(special.chdtrc(1, max(ratio, 0)), abs=1e-3)
