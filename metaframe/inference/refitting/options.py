"""What the permutation strategies share with their fits."""

from dataclasses import dataclass

from metaframe.inference.base import FitT_co, Inference

FOLLMANN_1999 = (
    "Follmann DA, Proschan MA (1999). Valid inference in random effects meta-analysis. "
    "Biometrics 55:732–737."
)


@dataclass(frozen=True)
class FollmannProschanOptions(Inference[FitT_co]):
    """The options of `FollmannProschan`, which documents and checks them."""

    statistic: str = "mean"
    n: int = 10_000
    seed: int = 0


@dataclass(frozen=True)
class PermutationOptions(Inference[FitT_co]):
    """The options of `Permutation`, which documents and checks them."""

    n: int = 10_000
    interval: str = "search"
    tau2: str | float = "REML"
    seed: int = 0
    order: str = "free"
