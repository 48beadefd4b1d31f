"""Predictions at given values of the moderators."""

from typing import Any

import numpy as np
import pandas as pd

from metaframe.data.frame import as_frame
from metaframe.formula.design import encode_new_rows


def new_frame(newdata: Any) -> pd.DataFrame:
    """The rows to predict at. A dict of single values is one row."""
    if isinstance(newdata, dict) and all(map(np.isscalar, newdata.values())):
        newdata = {name: [value] for name, value in newdata.items()}
    return as_frame(newdata)


def predict_at(fit: Any, newdata: Any, level: float | None) -> pd.DataFrame:
    """The fit's `predict_encoded` at new values, or else at the studies' own."""
    if newdata is None:
        labels = pd.Index(fit.data.labels, name="study")
        return fit.predict_encoded(fit.data.design.matrix, level).set_axis(labels)
    frame = new_frame(newdata)
    return fit.predict_encoded(encode_new_rows(fit.data.design, frame), level).set_axis(frame.index)
