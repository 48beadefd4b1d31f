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
from metaframe.designs.networks.base_fit import BaseNetworkFit
from metaframe.errors import OptionError
from metaframe.numerics.mixtures import covariance_root
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Statement, Table
from metaframe.report.plots.networks import draw_cumulative_ranks, draw_rankogram
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RUCKER_SCHWARZER = (
    "Rücker G, Schwarzer G (2015). Ranking treatments in frequentist network meta-analysis works "
    "without resampling methods. BMC Medical Research Methodology 15:58."
)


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
            another. It is the SUCRA too, the area under the treatment's cumulative ranks.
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
        table = Table(header, rows, caption="Ranks of the treatments, the best first")
        blocks: list[Block] = [Facts(self._facts), table, *remarks([note], [])]
        return Summary("Ranks of the treatments", blocks)

    def plot(self, ax: Axes | None = None, cumulative: bool = False, **options: Any) -> Figure:
        """Draw the rankogram: each treatment's probability of each rank.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        cumulative : bool
            Draw the probability of each rank or a better one, with the SUCRA.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if cumulative:
            draw = partial(
                draw_cumulative_ranks, self.probabilities, self._table["p_score"].tolist()
            )
            return plots.draw("sucra", draw, ax, options)
        return plots.draw("ranks", partial(draw_rankogram, self.probabilities), ax, options)

    def _methods(self) -> list[Statement]:
        text = "We ranked the treatments by their P-scores, and simulated the chance of each rank."
        return [Statement(text, [_RUCKER_SCHWARZER])]


def ranks_of(fit: BaseNetworkFit, better: str | None, draws: int = 20_000, seed: int = 0) -> Ranks:
    """The ranks from a network's fit."""
    if better is None:
        raise OptionError(
            "Give better='lower' if a low outcome is good, as for death; or 'higher'."
        )
    check_choice("better", better, ("lower", "higher"))
    check_whole("draws", draws, 1_000, 200_000)
    check_seed(seed)
    names = fit.data.treatments
    n = len(names)
    rows = fit.data.coding_matrix if better == "lower" else -fit.data.coding_matrix
    values, source = _draws(fit, rows, np.random.default_rng(seed), int(draws))
    places = values.argsort(axis=1).argsort(axis=1)
    chances = np.array([np.bincount(each, minlength=n) for each in places.T]) / len(places)
    mean = chances @ np.arange(1, n + 1)
    scores = p_scores(fit, better)
    below = chances.cumsum(axis=1)
    tail = (1 - fit.level) / 2
    table = pd.DataFrame({"treatment": names, "p_score": scores, "mean_rank": mean})
    table["rank_low"] = 1 + (below <= tail).sum(axis=1)
    table["rank_high"] = 1 + (below < 1 - tail).sum(axis=1)
    order = np.argsort(-scores, kind="stable")
    facts = [("Better", better), ("Method", fit.method_name)]
    if fit.data.has_moderators:
        facts.append(("Moderators", f"ranked where {fit.data.moderators.where}"))
    error = f"error at most {0.5 / math.sqrt(draws):.3f}"
    facts.append(("Probabilities", f"{draws:,} draws from {source}; seed {seed}; {error}"))
    probabilities = pd.DataFrame(chances, list(names), range(1, n + 1)).iloc[order]
    return Ranks(probabilities, table.iloc[order].reset_index(drop=True), facts, fit.level)


def _draws(
    fit: BaseNetworkFit, rows: Floats, rng: np.random.Generator, n: int
) -> tuple[Floats, str]:
    """Draws of some combinations of the coefficients, and where they come from."""
    normals = rng.standard_normal((n, rows.shape[1]))
    if fit.normal is not None:
        centre, covariance, df = fit.normal
        if math.isfinite(df):
            normals /= np.sqrt(rng.chisquare(df, (n, 1)) / df)
        values = (centre + normals @ covariance_root(covariance)) @ rows.T
        return values, "the estimates' own distribution"
    source = "the posterior"
    if fit.tau_prior is None:
        source = "the normal distribution of the inverse-variance estimates, at this fit's τ²"
    elif fit.guarantee != wording.BAYESIAN:
        source = "the reference posterior, which allows for the uncertainty in τ"
    return fit.posterior.joint_draws(rows, normals), source


def p_scores(fit: BaseNetworkFit, better: str) -> Floats:
    """Each treatment's mean chance of beating another (Rücker and Schwarzer 2015)."""
    rows = fit.data.coding_matrix if better == "lower" else -fit.data.coding_matrix
    if fit.normal is not None:
        return _p_scores(rows, *fit.normal)
    found = fit.posterior
    each = zip(found.means, found.covariances, strict=True)
    return found.grid.masses @ np.array([_p_scores(rows, *own, math.inf) for own in each])


def _p_scores(rows: Floats, coefficients: Floats, covariance: Floats, df: float) -> Floats:
    effects = rows @ coefficients
    products = rows @ covariance @ rows.T
    variances = np.add.outer(np.diag(products), np.diag(products)) - 2 * products
    z = (effects - effects[:, None]) / np.sqrt(np.maximum(variances, 1e-300))
    wins = special.ndtr(z) if math.isinf(df) else special.stdtr(df, z)
    return (wins.sum(axis=1) - 0.5) / (len(rows) - 1)
