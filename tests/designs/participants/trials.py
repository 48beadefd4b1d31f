"""Six simulated trials with every kind of outcome, and models of them."""

from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf

OUTCOMES = ("y", "died", "Surv(time, event)")


def _table():
    table = pd.read_csv(Path(__file__).parents[2] / "reference" / "events.csv")
    place = table.groupby("trial").cumcount()
    table["drug"] = np.array(["A", "B"])[table["trial"] % 2]
    table["band"] = np.array([*"abc"])[place % 3]
    table["site"] = place // 10
    table["assigned"] = table["site"] % 2
    table["z"] = table["y"] + 0.8 * np.sin(3 * table["site"] + table["trial"])
    return table


TABLE = _table()


def model_of(left, terms="", table=TABLE, **options):
    if left == "died":
        options["family"] = "binomial"
    formula = f"{left} ~ C(trial) + treated{terms} + (0 + treated | trial)"
    return mf.MetaModel(formula, table, **options)


def words(result):
    return " ".join(str(result.summary()).split())
