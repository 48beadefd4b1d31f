"""The simulations of Liu, Tian, Lee and Xie (2018)."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.options import check_choice, check_whole
from metaframe.model import MetaModel


@dataclass(frozen=True)
class Liu:
    """Heterogeneous studies with standard errors from 1 to 5, and a true centre of 0.

    Parameters
    ----------
    k : int
        The number of studies. The paper uses 8, 12 and 16.
    effects : {"normal", "t2"}
        True effects that are normal with variance 12.5 (Simulation 1), or t on 2 degrees of
        freedom (Simulation 2).
    """

    k: int = 8
    effects: str = "normal"

    def __post_init__(self) -> None:
        check_whole("k", self.k, 2, limits.MAX_STUDIES)
        check_choice("effects", self.effects, ("normal", "t2"))

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float]:
        se = np.linspace(1, 5, self.k)
        if self.effects == "normal":
            truths = rng.normal(0, math.sqrt(12.5), self.k)
        else:
            truths = rng.standard_t(2, self.k)
        studies = pd.DataFrame({"y": rng.normal(truths, se), "se": se})
        return MetaModel("effect(y, se=se) ~ 1", studies), 0.0
