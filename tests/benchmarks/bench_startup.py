"""Import time and the example command, against importing pandas and formulaic."""

import os
import subprocess
import sys
import tempfile

from tests.benchmarks.harness import best_time, cost


def run():
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}

        def seconds(*arguments, repeats=5):
            command = [sys.executable, *arguments]
            return best_time(
                lambda: subprocess.run(command, env=environment, capture_output=True, check=True),
                repeats,
                warm=False,
            )

        example = ("-m", "metaframe", "--example", "bcg")
        baseline, ours = (
            seconds("-c", "import pandas, formulaic"),
            seconds("-c", "import metaframe"),
        )
        first, second = seconds(*example, repeats=1), seconds(*example)
    name = "`import pandas, formulaic`"
    return [
        cost("`import metaframe`", ours, baseline, name, 1.3),
        cost("`metaframe --example bcg`, second run", second, baseline, name, 4),
        cost("`metaframe --example bcg`, first run", first, baseline, name, 25),
    ]
