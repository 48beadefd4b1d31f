"""Threads, forked workers and spawned workers give the serial results, to the last digit."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

import metaframe as mf
from metaframe.core.strategy import built_in_strategies
from tests.every_strategy import KINDS, fit_case, results_of
from tests.every_strategy import cases as cases_of

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def cases():
    return [*cases_of(KINDS), ("accuracy", mf.RandomCoefficients()), ("one study", mf.Score())]


@pytest.fixture(scope="module")
def serial():
    return [results_of(case) for case in cases()]


def test_the_cases_cover_every_strategy():
    assert {type(inference) for _, inference in cases()} == set(built_in_strategies())


def test_threads_that_share_models(serial):
    thrice = [case for case in cases() for _ in range(3)]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(results_of, thrice)) == [table for table in serial for _ in range(3)]


def test_threads_that_share_a_fit():
    def ask(fit, level):
        return fit.conf_int(level), fit.pvalue(level)

    levels = [0.5, 0.6, 0.7, 0.8]
    with ThreadPoolExecutor(4) as pool:
        for case in cases():
            if case[0] not in ("moderators", "accuracy"):
                shared = list(pool.map(ask, [fit_case(case)] * 4, levels))
                assert shared == [ask(fit_case(case), level) for level in levels], case


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_worker_processes(method, serial):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert pool.map_async(results_of, cases()).get(timeout=600) == serial


def test_fits_survive_the_journey_between_processes(serial):
    copies = [pickle.loads(pickle.dumps(fit_case(case))) for case in cases()]
    assert [fit.tidy().to_csv() for fit in copies] == serial
