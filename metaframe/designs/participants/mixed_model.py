"""The REML fit of the observed data, which every strategy on a model shares."""

from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Floats
from metaframe.designs.participants.coefficients import Coefficients
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.likelihood import deviance, maximum_likelihood
from metaframe.designs.participants.mixedlm import fit_mixedlm, is_replicating
from metaframe.designs.participants.mixedlm import replicating as replicating
from metaframe.designs.participants.reduction import reduce
from metaframe.designs.participants.reml import Reml

# MixedLM inverts the random effects' covariance, so it must start just off the boundary.
_NUDGE = 1e-8
# Beyond these, in studies and in rows × columns², MixedLM takes seconds and much memory.
_MOST_STUDIES, _LARGEST_DESIGN = 100, 20_000_000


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
    restricted : bool
        Whether the variances are those of REML, and not of maximum likelihood.
    engine : str
        What found the variances, in words.
    reduction : Reduction
    reml, reml_without_treatment : Reml
    solution : Solution
    """

    def __init__(self, data: ParticipantData, restricted: bool = True) -> None:
        self.restricted = restricted
        by_study = data.residual == "study"
        self.reduction = reduction = reduce(data)
        self.reml = Reml(reduction, by_study)
        self.reml_without_treatment = Reml(reduction, by_study, treatment=False)
        self._by_study = by_study

        parameters = self.reml.search(reduction.response)
        self._mixedlm: list[Any] = []
        if restricted:
            parameters, self.engine = self._by_statsmodels(data, parameters)
        else:
            parameters = maximum_likelihood(reduction, parameters)
            self.engine = "metaframe's search for the maximum likelihood"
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
        if len(data.y) * len(data.design.columns) > limits.MAX_MODEL_CELLS:
            return None
        if not self._mixedlm:
            found = fit_mixedlm(
                pd.Series(data.y, name=data.outcome),
                pd.DataFrame(data.design.matrix, columns=data.design.columns, copy=False),
                np.array(data.labels)[data.study_index],
                pd.DataFrame(data.random_design, columns=data.random.names),
                self._mixedlm_start(),
            )
            self._mixedlm.append(found)
        return self._mixedlm[0]

    @cached_property
    def coefficients(self) -> Coefficients:
        """Every fixed effect, with its small-sample corrections."""
        return Coefficients(self.reduction, self.solution, self._by_study)

    def combinations(self, contrasts: Floats) -> Coefficients:
        """Weighted sums of the fixed effects that all studies share, with the same corrections."""
        return Coefficients(self.reduction, self.solution, self._by_study, contrasts)

    @property
    def log_likelihood(self) -> float:
        """Its maximum, restricted or not."""
        solution = self.solution
        return -deviance(self.reduction, solution.factor, solution.variances, self.restricted) / 2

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
        if is_replicating():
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
