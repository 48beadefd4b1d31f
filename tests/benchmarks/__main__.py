"""Run the benchmarks and print a Markdown table: python -m tests.benchmarks [NAME ...]."""

import importlib
import sys
from pathlib import Path

every = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)

if __name__ == "__main__":
    print("| Work | Measured | Target | | Detail |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or every:
        for result in importlib.import_module(f"tests.benchmarks.bench_{name}").run():
            print(result.as_row(), flush=True)
