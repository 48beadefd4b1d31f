"""Whole processes with an empty cache of kernels, against importing pandas and formulaic."""

import compileall
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.harness import best_time, cost
from tests.every_strategy import cases

ROOT = Path(__file__).parents[2]
TABLE = "(events_treat, n_treat, events_control, n_control)"
MODELS = {
    "tables": f"'odds_ratio{TABLE} ~ 1', mf.datasets.bcg()",
    "moderators": f"'odds_ratio{TABLE} ~ latitude', mf.datasets.bcg_latitude()",
    "clusters": f"'odds_ratio{TABLE} ~ 1 + (1 | allocation)', mf.datasets.bcg_latitude()",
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


def first_fit(kind, name):
    fit = f"mf.MetaModel({MODELS[kind]}).fit(mf.{name}())"
    return seconds("-c", f"import metaframe as mf; print({fit}.summary())")


def run():
    # As pip does on installing.
    compileall.compile_dir(ROOT / "metaframe", quiet=1)
    baseline = seconds("-c", "import pandas, formulaic", repeats=7)
    readme = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[
        1
    ]
    command = ("-m", "metaframe", "--example", "bcg")
    timed = {
        "`import metaframe`": (seconds("-c", "import metaframe", repeats=5), 1.3),
        "First `Wald` fit and summary": (first_fit("tables", "Wald"), 2.5),
        "First run of the README's Python example": (seconds("-c", readme), 6),
        "First run of `metaframe --example bcg`": (seconds(*command), 6),
        "Later runs of it": (seconds(*command, repeats=4), 4),
    }
    for kind, inference in cases():
        name = type(inference).__name__
        timed[f"First use of `{name}`, {kind}"] = first_fit(kind, name), 8
    name = "`import pandas, formulaic`"
    return [cost(work, ours, baseline, name, most) for work, (ours, most) in timed.items()]
