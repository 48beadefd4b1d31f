import math
import pickle

import numpy as np
import pytest
from scipy import stats

import metaframe as mf
from tests.count_support import CATHETERS, proportions_model, tables_model
from tests.support import ignoring_warnings, overlapping_texts

BINOMIAL = (mf.Blaker(), mf.ClopperPearson())
EXACT = (*BINOMIAL, mf.ConditionalExact())
EVERY = (*EXACT, mf.ConditionalML(), mf.MantelHaenszel(), mf.Peto())
ONE_ARM = ([0, 0, 0], [40, 25, 60], [3, 0, 4], [40, 25, 55])
OTHER_ARM = ONE_ARM[2:] + ONE_ARM[:2]
EDGES = {
    "no events": lambda: proportions_model([0, 0, 0], [5, 10, 5]),
    "all events": lambda: proportions_model([5, 15], [5, 15]),
    "all or none": lambda: proportions_model([0, 15, 1], [5, 15, 1]),
    "one study": lambda: proportions_model(1, 29),
    "controls only": lambda: tables_model(*ONE_ARM),
    "treated only": lambda: tables_model(*OTHER_ARM),
    "one event": lambda: tables_model(1, 10, 0, 10),
}


@pytest.mark.parametrize("strategy", BINOMIAL)
def test_no_events_or_only_events(strategy):
    none, every = EDGES["no events"]().fit(strategy), EDGES["all events"]().fit(strategy)
    limit = 0.160131133 if strategy == mf.Blaker() else 1 - 0.025 ** (1 / 20)
    assert (none.estimate, none.conf_int()) == (0, (0, pytest.approx(limit)))
    assert (every.estimate, every.conf_int()) == (1, (pytest.approx(1 - limit), 1))


@pytest.mark.parametrize("strategy", EXACT)
def test_events_in_one_arm_give_one_finite_limit(strategy):
    fit, mirror = tables_model(*ONE_ARM).fit(strategy), tables_model(*OTHER_ARM).fit(strategy)
    low, high = fit.conf_int()
    assert (fit.estimate, low, mirror.estimate) == (0, 0, math.inf)
    assert mirror.conf_int() == (pytest.approx(1 / high), math.inf)
    assert fit.pvalue(high * 1.000001) <= 0.05 < fit.pvalue(high * 0.999999)


def test_one_study_gives_fishers_interval():
    expected = stats.contingency.odds_ratio([[0, 40], [6, 35]]).confidence_interval()
    assert tables_model(0, 40, 6, 41).fit(mf.ConditionalExact()).conf_int() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("strategy", "measure"),
    [
        (mf.ConditionalML(), "odds_ratio"),
        (mf.MantelHaenszel(), "odds_ratio"),
        (mf.MantelHaenszel(), "risk_ratio"),
    ],
)
def test_events_in_one_arm_defeat_a_wald_interval_aloud(strategy, measure):
    for counts, estimate in ((ONE_ARM, 0), (OTHER_ARM, math.inf)):
        with pytest.warns(mf.MetaframeWarning, match="excludes nothing.*Blaker"):
            fit = tables_model(*counts, measure).fit(strategy)
        assert (fit.estimate, fit.conf_int(), fit.pvalue()) == (estimate, (0, math.inf), 1)
        assert fit.study_table().weight.sum() == pytest.approx(100)


@pytest.mark.parametrize("strategy", EVERY)
def test_tables_without_information_have_no_odds_ratio(strategy):
    with pytest.raises(mf.DataError, match=r"no odds ratio.*nobody had.*0 of 101 against 0 of 105"):
        tables_model(0, 101, 0, 105).fit(strategy)
    with pytest.raises(mf.DataError, match=r"no odds ratio.*: everybody had the event"):
        tables_model([7, 3], [7, 3], [5, 4], [5, 4]).fit(strategy)
    with pytest.raises(mf.DataError, match="either nobody or everybody"):
        tables_model([7, 0], [7, 3], [5, 0], [5, 4]).fit(strategy)


@pytest.mark.parametrize(
    ("counts", "measure"),
    [
        ((0, 101, 0, 105), "risk_difference"),
        (([7, 13], [7, 13], [0, 0], [3, 29]), "risk_difference"),
        ((7, 7, 5, 5), "risk_ratio"),
    ],
)
def test_mantel_haenszel_refuses_an_interval_of_no_width(counts, measure):
    with pytest.raises(mf.DataError, match="no standard error"):
        tables_model(*counts, measure).fit(mf.MantelHaenszel())


def test_negative_counts_are_refused_by_study():
    trials = mf.datasets.catheters().astype({"events_treat": float})
    trials.loc[2, "events_treat"] = -1
    with pytest.raises(mf.DataError, match=r"Maki 1997.*events_treat.*whole number"):
        mf.MetaModel(CATHETERS, trials)


@pytest.mark.parametrize("strategy", EVERY)
def test_a_table_without_events_changes_nothing_and_is_named(strategy):
    trials = mf.datasets.catheters()
    fit = pickle.loads(pickle.dumps(mf.MetaModel(CATHETERS, trials).fit(strategy)))
    without = mf.MetaModel(CATHETERS, trials.drop(14)).fit(strategy)
    assert fit.conf_int() == pytest.approx(without.conf_int(), rel=1e-12)
    text = " ".join(str(fit.summary()).split())
    assert "1 of 18: study 'Yucel 2004'" in text
    assert ("one common effect" in text) == (strategy not in BINOMIAL)
    assert "0.5 was added" not in text
    row = fit.study_table().iloc[14]
    assert np.isnan([row.estimate, row.conf_low, row.conf_high]).all()
    assert row.weight == 0


def test_each_study_of_a_proportion_has_its_own_exact_interval():
    studies = mf.datasets.vasospasm()
    table = proportions_model(studies.events, studies.n).fit(mf.ClopperPearson()).study_table()
    for study, row in zip(studies.itertuples(), table.itertuples(), strict=True):
        expected = stats.binomtest(study.events, study.n).proportion_ci()
        assert (row.conf_low, row.conf_high) == pytest.approx(expected)
        assert row.weight == pytest.approx(100 * study.n / 326)


def test_the_default_comparison_groups_the_methods_or_says_why_not():
    with ignoring_warnings():
        table = mf.MetaModel(CATHETERS, mf.datasets.catheters()).compare().tidy()
        empty = tables_model([0, 0], [101, 30], [0, 0], [105, 30]).compare()
    groups = table.groupby("estimand").method.agg(set)
    assert groups["overall odds ratio in these studies"] == {"Blaker()", "ClopperPearson()"}
    assert groups["common effect"] == {"Wald(tau2=0)", *(s.label for s in EVERY[2:])}
    for strategy in EVERY:
        assert any(strategy.label in reason for reason in empty.skipped)


@pytest.mark.parametrize("name", EDGES)
def test_summaries_and_plots_at_the_edges(name):
    model = EDGES[name]()
    with ignoring_warnings():
        comparison = model.compare([s for s in EVERY if s.obstacle(model.data) is None])
    assert comparison.tidy()[["estimate", "conf_low", "conf_high"]].notna().all(axis=None)
    assert overlapping_texts(comparison.plot()) == []
    for fit in comparison.fits:
        assert "nan" not in str(fit.summary()).split()
        assert "n/a" not in str(fit.summary())
        if fit.inference in (mf.Blaker(), mf.MantelHaenszel()):
            assert overlapping_texts(fit.plot()) == []
            assert np.isfinite(fit.plot("pvalue", points=21).axes[0].lines[0].get_ydata()).all()
    blaker = comparison.fits[0]
    assert blaker.conservatism(n=50).tidy().notna().all(axis=None)
    assert blaker.plot("coverage", points=21).axes[0].lines[0].get_ydata().min() >= 0.95
