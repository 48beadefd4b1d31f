"""The one call of statsmodels' ``MixedLM``."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from metaframe._support.types import Floats

# MixedLM cannot be asked to keep quiet, and Python's warning filters are global.
_FILTERS = threading.Lock()
_replicating = ContextVar("replicating", default=False)


@contextmanager
def replicating() -> Iterator[None]:
    """Fit by our own search alone, for simulated data whose estimates no one reads."""
    token = _replicating.set(True)
    try:
        yield
    finally:
        _replicating.reset(token)


def is_replicating() -> bool:
    """Whether this code runs inside `replicating`."""
    return _replicating.get()


def fit_mixedlm(y: Any, fixed: Any, groups: Any, random: Any, start: Floats) -> Any:
    """The REML results from a covariance `start` in units of σ², or None if the fit fails."""
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams
    from statsmodels.tools.sm_exceptions import ModelWarning

    with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", category=ModelWarning)
        warnings.filterwarnings("ignore", module=r"statsmodels|scipy|numpy|metaframe\.designs")
        try:
            model = MixedLM(y, fixed, groups=groups, exog_re=random)
            parameters = MixedLMParams.from_components(np.zeros(model.k_fe), cov_re=start)
            return model.fit(start_params=parameters, reml=True, method="bfgs")
        except Exception:
            # Whatever went wrong, our own search takes over.
            return None
