"""The REML fit of the observed data, which every strategy on a model shares."""

from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.participants import ParticipantData
from metaframe.inference.participants.coefficients import Coefficients
from metaframe.inference.participants.mixedlm import fit_mixedlm
from metaframe.inference.participants.reduction import reduce
from metaframe.inference.participants.reml import Reml

# MixedLM inverts the random effects' covariance, so it must start just off the boundary.
_NUDGE = 1e-8
# Beyond this, in rows × columns², MixedLM is slow and hungry, so it waits to be asked.
_LARGE_DESIGN = 20_000_000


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
    mixedlm_failed : bool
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
        common = Reml(reduction, False).search(reduction.response) if by_study else parameters
        self._start = self._relative_covariance(common)
        self._mixedlm: Any = None
        self.mixedlm_failed = False
        size = data.design.matrix.size * len(data.design.columns)
        if size <= _LARGE_DESIGN and self.mixedlm(data) is not None:
            parameters = self.reml.refine(self._mixedlm_optimum(), parameters, reduction.response)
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
        if self._mixedlm is None and not self.mixedlm_failed:
            self._mixedlm = fit_mixedlm(data, self._start)
            self.mixedlm_failed = self._mixedlm is None
        return self._mixedlm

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

    def _relative_covariance(self, parameters: Floats) -> Floats:
        factor = np.array([[parameters[0], 0], parameters[1:3]])
        relative = factor @ factor.T / np.exp(parameters[3]) + _NUDGE * np.eye(2)
        return self.reduction.rescaling @ relative @ self.reduction.rescaling.T

    def _mixedlm_optimum(self) -> Floats:
        """MixedLM's variances as the kernel's parameters; NaN where they are unusable."""
        back = np.linalg.pinv(self.reduction.rescaling) / self.reduction.unit
        (first, cross), (_, second) = back @ np.asarray(self._mixedlm.cov_re) @ back.T
        with np.errstate(all="ignore"):
            rest = np.sqrt(np.maximum(second - cross**2 / first, 0))
            log_variance = np.log(self._mixedlm.scale / self.reduction.unit**2)
            return np.array([np.sqrt(first), cross / np.sqrt(first), rest, log_variance])


_fitted: WeakKeyDictionary[ParticipantData, MixedModel] = WeakKeyDictionary()


def mixed_model(data: ParticipantData) -> MixedModel:
    """The fit of these data, made once however many strategies ask for it."""
    if data not in _fitted:
        _fitted[data] = MixedModel(data)
    return _fitted[data]
