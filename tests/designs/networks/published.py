"""The 76 published networks of nmadb, read from the folder that METAFRAME_DATA names."""

import functools
import os
from pathlib import Path

import pandas as pd

import metaframe as mf

PATH = Path(os.environ.get("METAFRAME_DATA", "")) / "networks.csv.gz"
OF_COUNTS = ("odds_ratio", "risk_ratio", "risk_difference")


@functools.cache
def tables():
    """Each network's arms, by its number."""
    return {str(name): arms for name, arms in pd.read_csv(PATH).groupby("network")}


def has_counts(arms):
    return arms["events"].notna().any()


def model_of(arms, measure=None, options=""):
    measure = measure or ("odds_ratio" if has_counts(arms) else "mean_difference")
    columns = "events, n" if measure in OF_COUNTS else "mean, sd, n"
    return mf.MetaModel(f"{measure}({columns}) ~ network(treatment{options})", arms)


def models(measure=None):
    """The networks that can be fitted with this measure, by their numbers."""
    found = {}
    for name, arms in tables().items():
        if measure is None or has_counts(arms) == (measure in OF_COUNTS):
            try:
                found[name] = model_of(arms, measure)
            except mf.DataError:
                continue
    return found
