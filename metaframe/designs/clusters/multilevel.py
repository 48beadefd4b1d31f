"""The default for dependent effects: the multilevel model, with uncertain variances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.types import Alternative, Floats
from metaframe.core import moderators
from metaframe.core.fit import Fit
from metaframe.core.hooks import LogLikelihood, TargetTest
from metaframe.core.normal import critical_value, studentize, tail_probability
from metaframe.core.strategy import Inference, with_options
from metaframe.core.target_fit import TargetsFit
from metaframe.data.base import ModelData
from metaframe.data.targets import Target
from metaframe.designs.clusters import words
from metaframe.designs.clusters.clustered_fit import ClusteredFit, model_obstacle
from metaframe.designs.clusters.components import ESTIMATORS, ClusteredHeterogeneity, Components
from metaframe.designs.clusters.counts import (
    counts_obstacle,
    fitted_to_counts,
    open_sides,
    with_open_sides,
)
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.posterior import Posterior
from metaframe.designs.clusters.robust import MOST_IN_A_CLUSTER, Robust
from metaframe.designs.clusters.shrinkage import Cells
from metaframe.designs.clusters.standard_errors import ClusterRobust, ModelBased
from metaframe.errors import OptionError
from metaframe.methods import pooled_variances
from metaframe.methods.bayes.fit import tail_area
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.numerics.mixtures import NormalMixtures
from metaframe.report.blocks import Block

# Predictions are worked out this many at a time, which bounds the memory.
_AT_ONCE = 500
# The shrunken estimates' limits are averaged over this many sets of variances.
_FOR_SHRINKAGE = 64


@dataclass(frozen=True)
class Multilevel(Inference["MultilevelFit"]):
    """The multilevel model, with intervals that allow for few groups and for a wrong `rho`.

    The estimate is that of `Wald` and `Robust`. The interval spans theirs, and that of the
    posterior which averages over the variances under a prior with no scale. The p-value is the
    largest of the three. Crossed terms have no robust interval. Nothing is sampled.

    Parameters
    ----------
    tau2 : {"REML", "ML", 0}
        How the variances behind the estimate are found. With 0 there are none to average over.
    likelihood : {"normal", "counts"}
        Read each row as a normal estimate, or as raw counts.
        ``model.fit()`` reads counts where they are small.
    variances : {"own", "pooled"}
        For ``smd(...)``: ``"pooled"`` evaluates each variance at the effects of all the rows,
        which removes a bias towards 0.

    Examples
    --------
    >>> import metaframe as mf
    >>> effects = {"paper": list("AABBCCD"), "y": [0.5, 0.3, 0.1, 0.2, 0.7, 0.4, 0.3], "v": 0.04}
    >>> model = mf.MetaModel("effect(y, var=v) ~ 1 + (1 | paper)", effects, rho=0.5)
    >>> round(model.fit(mf.Multilevel()).estimate, 2)
    0.35
    """

    tau2: str | float = "REML"
    likelihood: str = "normal"
    variances: str = pooled_variances.OWN

    takes_moderators: ClassVar[bool] = True
    takes_clusters: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = Robust.references

    def __post_init__(self) -> None:
        if self.tau2 not in ESTIMATORS:
            raise OptionError(f"tau2={self.tau2!r} is not known. Use 'REML', 'ML' or 0.")
        check_choice("likelihood", self.likelihood, ("normal", "counts"))
        pooled_variances.check_variances(self.variances)

    @property
    def _reads_counts(self) -> bool:
        return self.likelihood == "counts"

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),) if data.clustered else ()

    def obstacle(self, data: ModelData) -> str | None:
        if not isinstance(data, ClusteredData):
            return "it needs effects with a random term, such as (1 | paper)"
        if self._reads_counts and (found := counts_obstacle(data)):
            return found
        if self.variances == pooled_variances.POOLED and not can_pool_variances(data):
            return "variances='pooled' is for smd(...), without covariance="
        return model_obstacle(data, self.tau2)

    def fit(self, data: ClusteredData, level: float) -> "MultilevelFit":
        if self.variances == pooled_variances.POOLED:
            return _PooledVariancesFit(self, data, level, self.tau2)
        result = _CountsFit if self._reads_counts else MultilevelFit
        return result(self, data, level, self.tau2)

    def name_in_words(self, data: ModelData) -> str:
        name = "Common effect, allowing for clusters" if self.tau2 == 0 else "Multilevel model"
        return f"{name}, of raw counts" if self._reads_counts else name

    def methods_phrase(self, data: Any) -> str:
        return with_options(
            f"a {words.model_kind(data, self.tau2)}",
            words.counts_phrase(data) if self._reads_counts else "",
            pooled_variances.phrase(self.variances),
            words.estimator_phrase(self.tau2),
            f"each interval spanned {_parts(data, self.tau2)}",
        )

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def tau2_estimator(self) -> str | float:
        return self.tau2


def can_pool_variances(data: ClusteredData) -> bool:
    """Whether these are SMDs whose variances we work out ourselves."""
    return data.blocks is None and pooled_variances.can_pool(data.effects)


def _has_sandwich(data: ClusteredData) -> bool:
    return not data.is_crossed and data.sizes.max() <= MOST_IN_A_CLUSTER


def _parts(data: ClusteredData, tau2: str | float) -> str:
    parts = ["Wald's interval"]
    if _has_sandwich(data):
        parts.append("the cluster-robust one (CR2, on Satterthwaite's degrees of freedom)")
    if tau2 != 0:
        parts.append("that of the reference posterior, which averages over the variances")
    return wording.listing(parts)


class MultilevelFit(TargetsFit, ClusteredFit):
    """Dependent effects, fitted by `Multilevel`.

    A standard error is the larger of the model's and the robust one. The interval is not a multiple
    of it, so there is no test statistic.
    """

    def __init__(
        self, inference: Inference, data: ClusteredData, level: float, tau2: str | float
    ) -> None:
        test = words.ROBUST if _has_sandwich(data) else words.WALD
        super().__init__(inference, data, level, tau2, test)
        self.title = wording.sentence_case(words.model_kind(data, tau2))
        self.assumption = words.default_assumption(data, tau2, _has_sandwich(data))

    def target_test(self, target: Target) -> TargetTest:
        contrast = target.contrast[None]
        spreads = self._spreads(contrast)
        estimate = float(target.contrast @ self.coefficients)
        own, robust, df = spreads[:, 0].tolist()

        def pvalue(null: float, alternative: Alternative) -> float:
            if math.isinf(own):
                return 1.0
            found = [tail_probability(studentize(estimate - null, own), math.inf, alternative)]
            if robust > 0:
                found.append(tail_probability((estimate - null) / robust, df, alternative))
            if self._posterior is not None:
                mixture = self._posterior.of_contrast(target.contrast)
                found.append(tail_area(mixture, null, alternative))
            return max(found)

        def interval(level: float) -> tuple[float, float]:
            low, high = self._confidence_limits(contrast, spreads, level)[0].tolist()
            return low, high

        def prediction(level: float) -> tuple[float, float]:
            limits = self._prediction_limits([target], np.array([interval(level)]), level)
            low, high = limits[0].tolist()
            return low, high

        return TargetTest(
            estimate,
            pvalue,
            interval,
            max(own, robust),
            tau2=self._variance_about(target),
            prediction=prediction if target.is_effect else None,
        )

    def target_table(self, targets: Sequence[Target], level: float) -> Floats:
        distinct = list({target.key: target for target in targets}.values())
        if not distinct:
            return np.empty((0, 6))
        contrasts = np.array([target.contrast for target in distinct])
        spreads = self._spreads(contrasts)
        table = np.zeros((len(distinct), 6))
        table[:, 0] = contrasts @ self.coefficients
        table[:, 1] = spreads[:2].max(axis=0)
        for start in range(0, len(distinct), _AT_ONCE):
            at = slice(start, start + _AT_ONCE)
            table[at, 2:4] = self._confidence_limits(contrasts[at], spreads[:, at], level)
            table[at, 4:] = self._prediction_limits(distinct[at], table[at, 2:4], level)
        places = {target.key: i for i, target in enumerate(distinct)}
        return table[[places[target.key] for target in targets]]

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        return Fit.coefficient_rows(self)

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        basis = np.linalg.qr((contrasts @ self._root).T)[0].T
        wald = ModelBased(len(self._root), math.inf).test(basis, self._rotated)
        p = wald.p_value
        if isinstance(self._reference, ClusterRobust):
            p = np.fmax(p, self._reference.pooled_pvalue(basis, self._rotated))
        if self._posterior is not None:
            p = max(p, self._posterior.joint_test(contrasts).p_value)
            if self._posterior.unbounded(contrasts).any():
                p = 1.0
        statistic = special.chdtri(len(contrasts), p) if p > 0 else wald.statistic
        return ModeratorTest(float(statistic), len(contrasts), math.inf, float(p))

    def log_likelihood(self) -> LogLikelihood:
        # The full likelihood, so that default fits with different moderators can be compared.
        if self._estimator != "REML":
            return super().log_likelihood()
        return self._by_maximum_likelihood

    def shrinkage(self, level: float) -> pd.DataFrame:
        if self._posterior is None:
            return super().shrinkage(level)
        cells = Cells(self._components.layout)
        centre, error = cells.predicted(self._components.factors)
        margin = critical_value(level, math.inf) * error
        low, high = cells.averaged(self._posterior.typical_factors(_FOR_SHRINKAGE), level)[1:]
        return cells.table(
            centre, error, np.minimum(centre - margin, low), np.maximum(centre + margin, high)
        )

    def details(self) -> list[tuple[str, str]]:
        lines = [*moderators.moderator_lines(self), *self._heterogeneity_lines()]
        if self._posterior is not None and not self.data.has_moderators:
            lines.append(words.prediction_line(self))
        return [*lines, ("Interval", f"spans {_parts(self.data, self._estimator)}")]

    def _term_blocks(self) -> list[Block]:
        return moderators.term_blocks(self.anova())

    @cached_property
    def _robust_cautions(self) -> list[str]:
        return []

    @cached_property
    def _posterior(self) -> Posterior | None:
        return Posterior(self._components) if self._components.estimated else None

    @cached_property
    def _by_maximum_likelihood(self) -> LogLikelihood:
        return Components(self.data, "ML").log_likelihood()

    def _spreads(self, contrasts: Floats) -> Floats:
        """The model's standard errors, the robust ones (0 where there is none), and their df."""
        own = np.linalg.norm(contrasts @ self._root, axis=1)
        _, robust, df = self._estimates(contrasts)
        if self._posterior is not None:
            own[self._posterior.unbounded(contrasts)] = math.inf
        return np.array([own, np.where(np.isfinite(robust), robust, 0.0), df])

    def _confidence_limits(self, contrasts: Floats, spreads: Floats, level: float) -> Floats:
        own, robust, df = spreads
        critical = np.array([*map(partial(critical_value, level), df)])
        margins = np.maximum(critical_value(level, math.inf) * own, critical * robust)
        limits = (contrasts @ self.coefficients)[:, None] + np.outer(margins, [-1, 1])
        if self._posterior is not None and (used := own > 0).any():
            limits[used] = _spanning(limits[used], self._posterior.of_rows(contrasts[used]), level)
        return limits

    def _prediction_limits(self, targets: Sequence[Target], known: Floats, level: float) -> Floats:
        """They span the confidence limits, since a new effect is no better known than the mean."""
        limits = np.full(known.shape, math.nan)
        for group in {target.group for target in targets if target.is_effect}:
            at = [i for i, each in enumerate(targets) if each.is_effect and each.group == group]
            limits[at] = known[at]
            if self._posterior is None:
                continue
            contrasts = np.array([targets[i].contrast for i in at])
            new = self._posterior.of_new_effects(contrasts, self.data.effects_of(group))
            limits[at] = (-math.inf, math.inf) if new is None else _spanning(known[at], new, level)
        return limits


class _ReweightedFit(MultilevelFit):
    """The same, with other estimates or variances in the model than those that each row shows."""

    @cached_property
    def heterogeneity(self) -> ClusteredHeterogeneity:  # type: ignore[override]
        """Q of the rows' usual estimates, and I² and τ² of the fitted model."""
        own = self._components.heterogeneity()
        usual = Components(self.data, 0).heterogeneity()
        return replace(usual, i2=own.i2, tau2=own.tau2) if self._components.estimated else usual


class _PooledVariancesFit(_ReweightedFit):
    """The same, for SMDs whose weights do not follow their own estimates."""

    def notes(self) -> list[str]:
        return [*super().notes(), pooled_variances.NOTE]

    def _fit_components(self, data: ClusteredData, tau2: str | float) -> Components:
        effects = pooled_variances.with_variances(data.effects, pooled_variances.POOLED)
        return Components(replace(data, effects=effects), tau2)


class _CountsFit(_ReweightedFit):
    """The same, on the working estimates that stand for raw counts."""

    uses_counts = True

    def __init__(
        self, inference: Inference, data: ClusteredData, level: float, tau2: str | float
    ) -> None:
        super().__init__(inference, data, level, tau2)
        self.title += " of raw counts"
        self.assumption = self.assumption.replace("errors are normal and", "errors are")

    def target_test(self, target: Target) -> TargetTest:
        return with_open_sides(super().target_test(target), self.data.effects, target)

    def _confidence_limits(self, contrasts: Floats, spreads: Floats, level: float) -> Floats:
        limits = super()._confidence_limits(contrasts, spreads, level)
        return np.where(open_sides(self.data.effects, contrasts), [-math.inf, math.inf], limits)

    def log_likelihood(self) -> None:  # type: ignore[override]
        # The working estimates differ from model to model, so their likelihoods do not compare.
        return None

    def _fit_components(self, data: ClusteredData, tau2: str | float) -> Components:
        return fitted_to_counts(data, tau2)

    def _zero_notes(self) -> list[str]:
        return words.count_notes(self.data.effects)


def _spanning(limits: Floats, mixtures: NormalMixtures, level: float) -> Floats:
    low, high = (mixtures.limits((1 - level) / 2, side) for side in (-1, 1))
    return np.column_stack([np.minimum(limits[:, 0], low), np.maximum(limits[:, 1], high)])
