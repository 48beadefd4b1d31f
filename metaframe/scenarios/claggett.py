"""The simulations of Claggett, Xie and Tian (2014)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import limits
from metaframe._support.options import check_choice, check_whole
from metaframe.data.studies import StudyData
from metaframe.errors import ArgumentTypeError
from metaframe.model import MetaModel


@dataclass(frozen=True)
class Claggett:
    """Study means round fixed true effects (Tables 1 and 2); the truth is one ordered effect.

    Parameters
    ----------
    k : int
        The number of studies. The paper shows 7 and 21.
    n : int
        The observations in each study, of variance 1. The paper uses 40 and 4,000.
    effects : {"ties", "uniform", "normal"}
        All 0, evenly spaced between −1 and 1, or at evenly spaced normal quantiles.
    rank : int
        Which ordered effect is the truth. Give ``CDKernel`` the same rank.
    """

    k: int = 7
    n: int = 40
    effects: str = "ties"
    rank: int = 1

    def __post_init__(self) -> None:
        check_whole("k", self.k, 2, limits.MAX_STUDIES)
        check_whole("n", self.n, 2, 10**12)
        check_choice("effects", self.effects, ("ties", "uniform", "normal"))
        check_whole("rank", self.rank, 1, self.k)

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float]:
        shares = np.arange(1, self.k + 1) / (self.k + 1)
        designs = {"ties": 0 * shares, "uniform": 2 * shares - 1, "normal": special.ndtri(shares)}
        truths = designs[self.effects]
        y = rng.normal(truths, self.n**-0.5)
        v = rng.chisquare(self.n - 1, self.k) / (self.n - 1) / self.n
        studies = pd.DataFrame({"y": y, "v": v, "n": self.n})
        return MetaModel("effect(y, var=v, n=n) ~ 1", studies), float(truths[self.rank - 1])


@dataclass(frozen=True)
class ClaggettSparse:
    """New counts for the trials of a model (Table 5); the truth is one ordered risk difference.

    Each arm's true risk is (events + ½) / (size + 1). The paper uses the 29 rosiglitazone trials
    of at most 500 participants.

    Parameters
    ----------
    model : MetaModel
        With ``risk_difference(...)`` as its left side.
    rank : int
        Which ordered effect is the truth. Give ``CDKernel`` the same rank.
    """

    model: MetaModel
    rank: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.model, MetaModel) or self.model.data.measure != "risk_difference":
            raise ArgumentTypeError(
                f"Expected a MetaModel of risk_difference(...), but got {self.model!r}."
            )
        check_whole("rank", self.rank, 1, self.model.data.k)

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float]:
        data = self.model.data
        assert isinstance(data, StudyData)
        sizes = np.array([data.raw["n1"], data.raw["n0"]], dtype=np.int64)
        risks = (np.array([data.raw["e1"], data.raw["e0"]]) + 0.5) / (sizes + 1)
        events = rng.binomial(sizes, risks)
        trials = pd.DataFrame({"e1": events[0], "n1": sizes[0], "e0": events[1], "n0": sizes[1]})
        truth = np.sort(risks[0] - risks[1])[self.rank - 1]
        return MetaModel("risk_difference(e1, n1, e0, n0) ~ 1", trials), float(truth)
