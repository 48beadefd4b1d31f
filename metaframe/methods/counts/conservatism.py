"""How much wider a binomial interval is than it need be, when the trials' chances differ."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import is_number
from metaframe._support.types import Floats
from metaframe.core.normal import critical_value
from metaframe.data.scales import Scale
from metaframe.errors import OptionError
from metaframe.kernels.counts import fill_uniforms
from metaframe.methods.counts.binomial import BinomialTest
from metaframe.methods.counts.pooled_trials import Effects, PooledTrials, binomial_distribution
from metaframe.numerics.roots import last_count
from metaframe.report.blocks import Block, Paragraph, Table
from metaframe.report.summary import Summarised, Summary

_BASES = {
    "common": "One common effect",
    "by_study": "Each study's own effect",
    "unbiased": "The same, with δ² unbiased",
    "bootstrap_low": "Bootstrap, 2.5th percentile",
    "bootstrap_high": "Bootstrap, 97.5th percentile",
}


@dataclass(frozen=True, repr=False)
class Conservatism(Summarised):
    """The result of ``fit.conservatism()``.

    Each dictionary has the keys ``"common"`` and ``"by_study"``, and for a proportion also
    ``"unbiased"``, ``"bootstrap_low"`` and ``"bootstrap_high"``.

    Attributes
    ----------
    nominal : float
        The fit's confidence level.
    delta : dict of float
        δ, the standard deviation of the chances of the trials that make up the total.
    xi : dict of float
        ξ, the factor by which the interval is too wide.
    level : dict of float
        The true level by a normal approximation, which leaves out the effect of discreteness.
    """

    nominal: float
    delta: dict[str, float]
    xi: dict[str, float]
    level: dict[str, float]

    def tidy(self) -> pd.DataFrame:
        """One row per estimate of δ.

        Returns
        -------
        pandas.DataFrame
            ``basis, delta, xi, level``.
        """
        table = pd.DataFrame({"delta": self.delta, "xi": self.xi, "level": self.level})
        return table.rename_axis("basis").reset_index()

    def summary(self) -> Summary:
        """The table in words."""
        rows = [
            [_BASES[key], wording.number(delta, 3), f"{self.xi[key]:.3f}", f"{self.level[key]:.1%}"]
            for key, delta in self.delta.items()
        ]
        blocks: list[Block] = [
            Table(["Basis", "δ", "ξ", "Approximate level"], rows),
            Paragraph(
                "δ is the standard deviation of the chances behind the total count, and the "
                "interval is about ξ times as wide as it need be. Discreteness adds to the level; "
                'plot("coverage") shows by how much.'
            ),
        ]
        return Summary(f"Conservatism of the {wording.percent(self.nominal)} interval", blocks)


def inflation(logit: float, delta: float) -> float:
    """ξ for trials whose mean chance has this logit; NaN if no chances have that mean and δ."""
    if delta == 0:
        return 1.0
    most = float(special.expit(logit) * special.expit(-logit))
    if math.isclose(delta**2, most, rel_tol=1e-12):
        return math.inf
    return math.sqrt(most / (most - delta**2)) if delta**2 < most else math.nan


def approximate_level(nominal: float, xi: float) -> float:
    """The level of a Wald interval whose standard error is ξ times too large."""
    return 1 - 2 * float(special.ndtr(-critical_value(nominal, math.inf) * xi))


def describe_conservatism(nominal: float, cases: dict[str, tuple[float, float]]) -> Conservatism:
    """Complete each case, given as the logit of the mean chance and δ."""
    xi = {key: inflation(*case) for key, case in cases.items()}
    levels = {key: approximate_level(nominal, factor) for key, factor in xi.items()}
    return Conservatism(nominal, {key: delta for key, (_, delta) in cases.items()}, xi, levels)


def check_deltas(deltas: Any) -> list[float]:
    """Values of δ that a user gave, each once."""
    chosen = _listed(deltas)
    if not all(is_number(delta) and 0 <= delta <= 0.5 for delta in chosen):
        raise OptionError(f"deltas={deltas!r} must be numbers from 0 to 0.5.")
    return list(dict.fromkeys(map(float, chosen)))


def check_values(values: Any, scale: Scale) -> list[float]:
    """True effects that a user gave on the natural scale."""
    chosen, (low, high) = _listed(values), scale.bounds
    if not all(is_number(value) and low <= value <= high for value in chosen):
        raise OptionError(f"values must be numbers on the natural scale, from {low:g} to {high:g}.")
    return list(map(float, chosen))


def _listed(numbers: Any) -> list[Any]:
    return list(numbers) if isinstance(numbers, Iterable) else [numbers]


def by_table(trials: PooledTrials, own: Floats, observed: float) -> tuple[float, float]:
    """A logit, and δ around it, when each table has its own log odds ratio.

    The centre is the observed logit. The 0.5 added to zero cells can pull the chances so far from
    it that no trials have that mean and δ; their own mean is then the centre.
    """
    centre, spread = trials.logit(own), trials.spread(own)
    delta = math.hypot(spread, special.expit(centre) - special.expit(observed))
    return (observed, delta) if math.isfinite(inflation(observed, delta)) else (centre, spread)


def unbiased_delta(events: Floats, n: Floats, plug_in: float) -> float:
    """The root of the unbiased δ², or 0. A study of one participant gets no correction."""
    shares, risks = n / n.sum(), events / n
    bias = ((1 - shares) * shares * risks * (1 - risks) / np.maximum(n - 1, 1)).sum()
    return math.sqrt(max(plug_in**2 - bias, 0.0))


def bootstrap_deltas(events: Floats, n: Floats, replicates: int, seed: int) -> Floats:
    """The central 95% of the plug-in δ when each study is drawn again at its own proportion."""
    total = n.sum()
    pooled = events.sum() / total
    uniforms, means, squares = np.empty(replicates), np.zeros(replicates), np.zeros(replicates)
    # A stream for each study, in an order that does not depend on the rows'.
    for stream, i in enumerate(np.lexsort((events, n))):
        least, mass = binomial_distribution(n[i], special.logit(events[i] / n[i]), 1e-18)
        fill_uniforms(seed, stream, uniforms)
        gaps = (least + np.cumsum(mass[:-1]).searchsorted(uniforms)) / n[i] - pooled
        means += n[i] / total * gaps
        squares += n[i] / total * gaps**2
    return np.quantile(np.sqrt(np.maximum(squares - means**2, 0)), [0.025, 0.975])


def coverage(test: BinomialTest, trials: PooledTrials, effects: Effects, level: float) -> float:
    """The probability of the totals whose interval holds the overall effect.

    Both limits rise with the total, so those totals are one run of whole numbers.
    """
    logit = trials.logit(effects)
    first = trials.size - _last_covering(test, trials.size, -logit, level)
    return trials.probability_between(
        first, _last_covering(test, trials.size, logit, level), effects
    )


def _last_covering(test: BinomialTest, n: float, logit: float, level: float) -> float:
    mean = n * special.expit(logit)
    guess = mean + critical_value(level, math.inf) * math.sqrt(mean * special.expit(-logit))
    return last_count(lambda x: _lower(test, x, n, 1 - level) <= logit, guess, n)


@functools.lru_cache(maxsize=4096)
def _lower(test: BinomialTest, x: float, n: float, alpha: float) -> float:
    return test.lower(x, n, alpha)
