"""What is too large is refused before the memory is spent."""

import io
import tracemalloc
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe._support import limits
from metaframe.core.strategy import built_in_strategies
from tests.support import effects_model


@contextmanager
def refused(message, megabytes=60):
    tracemalloc.start()
    try:
        with pytest.raises(mf.MetaframeError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def test_file_size(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with refused("limit of 500 MB", megabytes=1):
        mf.read_table(tmp_path / "huge.csv")


def test_an_endless_stream_and_a_workbook_that_unpacks_too_large(monkeypatch):
    class Endless:
        def read(self, size):
            return b"1,2\n" * (size // 4)

    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 3_000_000)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2_000_000)
    for source in (Endless(), io.BytesIO(packed.getvalue())):
        with refused("limit of 2 MB", megabytes=5):
            mf.read_table(source)


@pytest.mark.parametrize(
    ("columns", "rows", "message"),
    [
        (1, limits.MAX_ROWS + 1, "10,000,000 rows"),
        (limits.MAX_TABLE_COLUMNS + 1, 1, "20,000 columns"),
        (2_000, 100_000, "100,000,000 cells"),
    ],
)
def test_table_size(columns, rows, message):
    content = (",".join(f"x{i}" for i in range(columns)) + "\n" + "1\n" * rows).encode()
    with refused(message):
        mf.read_table(io.BytesIO(content))


@pytest.mark.parametrize("most", [limits.MAX_STUDIES, limits.MAX_ROWS])
def test_rows_of_a_frame(most):
    frame = pd.DataFrame({"y": np.zeros(most + 1, dtype=np.int8)})
    with refused(f"limit is {most:,}"):
        mf.MetaModel("effect(y, se=1) ~ 1", frame)


@pytest.mark.parametrize(
    "strategy", [cls for cls in built_in_strategies() if cls.max_studies < limits.MAX_STUDIES]
)
def test_studies_per_strategy(strategy):
    k = strategy.max_studies + 1
    model = effects_model(np.arange(k), np.ones(k))
    if strategy.measures is not None:
        model = mf.MetaModel("odds_ratio(e, 50, 10, 50) ~ 1", {"e": 10 + np.arange(k) % 7})
    with refused(f"at most {k - 1:,} studies.*Use .*Wald", megabytes=1):
        model.fit(strategy())


@pytest.mark.parametrize("term", ["C(patient_id)", "code", "C(site):C(visit)", "poly(y, 50000)"])
def test_an_identifier_used_as_a_factor(term):
    ids = np.arange(40_000)
    columns = {"study": ids % 10, "treated": ids // 10 % 2, "y": np.sin(ids), "patient_id": ids}
    frame = pd.DataFrame(columns | {"site": ids % 200, "visit": ids // 200})
    frame["code"] = [f"P{i}" for i in ids]
    with refused("columns of 40,000 rows.*identifier"):
        mf.MetaModel(f"y ~ treated + {term} + (0 + treated | study)", frame)


def test_permutations_and_formula_length():
    with refused("n=.*to 10,000,000"):
        mf.Permutation(n=limits.MAX_PERMUTATIONS + 1)
    with refused("limit is 20,000"):
        mf.MetaModel("effect(y, se=1) ~ 1" + " + y" * 5_000, {"y": [1]})


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text("utf-8")
    values = {name: value for name, value in vars(limits).items() if name.startswith("MAX_")}
    values["MAX_FILE_BYTES"] //= 10**6
    assert [name for name, value in values.items() if f"| {value:,}" not in page] == []
