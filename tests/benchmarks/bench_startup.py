"""Whole processes with an empty cache of kernels, against importing pandas and formulaic."""

import compileall
import os
import re
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.benchmarks.harness import best_time, cost
from tests.every_strategy import cases

ROOT = Path(__file__).parents[2]
TABLE = "(events_treat, n_treat, events_control, n_control)"
MODELS = {
    "tables": f"'odds_ratio{TABLE} ~ 1', mf.datasets.bcg()",
    "moderators": f"'odds_ratio{TABLE} ~ latitude', mf.datasets.bcg_latitude()",
    "clusters": f"'odds_ratio{TABLE} ~ 1 + (1 | allocation)', mf.datasets.bcg_latitude()",
    "correlated": "'depth ~ treated + (1 + treated | clinic)', mf.datasets.periodontal()",
    "participants": "'depth ~ 0 + C(clinic) + treated + (0 + treated | clinic)', "
    "mf.datasets.periodontal()",
}


def seconds(*arguments, repeats=1):
    """The time of a first run, or with `repeats` the best of several that share a cache."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(ROOT)}
        options = {"env": environment, "cwd": folder, "capture_output": True, "check": True}
        return best_time(
            lambda: subprocess.run([sys.executable, *arguments], **options), repeats, False
        )


def against_importing(work, most, *arguments, tries=1, repeats=1):
    """Each run follows a run of the baseline, since the machine's speed drifts."""
    pairs = [
        (seconds("-c", "import pandas, formulaic", repeats=2), seconds(*arguments, repeats=repeats))
        for _ in range(tries)
    ]
    baseline, ours = map(statistics.median, zip(*pairs, strict=True))
    return cost(work, ours, baseline, "`import pandas, formulaic`", most)


def first_fit(kind, name):
    # BCG's significant trials all lie below no effect.
    options = "alternative='less'" if name == "Selection" else ""
    fit = f"mf.MetaModel({MODELS[kind]}).fit(mf.{name}({options}))"
    return "-c", f"import metaframe as mf; print({fit}.summary())"


def run():
    # As pip does on installing.
    compileall.compile_dir(ROOT / "metaframe", quiet=1)
    readme = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    command, typical = ("-m", "metaframe", "--example", "bcg"), partial(against_importing, tries=5)
    yield typical("`import metaframe`", 1.3, "-c", "import metaframe")
    yield typical("First `Wald` fit and summary", 2.5, *first_fit("tables", "Wald"))
    yield typical("First run of the README's Python example", 6, "-c", readme[1])
    yield against_importing("First run of `metaframe --example bcg`", None, *command, tries=3)
    yield against_importing("Later runs of it", 4, *command, repeats=4)
    cased = [(kind, type(inference).__name__) for kind, inference in cases()]
    for kind, name in [*cased, ("correlated", "Permutation")]:
        yield against_importing(f"First use of `{name}`, {kind}", 8, *first_fit(kind, name))
