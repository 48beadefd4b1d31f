"""Run many independent fits on joblib: processes, threads, or a Dask cluster."""

from collections.abc import Callable
from typing import Any, TypeVar

from metaframe._support.options import check_whole
from metaframe._support.threads import as_worker, with_progress
from metaframe.errors import MetaframeError, OptionError, silenced

Result = TypeVar("Result")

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
