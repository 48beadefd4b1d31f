"""Reading participants' rows, against pandas.read_csv told the dialect."""

import csv
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from tests.benchmarks.harness import best_time, cost

ROWS = 20_000


def participants():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "study": np.repeat([f"Trial {i}" for i in range(50)], ROWS // 50),
            "id": np.arange(ROWS),
            "treated": rng.integers(0, 2, ROWS),
            "baseline": rng.normal(5, 2, ROWS).round(4),
            "y": np.where(rng.random(ROWS) < 0.02, np.nan, rng.normal(0, 3, ROWS).round(4)),
        }
    )


def run():
    frame = participants()
    european = {"sep": ";", "decimal": ","}
    text = frame.to_csv(index=False)
    typed = frame.to_csv(index=False, na_rep="NR", lineterminator="\r\n", **european)
    coded = frame.assign(id=[f"P-{i:07}" for i in frame.id])
    files = {
        "plain CSV": (text.encode(), {}),
        "title, semicolons, decimal commas, NR, Windows-1252": (
            f"Données\r\n{typed}".encode("cp1252"),
            european | {"skiprows": 1, "na_values": "NR", "encoding": "cp1252"},
        ),
        "text identifiers in quotes, as R writes them": (
            coded.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).encode(),
            {},
        ),
        "UTF-16 with tabs": (
            text.replace(",", "\t").encode("utf-16"),
            {"sep": "\t", "encoding": "utf-16"},
        ),
    }
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "participants.csv"
        for name, (content, dialect) in files.items():
            path.write_bytes(content)
            ours, theirs = partial(mf.read_table, path), partial(pd.read_csv, path, **dialect)
            pd.testing.assert_frame_equal(ours(), theirs())
            times = [[best_time(work, 1, warm=False) for work in (ours, theirs)] for _ in range(4)]
            work = f"`read_table`, {ROWS:,} rows: {name}"
            results.append(cost(work, *np.min(times, axis=0), "`pandas.read_csv`", None))
    return results
