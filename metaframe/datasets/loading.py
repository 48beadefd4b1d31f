"""Read the tables that ship with the package."""

from importlib import resources

import pandas as pd


def load(name: str) -> pd.DataFrame:
    """The table in ``data/<name>.csv``."""
    with (resources.files(__package__) / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
