"""What the formats that store their columns' types share: value labels, and the final frame."""

import importlib
from collections import Counter
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.wording import listing
from metaframe.data.control_arm import arm_name
from metaframe.data.frame import record_rows
from metaframe.errors import DataError
from metaframe.io import cells
from metaframe.io.columns import whole_if_possible
from metaframe.io.table import check_shape

# For each column's name, the label of each code.
ValueLabels = Mapping[str, Mapping[Any, str]]


def optional_library(name: str, kind: str) -> ModuleType:
    """A library of the `formats` extra."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        # Not "metaframe[formats]": on PyPI that name belongs to another package.
        library = name.partition(".")[0]
        raise DataError(
            f"it is {kind}, which needs the library {library}. Run pip install {library}, or in "
            'metaframe\'s folder pip install ".[formats]".'
        ) from error


def finished(frame: pd.DataFrame, labels: ValueLabels) -> tuple[pd.DataFrame, list[str]]:
    """The frame with the types that a CSV would give and with its labels, and their warnings."""
    check_shape(*frame.shape)
    if frame.empty:
        raise DataError("its table has no rows.")
    columns, warnings = {}, []
    for position, (name, column) in enumerate(frame.items()):
        columns[position] = values = _plain(column)
        present = values.dropna().unique().tolist() if name in labels else []
        named = {code: label for code, label in labels.get(name, {}).items() if code in present}
        if named and len(named) == len(present):
            columns[position] = _categories(values, named)
        elif named:
            examples = (f"{arm_name(code)} ('{label}')" for code, label in named.items())
            warnings.append(
                f"In column '{name}' only some values have labels, so all were kept as they are: "
                f"{listing(examples, most=5)}. If such a code means missing, empty those cells."
            )
    result = pd.DataFrame(columns).set_axis([str(name) for name in frame.columns], axis=1)
    if isinstance(frame.index, pd.RangeIndex):
        result = result.reset_index(drop=True)
        record_rows(result, range(1, len(result) + 1))
    return result, warnings


def _plain(column: pd.Series) -> pd.Series:
    if column.dtype == np.float32:
        # A float's shortest text is what was typed: 0.1, and not 0.10000000149.
        column = pd.Series(column.to_numpy().astype(str).astype(np.float64), column.index)
    if column.dtype.kind in "iuf":
        if column.dtype.kind != "f" and not column.hasnans:
            return column.astype(np.int64) if column.dtype.itemsize < 8 else column
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return pd.Series(whole_if_possible(numbers), column.index)
    if column.dtype != "category" and pd.api.types.infer_dtype(column) == "string":
        # Stata, SPSS and SAS store missing text as blanks.
        codes, distinct = pd.factorize(column)
        texts = np.array([*(cells.trim(text) or np.nan for text in distinct), np.nan], dtype=object)
        return pd.Series(texts[codes], column.index)
    return column


def _categories(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """In the order of the codes. Codes that share a label are kept apart."""
    labels = {code: label if label.strip() else arm_name(code) for code, label in labels.items()}
    codes, times = sorted(labels), Counter(labels.values())
    names = [labels[c] + (f" ({arm_name(c)})" if times[labels[c]] > 1 else "") for c in codes]
    groups = pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), names)
    return pd.Series(groups, values.index)
