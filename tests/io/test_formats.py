"""Files of statistics packages, and compressed ones."""

import bz2
import gzip
import io
import lzma
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe._support import limits
from metaframe.io import readstat_child

pytestmark = pytest.mark.filterwarnings("error::metaframe.MetaframeWarning")

FILES = Path(__file__).parent / "files"
TRIALS = pd.DataFrame(
    {"study": ["007", "Lee", "NR"], "y": [0.1, np.nan, -1.5], "n": [100, 120, 90], "arm": [2, 1, 2]}
)
LABELS = {"arm": {1: "Placebo", 2: "Drug"}}


def stata(path, version=118, labels=LABELS):
    narrow = TRIALS.astype({"y": np.float32, "n": np.int8})
    narrow.to_stata(path, write_index=False, version=version, value_labels=labels)


def spss(path, labels=LABELS, **options):
    pytest.importorskip("pyreadstat").write_sav(
        TRIALS, path, variable_value_labels=labels, **options
    )


def sas(path):
    pytest.importorskip("pyreadstat").write_xport(TRIALS, path)


def parquet(path):
    pytest.importorskip("pyarrow")
    TRIALS.assign(arm=pd.Categorical.from_codes([1, 0, 1], ["Placebo", "Drug"])).to_parquet(path)


WRITERS = {
    "Stata 10": lambda path: stata(path, 114),
    "Stata 13": lambda path: stata(path, 117),
    "Stata 14": stata,
    "SPSS": spss,
    "SPSS, compressed": lambda path: spss(path, compress=True),
    "SAS transport": sas,
    "Parquet": parquet,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "no-extension"


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_table_with_its_labels(kind, path):
    WRITERS[kind](path)
    frame = mf.read_table(path)
    pd.testing.assert_frame_equal(frame.iloc[:, :3], TRIALS.iloc[:, :3], check_exact=True)
    if "SAS" not in kind:
        assert frame.arm.tolist() == ["Drug", "Placebo", "Drug"]
        assert frame.arm.cat.categories.tolist() == ["Placebo", "Drug"]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_off_is_refused(kind, path):
    WRITERS[kind](path)
    content = path.read_bytes()
    # Each reading of SPSS or SAS starts a process.
    step = len(content) // (1 if kind.startswith(("SPSS", "SAS")) else 15)
    # Cut just before its labels, an old Stata file is a whole one that has none.
    whole = content.rfind(b"arm\0") - 4 if kind == "Stata 10" else 0
    for size in set(range(len(content) - 9, 30, -step)) - {whole}:
        with pytest.raises(mf.DataError, match=r"cut off|no rows"):
            mf.read_table(io.BytesIO(content[:size]))


def test_a_crash_of_the_library_is_an_error(path, tmp_path, monkeypatch):
    spss(path)
    (script := tmp_path / "crash.py").write_text("import os; os._exit(139)")
    monkeypatch.setattr(readstat_child, "__file__", str(script))
    with pytest.raises(mf.DataError, match="damaged"):
        mf.read_table(path)


@pytest.mark.parametrize("write", [stata, spss])
def test_a_column_with_a_few_labels_keeps_its_numbers_and_warns(write, path):
    write(path, labels={"n": {120: "not reported"}})
    with pytest.warns(mf.MetaframeWarning, match=r"'n' .* 120 \('not reported'\)"):
        assert mf.read_table(path).n.tolist() == [100, 120, 90]


def test_codes_that_share_a_label_stay_apart(path):
    spss(path, {"arm": {1: "Drug", 2: "Drug"}})
    assert mf.read_table(path).arm.tolist() == ["Drug (2)", "Drug (1)", "Drug (2)"]
    stata(path, labels={"arm": {1: "Drug", 2: "Drug"}})
    with pytest.warns(mf.MetaframeWarning, match="'arm' some codes share a label"):
        assert mf.read_table(path).arm.tolist() == [2, 1, 2]


def test_values_that_spss_declares_missing(path):
    spss(path, missing_ranges={"n": [120]})
    assert mf.read_table(path).n.isna().tolist() == [False, True, False]


def test_an_r_data_frame():
    pytest.importorskip("rdata")
    frame = mf.read_table(FILES / "trials.rds")
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == {
        "study": ["007", "Müller", "NR"],
        "y": [0.1, None, -1.5],
        "n": [10, 20, None],
        "arm": ["Placebo", "Drug", None],
        "bias": ["low", "high", "low"],
        "blind": [True, None, False],
        "note": ["a", None, "b"],
        "day": [pd.Timestamp("2020-03-12"), None, pd.Timestamp("2019-11-23")],
        "scaled": [-1, 0, 1],
        "coded": ["no", "yes", None],
    }
    assert frame.arm.cat.categories.tolist() == ["Placebo", "Drug"]
    assert frame.bias.cat.ordered and frame.index.tolist() == [0, 1, 2]


def test_an_r_workspace():
    pytest.importorskip("rdata")
    with pytest.warns(mf.MetaframeWarning, match="data frame 'named'.*'trials'.*sheet="):
        assert mf.read_table(FILES / "workspace.rda").y.to_dict() == {"Lee": 1.5, "Roy": 2}
    assert len(mf.read_table(FILES / "workspace.rda", sheet="trials")) == 3
    with pytest.raises(mf.DataError, match="no data frame"):
        mf.read_table(FILES / "vector.rds")
    packed = (FILES / "trials.rds").read_bytes()
    for content in (packed[:-30], gzip.decompress(packed)[:-30]):
        with pytest.raises(mf.DataError, match="cut off"):
            mf.read_table(io.BytesIO(content))


@pytest.mark.parametrize(
    ("library", "start"),
    [("pyreadstat", b"$FL2"), ("rdata", b"RDX3\n"), ("pyarrow.parquet", b"PAR1\x15")],
)
def test_a_library_that_is_not_installed_is_named_with_its_extra(library, start, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(mf.DataError, match=r"pip install \"\.\[formats\]"):
        mf.read_table(io.BytesIO(start))


def test_options_for_text_are_not_ignored(path):
    stata(path)
    with pytest.raises(mf.OptionError, match="decimal= is for text"):
        mf.read_table(path, decimal=",")


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_compressed_text(library, monkeypatch):
    packed = library.compress(b"study,y\n" + b"A,1.5\n" * 500)
    assert mf.read_table(io.BytesIO(packed)).y.sum() == 750
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(mf.DataError, match=r"limit.*unpacked"):
        mf.read_table(io.BytesIO(packed))


@pytest.mark.parametrize("header", ["PAR1", "X", "A", "mimetype"])
def test_text_that_starts_like_a_format_is_text(header):
    assert mf.read_table(io.BytesIO(f"{header}\n2\n3\n".encode()))[header].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'<?xml version="1.0"?><COCHRANE_REVIEW/>', "RevMan review.*read_review"),
        (b"<html><table><tr><td>1</td></tr></table>", "HTML or XML"),
    ],
)
def test_files_that_are_no_table(content, message):
    with pytest.raises(mf.DataError, match=message):
        mf.read_table(io.BytesIO(content))
