"""Spread kernel calls over threads, with a progress bar when the work is long.

Kernels release the GIL, so plain threads use every core. Unlike numba's own thread pool, they are
safe after a fork and when several fits run at once, and Ctrl-C is heard between chunks.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Result = TypeVar("Result")

_SECONDS_BEFORE_BAR = 2.0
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


def with_progress(results: Iterable[Result], total: int, label: str) -> Iterator[Result]:
    """Pass results on, and show a bar on standard error once they have taken a while."""
    started, bar, quiet = time.monotonic(), None, _in_worker.get()
    try:
        for done, result in enumerate(results, start=1):
            if bar is not None:
                bar.update()
            elif done < total and not quiet and time.monotonic() - started > _SECONDS_BEFORE_BAR:
                from tqdm import tqdm

                # A log file keeps every redrawing of the bar.
                pause = 0.1 if sys.stderr and sys.stderr.isatty() else 2.0
                bar = tqdm(total=total, initial=done, desc=label, leave=False, mininterval=pause)
            yield result
    finally:
        if bar is not None:
            bar.close()


def map_chunks(work: Callable[[int, int], Result], n: int, chunk: int, label: str) -> list[Result]:
    """Call ``work(start, stop)`` over ``range(n)`` in chunks, and return the results in order.

    The chunks do not depend on the number of threads, so neither do the results. Size a chunk to
    take well under a second.
    """
    starts = range(0, n, chunk)

    def run(start: int) -> Result:
        return work(start, min(start + chunk, n))

    threads = min(thread_count(), len(starts))
    if threads <= 1:
        return list(with_progress(map(run, starts), len(starts), label))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(with_progress(pool.map(run, starts), len(starts), label))
    finally:
        pool.shutdown(cancel_futures=True)
