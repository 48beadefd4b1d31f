"""Real tables that may not ship with the project."""

import os
from pathlib import Path

import pandas as pd
import pytest


def unshipped(name):
    """The table from the folder that METAFRAME_DATA names. The test is skipped without it."""
    folder = os.environ.get("METAFRAME_DATA")
    if folder is None or not Path(folder, name).exists():
        pytest.skip(f"{name} is not in METAFRAME_DATA")
    return pd.read_csv(Path(folder, name))
