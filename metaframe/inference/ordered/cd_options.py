"""The options that `CDKernel` shares with its fit."""

from dataclasses import dataclass

from metaframe.inference.base import FitT_co, Inference


@dataclass(frozen=True)
class CDOptions(Inference[FitT_co]):
    """The options of `CDKernel`, which documents and checks them."""

    quantile: float | None = None
    rank: int | None = None
    weights: str = "kernel"
    inverse_variance: bool = False
    bandwidth: float | tuple[float, float] | None = None
    study_cd: str = "normal"
    draws: int = 20_000
    seed: int = 0
