"""ExactGLMM against enumeration, and against the exact methods that are its special cases."""

import io
import itertools
import math
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from metaframe._support import parallel as threads
from metaframe.kernels.glmm import calibration
from metaframe.methods.glmm import calibrated_test as one_sided
from metaframe.methods.glmm.likelihood import study_counts
from tests.methods.glmm import direct
from tests.methods.glmm.direct import model_of
from tests.support import reference

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning"),
]
TABLES = reference("glmm")["tables"]
# Treated, controls and events: few enough outcomes to list them all.
MARGINS = [(30, 60, 2), (40, 40, 3), (90, 50, 6)]
OUTCOMES = list(itertools.product(*(range(events + 1) for *_, events in MARGINS)))


def small_model(e1):
    n1, n0, events = np.transpose(MARGINS)
    return model_of("odds_ratio", {"e1": e1, "n1": n1, "e0": events - e1, "n0": n0})


def chances(mean, tau):
    """Of each of OUTCOMES."""
    each = (direct.marginal_masses(*margins, mean, tau) for margins in MARGINS)
    return reduce(np.multiply.outer, each).ravel()


def test_each_tail_holds_at_every_tau_by_enumeration():
    null, draws = math.log(0.4), 1999
    truths = np.array([chances(null, tau) for tau in (0, 0.2, 0.5, 0.8, 1.3, 2, 3.3, 5, 9, 20)])
    fits = [direct.unchecked(small_model(e1).data, draws=draws) for e1 in OUTCOMES]
    for alternative in ("less", "greater"):
        p = np.array([fit.pvalue(0.4, alternative) for fit in fits])
        for alpha in (0.025, 0.05, 0.2):
            error = 3 * math.sqrt(alpha / draws)
            assert (truths @ (p <= alpha)).max() <= alpha + error
        assert (truths @ (p <= 0.2)).max() > 0.12


def test_the_p_value_is_that_of_the_likelihood_ratio():
    null, taus = 1.0, np.array([0, *np.geomspace(0.15, 60, 22), 1e6])
    at_null = np.array([chances(null, tau) for tau in taus])
    below = [chances(null - d, tau) for d in np.geomspace(0.2, 30, 25) for tau in taus[:18:2]]
    ratios = np.max(below, axis=0) / at_null.max(axis=0)
    for e1 in [(0, 1, 2), (1, 1, 3), (0, 2, 1), (1, 1, 1)]:
        ratio = ratios[OUTCOMES.index(e1)]
        # The two grids may order nearly equal ratios differently.
        least, most = ((at_null @ (ratios >= ratio * f)).max() for f in (1.1, 0.9))
        p = direct.unchecked(small_model(e1).data, draws=40_000).pvalue(math.e, "less")
        assert least - 0.005 <= p <= most + 0.005


@pytest.mark.parametrize("tau", [0.0, 1.0, 4.096])
def test_counts_are_simulated_from_the_model(tau):
    studies = study_counts(small_model((1, 1, 3)).data)
    test = one_sided.OneSidedTest(studies, -0.7, 1, None, 0)
    found = test._null_masses[int(np.abs(np.subtract(test.taus, tau)).argmin())]
    expected = np.concatenate(
        [direct.marginal_masses(*MARGINS[i], -0.7, tau) for i in studies.rows]
    )
    assert found == approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("measure", "table", "other"),
    [
        ("odds_ratio", TABLES["hine1989"], mf.ConditionalExact()),
        ("proportion", {"events": [0, 1, 0, 4], "n": [40, 90, 25, 130]}, mf.ClopperPearson()),
        ("rate", {"e0": [0, 0, 0], "t0": [10, 300, 20]}, mf.ClopperPearson()),
        ("rate_ratio", TABLES["hart1999"], mf.ConditionalExact()),
    ],
)
def test_no_heterogeneity_gives_the_exact_common_effect_interval(measure, table, other):
    model = model_of(measure, table)
    found = model.fit(mf.ExactGLMM(max_tau=0, draws=40_000)).conf_int()
    assert found == approx(model.fit(other).conf_int(), rel=0.03)


def test_large_equal_studies_give_the_t_interval():
    events = np.array([5000, 5600, 4300, 5200, 4700, 5500])
    model = model_of("proportion", {"events": events, "n": 10_000})
    fit = mf.ExactGLMM(max_tau=3, draws=20_000).fit(model.data, 0.95)
    # The grids, and taking the greatest of a dozen noisy tails, make the test a little cautious.
    for limit in model.fit(mf.UnweightedT()).conf_int():
        assert 0.045 < fit.pvalue(limit) < 0.065


@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_intervals_nest_and_agree_with_p_values(measure):
    fit = model_of(measure, TABLES["nielweise2007"]).fit(mf.ExactGLMM())
    alike = model_of(measure, TABLES["hine1989"]).fit(mf.ExactGLMM(draws=199))
    assert alike.guarantee == ("exact" if measure == "odds_ratio" else "approximate")
    lows, highs = zip(*(fit.conf_int(level) for level in (0.8, 0.95, 0.99)), strict=True)
    ordered = [*lows[::-1], fit.estimate, *highs]
    assert ordered == sorted(ordered)
    for limit, side in zip(fit.conf_int(), (-1, 1), strict=True):
        assert fit.pvalue(limit) <= 0.05 < fit.pvalue(limit / 1.03**side)
        assert fit.pvalue(limit * 1.1**side) < 0.05
    assert fit.pvalue(1, "less") == fit.pvalue() / 2
    assert fit.pvalue(1, "greater") > 0.99
    low, high = fit.prediction_interval()
    assert low < lows[1] and highs[1] < high


def test_no_effect_is_inside_exactly_when_it_is_accepted():
    fit = model_of("odds_ratio", TABLES["hine1989"]).fit(mf.ExactGLMM())
    for alpha, inside in ((fit.pvalue(), False), (fit.pvalue() - 1e-4, True)):
        assert (fit.conf_int(1 - alpha)[0] <= 1) == inside


def test_only_the_seed_changes_the_result(monkeypatch):
    table = pd.DataFrame(TABLES["nielweise2008"])

    def interval(table, seed=0):
        return model_of("rate_ratio", table).fit(mf.ExactGLMM(draws=999, seed=seed)).conf_int()

    expected = interval(table)
    assert interval(table[::-1]) == expected != interval(table, seed=1)
    monkeypatch.setattr(one_sided, "_CHUNK_WORK", 2000)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    assert interval(table) == expected


def test_an_infinite_limit_is_explained_and_max_tau_bounds_it():
    model = small_model((0, 0, 0))
    with pytest.warns(mf.MetaframeWarning, match="no upper limit.*max_tau"):
        assert model.fit(mf.ExactGLMM()).conf_int() == (0, math.inf)
    bounded = model.fit(mf.ExactGLMM(max_tau=1))
    assert bounded.conf_int()[1] < 2 and not bounded.warnings
    assert "τ is at most 1" in bounded.assumption


@pytest.mark.parametrize(("e1", "e0"), [([0, 0, 0], [2, 3, 6]), ([50, 40, 4], [55, 45, 0])])
def test_a_value_far_from_the_data_is_rejected(e1, e0):
    table = {"e1": e1, "n1": [400, 380, 60], "e0": e0, "n0": [400, 410, 50]}
    fit = model_of("odds_ratio", table).fit(mf.ExactGLMM(max_tau=1, draws=199))
    assert max(fit.pvalue(null) for null in np.geomspace(100, 1e8, 15)) == 2 / 200


def test_a_bound_that_the_data_contradict():
    model = model_of("proportion", TABLES["debruin2009"])
    assert "differ more than max_tau=0.3" in model.fit(mf.ExactGLMM(0.3, draws=399)).warnings[0]
    with pytest.raises(mf.DataError, match="rule out max_tau=0"):
        model.fit(mf.ExactGLMM(max_tau=0))


def test_too_few_draws_for_the_level():
    fit = model_of("odds_ratio", TABLES["hine1989"]).fit(mf.ExactGLMM(draws=99), level=0.999)
    assert fit.conf_int() == (0, math.inf) and "draws=" in fit.warnings[0]


@pytest.mark.parametrize("option", [{"max_tau": -1}, {"max_tau": "1"}, {"draws": 5}, {"seed": 0.5}])
def test_bad_options(option):
    with pytest.raises(mf.OptionError, match=next(iter(option))):
        mf.ExactGLMM(**option)


def test_a_long_fit_shows_a_bar_and_can_be_interrupted(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    calls, real = itertools.count(), calibration.count_gains

    def interrupted(*arguments):
        if next(calls) == 40:
            raise KeyboardInterrupt
        return real(*arguments)

    screen = Terminal()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(threads, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(calibration, "count_gains", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model_of("odds_ratio", TABLES["hine1989"]).fit(mf.ExactGLMM())
    assert "Exact interval" in screen.getvalue()
    assert not threads._bar_taken.locked()


def test_an_endless_tau_is_among_those_tried():
    """Then each study has no events half the time, however high the mean."""
    model = mf.MetaModel("proportion(x, 50) ~ 1", {"x": [0] * 5})
    tail = model.fit(mf.ExactGLMM(draws=20_000)).analysis_pvalue(15.0, "less")
    assert tail == pytest.approx(1 / 32, abs=3 * (1 / 32 / 20_000) ** 0.5)
