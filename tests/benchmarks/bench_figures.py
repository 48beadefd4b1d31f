"""A long forest plot, and four outcomes in Word, against the release at METAFRAME_RELEASED."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.benchmarks.harness import speedup

WORK = """
import io, json, tempfile, time
import numpy as np, pandas as pd
import metaframe as mf

rng = np.random.default_rng(0)
n = rng.integers(40, 900, 160)
table = pd.DataFrame({"e1": rng.binomial(n, 0.1), "e0": rng.binomial(n, 0.14), "n": n})
table["study"] = [f"Author{i} {1980 + i % 40}" for i in range(160)]
fit = mf.MetaModel("odds_ratio(e1, n, e0, n) ~ 1", table).fit(mf.Wald("DL"))

def seconds(options):
    start = time.process_time()
    fit.plot().savefig(io.BytesIO(), **options)
    return time.process_time() - start

files = {
    "PNG": {"format": "png", "dpi": 300},
    "PDF": {"format": "pdf"},
    "SVG": {"format": "svg"},
}
found = {
    f"Forest plot of 160 studies as {name}": min(seconds(options) for _ in range(2))
    for name, options in files.items()
}

def word_file():
    start = time.process_time()
    parts = {f"outcome {i}": table.iloc[15 * i : 15 * i + 15] for i in range(4)}
    fits = {name: mf.MetaModel(fit.data.formula, part).fit() for name, part in parts.items()}
    with tempfile.TemporaryDirectory() as folder:
        mf.summary_of_findings(fits).report(f"{folder}/review.docx")
    return time.process_time() - start

found["Four outcomes, from the data to Word"] = min(word_file() for _ in range(2))
print(json.dumps(found))
"""


def timings(checkout):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", WORK]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def run():
    released = os.environ.get("METAFRAME_RELEASED")
    if not released:
        return []
    # They take turns, so that a busy spell does not fall on one alone.
    runs = [timings(path) for path in [Path(__file__).parents[2], Path(released).resolve()] * 2]
    ours, theirs = ({name: min(a[name], b[name]) for name in a} for a, b in (runs[::2], runs[1::2]))
    return [
        speedup(name, ours[name], theirs[name], "the release", 1 if "Word" in name else 0.9)
        for name in ours
    ]
