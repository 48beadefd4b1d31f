"""Each named strategy on each design, against the checkout at METAFRAME_RELEASED.

Both versions get the same tables. A row is given for each fit whose numbers differ, and for each
that takes over a tenth more processor time.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from metaframe.core.strategy import built_in_strategies
from tests.benchmarks.harness import Result, cost
from tests.every_design import DESIGNS, build, formula_of, table_of
from tests.every_strategy import quick

NOT_RELEASED = ("Doses", "Thresholds")
ROUNDS = 2
FITS = """
import pickle, sys, time, warnings
import metaframe as mf
warnings.simplefilter("ignore")
found = {}
for name, formula, table, options, calls in pickle.load(open(sys.argv[1], "rb")):
    for call in calls:
        times = []
        try:
            strategy = eval(call, vars(mf))
            while len(times) < 3 or (sum(times) < 0.1 and len(times) < 10):
                model = mf.MetaModel(formula, table, **options)
                start = time.process_time()
                result = model.fit(strategy).tidy()
                times.append(time.process_time() - start)
        except (NameError, mf.MetaframeError):
            continue
        numbers = result[["estimate", "conf_low", "conf_high", "p_value"]].to_numpy()
        found[name, call] = min(times), numbers
pickle.dump(found, open(sys.argv[2], "wb"))
"""


def jobs():
    for name, design in DESIGNS.items():
        if name not in NOT_RELEASED:
            data = build(name).data
            usable = [s for s in map(quick, built_in_strategies()) if s.obstacle(data) is None]
            calls = [strategy.label for strategy in usable]
            yield name, formula_of(name), table_of(name), design.options or {}, calls


def fits_of(checkout, folder):
    files = [Path(folder, "jobs"), Path(folder, "fits")]
    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", FITS, *files], cwd=checkout, env=environment, check=True)
    return pickle.loads(files[1].read_bytes())


def run():
    if not (released := os.environ.get("METAFRAME_RELEASED")):
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "jobs").write_bytes(pickle.dumps(list(jobs())))
        checkouts = Path(__file__).parents[2], released
        rounds = [[fits_of(each, folder) for each in checkouts] for _ in range(ROUNDS)]
    ours, theirs = rounds[0]
    shared, ratios = [key for key in ours if key in theirs], []
    for key in shared:
        work = "{}, `{}`".format(*key)
        new, old = ours[key][1], theirs[key][1]
        if new.shape != old.shape:
            yield Result(f"{work}: rows of the table, for {len(old)}", len(new), "rows")
        elif not np.allclose(new, old, rtol=1e-5, atol=1e-8, equal_nan=True):
            with np.errstate(invalid="ignore"):
                yield Result(f"{work}: largest change", np.nanmax(abs(new - old)), "")
        now, before = (min(each[side][key][0] for each in rounds) for side in (0, 1))
        ratios.append(now / before)
        if now > 1.1 * before:
            yield cost(work, now, before, "the release", 1.1)
    yield Result(f"Median time of {len(shared)} fits, against the release", np.median(ratios), "×")
