"""What `Wald` and `HartungKnapp` do with dependent effects."""

from typing import Any

from metaframe._support.wording import count
from metaframe.data.clusters import ClusteredData
from metaframe.inference.base import Inference
from metaframe.inference.clusters import words
from metaframe.inference.clusters.clustered_fit import ClusteredFit
from metaframe.inference.clusters.components import ESTIMATORS


def model_obstacle(data: ClusteredData, tau2: str | float) -> str | None:
    """Why no model can be fitted to these clusters with this estimator, as a clause."""
    if tau2 not in ESTIMATORS:
        return "dependent effects are fitted with tau2='REML', 'ML' or 0"
    if data.k < 2:
        return "it needs at least 2 clusters, not 1"
    return None if data.effects.residual_df > 0 else "it needs more effects than coefficients"


def obstacle(data: Any, tau2: str | float, t_test: bool) -> str | None:
    """Why the z test, or the t test, does not apply to clustered data."""
    found = model_obstacle(data, tau2)
    if found is None and t_test and data.k <= len(data.design.columns):
        return (
            f"it needs more clusters than coefficients, not {count(data.k, 'cluster', 'clusters')}"
        )
    return found


def fit(inference: Inference, data: Any, level: float, tau2: str | float, t_test: bool) -> Any:
    """The fit with the model's own standard errors."""
    return ClusteredFit(inference, data, level, tau2, words.T if t_test else words.WALD)


def name_in_words(tau2: str | float, t_test: bool) -> str:
    """The method's name in figures."""
    return words.short_name(tau2, words.T if t_test else words.WALD)


def methods_phrase(data: Any, tau2: str | float, t_test: bool) -> str:
    """What completes "We used"."""
    return words.methods_phrase(data, tau2, words.T if t_test else words.WALD)
