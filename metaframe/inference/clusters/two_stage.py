"""Any strategy for independent studies, applied to the clusters' means."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from metaframe._support.types import Alternative, Floats
from metaframe._support.wording import listing
from metaframe.data.base import ModelData
from metaframe.data.clusters import ClusteredData
from metaframe.errors import NotApplicableError
from metaframe.inference.base import Inference, check_strategy
from metaframe.inference.clusters.cluster_means import cluster_means, varying_moderators
from metaframe.inference.clusters.effect_plots import effect_plots
from metaframe.inference.clusters.over_rho import OverRho
from metaframe.inference.clusters.words import sparse_warning
from metaframe.inference.few.unweighted import UnweightedT
from metaframe.inference.fit import Fit
from metaframe.inference.signs.strategies import ExactSign, HodgesLehmann, SignFlip
from metaframe.inference.sparse import exact_unless_sparse
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot

_IGNORE_VARIANCES = (ExactSign, HodgesLehmann, SignFlip, UnweightedT)


@dataclass(frozen=True)
class TwoStage(Inference["TwoStageFit"]):
    """Reduce each cluster to its mean, then apply a strategy for independent studies.

    The numbers are those of ``model.two_stage().fit(inference)``, while summaries and plots still
    show the effects within each cluster.

    Parameters
    ----------
    inference : Inference
        The strategy for the second stage.
    """

    inference: Inference = field(default=SignFlip())

    takes_moderators: ClassVar[bool] = True
    takes_clusters: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_strategy(self.inference)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    @property
    def label(self) -> str:
        return f"TwoStage({self.inference.label})"

    def obstacle(self, data: ModelData) -> str | None:
        if not isinstance(data, ClusteredData):
            return "it needs several effects in a cluster, as with the random term (1 | paper)"
        if varying := varying_moderators(data):
            return f"it averages each cluster, and {listing(varying)} varies within clusters"
        found = self.inference.obstacle(cluster_means(data))
        return found and f"each cluster becomes one study, and {found}"

    def fit(self, data: ClusteredData, level: float) -> "TwoStageFit":
        return TwoStageFit(self, data, level, self.inference.fit(cluster_means(data), level))

    def is_monotone(self, data: Any) -> bool:
        return self.inference.is_monotone(cluster_means(data))

    def methods_phrase(self, data: Any) -> str:
        second = self.inference.methods_phrase(cluster_means(data)) or self.inference.label
        return f"{second} on the clusters' inverse-variance weighted means"


class TwoStageFit(Fit, OverRho):
    """The fit of the clusters' means, shown with the effects behind them.

    Attributes
    ----------
    second_stage : Fit
        The fit of ``model.two_stage()``, with all that its strategy offers.
    """

    def __init__(self, inference: TwoStage, data: ClusteredData, level: float, second: Fit) -> None:
        super().__init__(inference, data, level)
        self.second_stage = second
        self.title = f"{second.title or second.inference.label}, on the clusters' means"
        self.estimand, self.guarantee = second.estimand, second.guarantee
        if self.guarantee == "exact":
            self.guarantee = exact_unless_sparse(data.effects)
        self.tau2, self.monotone = second.tau2, second.monotone
        self.pvalue_points = second.pvalue_points
        self.assumption = (
            f"Clusters are independent, so that their means count as studies. {second.assumption}"
        )
        if not isinstance(second.inference, _IGNORE_VARIANCES):
            self.assumption += (
                " A mean's variance rests on the correlations assumed, and leaves out any "
                "variation of the true effects within its cluster."
            )

    def anova(self) -> pd.DataFrame:
        """The second stage's test of each term."""
        return self._second("anova")()

    def predict(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """The second stage's predictions, with the same arguments."""
        return self._second("predict")(*arguments, **options)

    @cached_property
    def heterogeneity(self) -> Any:
        """Q, I² and τ² among the clusters' means."""
        return self.second_stage.heterogeneity

    @property
    def method_name(self) -> str:
        return f"{self.second_stage.method_name}, on the clusters' means"

    @property
    def references(self) -> tuple[str, ...]:
        return self.second_stage.references

    @property
    def term(self) -> str:
        return self.second_stage.term

    def analysis_estimate(self) -> float:
        return self.second_stage.analysis_estimate()

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        return self.second_stage.analysis_pvalue(null, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self.second_stage._limits(level)

    def error_and_statistic(self) -> tuple[float, float]:
        return self.second_stage.error_and_statistic()

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        return self.second_stage.coefficient_rows()

    def study_weights(self) -> Floats:
        return self.second_stage.study_weights()

    def residuals_for_funnel(self) -> Floats:
        return self.data.effects.y - self.data.design.matrix @ self.tidy()["estimate"].to_numpy()

    def details(self) -> list[tuple[str, str]]:
        return [*self.second_stage.details(), self.second_stage.data.facts()[-1]]

    def extra_blocks(self) -> list[Block]:
        return self.second_stage.extra_blocks()

    def notes(self) -> list[str]:
        return self.second_stage.notes()

    def cautions(self, level: float) -> list[str]:
        return self.second_stage.cautions(level) + sparse_warning(self.data.effects)

    def available_plots(self) -> dict[str, Plot]:
        own = super().available_plots() | effect_plots(self) | self._rho_plots()
        theirs = self.second_stage.available_plots()
        return own | {kind: plot for kind, plot in theirs.items() if kind not in own}

    def _second(self, member: str) -> Any:
        if not hasattr(self.second_stage, member):
            raise NotApplicableError(
                f"{self.second_stage.inference.label} has no {member}(). Use Robust() for that."
            )
        return getattr(self.second_stage, member)
