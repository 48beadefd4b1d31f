"""The simulation designs of the four source papers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import limits
from metaframe._support.options import check_choice, check_finite, check_whole
from metaframe._support.types import Floats, Ints
from metaframe.errors import ArgumentTypeError, OptionError
from metaframe.model import MetaModel
from metaframe.workflows.coverage import exact_coverage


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
        data = self.model.data.as_studies
        sizes = np.array([data.raw["n1"], data.raw["n0"]], dtype=np.int64)
        risks = (np.array([data.raw["e1"], data.raw["e0"]]) + 0.5) / (sizes + 1)
        events = rng.binomial(sizes, risks)
        trials = pd.DataFrame({"e1": events[0], "n1": sizes[0], "e0": events[1], "n0": sizes[1]})
        truth = np.sort(risks[0] - risks[1])[self.rank - 1]
        return MetaModel("risk_difference(e1, n1, e0, n0) ~ 1", trials), float(truth)


class Hansen:
    """Counts from studies with given true proportions, or given odds ratios and margins.

    The true value is the overall effect in these studies, the estimand of `Blaker`.

    Parameters
    ----------
    **design
        As for `metaframe.exact_coverage`: ``proportions`` and ``n``, or ``odds_ratios``, ``n1``,
        ``n0`` and ``events``.
    """

    def __init__(self, **design: Any) -> None:
        self.overall = exact_coverage(**design).overall
        columns = np.broadcast_arrays(*map(np.atleast_1d, design.values()))
        self._design = dict(zip(design, columns, strict=True))

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float]:
        design = self._design
        if "proportions" in design:
            events = rng.binomial(design["n"].astype(np.int64), design["proportions"])
            studies = pd.DataFrame({"events": events, "n": design["n"]})
            return MetaModel("proportion(events, n) ~ 1", studies), self.overall
        from scipy.stats import nchypergeom_fisher

        n1, n0, events = (design[name].astype(np.int64) for name in ("n1", "n0", "events"))
        # scipy takes no odds ratio of 0 or infinity; these put all the mass on the same end.
        odds = np.clip(design["odds_ratios"], 1e-30, 1e30)
        e1 = nchypergeom_fisher.rvs(n1 + n0, n1, events, odds, size=len(n1), random_state=rng)
        studies = pd.DataFrame({"e1": e1, "n1": n1, "e0": events - e1, "n0": n0})
        return MetaModel("odds_ratio(e1, n1, e0, n0) ~ 1", studies), self.overall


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
