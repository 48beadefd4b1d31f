"""Rules and warnings that could be taken out of a method with no other test noticing."""

import itertools

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.numerics.newton import climb
from tests.support import ignoring_warnings


@pytest.mark.parametrize(("few", "warned"), [(1, True), (2, False)])
def test_one_large_trial_does_not_hide_that_the_typical_one_is_sparse(few, warned):
    model = mf.MetaModel("odds_ratio(e, 900, e, 800) ~ 1", {"e": [few, few, 300]})
    with ignoring_warnings():
        codes = [text.code for text in model.fit(mf.Wald()).warnings]
    assert ("sparse-counts" in codes) == warned


def triangle(copies, **columns):
    """Trials of A against B, B against C and C against A."""
    arms = pd.DataFrame({"study": np.arange(6 * copies) // 2, "t": list("ABBCCA") * copies})
    return arms.assign(x=np.arange(len(arms)) % 5, **columns)


@pytest.mark.parametrize(
    ("left", "guarantee"),
    [
        ("mean_difference(x, 2, 10)", "approximate"),
        ("mean_difference(x, 2, 100)", "exact"),
        ("odds_ratio(x + 10, 500)", "approximate"),
        ("odds_ratio(x + 100, 500)", "exact"),
    ],
)
def test_a_network_is_exact_only_if_its_variances_are_well_known(left, guarantee):
    with ignoring_warnings():
        fit = mf.MetaModel(f"{left} ~ network(t)", triangle(2)).fit(mf.ExactLikelihood())
    assert fit.guarantee == guarantee


def test_all_or_nothing_accuracy_is_warned_of():
    table = {"tp": [500, 0, 500, 0, 499], "fn": [0, 500, 0, 500, 1], "fp": [5, 6, 7, 8, 9]}
    with ignoring_warnings():
        fit = mf.MetaModel("accuracy(tp, fp, fn, 50) ~ 1", table).fit(mf.GLMM())
    assert any("nearly all or nothing" in text for text in fit.warnings)


def test_estimates_that_differ_by_rounding_alone_agree_exactly():
    model = mf.MetaModel("effect(y, se=1e-9) ~ 1", {"y": [0.1 + 0.2, 0.3, 0.3]})
    with ignoring_warnings():
        (warning,) = model.fit(mf.HartungKnapp()).warnings
    assert "The studies agree exactly" in warning


def test_the_higher_of_two_peaks_is_found_among_few_clusters():
    y, v = np.array([-3.6, 0, -0.6, -1, 0, -0.1]), np.array([1, 0.1, 0.01, 0.1, 0.1, 0.01])
    groups = np.arange(6) // 2

    def deviance(variances):
        total = np.diag(v + variances[1]) + variances[0] * np.equal.outer(groups, groups)
        weights = np.linalg.inv(total)
        left = y - weights.sum(axis=0) @ y / weights.sum()
        return np.linalg.slogdet(total)[1] + np.log(weights.sum()) + left @ weights @ left

    with ignoring_warnings():
        model = mf.MetaModel("effect(y, var=v) ~ 1 + (1 | g)", {"y": y, "v": v, "g": groups})
        found = model.fit(mf.Wald()).variance_components["estimate"].to_numpy()
    grid = np.append(0, np.geomspace(1e-3, 10, 50))
    assert deviance(found) <= min(map(deviance, itertools.product(grid, grid))) + 1e-9


def test_a_network_of_few_events_is_read_from_its_counts_with_tau_left_uncertain():
    with ignoring_warnings():
        sparse = mf.MetaModel("odds_ratio(x // 2, 200) ~ network(t)", triangle(2))
        modest = mf.MetaModel("odds_ratio(x + 8, 200) ~ network(t)", triangle(2))
    for fit in sparse.fit(sparse.recommended()), modest.fit(mf.InformedBayes()):
        assert (fit.uses_counts, fit.guarantee) == (True, "Bayesian")
        assert np.isfinite(fit.league().tidy()[["conf_low", "conf_high"]]).all(axis=None)


def test_a_search_stops_where_a_rough_slope_leads_nowhere():
    tried = []

    def propose(point):
        tried.append(point)
        step = 1e-4 - point
        return 1e3 - float(point @ point) / 2, step, float(step @ step)

    assert abs(climb(propose, np.array([-1e-5]))[0]) < 2e-4
    assert len(tried) < 30
