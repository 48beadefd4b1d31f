"""Any strategy for independent studies, applied to the clusters' means."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from metaframe._support.types import Alternative, Floats, Ints
from metaframe._support.wording import EXACT, listing
from metaframe.core.fit import Fit
from metaframe.core.hooks import Limits, TargetTest
from metaframe.core.moderators import joint_test_of
from metaframe.core.sparse import exact_unless_sparse
from metaframe.core.strategy import Inference, check_strategy
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.effect_plots import effect_plots
from metaframe.designs.clusters.over_rho import rho_plots
from metaframe.designs.clusters.words import sparse_warning
from metaframe.errors import NotApplicableError
from metaframe.methods.few_studies.unweighted import UnweightedT
from metaframe.methods.pooled_variances import can_pool
from metaframe.methods.signs.strategies import ExactSign, HodgesLehmann, SignFlip
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot

_WHAT_EACH_NEEDS = (
    "The sign tests need only that each mean is symmetric, and UnweightedT that it is normal. "
    "Methods that trust the variances, such as ExactLikelihood, also need the correlations to be "
    "right, and the means' true values to share one variance."
)


@dataclass(frozen=True, eq=False, repr=False)
class ClusterMeans(StudyData):
    """Independent studies, each of which is a cluster's mean. `origin` says how they were made."""

    origin: str = ""

    def facts(self) -> list[tuple[str, str]]:
        return [*super().facts(), ("First stage", self.origin), ("Second stage", _WHAT_EACH_NEEDS)]

    def methods_sentences(self, named: list[str]) -> list[str]:
        return super().methods_sentences([self.origin, *named])

    def studies_to_natural(self, values: Floats) -> Floats:
        return self.scale.to_natural(values)


def varying_moderators(data: ClusteredData) -> list[str]:
    """The terms that differ within some cluster."""
    matrix = data.design.matrix
    apart = abs(matrix - matrix[_first_rows(data)][data.study_index]).max(axis=0)
    varies = apart > 1e-12 * abs(matrix).max(axis=0)
    return [f"'{term}'" for term, at in data.design.terms.items() if varies[list(at)].any()]


def cluster_means(data: ClusteredData) -> ClusterMeans:
    """Each cluster's mean, beside the columns that are constant within every cluster."""
    if varying := varying_moderators(data):
        raise NotApplicableError(
            f"two_stage() averages each cluster, which would lose {listing(varying)}: it varies "
            "within clusters. Use Robust(), or keep the rows of one value at a time and write ~ 1."
        )
    first, (y, v) = _first_rows(data), data.study_effects()
    table: dict[str, Any] = {"study": data.labels, "estimate": y, "std_error": np.sqrt(v)}
    table["n_effects"] = data.sizes
    for header, column in data.frame.items():
        leading = column.iloc[first].reset_index(drop=True)
        constant = column.equals(leading[data.study_index].reset_index(drop=True))
        # A moderator keeps its own column, whatever it is called.
        if constant and (header not in table or header in data.design.variables.values()):
            table[header] = leading
    one_each = data.effects.take(first)
    changed = {
        "formula": f"effect(estimate, se=std_error) ~ {data.design.right}",
        "measure": "effect",
        "scale": data.scale,
        "labels": data.labels,
        "n_given": data.n_given,
        "source": pd.DataFrame(table),
        "rows": np.arange(data.k),
        "warnings": (*data.warnings, *sparse_warning(data.effects)),
        "y": y,
        "v": v,
        "n": None,
        "reading": None,
        "derivations": (),
        "as_reported": None,
        "stated_yardstick": data.effects.yardstick,
        "raw": {"y": y, "se": np.sqrt(v)},
        "corrected": np.bincount(data.study_index, data.effects.corrected) > 0,
        "origin": "Each study was the inverse-variance weighted mean of the effects that share a "
        f"value of {data.levels[0].name}. Their sampling errors were taken to be "
        f"{data.sampling_errors}.",
    }
    if data.k == data.effects.k and can_pool(one_each):
        # Single SMDs keep their arms' sizes, which the default's weights need.
        changed |= {"measure": one_each.measure, "raw": one_each.raw}
    kept = {field.name: getattr(one_each, field.name) for field in fields(one_each)}
    return ClusterMeans(**(kept | changed))


def _first_rows(data: ClusteredData) -> Ints:
    return np.unique(data.study_index, return_index=True)[1]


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

    def obstacle(self, data: Any) -> str | None:
        if not data.clustered:
            return "it needs several effects in a cluster, as with the random term (1 | paper)"
        if data.is_crossed:
            return data.kind.refusal(self)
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


class TwoStageFit(Fit):
    """The fit of the clusters' means, shown with the effects behind them.

    Attributes
    ----------
    second_stage : Fit
        The fit of ``model.two_stage()``, with all that its strategy offers.
    """

    def __init__(
        self, inference: Inference, data: ClusteredData, level: float, second: Fit
    ) -> None:
        super().__init__(inference, data, level)
        self.second_stage = second
        self.title = f"{second.title or second.inference.label}, on the clusters' means"
        self.estimand, self.guarantee = second.estimand, second.guarantee
        if self.guarantee == EXACT:
            self.guarantee = exact_unless_sparse(data.effects)
        self.tau2, self.monotone = second.tau2, second.monotone
        self.pvalue_points, self.monte_carlo_draws = second.pvalue_points, second.monte_carlo_draws
        self.assumption = (
            f"Clusters are independent, so that their means count as studies. {second.assumption}"
        )
        if not isinstance(second.inference, _IGNORE_VARIANCES):
            self.assumption += (
                " A mean's variance rests on the correlations assumed, and leaves out any "
                "variation of the true effects within its cluster."
            )

    def prediction_rule(self, target: Target) -> tuple[Fit, Limits] | None:
        rule = self.second_stage.prediction_rule(target)
        if rule is not None and rule[0] is self.second_stage:
            return self, rule[1]
        return rule

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        return joint_test_of(self.second_stage, contrasts)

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

    def target_test(self, target: Target) -> TargetTest:
        return self.second_stage.target_test(target)

    def study_weights(self) -> Floats:
        return self.second_stage.study_weights()

    def details(self) -> list[tuple[str, str]]:
        return [*self.second_stage.details(), self.second_stage.data.facts()[-1]]

    def extra_blocks(self) -> list[Block]:
        return self.second_stage.extra_blocks()

    def notes(self) -> list[str]:
        return self.second_stage.notes()

    def cautions(self, level: float) -> list[str]:
        return self.second_stage.cautions(level) + sparse_warning(self.data.effects)

    def available_plots(self) -> dict[str, Plot]:
        own = super().available_plots() | effect_plots(self) | rho_plots(self)
        theirs = self.second_stage.available_plots()
        return own | {kind: plot for kind, plot in theirs.items() if kind not in own}
