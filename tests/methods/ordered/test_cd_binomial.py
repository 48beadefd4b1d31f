import os

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.methods.ordered.cd_studies import BinomialStudies
from tests.support import bcg_model

TRIALS = pd.DataFrame(
    {
        "e1": [0, 1, 0, 3, 2],
        "n1": [90, 120, 60, 200, 80],
        "e0": [0, 0, 2, 1, 2],
        "n0": [90, 110, 70, 90, 85],
    }
)


def model_of(trials):
    return mf.MetaModel("risk_difference(e1, n1, e0, n0) ~ 1", trials)


def test_large_counts_agree_with_the_normal_form():
    model = model_of((TRIALS + 1) * 10_000)
    for weights in ("naive", "bootstrap", "kernel"):
        binomial, normal = (
            model.fit(mf.CDKernel(rank=1, weights=weights, study_cd=cd)).conf_int()
            for cd in ("binomial", "normal")
        )
        assert binomial == pytest.approx(normal, abs=0.02 * (normal[1] - normal[0]))


def test_rehearsed_draws_centre_on_the_new_counts():
    studies = BinomialStudies(model_of(TRIALS).data, 0)
    pool, rows, _ = studies.rehearse(0, 4_000, 400)
    order = np.argsort(model_of(TRIALS).data.y)
    e1, n1, e0, n0 = TRIALS.to_numpy()[order].T
    p1, p0 = (e1 + 0.5) / (n1 + 1), (e0 + 0.5) / (n0 + 1)
    means = pool.mean(axis=1)[rows]
    expected = (n1 * p1 + 0.5) / (n1 + 1) - (n0 * p0 + 0.5) / (n0 + 1)
    assert means.mean(axis=0) == pytest.approx(expected, abs=0.001)
    spread = np.sqrt(p1 * (1 - p1) / n1 + p0 * (1 - p0) / n0)
    assert means.std(axis=0) == pytest.approx(spread, rel=0.08)


def test_row_order_does_not_matter_and_no_correction_is_claimed():
    fit, other = (
        model_of(trials).fit(mf.CDKernel(study_cd="binomial")) for trials in (TRIALS, TRIALS[::-1])
    )
    assert fit.conf_int() == other.conf_int()
    assert fit.notes() == []


@pytest.mark.parametrize("events", [0, 30])
def test_no_events_or_only_events(events):
    trials = pd.DataFrame({"e1": [events] * 4, "n1": 30, "e0": events, "n0": 30})
    fit = model_of(trials).fit(mf.CDKernel(study_cd="binomial"))
    low, high = fit.conf_int()
    assert -0.1 < low < 0 < high < 0.1
    assert fit.pvalue() > 0.9


def test_it_needs_risk_differences():
    with pytest.raises(mf.NotApplicableError, match="needs risk_difference"):
        bcg_model().fit(mf.CDKernel(study_cd="binomial"))


def test_scenarios_give_the_ordered_truth():
    rng = np.random.default_rng(0)
    model, truth = mf.scenarios.Claggett(7, 4_000, "uniform", rank=2)(rng)
    assert truth == -0.5
    assert model.data.y == pytest.approx(np.linspace(-0.75, 0.75, 7), abs=0.06)
    model, truth = mf.scenarios.ClaggettSparse(model_of(TRIALS), rank=1)(rng)
    assert truth == 0.5 / 61 - 2.5 / 71
    assert list(model.data.raw["n1"]) == list(TRIALS["n1"])


@pytest.mark.skipif(not os.environ.get("METAFRAME_ROSIGLITAZONE"), reason="needs the trials' file")
def test_rosiglitazone_quartiles_lead_to_the_papers_conclusions():
    trials = pd.read_csv(os.environ["METAFRAME_ROSIGLITAZONE"])
    model = mf.MetaModel("risk_difference(`rosi.mi`, `rosi.n`, `cont.mi`, `cont.n`) ~ 1", trials)
    for quantile, paper in {0.25: (-0.27, 0.34), 0.5: (-0.07, 0.46), 0.75: (0.06, 0.68)}.items():
        ours = 100 * np.array(model.fit(mf.CDKernel(quantile, study_cd="binomial")).conf_int())
        assert list(np.sign(ours)) == list(np.sign(paper))
        assert paper[0] < ours.mean() < paper[1]
