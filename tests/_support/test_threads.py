import pytest

from metaframe._support import threads as parallel


@pytest.mark.parametrize("threads", ["1", "3"])
def test_chunks_do_not_depend_on_threads(threads, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
    assert parallel.thread_count() == int(threads)
    assert parallel.map_chunks(lambda *span: span, 7, 3, "work") == [(0, 3), (3, 6), (6, 7)]


def test_long_work_shows_a_bar_except_in_a_worker(monkeypatch, capsys):
    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_BAR", -1)
    with parallel.as_worker():
        assert parallel.thread_count() == 1
        parallel.map_chunks(max, 4, 1, "refits")
    assert capsys.readouterr().err == ""
    parallel.map_chunks(max, 4, 1, "refits")
    assert "refits" in capsys.readouterr().err
