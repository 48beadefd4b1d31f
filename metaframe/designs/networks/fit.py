"""A network's fit, with what only a network has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe.core.heterogeneity import q_and_i2
from metaframe.designs.networks import lack_of_fit
from metaframe.designs.networks.base_fit import BaseNetworkFit
from metaframe.designs.networks.confidence import Confidence, confidence_of
from metaframe.designs.networks.contributions import Contributions, contributions_of
from metaframe.designs.networks.inconsistency import Inconsistency, inconsistency_of
from metaframe.designs.networks.league import League, league_of
from metaframe.designs.networks.ranks import Ranks, ranks_of
from metaframe.designs.networks.transitivity import Transitivity, transitivity_of
from metaframe.report.calls import kept

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NetworkFit(BaseNetworkFit):
    """A fit of a network. ``fit["B vs A"]`` is any one comparison, as an ordinary result.

    Attributes
    ----------
    tau2 : float
        The between-study variance, which all comparisons share.

    Examples
    --------
    >>> import metaframe as mf
    >>> fit = mf.MetaModel("odds_ratio(quit, n) ~ network(treatment)", mf.datasets.smoking()).fit()
    >>> round(fit["self-help vs no contact"].estimate, 1)
    1.6
    """

    @kept
    def league(
        self, order: str | Sequence[str] | None = None, direct: bool | NetworkFit = False
    ) -> League:
        """Every treatment against every other, with the share of each estimate that is direct.

        Parameters
        ----------
        order : {"lower", "higher"} or list of str, optional
            Which values of the outcome are good, to put the best treatment first; or the
            treatments in your own order. The default is by name.
        direct : bool or NetworkFit
            What stands above the diagonal: with True, the estimates from each pair's own studies;
            with the fit of a second outcome, its estimates. Every cell then compares the earlier
            treatment with the later, so that a cell and its mirror image can be read together.

        Returns
        -------
        League
            With ``tidy()``, ``table()``, ``summary()`` and ``to_excel()``.
        """
        return league_of(self, order, direct)

    @kept
    def ranks(self, better: str | None = None, draws: int = 20_000, seed: int = 0) -> Ranks:
        """How the treatments rank, and how sure that is.

        Parameters
        ----------
        better : {"lower", "higher"}
            Which values of the outcome are good. It must be given.
        draws, seed : int
            For the probability of each rank.

        Returns
        -------
        Ranks
            With ``tidy()``, ``summary()`` and ``plot()``.
        """
        return ranks_of(self, better, draws, seed)

    @kept
    def inconsistency(self) -> Inconsistency:
        """Whether direct and indirect evidence agree: over all designs, and for each comparison.

        Returns
        -------
        Inconsistency
            With ``q``, ``by_design``, ``tidy()``, ``summary()`` and ``plot()``.
        """
        return inconsistency_of(self)

    def additivity(self) -> pd.DataFrame:
        """Whether components add up: this model against one with an effect for each treatment.

        Returns
        -------
        pandas.DataFrame
            ``q, df, p_value`` for the ``additive`` and the ``full`` model and their
            ``difference``, all with no heterogeneity; and for the test of ``additivity``, which
            allows for it.
        """
        return lack_of_fit.additivity_table(self.data, self.tau_prior)

    @kept
    def contributions(self, by: str = "comparison") -> Contributions:
        """The share of each estimate that comes from each direct comparison, or from each study.

        Parameters
        ----------
        by : {"comparison", "study"}

        Returns
        -------
        Contributions
            With ``tidy()``, ``table()`` and ``summary()``.
        """
        return contributions_of(self, by)

    @kept
    def transitivity(self, columns: str | Sequence[str]) -> Transitivity:
        """How possible effect modifiers are spread over the direct comparisons.

        Parameters
        ----------
        columns : str or list of str
            Columns of numbers or of groups. A number that differs between a study's arms is
            averaged.

        Returns
        -------
        Transitivity
            With ``tidy()``, ``summary()`` and ``plot()``.
        """
        return transitivity_of(self.data, columns)

    @kept
    def confidence(
        self,
        threshold: float,
        risk_of_bias: str | None = None,
        indirectness: str | None = None,
        reporting_bias: str | None = None,
        judgements: Mapping[str, Mapping[str, str]] | None = None,
    ) -> Confidence:
        """How far each comparison can be trusted, over the six domains of CINeMA.

        Parameters
        ----------
        threshold : float
            The least important effect, on the natural scale. For a ratio, 1.25 and 0.8 are the
            same.
        risk_of_bias, indirectness : str, optional
            Columns with your judgement of each study: low, moderate (or some concerns) or high.
        reporting_bias : {"no concerns", "some concerns", "major concerns"}, optional
            Your judgement, for every comparison.
        judgements : dict, optional
            Your own verdicts, which replace those of the rules, as in
            ``{"B vs A": {"imprecision": "some concerns", "confidence": "moderate"}}``. The overall
            ``confidence`` is high, moderate, low or very low, and is only ever yours.

        Returns
        -------
        Confidence
            With ``tidy()`` and ``summary()``, which states the rules.
        """
        studies = {"within_study_bias": risk_of_bias, "indirectness": indirectness}
        return confidence_of(self, threshold, studies, reporting_bias, judgements)

    def plot(self, kind: str = "forest", ax: Axes | None = None, **options: Any) -> Figure:
        """Draw the network.

        Parameters
        ----------
        kind : {"forest", "network", "studies", "inconsistency", "funnel", "ranks", "sucra"}
            ``"forest"`` takes ``reference``. ``"network"`` takes ``risk_of_bias``, a column by
            which to colour its lines. ``"studies"`` draws each comparison's own studies, and takes
            a list of ``comparisons``. ``"ranks"`` and ``"sucra"`` need ``better``.
        ax : matplotlib.axes.Axes, optional
        **options

        Returns
        -------
        matplotlib.figure.Figure
        """
        if kind in ("ranks", "rankogram", "sucra"):
            ranks = self.ranks(options.pop("better", None))
            return ranks.plot(ax, **{"cumulative": kind == "sucra", **options})
        return super().plot(kind, ax, **options)

    def details(self) -> list[tuple[str, str]]:
        lines = self.moderator_lines()
        if self.heterogeneity is not None:
            lines.append(("Heterogeneity", q_and_i2(self.heterogeneity)))
        return lines + self.tau_lines() + lack_of_fit.summary_lines(self.data, self.tau_prior)
