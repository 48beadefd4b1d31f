"""Spread kernel calls over threads, with a progress bar when the work is long.

Kernels release the GIL, so plain threads use every core. Unlike numba's own thread pool, they are
safe after a fork and when several fits run at once, and Ctrl-C is heard between chunks.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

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
