"""Whatever a model or fit offers either allows for clusters or says what to use."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import metaframe as mf
from metaframe.core.strategy import built_in_strategies
from tests.cluster_support import (
    LEFT,
    assink,
    berkey_blocks,
    model,
    quiet_fit,
    random_table,
    sampling_covariance,
    table,
)
from tests.support import ignoring_warnings

TAKE_CLUSTERS = {mf.Wald, mf.HartungKnapp, mf.Robust, mf.TwoStage, mf.PetPeese, mf.Multilevel}


@dataclass(frozen=True)
class Mine(mf.Inference):
    def fit(self, data, level):
        return mf.NormalFit(self, data, level, data.y.mean(), data.v.sum() ** 0.5 / data.k)


def test_the_default_counts_effects_and_clusters_apart():
    fit = assink().fit()
    assert fit.inference == mf.Multilevel()
    summary = " ".join(str(fit.summary()).split())
    assert "Effects: 100 used of 100 given" in summary
    assert "Clusters: 17 used of 17 given" in summary
    assert "Studies" not in summary


@pytest.mark.parametrize(
    "strategy",
    [*(s for s in built_in_strategies() if s not in (*TAKE_CLUSTERS, mf.InformedBayes)), Mine],
)
def test_every_other_strategy_refuses(strategy):
    counts = random_table(1).assign(e1=5, n1=20, e0=7, n0=20)
    for clustered in assink(), mf.MetaModel("odds_ratio(e1, n1, e0, n0) ~ (1 | paper)", counts):
        with pytest.raises(
            mf.NotApplicableError, match=r"Use HartungKnapp, .*Robust, TwoStage or Wald"
        ):
            clustered.fit(strategy())


@pytest.mark.parametrize("member", ["trim_and_fill", "worst_coverage"])
def test_what_needs_independent_rows_names_two_stage(member):
    with pytest.raises(mf.NotApplicableError, match=r"two_stage\(\)"):
        getattr(assink().fit(mf.Wald()), member)()


@pytest.mark.parametrize("in_full", [False, True])
def test_two_stage_gives_each_clusters_weighted_mean(in_full):
    frame = random_table(2).sample(frac=1, random_state=0).assign(year=lambda d: d["paper"] + 2000)
    errors = sampling_covariance(frame, 0.6)
    options = {"covariance": errors} if in_full else {"rho": 0.6}
    means = model("1 + (1 | paper)", frame, **options).two_stage().data
    weights = (
        np.equal.outer(frame["paper"].unique(), frame["paper"].to_numpy()) / frame["vi"].to_numpy()
    )
    weights /= weights.sum(axis=1, keepdims=True)
    assert_allclose(means.y, weights @ frame["yi"])
    assert_allclose(np.diag(means.v), weights @ errors @ weights.T, atol=1e-15)
    assert means.labels == tuple(map(str, frame["paper"].unique()))
    assert_allclose(means.column("year"), frame["paper"].unique() + 2000)


@pytest.mark.parametrize("second", [mf.SignFlip(), mf.ExactLikelihood(), Mine()], ids=repr)
def test_the_two_stage_strategy_is_that_of_the_two_stage_model(second):
    fit, by_hand = assink().fit(mf.TwoStage(second)), assink().two_stage().fit(second)
    assert fit.tidy().equals(by_hand.tidy())
    assert fit.guarantee == by_hand.guarantee
    for summary in fit.summary(), by_hand.summary():
        assert "each mean is symmetric" in " ".join(str(summary).split())


def test_two_stage_keeps_moderators_of_whole_clusters_and_refuses_others():
    frame = random_table(2).assign(year=lambda d: d["paper"] % 3)
    fit = model("year + (1 | paper)", frame).fit(mf.TwoStage(mf.Wald()))
    assert fit.anova()["term"].tolist() == ["year"]
    with pytest.raises(mf.NotApplicableError, match="'x': it varies within clusters"):
        model("x + (1 | paper)", frame).two_stage()


@pytest.mark.parametrize("clusters", [2, 4, 10, 40])
@pytest.mark.parametrize("fixed", ["1", "paper", "x"])
def test_the_recommended_strategy_applies(clusters, fixed):
    clustered = model(f"{fixed} + (1 | paper)", random_table(1, clusters), rho=0.5)
    assert clustered.recommended() == mf.Multilevel()
    limits = quiet_fit(clustered).tidy()[["conf_low", "conf_high"]]
    # Two clusters and a moderator of clusters leave nothing to show how clusters vary.
    assert np.isfinite(limits).all(axis=None) == ((fixed, clusters) != ("paper", 2))


@pytest.mark.parametrize("strategy", [mf.Robust(), mf.TwoStage()], ids=repr)
def test_leave_one_out_drops_a_cluster(strategy):
    frame = random_table(4).sample(frac=1, random_state=1)
    clustered = model("1 + (1 | paper)", frame, covariance=sampling_covariance(frame, 0.5))
    row = clustered.fit(strategy).leave_one_out().tidy().set_index("study").loc["3"]
    rest = frame[frame["paper"] != 3]
    expected = quiet_fit(model("1 + (1 | paper)", rest, rho=0.5), strategy)
    assert (row.k, row.n_effects) == (7, len(rest))
    assert_allclose([row.conf_low, row.conf_high], expected.conf_int(), atol=1e-6)


def test_cumulative_adds_clusters():
    frame = random_table(4, clusters=4).assign(year=lambda d: 2020 - d["paper"])
    fit = model("1 + (1 | paper)", frame).fit(mf.Wald())
    rows = fit.cumulative("year").tidy()
    assert rows["study"].tolist() == ["3", "2", "1", "0"]
    assert "at least 2 clusters" in rows["note"][0]
    assert rows["estimate"][3] == pytest.approx(fit.estimate)


def test_subgroups_must_be_of_whole_clusters():
    with pytest.raises(mf.DataError, match=r"varies within clusters.*anova\(\)"):
        assink().subgroups("deltype")


def test_over_rho_refits_at_each_correlation():
    found = assink().fit().over_rho([0, 0.9])
    assert_allclose(found["conf_low"], [assink(rho=r).fit().conf_int()[0] for r in (0, 0.9)])
    assert 0.6 in assink().fit().over_rho()["rho"].tolist()
    given = model("1 + (1 | trial)", table("berkey"), covariance=berkey_blocks()).fit(mf.Wald())
    assert "rho" not in given.plot_kinds
    with pytest.raises(mf.NotApplicableError, match="has covariance="):
        given.over_rho()


def test_compare_has_only_methods_for_clusters():
    with ignoring_warnings():
        fits = assink().compare().fits
    assert {type(fit.inference) for fit in fits} == TAKE_CLUSTERS - {mf.PetPeese}


def test_fit_by_and_simulate_take_clusters():
    frame = table("assink").assign(half=lambda d: d["study"] % 2)
    rows = mf.fit_by(LEFT + "1 + (1 | study)", frame, "half", rho=0.6)
    alone = model("1 + (1 | study)", frame[frame["half"] == 1], rho=0.6).fit()
    assert (rows["n_studies"][0], rows["conf_low"][0]) == (9, pytest.approx(alone.conf_int()[0]))

    def scenario(rng):
        return model("1 + (1 | paper)", random_table(rng.integers(10**6))), 0.3

    assert mf.simulate(scenario, [mf.Robust(), mf.TwoStage()], 3)["failures"].tolist() == [0, 0]
    assert mf.simulate(mf.scenarios.Like(assink()), [mf.Wald()], 3)["failures"].tolist() == [0]


def test_the_report_speaks_of_effects_and_clusters():
    page = quiet_fit(
        model("x + (1 | paper)", random_table(1, clusters=5, most=3), rho=0.5)
    ).report()
    assert "effects in 5 clusters" in page
    assert "correlated at 0.5 within a cluster" in page
    assert "participants" not in page.lower()
