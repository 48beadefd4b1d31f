"""How a network's treatments rank, and how sure that is."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_choice, check_seed, check_whole
from metaframe._support.types import Floats
from metaframe.errors import OptionError
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.plots.networks import draw_rankogram
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Ranks(Summarised):
    """The result of `NetworkFit.ranks`. Rank 1 is the best.

    Attributes
    ----------
    probabilities : pandas.DataFrame
        A row for each treatment, the best first, and a column for each rank.
    """

    probabilities: pd.DataFrame
    _table: pd.DataFrame
    _facts: list[tuple[str, str]]
    _level: float

    def tidy(self) -> pd.DataFrame:
        """One row for each treatment, the best first.

        Returns
        -------
        pandas.DataFrame
            ``treatment, p_score, mean_rank, rank_low, rank_high``, then the probability of each
            rank as ``rank_1`` and so on. A P-score is the mean certainty that the treatment beats
            another; from a posterior it is the SUCRA.
        """
        return self._table.join(self.probabilities.add_prefix("rank_").reset_index(drop=True))

    def summary(self) -> Summary:
        """The P-scores, and the ranks that each treatment could have."""
        header = ["Treatment", "P-score", "Mean rank"]
        header += [f"{wording.percent(self._level)} range of ranks", "Chance of being best"]
        rows = [
            [
                *(row.treatment, f"{row.p_score:.3f}", f"{row.mean_rank:.1f}"),
                *(f"{row.rank_low} to {row.rank_high}", f"{row.rank_1:.0%}"),
            ]
            for row in self.tidy().itertuples()
        ]
        note = "A rank says nothing of how large a difference is. Read it beside the league table."
        blocks: list[Block] = [Facts(self._facts), Table(header, rows), *remarks([note], [])]
        return Summary("Ranks of the treatments", blocks)

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the rankogram: each treatment's probability of each rank.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.draw("ranks", partial(draw_rankogram, self.probabilities), ax, options)


def ranks_of(fit: Any, better: str | None, draws: int, seed: int) -> Ranks:
    """The ranks from a network's fit."""
    if better is None:
        raise OptionError(
            "Give better='lower' if a low outcome is good, as for death; or 'higher'."
        )
    check_choice("better", better, ("lower", "higher"))
    check_whole("draws", draws, 1_000, 200_000)
    check_seed(seed)
    names, sign = fit.data.treatments, 1 if better == "lower" else -1
    rows, n = sign * np.array([fit.data.coding[name] for name in names]), len(names)
    values, source = fit._joint_draws(rows, np.random.default_rng(seed), int(draws))
    places = values.argsort(axis=1).argsort(axis=1)
    chances = np.array([np.bincount(each, minlength=n) for each in places.T]) / len(places)
    mean = chances @ np.arange(1, n + 1)
    scores = (n - mean) / (n - 1)
    if source != "the posterior":
        scores = _p_scores(rows, *fit._approximation()[0])
    below, tail = chances.cumsum(axis=1), (1 - fit.level) / 2
    table = pd.DataFrame({"treatment": names, "p_score": scores, "mean_rank": mean})
    table["rank_low"] = 1 + (below <= tail).sum(axis=1)
    table["rank_high"] = 1 + (below < 1 - tail).sum(axis=1)
    order = np.argsort(-scores, kind="stable")
    facts = [("Better", better), ("Method", fit.method_name)]
    error = f"error at most {0.5 / math.sqrt(draws):.3f}"
    facts.append(("Probabilities", f"{draws:,} draws from {source}; seed {seed}; {error}"))
    probabilities = pd.DataFrame(chances, list(names), range(1, n + 1)).iloc[order]
    return Ranks(probabilities, table.iloc[order].reset_index(drop=True), facts, fit.level)


def _p_scores(rows: Floats, coefficients: Floats, covariance: Floats, df: float) -> Floats:
    """Rücker and Schwarzer's (2015), where a low value of each row is good."""
    effects, products = rows @ coefficients, rows @ covariance @ rows.T
    variances = np.add.outer(np.diag(products), np.diag(products)) - 2 * products
    z = (effects - effects[:, None]) / np.sqrt(np.maximum(variances, 1e-300))
    wins = special.ndtr(z) if math.isinf(df) else special.stdtr(df, z)
    return (wins.sum(axis=1) - 0.5) / (len(rows) - 1)
