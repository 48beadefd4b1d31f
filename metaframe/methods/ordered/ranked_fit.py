"""Which of the ordered effects a strategy asks for, and what every fit of one offers."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from metaframe._support import limits, wording
from metaframe._support.options import check_fraction, check_whole
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.strategy import FitT_co, Inference
from metaframe.data.base import ModelData
from metaframe.data.scales import Scale
from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError, OptionError
from metaframe.methods.weighted.wald import Wald
from metaframe.report import plots
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.interval_rows import MAX_STUDIES, Look, Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RANKS_CAPTION = "Estimates and confidence intervals of the ordered effects"


def _draw_ranks(fit: Any, ax: Axes | None, **options: Any) -> Figure:
    """A row per rank, the fit's own in bold, with the conventional intervals ruled behind them."""
    look = plots.gather(Look, "ranks", options)
    references = fit.reference_fits()
    if fit.data.k > MAX_STUDIES:
        raise NotApplicableError(
            f"{fit.data.k:,} ranks would not be legible. Plot some rows of fit.ranks() yourself."
        )
    rows = [
        Row(
            [str(rank)],
            "square",
            estimate,
            low,
            high,
            bold=rank in fit.target_ranks,
            colour=canvas.ACCENT if rank in fit.target_ranks else canvas.INK,
        )
        for rank, estimate, low, high in fit.ranks().itertuples(index=False)
    ]
    rows.append(Row())
    rules = []
    for other, colour, style in zip(
        references.values(), (canvas.MUTED, canvas.SECOND), ("-", "--"), strict=True
    ):
        low, high = other.conf_int()
        rules += [(limit, len(rows), colour, style) for limit in (low, high)]
        rows.append(Row([other.method_name], "diamond", other.estimate, low, high, colour=colour))
    if look.xlim is None and look.ticks is None:
        look = replace(look, xlim=_whole_range(rows, fit.data.scale))
    label = wording.sentence_case(fit.data.measure_label)
    return draw_rows(
        rows, ["Rank"], [], fit.data.scale, label, fit.level, ax, look=look, rules=rules
    )


def _whole_range(rows: list[Row], scale: Scale) -> tuple[float, float] | None:
    """Room for every limit, since the outer ranks are the point of the plot."""
    ends = [end for row in rows if row.marker != "text" for end in (row.low, row.high)]
    positions = scale.to_analysis(np.array(ends if scale.null is None else [*ends, scale.null]))
    if not np.isfinite(positions).all():
        return None
    margin = 0.05 * np.ptp(positions)
    low, high = scale.to_natural([positions.min() - margin, positions.max() + margin])
    return float(low), float(high)


@dataclass(frozen=True)
class RankOptions(Inference[FitT_co]):
    """A strategy for one ordered effect, given by its quantile or its rank."""

    quantile: float | None = None
    rank: int | None = None

    max_studies: ClassVar[int] = limits.MAX_ORDERED_STUDIES

    def __post_init__(self) -> None:
        if self.quantile is not None and self.rank is not None:
            raise OptionError("Give quantile= or rank=, not both.")
        if self.quantile is not None:
            check_fraction("quantile", self.quantile)
        if self.rank is not None:
            check_whole("rank", self.rank, 1, self.max_studies)

    def obstacle(self, data: ModelData) -> str | None:
        general = super().obstacle(data)
        if general is None and self.rank is not None and self.rank > data.k:
            return f"the rank must be from 1 to the number of studies, {data.k:,}"
        return general

    def is_monotone(self, data: ModelData) -> bool:
        return True


class RankedFit(Fit):
    """A fit of one ordered effect, which can give the others too.

    Attributes
    ----------
    target_ranks : tuple of int
        The rank estimated, or the two middle ranks for the median of an even number of studies.
    """

    data: StudyData

    def __init__(self, inference: RankOptions, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        self.target_ranks = _ranks_among(inference, data.k)
        self.estimand = f"{_name_of(inference)} in these studies"
        self._rank_tables: dict[float, Floats] = {}

    def ranks(self, level: float | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Every ordered effect, each as ``rank=m`` with the same options gives it.

        The intervals hold one at a time, not jointly. With `CDKernel` each rank has a window of its
        own, so where the studies cannot be told apart the estimates need not rise with the rank.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``rank, estimate, conf_low, conf_high``, on the natural scale. Rank 1 is the smallest.
        """
        level = self._level_or_own(level)
        self._warn_once(self._cautions_of_all_ranks(level))
        if level not in self._rank_tables:
            self._rank_tables[level] = self._rank_table(level)
        estimate, low, high = self.data.scale.to_natural(self._rank_tables[level]).T
        ranks = range(1, self.data.k + 1)
        return pd.DataFrame(
            {"rank": ranks, "estimate": estimate, "conf_low": low, "conf_high": high}
        )

    def reference_fits(self) -> dict[str, Fit]:
        """The conventional analyses that the ranks plot shows."""
        strategies = {
            "Common effect": Wald(tau2=0),
            "Random effects (DL)": Wald(tau2="DL"),
        }
        return {label: each.fit(self.data, self.level) for label, each in strategies.items()}

    def available_plots(self) -> dict[str, Plot]:
        ranks = Plot(_RANKS_CAPTION, partial(_draw_ranks, self))
        return {**super().available_plots(), "ranks": ranks}

    def details(self) -> list[tuple[str, str]]:
        ranks = wording.listing(self.target_ranks)
        place = ranks if len(self.target_ranks) == 1 else f"midway between {ranks}"
        return [("Rank", f"{place} of {self.data.k:,} (1 is the smallest)")]

    @abstractmethod
    def _rank_table(self, level: float) -> Floats:
        """Each rank's estimate and limits, on the analysis scale."""

    def _cautions_of_all_ranks(self, level: float) -> list[str]:
        return self.cautions(level)


def _ranks_among(options: RankOptions, k: int) -> tuple[int, ...]:
    if options.rank is not None:
        return (int(options.rank),)
    quantile = 0.5 if options.quantile is None else float(options.quantile)
    if quantile == 0.5 and k % 2 == 0:
        return k // 2, k // 2 + 1
    # Rounding keeps 0.29 · 100 from falling just short of 29.
    return (min(math.floor(round(quantile * k, 9)) + 1, k),)


def _name_of(options: RankOptions) -> str:
    if options.rank is not None:
        return f"effect of rank {options.rank}"
    if options.quantile in (None, 0.5):
        return "median effect"
    return f"{options.quantile:g} quantile of the effects"
