"""Work on a local Dask cluster gives the serial results, even when a worker dies."""

import multiprocessing
import os
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from tests.review_files import as_rm5, read, small_review

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")

NORMAL = [
    mf.Wald(),
    mf.SignFlip(),
    mf.Permutation(99, tau2="DL"),
    mf.ExactLikelihood(),
    mf.UnweightedT(),
    mf.Bayes(1),
    mf.ExactOrdered(),
    mf.Robust(),
]
COUNTS = [mf.GLMM(), mf.ExactGLMM(draws=1_000), mf.Tian(), mf.RevMan(random=True)]


@dataclass(frozen=True)
class KillsOneWorker(mf.Inference):
    marker: str

    def fit(self, data, level):
        if multiprocessing.parent_process() is not None:
            try:
                Path(self.marker).touch(exist_ok=False)
                os._exit(1)
            except FileExistsError:
                pass
        return mf.Wald().fit(data, level)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def simulated(strategies):
    return mf.simulate(mf.scenarios.Liu(), strategies, n_sim=6, seed=3)


def grouped(strategy):
    e1, e0 = np.random.default_rng(0).binomial(60, 0.1, (2, 16))
    table = pd.DataFrame({"outcome": np.arange(16) % 4, "e1": e1, "e0": e0})
    return mf.fit_by("odds_ratio(e1, 60, e0, 60) ~ 1", table, "outcome", strategy)


def reanalysed(strategy):
    return read(as_rm5(small_review())).reanalyse(strategy).tidy()


def assert_serial_result(client, work, strategy):
    serial = work(strategy)
    with joblib.parallel_config("dask"), distributed.get_task_stream(client) as tasks:
        pd.testing.assert_frame_equal(work(strategy), serial, check_exact=True)
    assert tasks.data


def test_a_cluster_gives_the_serial_results(client):
    assert not simulated(NORMAL)["failures"].any()
    assert_serial_result(client, simulated, NORMAL)
    assert_serial_result(client, reanalysed, None)
    for strategy in COUNTS:
        assert not grouped(strategy)["error"].any()
        assert_serial_result(client, grouped, strategy)


@pytest.mark.parametrize("work", [simulated, grouped, reanalysed])
def test_a_killed_worker_changes_nothing(client, work, tmp_path):
    client.wait_for_workers(2)
    assert_serial_result(client, work, KillsOneWorker(str(tmp_path / "killed")))
    assert (tmp_path / "killed").exists()
