"""Spread work over threads or joblib's workers, with a progress bar when it is long.

Kernels release the GIL, so plain threads use every core. Unlike numba's own thread pool, they are
safe after a fork and when several fits run at once, and Ctrl-C is heard between chunks. Whole fits
go to joblib: processes, threads, or a Dask cluster.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar

from metaframe._support.options import check_whole
from metaframe.errors import MetaframeError, OptionError, silenced

Result = TypeVar("Result")

_SECONDS_BEFORE_BAR = 1.0
# The outermost piece of work holds this, so that there is one bar at a time.
_bar_taken = threading.Lock()
_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


@contextmanager
def as_worker() -> Iterator[None]:
    """Use one thread and no progress bars, because the caller is itself run in parallel."""
    token = _in_worker.set(True)
    try:
        yield
    finally:
        _in_worker.reset(token)


class _OneBlasThread(ContextDecorator):
    """Hold numpy's and scipy's matrix routines to one thread, until the last caller has left.

    Each has its own pool, whose threads spin as they wait. Work that goes back and forth between
    the two, or that has threads of its own, then takes two or three times as long.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0

    @cached_property
    def _pools(self) -> Any:
        import scipy.linalg  # noqa: F401  # Only a library that is loaded can be found.
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = self._pools.limit(limits=1)
            self._callers += 1

    def __exit__(self, *raised: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def thread_count() -> int:
    """The threads to use: ``NUMBA_NUM_THREADS`` if it is set, else the available cores."""
    if _in_worker.get():
        return 1
    requested = os.environ.get("NUMBA_NUM_THREADS", "")
    if requested.isdecimal():
        return max(1, int(requested))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def someone_is_watching() -> bool:
    """Whether standard error is a terminal or a notebook, and this is no worker."""
    if _in_worker.get() or sys.stderr is None:
        return False
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel.")


def with_progress(results: Iterable[Result], total: int, label: str) -> Iterator[Result]:
    """Pass results on, and show a bar to anyone watching once they have taken a while."""
    if total < 2 or not someone_is_watching() or not _bar_taken.acquire(blocking=False):
        yield from results
        return
    started, bar = time.monotonic(), None
    try:
        for done, result in enumerate(results, start=1):
            if bar is not None:
                bar.update()
            elif done < total and time.monotonic() - started > _SECONDS_BEFORE_BAR:
                from tqdm import tqdm

                bar = tqdm(total=total, initial=done, desc=label, leave=False)
            yield result
    finally:
        _bar_taken.release()
        if bar is not None:
            bar.close()


def map_chunks(
    work: Callable[[int, int], Result], n: int, chunk: int, label: str, threads: int | None = None
) -> list[Result]:
    """Call ``work(start, stop)`` over ``range(n)`` in chunks, and return the results in order.

    The chunks do not depend on the number of threads, so neither do the results. Size a chunk to
    take well under a second.
    """
    starts = range(0, n, chunk)

    def run(start: int) -> Result:
        return work(start, min(start + chunk, n))

    threads = min(threads or thread_count(), len(starts))
    if threads <= 1:
        return list(with_progress(map(run, starts), len(starts), label))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(with_progress(pool.map(run, starts), len(starts), label))
    finally:
        pool.shutdown(cancel_futures=True)


_BATCHES_PER_WORKER = 32


def map_batches(
    work: Callable[[Any], list[Result]],
    n: int,
    pack: Callable[[range], Any],
    n_jobs: int | None,
    label: str,
) -> list[Result]:
    """The results of `n` items, in order. ``pack(items)`` is what a worker is sent for a batch."""
    import joblib

    check_jobs(n_jobs)
    size = -(-n // (_BATCHES_PER_WORKER * joblib.effective_n_jobs(n_jobs or -1)))
    batches = [range(n)[start : start + size] for start in range(0, n, size)]
    try:
        pool = joblib.Parallel(n_jobs, return_as="generator", batch_size=1)
    except ValueError:
        # Some backends cannot hand results back as they come, which only costs the progress bar.
        pool = joblib.Parallel(n_jobs, batch_size=1)
    results = pool(joblib.delayed(_run_batch)(work, pack(batch)) for batch in batches)
    return [result for batch in with_progress(results, len(batches), label) for result in batch]


def check_jobs(n_jobs: int | None) -> None:
    """Refuse a number of workers that joblib would not take."""
    if n_jobs is not None:
        check_whole("n_jobs", n_jobs, -10_000, 10_000)
        if n_jobs == 0:
            raise OptionError("n_jobs=0 has no meaning. Use 1 for one core, or -1 for all.")


def failure_message(error: Exception) -> str:
    """An error as text. One that is not ours, such as from a user's strategy, keeps its type."""
    return str(error) if isinstance(error, MetaframeError) else f"{type(error).__name__}: {error}"


def _run_batch(work: Callable[[Any], list[Result]], batch: Any) -> list[Result]:
    with as_worker(), silenced():
        return work(batch)
