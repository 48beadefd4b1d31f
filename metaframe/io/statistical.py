"""Read Stata, SPSS, SAS and Parquet files."""

import io
import os
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from metaframe._support import limits
from metaframe._support.wording import listing
from metaframe.errors import DataError
from metaframe.io import readstat_child
from metaframe.io.source import check_size
from metaframe.io.table import check_shape
from metaframe.io.typed import finished, optional_library

Table = tuple[pd.DataFrame, list[str]]


def read_stata(content: bytes) -> Table:
    """A .dta file. Every kind of missing value, .a to .z too, is missing."""
    with warnings.catch_warnings(action="ignore"):
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            label_sets = list(reader.value_labels().values())
        _check_stata_end(content, label_sets)
        _years_as_numbers(frame, content)
        labelled = frame.select_dtypes("number").columns.tolist() if label_sets else []
        labels, shared = _stata_labels(content, frame, labelled), []
        if labels is None:
            each = {name: _stata_labels(content, frame, [name]) for name in labelled}
            labels = {name: found[name] for name, found in each.items() if found}
            shared = [repr(name) for name, found in each.items() if found is None]
    table, notes = finished(frame, labels)
    if shared:
        notes.append(f"In {listing(shared)} some codes share a label, so the codes were kept.")
    return table, notes


def _years_as_numbers(frame: pd.DataFrame, content: bytes) -> None:
    """Pandas makes dates of the format %ty, whose stored number is the year itself."""
    if len(dates := frame.select_dtypes(["datetime", "object"]).columns):
        stored = pd.read_stata(io.BytesIO(content), convert_dates=False, convert_categoricals=False)
        for name in dates:
            years = frame[name].map(lambda day: getattr(day, "year", None), na_action="ignore")
            if stored[name].dtype.kind in "iuf" and years.astype(float).equals(
                stored[name].astype(float)
            ):
                frame[name] = stored[name]


def _check_stata_end(content: bytes, label_sets: list[Any]) -> None:
    """The value labels come last, and pandas takes what there is of them."""
    if content.startswith(b"<"):
        is_whole = b"</stata_dta>" in content[-100:]
    else:
        is_whole = not label_sets or (content.endswith(b"\0") and all(label_sets[-1].values()))
    if not is_whole:
        raise EOFError


def _stata_labels(content: bytes, codes: pd.DataFrame, names: list[str]) -> dict[str, Any] | None:
    """Each column's labels, which show only when pandas applies them; None if two are alike."""
    try:
        shown = pd.read_stata(io.BytesIO(content), columns=names) if names else pd.DataFrame()
    except ValueError:
        return None
    labels = {}
    for name in shown.select_dtypes("category"):
        first = codes[name].drop_duplicates()
        pairs = zip(first.tolist(), shown[name][first.index].tolist(), strict=True)
        labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return labels


def read_spss(content: bytes, encoding: str | None) -> Table:
    """A .sav or .zsav file. The values that it declares missing are missing."""
    optional_library("pyreadstat", "an SPSS file")
    return _with_readstat("read_sav", content, encoding=encoding)


def read_sas(content: bytes, encoding: str | None, path: Path | None) -> Table:
    """A .sas7bdat file, with the value labels of a catalog beside it, or a transport file."""
    optional_library("pyreadstat", "a SAS file")
    if content.startswith(b"HEADER RECORD"):
        # It has no count of its rows, but is padded to whole records.
        if len(content) % 80:
            raise EOFError
        return _with_readstat("read_xport", content, encoding=encoding)
    beside = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")] if path else []
    catalog = next((str(file) for file in beside if file.is_file()), None)
    return _with_readstat("read_sas7bdat", content, encoding=encoding, catalog=catalog)


def _with_readstat(reader: str, content: bytes, **options: Any) -> Table:
    child = subprocess.run(
        [sys.executable, "-P", readstat_child.__file__],
        input=pickle.dumps((reader, content, options, limits.MAX_TABLE_CELLS)),
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
        capture_output=True,
        check=False,
    )
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if re.search("encoding|codec|character set", reason):
            raise DataError(
                "its text cannot be decoded. Name its encoding, as in encoding='cp1252'."
            )
        raise RuntimeError(reason or f"pyreadstat ended with status {child.returncode}")
    frame, shape, labels = pickle.loads(child.stdout)
    check_shape(*shape)
    return finished(frame, labels)


def read_parquet(content: bytes) -> Table:
    """A Parquet file, with the categories and index that pandas stored in it."""
    file = optional_library("pyarrow.parquet", "a Parquet file").ParquetFile(io.BytesIO(content))
    facts = file.metadata
    check_shape(facts.num_rows, facts.num_columns)
    check_size(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)))
    return finished(file.read(use_threads=False).to_pandas(use_threads=False), {})
