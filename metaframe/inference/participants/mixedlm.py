"""Every use of statsmodels: its REML fit of the observed data."""

import threading
import warnings
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe.data.participants import ParticipantData

# MixedLM cannot be asked to keep quiet, and Python's warning filters are global.
_FILTERS = threading.Lock()


def fit_mixedlm(data: ParticipantData, start: Floats) -> Any:
    """The results of `MixedLM` from a covariance `start` in units of σ², or None if it fails."""
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams
    from statsmodels.tools.sm_exceptions import ModelWarning

    with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", category=ModelWarning)
        warnings.filterwarnings("ignore", module=r"statsmodels|scipy|numpy|metaframe\.mixed")
        try:
            model = MixedLM(
                pd.Series(data.y, name=data.outcome),
                pd.DataFrame(data.design.matrix, columns=data.design.columns, copy=False),
                groups=np.array(data.labels)[data.study_index],
                exog_re=pd.DataFrame(data.random_design, columns=data.random.names),
            )
            parameters = MixedLMParams.from_components(np.zeros(model.k_fe), cov_re=start)
            return model.fit(start_params=parameters, reml=True, method="bfgs")
        except Exception:
            # Whatever went wrong, no result of ours depends on it.
            return None
