"""The rearrangements of aggregate data that a permutation test runs through."""

import math
from dataclasses import dataclass

from metaframe._support import wording
from metaframe._support.types import Alternative
from metaframe.core.strategy import FitT_co, Inference
from metaframe.errors import coded
from metaframe.methods.signs.sign_tail import unbounded_warning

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


# Statistics closer than this share of their size are ties.
TIE = 1e-10
ENUMERATED = -1


@dataclass(frozen=True)
class Rearrangements:
    """Rearrangements numbered from 0, which is the data as observed.

    Attributes
    ----------
    size : int
        How many there are, with the observed one.
    seed : int
        What they are drawn from, or `ENUMERATED` if they are all that there are.
    """

    size: int
    seed: int

    @classmethod
    def of_signs(cls, k: int, n: int, seed: int, always_complete: int = 0) -> "Rearrangements":
        """Sign patterns. Each stands for its mirror image too, so half of them are enough."""
        if k <= always_complete or k < int(n).bit_length():
            return cls(2 ** (k - 1), ENUMERATED)
        return cls(int(n) + 1, int(seed))

    @property
    def complete(self) -> bool:
        """Whether none is left out, so that there is no Monte Carlo error."""
        return self.seed == ENUMERATED

    @property
    def draws(self) -> float | None:
        """As `Fit.monte_carlo_draws`. Both tails are counted at once, which halves the variance."""
        return None if self.complete else 2.0 * self.size

    def needed(self, level: float) -> int:
        """The fewest extreme rearrangements that give a p-value above 1 − `level`."""
        return min(math.floor((1 - level) * self.size * (1 + 1e-11)) + 1, self.size)

    def describe(self, every: str, some: str) -> tuple[str, str]:
        """The summary's line, from the words for all of them and the noun for a sample."""
        drawn = f"{self.size - 1:,} random {some} (seed {self.seed})"
        return "Null distribution", every if self.complete else drawn

    def describe_signs(self, k: int) -> tuple[str, str]:
        """The summary's line for sign patterns."""
        return self.describe(f"all 2^{k} sign patterns", "sign patterns")

    @coded("few-draws")
    def too_few_drawn(self, level: float) -> list[str]:
        """The warning for a sample too small to reject anything."""
        if self.complete or self.needed(level) > 1:
            return []
        return [
            f"With n={self.size - 1:,} no p-value can fall to {1 - level:.6g}, so the "
            f"{wording.percent(level)} interval is unbounded. Raise n."
        ]

    def sign_cautions(self, k: int, level: float) -> list[str]:
        """The warning for too few studies, or else for too few sign patterns."""
        return unbounded_warning(k, level) or self.too_few_drawn(level)

    def sign_pvalue(
        self, observed: float, at_least: int, beyond: int, alternative: Alternative
    ) -> float:
        """The p-value from the sign patterns that reach, and that pass, the observed size.

        `observed` only gives the direction, and is 0 where the statistic ties with 0.
        """
        if alternative == "two-sided":
            return at_least / self.size
        if observed != 0 and (observed > 0) == (alternative == "greater"):
            return at_least / (2 * self.size)
        return 1 - beyond / (2 * self.size)
