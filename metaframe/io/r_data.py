"""Read a data frame from R's .rds and .rda files. No code in them is run."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe.errors import DataError
from metaframe.io import r_objects
from metaframe.io.sheets import chosen_position, other_tables
from metaframe.io.typed import finished, optional_library

_CLASSES = ("factor", "Date", "POSIXct", "integer64", "haven_labelled", "labelled")


class _Stored(NamedTuple):
    """An R object's values, and its attributes."""

    values: Any
    attributes: Mapping[str, Any]


class _Table(_Stored):
    """A data frame. Only the chosen one is looked into."""


def read_r(
    content: bytes, choice: str | int | None, encoding: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """The chosen data frame of an unpacked file, by default the first, and its warnings."""
    rdata = optional_library("rdata", "an R file")
    constructors = {**dict.fromkeys(_CLASSES, _Stored), "data.frame": _Table}
    # rdata warns of each class that it has no constructor for, such as a tibble's.
    with warnings.catch_warnings(action="ignore"):
        parsed = r_objects.parse(rdata, content)
        tables = r_objects.data_frames(parsed)
        if not tables:
            raise DataError(
                "it holds no data frame. In R, save one with saveRDS(as.data.frame(x))."
            )
        names, default = list(tables), encoding or parsed.extra.encoding or "utf-8"
        name = names[0 if choice is None else chosen_position(names, choice)]
        try:
            chosen = rdata.conversion.convert(tables[name], constructors, default_encoding=default)
        except (AssertionError, NotImplementedError) as error:
            raise DataError(
                f"its data frame '{name}' holds a function, a model or raw bytes. In R, keep the "
                "plain columns and save them with saveRDS."
            ) from error
    frame, notes = _frame(chosen, r_objects.text_labels(tables[name].object))
    return frame, notes + (other_tables(names, "data frame") if choice is None else [])


def _frame(table: _Table, labels: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    if len(table.values) < len(table.attributes["names"]):
        raise DataError("two of its columns have the same name. In R, rename one.")
    columns = {}
    for name, column in table.values.items():
        values, attributes = column if isinstance(column, _Stored) else (column, {})
        columns[str(name)] = _column(str(name), values, attributes)
        # The package haven keeps the value labels of Stata, SPSS and SAS as a named vector.
        codes: Any = attributes.get("labels")
        if hasattr(codes, "coords"):
            names = codes.coords[codes.dims[0]].values.tolist()
            labels[str(name)] = dict(zip(codes.values.tolist(), names, strict=True))
    frame, row_names = pd.DataFrame(columns), np.asarray(table.attributes["row.names"])
    if row_names.dtype.kind == "U" and not np.char.isdecimal(row_names).all():
        frame.index = pd.Index(row_names.tolist())
    return finished(frame, labels)


def _column(name: str, stored: Any, attributes: Mapping[str, Any]) -> Any:
    if isinstance(stored, list):
        return pd.Series(stored, dtype=object)
    if not hasattr(stored, "dtype"):
        raise DataError(f"its column '{name}' is not a plain vector. In R, convert or remove it.")
    # A matrix of one column is what scale() returns.
    masked = np.ma.asarray(stored).reshape(len(stored), -1)
    if masked.shape[1] != 1:
        raise DataError(f"its column '{name}' is a matrix. In R, split it up or remove it.")
    values, absent = masked.data[:, 0], np.ma.getmaskarray(masked)[:, 0]
    kinds = set(attributes.get("class", ()))
    if "factor" in kinds:
        levels = pd.Categorical(known := _texts(attributes["levels"]), pd.Index(known).dropna())
        codes = np.where(absent, -1, np.append(levels.codes, -1)[np.where(absent, 0, values) - 1])
        return pd.Categorical.from_codes(codes, levels.categories, ordered="ordered" in kinds)
    if values.dtype.kind in "OUS":
        texts = _texts(values)
        texts[np.isin(texts, np.asarray(attributes.get("na_values", []), dtype=object))] = None
        return texts
    if values.dtype == bool:
        return pd.arrays.BooleanArray(values.copy(), absent.copy()) if absent.any() else values
    if "integer64" in kinds:
        # Its 64 bits are kept in a double, and the least of them stands for NA.
        values = values.astype(np.float64).view(np.int64)
        absent = values == np.iinfo(np.int64).min
    low, high = attributes.get("na_range", (np.inf, -np.inf))
    absent = absent | np.isin(values, attributes.get("na_values", []))
    with np.errstate(invalid="ignore"):
        numbers = np.where(
            absent | np.isnan(values) | (low <= values) & (values <= high), np.nan, values
        )
    if kinds & {"Date", "POSIXct"}:
        return pd.to_datetime(numbers, unit="D" if "Date" in kinds else "s")
    return numbers


def _texts(values: Any) -> Any:
    texts = np.asarray(values)
    if texts.dtype.kind == "S" or any(isinstance(text, bytes) for text in texts.tolist()):
        raise DataError("its text is not UTF-8. Name its encoding, as in encoding='cp1252'.")
    return np.array(texts.tolist(), dtype=object)
