"""Cluster-robust inference, for dependent effects and for independent studies."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from metaframe._support import wording
from metaframe._support.options import settle_tau2
from metaframe.core.estimands import Estimand
from metaframe.core.heterogeneity import (
    ESTIMATORS,
    estimate_tau2,
    estimator_phrase,
    heterogeneity_line,
)
from metaframe.core.sparse import sparse_warning
from metaframe.core.strategy import Inference, Route, with_options
from metaframe.core.views import bubble
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.designs.clusters import words
from metaframe.designs.clusters.clustered_fit import ClusteredFit, model_obstacle
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.levels import Level
from metaframe.designs.clusters.likelihood import SortedEffects, regress
from metaframe.designs.clusters.regression_fit import RegressionFit
from metaframe.designs.clusters.standard_errors import ClusterRobust, Sandwich
from metaframe.report.plots import Plot

# The adjustment of a cluster's residuals takes time as the cube of its size.
MOST_IN_A_CLUSTER = 2_500


@dataclass(frozen=True)
class Robust(Inference[RegressionFit]):
    """Standard errors from the scatter among clusters, which hold if the model within is wrong.

    The errors are CR2, a coefficient's t test has Satterthwaite's degrees of freedom, and several
    coefficients get the approximate Hotelling test (HTZ), all as in R's clubSandwich. It warns
    below 4 degrees of freedom. Without a random term, each study is a cluster.

    Parameters
    ----------
    tau2 : str or float
        How the variances behind the weights are found: ``"REML"``, ``"ML"``, or 0 for none.
        Independent studies take any choice of `Wald`.
    """

    tau2: str | float = "REML"

    takes_moderators: ClassVar[bool] = True
    takes_clusters: ClassVar[bool] = True
    min_studies: ClassVar[int] = 2
    needs_residual_df: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (
        "Hedges LV, Tipton E, Johnson MC (2010). Robust variance estimation in meta-regression "
        "with dependent effect size estimates. Research Synthesis Methods 1:39–65.",
        "Tipton E, Pustejovsky JE (2015). Small-sample adjustments for tests of moderators and "
        "model fit using robust variance estimation in meta-regression. Journal of Educational "
        "and Behavioral Statistics 40:604–634.",
    )

    def __post_init__(self) -> None:
        settle_tau2(self, ESTIMATORS)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),) if data.clustered else ()

    def fit(self, data: Any, level: float) -> RegressionFit:
        return RobustStudiesFit(self, data, level, self.tau2)

    def name_in_words(self, data: ModelData) -> str:
        return words.short_name(self.tau2, words.ROBUST)

    def methods_phrase(self, data: ModelData) -> str:
        return with_options(
            f"a {_model_of_studies(data, self.tau2)} with robust inference",
            estimator_phrase(self.tau2),
            words.robust_phrase(data.has_moderators),
        )

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def tau2_estimator(self) -> str | float:
        return self.tau2


class RobustStudiesFit(RegressionFit):
    """Independent studies, with weights 1 / (v + τ²) and robust standard errors."""

    data: StudyData
    tau2: float

    def __init__(
        self, inference: Inference, data: StudyData, level: float, tau2: str | float
    ) -> None:
        self.tau2 = estimate_tau2(data, tau2)
        clustered = ClusteredData.of(data, data.labels, (Level("study", np.arange(data.k)),))
        layout, factors = SortedEffects(clustered), [np.sqrt([[self.tau2]])]
        regression = regress(layout, factors)
        reference = ClusterRobust(Sandwich(layout, factors, regression))
        super().__init__(inference, data, level, clustered, regression, reference)
        self.title = wording.sentence_case(f"{_model_of_studies(data, tau2)} with robust inference")
        self.estimand = Estimand.COMMON if tau2 == 0 else Estimand.MEAN
        if data.has_moderators:
            self.estimand = Estimand.COEFFICIENTS
        self.assumption = (
            "Studies are independent. Their variances set the weights, and need not be right. "
            "The level may not hold with few studies."
        )

    def cautions(self, level: float) -> list[str]:
        return super().cautions(level) + sparse_warning(self.data)

    def available_plots(self) -> dict[str, Plot]:
        return {**super().available_plots(), **bubble.offered(self)}

    def _heterogeneity_lines(self) -> list[tuple[str, str]]:
        return [heterogeneity_line(self, f", τ² = {wording.number(self.tau2)}")]


def _model_of_studies(data: ModelData, tau2: str | float) -> str:
    effects = "common-effect" if tau2 == 0 else "random-effects"
    return f"{effects} {'meta-regression' if data.has_moderators else 'model'}"


def _obstacle_in_clusters(strategy: Robust, data: ClusteredData) -> str | None:
    if (largest := data.sizes.max()) > MOST_IN_A_CLUSTER:
        return (
            f"it takes at most {MOST_IN_A_CLUSTER:,} effects in a cluster, and "
            f"'{data.labels[data.sizes.argmax()]}' has {largest:,}"
        )
    return model_obstacle(data, strategy.tau2)


CLUSTER_ROUTE = Route(
    lambda strategy, data, level: ClusteredFit(strategy, data, level, strategy.tau2, words.ROBUST),
    _obstacle_in_clusters,
    lambda strategy, data: words.methods_phrase(data, strategy.tau2, words.ROBUST),
)
