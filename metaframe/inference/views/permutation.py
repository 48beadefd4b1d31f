"""The permutation distribution of a fit's statistic."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from metaframe._support.types import Floats
from metaframe.report.plots import Plot, permutation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    distribution: Callable[[float | None], Floats], observed: Callable[[float | None], float]
) -> Plot:
    """The plot, from the permuted statistics and the observed one as functions of the null."""

    def draw(ax: Axes | None, null: float | None = None) -> Figure:
        return permutation.draw(distribution(null), observed(null), null, ax)

    return Plot("The permutation distribution of the test statistic", draw)
