import itertools
import math

import numpy as np
import pytest
from scipy import stats

import metaframe as mf
from tests.count_support import CATHETERS, proportions_model, table_mass, tables_model
from tests.support import overlapping_texts


def plug_in(events, n):
    risks = np.asarray(events) / n
    pooled = np.average(risks, weights=n, axis=-1)
    return np.sqrt(np.average((risks - pooled[..., None]) ** 2, weights=n, axis=-1))


def test_proportions_follow_the_formulas():
    studies = mf.datasets.vasospasm()
    events, n = studies.events.to_numpy(), studies.n.to_numpy()
    found = proportions_model(events, n).fit(mf.Blaker(), level=0.9).conservatism()
    delta, pooled = plug_in(events, n), events.sum() / n.sum()
    xi = (1 - delta**2 / (pooled * (1 - pooled))) ** -0.5
    table = found.tidy().set_index("basis")
    assert table.loc["common"].tolist() == pytest.approx([0, 1, 0.9])
    level = 1 - 2 * stats.norm.sf(stats.norm.ppf(0.95) * xi)
    assert table.loc["by_study"].tolist() == pytest.approx([delta, xi, level])
    draws = plug_in(np.random.default_rng(1).binomial(n, events / n, (100_000, len(n))), n)
    # Each percentile has a Monte Carlo error of about 0.0006.
    assert table.delta[["bootstrap_low", "bootstrap_high"]].tolist() == pytest.approx(
        np.quantile(draws, [0.025, 0.975]), abs=0.002
    )
    assert f"{level:.1%}" in str(found)


def test_the_corrected_square_is_unbiased():
    # These risks are so far apart that the estimate is all but never cut off at 0.
    n, risks, mean = np.array([9, 14]), np.array([0.002, 0.97]), 0.0
    for events in itertools.product(range(3), range(7, 15)):
        found = proportions_model(events, n).fit(mf.Blaker()).conservatism(n=1)
        mean += stats.binom.pmf(events, n, risks).prod() * found.delta["unbiased"] ** 2
    assert mean == pytest.approx(plug_in(n * risks, n) ** 2, rel=1e-5)


def test_the_bootstrap_depends_on_its_seed_and_not_on_row_order():
    fit = proportions_model([1, 9, 4], [30, 40, 20]).fit(mf.Blaker())
    shuffled = proportions_model([4, 1, 9], [20, 30, 40]).fit(mf.Blaker())
    assert fit.conservatism(n=200).delta == pytest.approx(shuffled.conservatism(n=200).delta)
    assert fit.conservatism(n=200).delta != fit.conservatism(n=200, seed=1).delta


def test_tables_match_the_roots_of_the_hypergeometric_polynomials():
    e1, n1, e0, n0 = np.array([[0, 5, 9], [12, 20, 10], [3, 2, 4], [15, 18, 6]])
    fit = tables_model(e1, n1, e0, n0).fit(mf.Blaker())
    found = fit.conservatism()
    for basis, ratios in (("common", fit.estimate), ("by_study", np.exp(fit.data.y))):
        masses = [table_mass(*table) for table in np.broadcast(n1, n0, e1 + e0, ratios)]
        roots = np.concatenate([np.roots(np.trim_zeros(mass)[::-1]) for mass in masses])
        chances = 1 / (1 - roots.real)
        observed = (e1 - np.maximum(e1 + e0 - n0, 0)).sum() / len(chances)
        square = ((chances - observed) ** 2).mean()
        assert found.delta[basis] ** 2 == pytest.approx(square)
        assert found.xi[basis] ** -2 == pytest.approx(1 - square / (observed * (1 - observed)))


def test_studies_of_all_or_none_leave_no_sampling_error():
    found = proportions_model([0, 15], [5, 15]).fit(mf.Blaker()).conservatism()
    assert (found.xi["by_study"], found.level["by_study"]) == (math.inf, 1)


def test_the_coverage_plot_shows_the_exact_coverage():
    trials = mf.datasets.catheters()
    fit = mf.MetaModel(CATHETERS, trials).fit(mf.Blaker())
    figure = fit.plot("coverage", points=5, deltas=[0.2, 0.3])
    top, bottom = figure.axes
    margins = {"n1": trials.n_treat, "n0": trials.n_control}
    margins["events"] = trials.events_treat + trials.events_control
    for value, coverage, excess in zip(
        *top.lines[0].get_data(), bottom.lines[0].get_ydata(), strict=True
    ):
        expected = mf.exact_coverage(odds_ratios=value, **margins)
        assert coverage == pytest.approx(expected.coverage)
        assert 0 < excess < 100 * (1 - expected.approximate_level)
    assert [text.get_text() for text in bottom.get_legend().get_texts()] == ["δ = 0.2", "δ = 0.3"]
    assert not [pair for pair in overlapping_texts(figure) if "edge" in pair]


def test_the_excess_follows_the_normal_approximation():
    table = proportions_model([2, 20], [25, 25]).fit(mf.Blaker()).coverage_table([0.01, 0.5], [0.2])
    level = 1 - 2 * stats.norm.sf(stats.norm.ppf(0.975) / math.sqrt(1 - 0.04 / 0.25))
    assert table[0.2].tolist() == pytest.approx([math.nan, level - 0.95], nan_ok=True)


def test_bad_options_are_refused():
    fit = proportions_model([2, 20], [25, 25]).fit(mf.Blaker())
    for call in (
        lambda: fit.conservatism(n=0),
        lambda: fit.conservatism(seed=-1),
        lambda: fit.plot("coverage", deltas=[0.7]),
        lambda: fit.plot("coverage", deltas="wide"),
        lambda: fit.plot("coverage", xlim=(2, 3)),
        lambda: fit.coverage_table([1.5]),
    ):
        with pytest.raises(mf.OptionError):
            call()
