"""Read study tables from files."""

import os

import pandas as pd

from metaframe.errors import DataError


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a comma-separated file in UTF-8."""
    try:
        with open(path, "rb") as file:
            return pd.read_csv(file)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read '{path}': {error}") from error
