import sys

import pytest

from metaframe._support import parallel


@pytest.mark.parametrize("threads", ["1", "3"])
def test_chunks_do_not_depend_on_threads(threads, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
    assert parallel.thread_count() == int(threads)
    assert parallel.map_chunks(lambda *span: span, 7, 3, "work") == [(0, 3), (3, 6), (6, 7)]


def test_long_work_shows_a_bar_except_in_a_worker(monkeypatch, capsys):
    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_BAR", -1)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with parallel.as_worker():
        assert parallel.thread_count() == 1
        parallel.map_chunks(max, 4, 1, "refits")
    assert capsys.readouterr().err == ""
    parallel.map_chunks(max, 4, 1, "refits")
    assert "refits" in capsys.readouterr().err


def test_no_bar_when_redirected_or_short_and_one_when_nested(monkeypatch, capsys):
    def nested():
        for _ in parallel.with_progress(range(3), 3, "outer"):
            parallel.map_chunks(max, 4, 1, "inner")
        return capsys.readouterr().err

    with monkeypatch.context() as patch:
        patch.setattr(parallel, "_SECONDS_BEFORE_BAR", -1)
        assert nested() == ""
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        shown = nested()
        assert "outer" in shown and "inner" not in shown
    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_BAR", 1e9)
    assert nested() == ""


def test_matrix_threads_come_back_once_the_last_caller_has_left():
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_info, threadpool_limits

    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        with pytest.raises(KeyboardInterrupt), parallel.one_blas_thread:
            with parallel.one_blas_thread:
                assert threads() == {1}
            assert threads() == {1}
            raise KeyboardInterrupt
        assert threads() == {2}
