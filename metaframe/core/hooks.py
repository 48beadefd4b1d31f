"""The records that a strategy hands to the one result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Alternative, Floats
from metaframe.data.base import ModelData

Limits = Callable[[float], tuple[float, float]]


class TableNote(str):
    """A note on the table of coefficients, which a result without that table leaves out."""


@dataclass(frozen=True)
class TargetTest:
    """What a fit says of one target, on the analysis scale. NaN marks what it does not define.

    Attributes
    ----------
    estimate : float
    pvalue : callable
        From a null value and an alternative to the p-value.
    interval : callable
        From a level to the confidence limits.
    std_error, statistic, df : float
    tau2 : float or None
        The variance of the true effects about the target, if it is their mean.
    prediction : callable or None
        From a level to the limits of a new study's true effect.
    """

    estimate: float
    pvalue: Callable[[float, Alternative], float]
    interval: Limits
    std_error: float = math.nan
    statistic: float = math.nan
    df: float = math.nan
    tau2: float | None = None
    prediction: Limits | None = None


class LogLikelihood(NamedTuple):
    """The maximum of a likelihood.

    Attributes
    ----------
    value : float
    n_coefficients, n_variances : int
        The fixed parameters, and the variances and correlations that were estimated.
    n_observations : int
        The sample size that the BIC uses.
    restricted : bool
        Whether it is the restricted likelihood, that of the residuals.
    family : str
        What is taken as observed, such as ``"normal estimates"``. Only like compares with like.
    """

    value: float
    n_coefficients: int
    n_variances: int
    n_observations: int
    restricted: bool
    family: str

    @property
    def n_parameters(self) -> int:
        """The coefficients and the variances together."""
        return self.n_coefficients + self.n_variances

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.n_parameters - 2 * self.value

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self.n_parameters * math.log(max(self.n_observations, 1)) - 2 * self.value


class Truth(NamedTuple):
    """What `metaframe.scenarios.Like` asks of the data that a design simulates.

    Attributes
    ----------
    effect : float or None
        The one overall effect on the analysis scale. None keeps the fitted effects, and it is
        always None for a model with several targets.
    tau2 : float or None
        The variance of the true effects. None keeps the fitted variances.
    deviates : callable
        From a generator and a shape to independent draws with mean 0 and variance 1, of which
        the random effects are made.
    """

    effect: float | None
    tau2: float | None
    deviates: Callable[[np.random.Generator, int | tuple[int, ...]], Floats]


class Simulator(NamedTuple):
    """New data with a model's own sizes, and their truth.

    Attributes
    ----------
    draw : callable
        From a generator to checked data of the same kind. It must pickle.
    values : dict
        Each target's true value by name, on the natural scale.
    tau2 : float
        The variance of the true effects; their mean, if they differ.
    """

    draw: Callable[[np.random.Generator], ModelData]
    values: dict[str, float]
    tau2: float
