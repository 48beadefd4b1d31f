"""Direct and indirect evidence from counts."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

import metaframe as mf
from tests.designs.networks.test_sheets import sheet

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
FORMULA = "odds_ratio(e, n) ~ network(t, reference='P')"


def columns(source):
    return [source, f"{source}_low", f"{source}_high"]


@pytest.mark.parametrize(("on_b", "on_a"), [(1, 20), (5, 0)])
def test_direct_evidence_is_the_posterior_of_the_pairs_own_counts(on_b, on_a):
    rows = [(study, t, 10) for study in range(8) for t in ("P", "AB"[study % 2])]
    table = pd.DataFrame([*rows, (8, "B", on_b), (8, "A", on_a)], columns=["study", "t", "e"])
    fit = mf.MetaModel(FORMULA, table.assign(n=100)).fit(estimand="common")
    found = fit.inconsistency().tidy().set_index("target").loc["B vs A"]
    effects = np.linspace(-14, 14, 1401)
    baselines = np.linspace(-18, 6, 601)[:, None]
    density = stats.binom.pmf(on_a, 100, special.expit(baselines))
    density = (density * stats.binom.pmf(on_b, 100, special.expit(baselines + effects))).sum(axis=0)
    density *= stats.norm.pdf(effects, 0, 2.82)
    below = (np.cumsum(density) - density / 2) / density.sum()
    expected = np.interp([0.5, 0.025, 0.975], below, effects)
    assert np.log(found[columns("direct")].to_numpy(float)) == approx(expected, abs=0.1)
    assert found["indirect"] == approx(1, abs=0.01)
    assert found["p_value"] < 0.05


def test_the_network_lies_between_its_direct_and_its_indirect_evidence():
    fit = mf.MetaModel("odds_ratio(quit, n) ~ network(treatment)", mf.datasets.smoking()).fit()
    table = fit.inconsistency().tidy()
    assert ((table["direct"] - table["network"]) * (table["indirect"] - table["network"]) < 0).all()
    league = fit.league(direct=True).tidy().set_index("target")
    assert league.loc[table["target"], "direct"].tolist() == approx(table["direct"].tolist())


@pytest.mark.parametrize("left", ["odds_ratio", "risk_ratio", "risk_difference", "rate_ratio"])
def test_a_loop_within_one_trial_gives_no_indirect_evidence(left):
    table = sheet(
        "study,t,e,n; 1,P,20,100; 1,A,0,100; 1,B,0,50; 2,P,25,100; 2,A,12,100; 3,P,9,60; 3,A,7,60"
    )
    fit = mf.MetaModel(FORMULA.replace("odds_ratio", left), table).fit()
    found = fit.inconsistency().tidy().set_index("target")
    assert found["indirect"].isna().all()
    assert np.isnan(found.loc["B vs A", "direct"]) == (left != "risk_difference")
    assert "inconsistency" not in fit.plot_kinds
    assert fit.plot("studies").axes
    assert fit.league(direct=True).table().loc["A", "P"]
