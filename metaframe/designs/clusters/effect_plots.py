"""The plots of a clustered fit that show every effect, not every cluster."""

from functools import partial
from typing import Any

from metaframe._support.types import Floats
from metaframe.core.views import bubble, funnel
from metaframe.designs.clusters import orchard
from metaframe.report.plots import Plot

_FUNNEL = "Funnel plot: each effect against its standard error; those of a cluster are dependent"


class _ByEffect:
    """A fit as the plots of independent studies read it, with the effects for its data."""

    point_name = "Effect"

    def __init__(self, fit: Any) -> None:
        self._fit, self.data = fit, fit.data.effects

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fit, name)

    def study_weights(self) -> Floats:
        return 1 / (self.data.v + self._fit.heterogeneity.tau2)


def effect_plots(fit: Any) -> dict[str, Plot]:
    """The funnel plot, the orchard plot and, with moderators, the bubble plot."""
    view: Any = _ByEffect(fit)
    found = {"funnel": Plot(_FUNNEL, partial(funnel.draw, view, 0))}
    found["orchard"] = Plot(orchard.CAPTION, partial(orchard.draw, fit))
    return found | bubble.offered(view)
