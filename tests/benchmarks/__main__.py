"""Run the benchmarks and print a Markdown table: python -m tests.benchmarks [NAME ...]."""

import importlib
import subprocess
import sys
import warnings
from pathlib import Path

from metaframe import MetaframeWarning

EVERY = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)

if __name__ == "__main__":
    if sys.argv[1:2] == ["--rows"]:
        warnings.simplefilter("ignore", MetaframeWarning)
        for result in importlib.import_module(f"tests.benchmarks.bench_{sys.argv[2]}").run():
            print(result.as_row(), flush=True)
    else:
        print("| Work | Measured | Target | | Detail |\n|---|---|---|---|---|", flush=True)
        # A process for each, so that one's memory and workers do not weigh on the next.
        for name in sys.argv[1:] or EVERY:
            subprocess.run([sys.executable, "-m", __package__, "--rows", name], check=True)
