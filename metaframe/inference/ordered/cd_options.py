"""The options that `CDKernel` shares with its fit."""

from dataclasses import dataclass

from metaframe.inference.base import FitT_co
from metaframe.inference.ordered.targets import Target


@dataclass(frozen=True)
class CDOptions(Target[FitT_co]):
    """The options of `CDKernel`, which documents and checks them."""

    weights: str = "kernel"
    inverse_variance: bool = False
    bandwidth: float | tuple[float, float] | None = None
    study_cd: str = "normal"
    draws: int = 20_000
    seed: int = 0
