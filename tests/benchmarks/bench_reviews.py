"""The command on a review of 50 analyses, with its report, against importing the libraries."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests import review_files
from tests.benchmarks.harness import best_time, cost, speedup
from tests.real_designs import ROWS


def made_up_review():
    """Two to twenty studies each, mostly few. Three in five are counts, half of those rare."""
    rng, specs = np.random.default_rng(1), []
    for number in range(50):
        sizes = np.rint(rng.lognormal(4.2, 0.8, rng.choice([2, 2, 3, 3, 4, 5, 6, 8, 12, 20])) + 8)
        risk, rows = rng.choice([0.02, 0.25]), []
        for i, n in enumerate(sizes):
            e1, e0 = rng.binomial(n, [0.7 * risk, risk])
            means = {"MEAN_1": rng.normal(-0.3, 0.3), "MEAN_2": 0, "SD_1": 1, "SD_2": 1}
            rows.append(review_files.count_row(f"Trial {i}", e1, n, e0, n) | means)
        kind, measure = ("DICH", "RR") if number % 5 < 3 else ("CONT", "SMD")
        specs.append(review_files.Spec(kind, "Outcome", measure, rows, method="MH", random=True))
    return review_files.as_rm5(specs)


def real_reviews(n):
    """The rows tables of the `n` reviews that are nearest to 50 analyses."""
    rows = pd.read_csv(ROWS, dtype=str, keep_default_na=False)
    sizes = rows.drop_duplicates(["Review", "Analysis group", "Analysis number"]).value_counts(
        "Review"
    )
    for review in (sizes - 50).abs().sort_index().nsmallest(n).index:
        table = rows[rows["Review"] == review].to_csv(index=False)
        yield f"Cochrane review {review}, {sizes[review]} analyses", table.encode()


def sore_throat():
    """Against the checkout at METAFRAME_RELEASED, with the kernels of both compiled."""
    released, folder = map(os.environ.get, ("METAFRAME_RELEASED", "METAFRAME_REVMAN"))
    if not (released and folder):
        return []
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "metaframe", Path(folder, "sore_throat.rm5").resolve()]
        command += ["--report", Path(out, "check.html")]
        times = [
            best_time(
                lambda at=at: subprocess.run(command, cwd=at, capture_output=True, check=True), 2
            )
            for at in (Path(__file__).parents[2], released)
        ]
    return [speedup("The sore-throat review, with its report", *times, "the release", 3)]


def run():
    environment = os.environ | {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def seconds(*arguments, repeats=1, warm=False):
        command = [sys.executable, *arguments]
        return best_time(
            lambda: subprocess.run(command, env=environment, capture_output=True, check=True),
            repeats,
            warm,
        )

    baseline, results = seconds("-c", "import pandas, formulaic", repeats=4), []
    reviews = [("A made-up review of 50 analyses", made_up_review())]
    with tempfile.TemporaryDirectory() as folder:
        path, report = Path(folder) / "review", Path(folder) / "check.html"
        for name, content in [*reviews, *(real_reviews(3) if ROWS else ())]:
            path.write_bytes(content)
            # The first run compiles whatever kernels are not in the cache.
            ours = seconds("-m", "metaframe", path, "--report", report, warm=not results)
            work = f"{name}: the command with `--report`, on one core"
            results.append(cost(work, ours, baseline, "`import pandas, formulaic`", 20))
    return results + sore_throat()
