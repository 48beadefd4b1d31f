"""The participant-data simulations of Tran, Xu, Röver and Friede (2025)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice, check_finite, check_whole
from metaframe._support.types import Floats, Ints
from metaframe.errors import OptionError
from metaframe.model import MetaModel

_FORMULA = "y ~ 0 + C(study) + C(study):baseline + treated + (0 + treated | study)"
_INTERCEPTS, _SLOPES = (0.9, 2.3, 0.3, 0.1), (0.8, 0.7, 0.9, 0.9)
_UNEQUAL_SD = (0.9, 0.9, 0.9, 1.4)
_SIZES = {"very small": (15, 30), "small": (30, 100), "medium": (100, 200)}


@dataclass(frozen=True)
class Tran:
    """Trials with a baseline covariate and a random treatment effect: the paper's Table 3.

    Parameters
    ----------
    effect : float
        The mean treatment effect.
    tau : float
        Its standard deviation between studies.
    errors : {"normal", "t3", "lognormal", "unequal"}
        The first three have mean 0 and variance 1. ``"unequal"`` is normal, with a standard
        deviation of 1.4 in every fourth study and 0.9 in the others.
    sizes : {"very small", "small", "medium"} or sequence of int
        Four studies of random size, as in the paper, or the sizes of your own studies.
    residual : {"common", "study"}
        The residual variances of the model that is fitted.
    """

    effect: float = 0.0
    tau: float = 0.5
    errors: str = "normal"
    sizes: str | Sequence[int] = "small"
    residual: str = "common"

    def __post_init__(self) -> None:
        check_finite("effect", self.effect)
        check_finite("tau", self.tau, least=0)
        check_choice("errors", self.errors, ("normal", "t3", "lognormal", "unequal"))
        if isinstance(self.sizes, str):
            check_choice("sizes", self.sizes, _SIZES)
            return
        if np.ndim(self.sizes) != 1 or len(self.sizes) < 2:
            raise OptionError("sizes must name a design, or list the sizes of at least 2 studies.")
        for size in self.sizes:
            check_whole("sizes", size, 6, 1_000_000)

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float]:
        sizes = self._draw_sizes(rng)
        k = len(sizes)
        study = np.repeat(np.arange(k), sizes)
        treated = rng.random(len(study)) < rng.uniform(0.5, 0.7, k)[study]
        baseline = rng.normal(4, 1, len(study))
        y = (
            np.resize(_INTERCEPTS, k)[study]
            + np.resize(_SLOPES, k)[study] * baseline
            + rng.normal(self.effect, self.tau, k)[study] * treated
            + self._draw_errors(rng, study)
        )
        labels = np.array([f"S{i + 1}" for i in range(k)], dtype=object)[study]
        rows = {"study": labels, "treated": treated.astype(int), "baseline": baseline, "y": y}
        return MetaModel(_FORMULA, pd.DataFrame(rows), residual=self.residual), self.effect

    def _draw_sizes(self, rng: np.random.Generator) -> Ints:
        if not isinstance(self.sizes, str):
            return np.asarray(self.sizes)
        sizes = rng.integers(*_SIZES[self.sizes], 4, endpoint=True)
        if self.sizes == "very small":
            larger = rng.integers(*_SIZES["small"], 4, endpoint=True)
            return np.where(rng.random(4) < 0.2, larger, sizes)
        return sizes

    def _draw_errors(self, rng: np.random.Generator, study: Ints) -> Floats:
        n = len(study)
        if self.errors == "t3":
            return rng.standard_t(3, n) / math.sqrt(3)
        if self.errors == "lognormal":
            return (rng.lognormal(size=n) - math.exp(0.5)) / math.sqrt(math.e * (math.e - 1))
        return rng.normal(0, np.array(_UNEQUAL_SD)[study % 4] if self.errors == "unequal" else 1, n)
