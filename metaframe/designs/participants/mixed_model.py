"""The REML fit of the observed data, which every strategy on a model shares."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe.designs.participants.coefficients import Coefficients
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.reduction import reduce
from metaframe.designs.participants.reml import Reml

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
            # Whatever went wrong, our kernel takes over and the summary says so.
            return None


# MixedLM inverts the random effects' covariance, so it must start just off the boundary.
_NUDGE = 1e-8
# Beyond these, in studies and in rows × columns², MixedLM takes seconds and much memory.
_MOST_STUDIES, _LARGEST_DESIGN = 100, 20_000_000
_replicating = ContextVar("replicating", default=False)


@contextmanager
def replicating() -> Iterator[None]:
    """Fit by the kernels alone, for simulated data whose estimates no one reads."""
    token = _replicating.set(True)
    try:
        yield
    finally:
        _replicating.reset(token)


class MixedModel:
    """The observed fit, in the outcome's own units.

    Attributes
    ----------
    estimate, std_error : float
        The treatment effect.
    covariance : numpy.ndarray
        Of the random effects, as the formula orders them.
    variances, shares : numpy.ndarray
        Each study's residual variance and its share of the information, in the labels' order.
    engine : str
        What found the variances, in words.
    reduction : Reduction
    reml, reml_without_treatment : Reml
    solution : Solution
    """

    def __init__(self, data: ParticipantData) -> None:
        by_study = data.residual == "study"
        self.reduction = reduction = reduce(data)
        self.reml = Reml(reduction, by_study)
        self.reml_without_treatment = Reml(reduction, by_study, treatment=False)
        self._by_study = by_study

        parameters = self.reml.search(reduction.response)
        self._mixedlm: list[Any] = []
        parameters, self.engine = self._by_statsmodels(data, parameters)
        self.solution = solution = self.reml.solution(parameters, reduction.response)

        self.estimate = solution.estimate * reduction.unit / reduction.effect_length
        self.std_error = solution.std_error * reduction.unit / reduction.effect_length
        root = reduction.unit * reduction.rescaling @ solution.factor
        self.covariance = root @ root.T
        as_labelled = np.argsort(reduction.studies)
        self.variances = solution.variances[as_labelled] * reduction.unit**2
        self.shares = solution.shares[as_labelled]

    def mixedlm(self, data: ParticipantData) -> Any:
        """MixedLM's one fit of the model's `data`, or None if it fails."""
        if not self._mixedlm:
            self._mixedlm.append(fit_mixedlm(data, self._mixedlm_start()))
        return self._mixedlm[0]

    @cached_property
    def coefficients(self) -> Coefficients:
        """Every fixed effect, with its small-sample corrections."""
        return Coefficients(self.reduction, self.solution, self._by_study)

    def residuals(self) -> Floats:
        """The outcome less the fixed and the predicted random effects, in the data's order."""
        reduction, solution = self.reduction, self.solution
        errors = solution.weighted * solution.variances[reduction.coordinate_study]
        residuals = np.empty(len(reduction.order))
        residuals[reduction.order] = reduction.noise + reduction.for_participants(errors)
        return reduction.unit * residuals

    def _by_statsmodels(self, data: ParticipantData, searched: Floats) -> tuple[Floats, str]:
        """MixedLM's variances, polished, and checked against the mode that our search found."""
        ours, size = "metaframe's REML kernel", len(data.y) * len(data.design.columns) ** 2
        if self._by_study:
            return searched, f"{ours}, since MixedLM has only one residual variance"
        if data.k > _MOST_STUDIES or size > _LARGEST_DESIGN:
            return searched, f"{ours}, since the design is too large for MixedLM"
        if _replicating.get():
            return searched, ours
        if (found := self.mixedlm(data)) is None:
            return searched, f"{ours}, since MixedLM failed"
        back = np.linalg.pinv(self.reduction.rescaling) / self.reduction.unit
        (first, cross), (_, second) = back @ np.asarray(found.cov_re) @ back.T
        with np.errstate(all="ignore"):
            rest = np.sqrt(np.maximum(second - cross**2 / first, 0))
            log_variance = np.log(found.scale / self.reduction.unit**2)
            start = np.array([np.sqrt(first), cross / np.sqrt(first), rest, log_variance])
        if not np.isfinite(start).all() or (best := self.reml.polished(start, searched)) is None:
            return searched, f"{ours}, since MixedLM stopped short of the maximum"
        return best, "statsmodels MixedLM, polished and checked"

    def _mixedlm_start(self) -> Floats:
        """The random effects' covariance in units of σ², fitted with one σ² as MixedLM has."""
        parameters = Reml(self.reduction, False).search(self.reduction.response)
        factor = np.array([[parameters[0], 0], parameters[1:3]])
        relative = factor @ factor.T / np.exp(parameters[3]) + _NUDGE * np.eye(2)
        return self.reduction.rescaling @ relative @ self.reduction.rescaling.T


_fitted: WeakKeyDictionary[ParticipantData, MixedModel] = WeakKeyDictionary()


def mixed_model(data: ParticipantData) -> MixedModel:
    """The fit of these data, made once however many strategies ask for it."""
    if data not in _fitted:
        _fitted[data] = MixedModel(data)
    return _fitted[data]
