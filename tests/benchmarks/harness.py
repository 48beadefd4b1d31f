"""Timing and reporting for the benchmarks. Each bench_*.py module has `run() -> list[Result]`."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass

from metaframe.kernels.jit import Kernel

# Timings are of compiled code; bench_startup measures what comes before.
Kernel.always_compile = True


@dataclass(frozen=True)
class Result:
    """One figure and its target. `detail` gives the timings behind a ratio."""

    work: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def margin(self):
        """How many times better than the target; below 1 is a miss."""
        if self.at_least is not None:
            return self.value / self.at_least
        return None if self.at_most is None else self.at_most / max(self.value, 1e-12)

    def as_row(self):
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        target = verdict = ""
        if self.margin is not None:
            target = f"≥ {self.at_least:,}" if self.at_least is not None else f"≤ {self.at_most:,}"
            verdict = "met" if self.margin >= 1 else "**missed**"
        cells = (self.work, f"{value} {self.unit}", target, verdict, self.detail)
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def best_time(work, repeats=5, warm=True):
    """The least wall time of several runs, in seconds, after one untimed run."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def speedup(work, ours, baseline, name, at_least=None):
    detail = f"{duration(ours)} against {duration(baseline)}"
    return Result(work, baseline / ours, f"× faster than {name}", detail, at_least=at_least)


def cost(work, ours, baseline, name, at_most=None):
    detail = f"{duration(ours)} against {duration(baseline)}"
    return Result(work, ours / baseline, f"× {name}", detail, at_most=at_most)


def r_numbers(code, package):
    """The numbers that R code prints with cat(), or None without R or the package."""
    if shutil.which("Rscript") is None:
        return None
    load = f"suppressMessages(library({package}))"
    if subprocess.run(["Rscript", "-e", load], capture_output=True).returncode:
        return None
    script = f"{load}\n{code}\n"
    done = subprocess.run(
        ["Rscript", "-"], input=script, capture_output=True, text=True, check=True
    )
    return [float(word) for word in done.stdout.split()]


def released_seconds(setup, code):
    """The best of two timings of code in the checkout at METAFRAME_RELEASED, or None without it."""
    folder = os.environ.get("METAFRAME_RELEASED")
    if not folder:
        return None
    script = f"import timeit; print(min(timeit.repeat({code!r}, {setup!r}, number=1, repeat=2)))"
    environment = os.environ | {"PYTHONPATH": folder}
    return float(
        subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=environment)
    )
