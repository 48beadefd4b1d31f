"""A new kind of data, with two targets, that needs no change to the package."""

import json
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metaframe as mf
from metaframe.core.kind import KINDS

LOG = mf.Scale("log", (0.0, np.inf), 1.0)
PLAIN = mf.Scale("identity", (-np.inf, np.inf), 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class PairData(mf.ModelData):
    """Each study reports a benefit, as a difference, and a cost, as a log ratio."""

    values: np.ndarray

    @cached_property
    def targets(self):
        return (
            mf.Target("benefit", np.array([1.0, 0.0]), PLAIN, "gain"),
            mf.Target("cost", np.array([0.0, 1.0]), LOG, "cost ratio"),
        )

    def take(self, studies):
        labels = tuple(self.labels[i] for i in studies)
        return replace(self, labels=labels, rows=self.rows[studies], values=self.values[studies])

    def study_effects(self):
        return self.values[:, 0], np.ones(self.k)

    def display_columns(self):
        return {"Log cost": [f"{value:g}" for value in self.values[:, 1]]}


def build(parts, frame):
    columns = [name.strip() for name in parts.left.removeprefix("pair(")[:-1].split(",")]
    labels, rows = tuple(frame["study"]), np.arange(len(frame))
    shared = parts.text, "pair", "benefit and cost", PLAIN, labels, len(frame), frame, rows, (), ()
    return PairData(*shared, frame[columns].to_numpy())


class PairFit(mf.TargetsFit):
    title, estimand, assumption = "Paired means", "mean effect", "The studies are alike."

    def __init__(self, inference, data, level, df):
        super().__init__(inference, data, level)
        self.df = df

    def target_test(self, target):
        values = self.data.values @ target.contrast
        return mf.normal_test(values.mean(), stats.sem(values), self.df)


@dataclass(frozen=True)
class PairedT(mf.Inference):
    kinds = ("pairs",)
    min_studies = 2

    def fit(self, data, level):
        return PairFit(self, data, level, data.k - 1)


PAIRS = mf.Kind(
    "pairs",
    PairData,
    claims=lambda parts, options: parts.left.startswith("pair("),
    builder=lambda parts, options: partial(build, parts),
    default=lambda data: PairedT(),
    comparison=lambda data: [PairedT(), mf.Wald()],
    routes={mf.Wald: mf.Route(partial(PairFit, df=np.inf), lambda strategy, data: None)},
)


@pytest.fixture(autouse=True)
def registered():
    mf.register_kind(PAIRS)
    yield
    del KINDS[PAIRS.name]


def draw(rng):
    values = rng.normal([1.0, np.log(2)], 0.5, (6, 2))
    table = pd.DataFrame(values, columns=["gain", "cost"]).assign(study=list("ABCDEF"))
    return mf.MetaModel("pair(gain, cost) ~ 1", table), {"benefit": 1.0, "cost": 2.0}


@pytest.fixture
def model():
    return draw(np.random.default_rng(1))[0]


def t_test(model, column, rows=slice(None)):
    found = stats.ttest_1samp(model.data.source[column].to_numpy()[rows], 0)
    return (*found.confidence_interval(), found.pvalue)


def test_each_target_is_an_ordinary_result_on_its_own_scale(model):
    fit = model.fit()
    assert fit.targets == ("benefit", "cost")
    gain, cost = fit["benefit"], fit["cost"]
    assert (*gain.conf_int(), gain.pvalue()) == pytest.approx(t_test(model, "gain"))
    assert (*np.log(cost.conf_int()), cost.pvalue()) == pytest.approx(t_test(model, "cost"))
    assert fit.tidy(transform=True)["estimate"].tolist() == [gain.estimate, cost.estimate]
    with pytest.raises(mf.NotApplicableError, match=r"fit\['cost'\]"):
        fit.conf_int()


def test_summary_exports_and_report_give_both_targets(model):
    fit = model.fit()
    for text in (str(fit.summary()), repr(fit), fit.report()):
        assert "benefit" in text
        assert f"{fit['cost'].estimate:#.4g}" in text
    rows = json.loads(fit.to_json())
    assert {row["target"]: row["estimate"] for row in rows} == {
        name: fit[name].estimate for name in fit.targets
    }
    assert len(fit.to_csv().splitlines()) == 3


def test_a_built_in_strategy_follows_the_kinds_route(model):
    comparison = model.compare()
    table = comparison.tidy().set_index(["target", "method"])
    assert len(table) == 4
    assert table.loc[("benefit", "PairedT()"), "p_value"] == pytest.approx(t_test(model, "gain")[2])
    assert table.loc[("cost", "Wald()"), "conf_low"] > table.loc[("cost", "PairedT()"), "conf_low"]
    assert "PairedT() *" in str(comparison)
    assert "cost" in comparison.report()


def test_strategies_and_kinds_that_do_not_match_are_refused(model):
    with pytest.raises(mf.NotApplicableError, match="Use Wald"):
        model.fit(mf.SignFlip())
    with pytest.raises(mf.NotApplicableError, match="it needs pairs"):
        mf.MetaModel("effect(gain, se=1) ~ 1", model.data.source).fit(PairedT())


def test_leave_one_out_refits_each_target(model):
    refits = model.fit().leave_one_out()
    row = refits.tidy().set_index(["study", "term"]).loc["A", "cost"]
    found = np.log(row.conf_low), np.log(row.conf_high), row.p_value
    assert found == pytest.approx(t_test(model, "cost", slice(1, None)))
    assert "Target" in str(refits)
    assert refits.plot(term="cost").axes
    assert model.fit()["cost"].leave_one_out().tidy()["estimate"][0] == row.estimate


def test_simulate_gives_each_targets_coverage():
    table = mf.simulate(draw, [PairedT(), mf.Wald()], n_sim=400).set_index(["target", "method"])
    assert table["failures"].tolist() == [0] * 4
    z_covers = 1 - 2 * stats.t.sf(stats.norm.isf(0.025), 5)
    for target in ("benefit", "cost"):
        for method, covers in (("PairedT()", 0.95), ("Wald()", z_covers)):
            error = (covers * (1 - covers) / 400) ** 0.5
            assert table.loc[(target, method), "coverage"] == pytest.approx(covers, abs=3 * error)
