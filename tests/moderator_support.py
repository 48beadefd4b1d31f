"""The metadat tables behind tests/reference/moderators.json, as models."""

import numpy as np
import pandas as pd

import metaframe as mf
from tests.support import ignoring_warnings, reference

METAFOR = reference("moderators")
BCG_RATIO = "risk_ratio(events_treat, n_treat, events_control, n_control) ~ "


def table(name):
    return pd.DataFrame(METAFOR["tables"][name])


def metadat_model(name, right="1", k=None):
    with ignoring_warnings():
        return mf.MetaModel(f"effect(yi, var=vi) ~ {right}", table(name).iloc[:k])


def latitude_model(right="1", **columns):
    return mf.MetaModel(BCG_RATIO + right, mf.datasets.bcg_latitude().assign(**columns))


def latitude_estimates(right="1"):
    """The same trials as log risk ratios, which the default cannot read as counts."""
    data = latitude_model().data
    table = mf.datasets.bcg_latitude().assign(ratio=np.exp(data.y), se=np.sqrt(data.v))
    return mf.MetaModel(f"ratio(ratio, log_se=se) ~ {right}", table)


def estimator(method):
    return 0 if method == "EE" else method
