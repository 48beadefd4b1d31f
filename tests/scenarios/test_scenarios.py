import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from tests.support import bcg_model, reference

CASES = reference("aggregate")["cases"]


def draws(scenario, n):
    rng = np.random.default_rng(0)
    return [scenario(rng)[0].data for _ in range(n)]


def test_liu_has_the_papers_variances():
    studies = draws(mf.scenarios.Liu(k=9), 2000)
    assert np.sqrt(studies[0].v).tolist() == [1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5]
    assert np.var([data.y for data in studies], axis=0) == approx(12.5 + studies[0].v, rel=0.13)


@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith("sparse")])
def test_like_redraws_each_measure_around_its_truth(name):
    frame = pd.DataFrame(CASES[name]["data"])
    if name != "ratio":
        # Large studies make each estimate's small-sample bias negligible.
        frame[[c for c in frame if c in ("e1", "n1", "e0", "n0", "n")]] *= 200
    model = mf.MetaModel(f"{CASES[name]['left']} ~ 1", frame)
    centre = 0.003 if name == "bcg_rd" else 0.3
    scenario = mf.scenarios.Like(model, float(model.data.scale.to_natural(centre)), tau2=0)
    studies = draws(scenario, 200)
    z = np.concatenate([(data.y - centre) / np.sqrt(data.v) for data in studies])
    assert (studies[0].measure, studies[0].labels) == (model.data.measure, model.data.labels)
    assert (z.mean(), z.std()) == approx((0, 1), abs=4 / np.sqrt(len(z)))


@pytest.mark.parametrize("effects", ["normal", "t3"])
def test_like_defaults_to_the_reml_fit(effects):
    fit = bcg_model().fit(mf.Wald())
    scenario = mf.scenarios.Like(bcg_model(), effects=effects)
    assert (scenario.effect, scenario.tau2) == (fit.estimate, fit.tau2)
    largest = np.array([data.y[-1] for data in draws(scenario, 1000)])
    half_iqr = np.subtract(*np.percentile(largest, [75, 25])) / 2 / np.sqrt(fit.tau2)
    assert half_iqr == approx({"normal": 0.674, "t3": 0.442}[effects], rel=0.15)


@pytest.mark.parametrize("errors", ["normal", "t3", "lognormal", "unequal"])
def test_tran_recovers_its_parameters(errors):
    model, truth = mf.scenarios.Tran(1.0, 0, errors, [20_000] * 4)(np.random.default_rng(0))
    fit = model.fit(mf.Wald())
    assert truth == 1
    assert fit.estimate == approx(1, abs=0.04)
    assert fit.sigma2 == approx(1.0975 if errors == "unequal" else 1, rel=0.2)


@pytest.mark.parametrize(
    "design",
    [
        {"proportions": [0.1, 0.35], "n": [10, 40]},
        {"odds_ratios": [0.5, 3], "n1": 500, "n0": 500, "events": [15, 35]},
        {"odds_ratios": [0, 3], "n1": 500, "n0": 500, "events": [15, 35]},
    ],
)
def test_hansen_agrees_with_exact_coverage(design):
    row = mf.simulate(mf.scenarios.Hansen(**design), mf.Blaker(), n_sim=600, level=0.7).iloc[0]
    expected = mf.exact_coverage(**design, level=0.7).coverage
    assert row.coverage == approx(expected, abs=4 * row.coverage_mcse)
