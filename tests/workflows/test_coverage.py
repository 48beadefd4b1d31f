import itertools
import math

import numpy as np
import pytest
from scipy import stats

import metaframe as mf
from tests import count_support as plain

BINOMIAL = (mf.Blaker(), mf.ClopperPearson())
SIZES = np.array([10, 40])
MARGINS = {"n1": 500, "n0": 500, "events": np.array([15, 35])}


def covered(mass, intervals, truth):
    return mass @ [low <= truth <= high for low, high in intervals]


@pytest.mark.parametrize("strategy", BINOMIAL)
def test_heterogeneous_proportions_are_covered(strategy):
    splits = [[min(x, 10), x - min(x, 10)] for x in range(51)]
    intervals = [plain.proportions_model(e, SIZES).fit(strategy).conf_int() for e in splits]
    for risks in itertools.product(np.linspace(0, 1, 26), repeat=2):
        masses = [stats.binom.pmf(range(n + 1), n, p) for n, p in zip(SIZES, risks, strict=True)]
        truth = SIZES @ risks / 50
        found = mf.exact_coverage(proportions=risks, n=SIZES, inference=strategy)
        assert found.coverage == pytest.approx(covered(np.convolve(*masses), intervals, truth))
        assert found.overall == pytest.approx(truth)
        assert found.coverage >= 0.95


@pytest.mark.parametrize("strategy", BINOMIAL)
def test_heterogeneous_odds_ratios_are_covered(strategy):
    splits = [np.array([min(x, 15), x - min(x, 15)]) for x in range(51)]
    models = [plain.tables_model(e1, 500, MARGINS["events"] - e1, 500) for e1 in splits]
    intervals = [model.fit(strategy).conf_int() for model in models]
    for ratios in itertools.product(np.exp(np.linspace(-4, 4, 17)), repeat=2):
        mass = plain.total_mass(*MARGINS.values(), ratios)
        truth = plain.odds_ratio_with_mean(*MARGINS.values(), mass @ np.arange(51))
        found = mf.exact_coverage(odds_ratios=ratios, **MARGINS, inference=strategy)
        assert found.coverage == pytest.approx(covered(mass, intervals, truth))
        assert found.overall == pytest.approx(truth)
        assert found.coverage >= 0.95


def test_common_events_are_covered():
    for ratios in itertools.product([0, 0.1, 0.7, 3, 20, math.inf], repeat=2):
        found = mf.exact_coverage(odds_ratios=ratios, n1=[20, 9], n0=[12, 30], events=[25, 33])
        assert 0.95 <= found.coverage <= 1


def test_blaker_falls_a_hair_short_where_one_event_decides_and_says_so():
    # Just below the lower limit for one event in 50, only a total of 0 covers the truth.
    overall = (1 - 0.95 ** (1 / 50)) * (1 - 1e-9)
    design = {"proportions": [5 * overall, 0], "n": SIZES}
    assert mf.exact_coverage(**design).coverage == pytest.approx((1 - 5 * overall) ** 10)
    assert 1 + math.log(0.95) < mf.exact_coverage(**design).coverage < 0.95
    assert "94.87%" in plain.proportions_model([1, 0], SIZES).fit(mf.Blaker()).notes()[0]
    assert plain.proportions_model([1, 1], SIZES).fit(mf.Blaker()).notes() == []
    for overall in np.geomspace(1e-4, 0.1, 200):
        design = {"proportions": [5 * overall, 0], "n": SIZES}
        assert mf.exact_coverage(**design, inference=mf.ClopperPearson()).coverage >= 0.95


def test_large_studies_reach_the_approximate_level():
    found = mf.exact_coverage(proportions=[0.3, 0.7], n=100_000, level=0.9)
    assert (found.overall, found.delta) == pytest.approx((0.5, 0.2))
    assert found.coverage == pytest.approx(found.approximate_level, abs=1e-3)
    assert mf.exact_coverage(proportions=0.2, n=10**9).coverage == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize(
    ("design", "error", "message"),
    [
        ({"proportions": [0.1]}, mf.OptionError, "Give proportions= and n="),
        ({"proportions": 0.1, "n": 5, "events": 2}, mf.OptionError, "or else"),
        ({"proportions": [0.1, 0.2], "n": [5, 6, 7]}, mf.DataError, "one for each study"),
        ({"proportions": [], "n": 5}, mf.DataError, "one for each study"),
        ({"proportions": "low", "n": 5}, mf.DataError, "must be numbers"),
        ({"proportions": [0.1, 20], "n": 5}, mf.DataError, "study '2'.*from 0 to 1"),
        ({"proportions": [0.1, math.nan], "n": 5}, mf.DataError, "study '2'.*be a number"),
        ({"proportions": 0.1, "n": [5, 2.5]}, mf.DataError, "study '2'.*whole number"),
        ({"proportions": 0.1, "n": 0}, mf.DataError, "above 0"),
        ({"proportions": [0.1, 0.2], "n": 10**9}, mf.DataError, "too many events"),
        ({"odds_ratios": -1, **MARGINS}, mf.DataError, "not its log"),
        ({"odds_ratios": 1, "n1": 5, "n0": 5, "events": 11}, mf.DataError, "more events"),
        ({"odds_ratios": 1, "n1": 5, "n0": 5, "events": 0}, mf.DataError, "no odds ratio"),
        ({"proportions": 0.1, "n": 5, "level": 95}, mf.OptionError, "0.95"),
        ({"proportions": 0.1, "n": 5, "inference": mf.Wald()}, mf.NotApplicableError, "Blaker"),
    ],
)
def test_bad_designs_are_refused(design, error, message):
    with pytest.raises(error, match=message):
        mf.exact_coverage(**design)
