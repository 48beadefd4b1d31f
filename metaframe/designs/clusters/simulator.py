"""New dependent effects with a model's own clusters, moderators and sampling errors."""

from dataclasses import dataclass, replace

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.hooks import Simulator, Truth
from metaframe.core.sparse import events_per_arm
from metaframe.data.arguments import Arguments
from metaframe.data.design import check_full_rank
from metaframe.data.redraw import redrawn
from metaframe.designs.clusters.clustered_fit import model_obstacle
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.counts import fitted_to_counts, needs_counts
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.likelihood import regress
from metaframe.errors import DataError, NotApplicableError
from metaframe.numerics.mixtures import covariance_root


@dataclass(frozen=True, eq=False)
class Draws:
    """Estimates about `means`. Each component has the covariance ``factor @ factor.T``."""

    data: ClusteredData
    means: Floats
    factors: list[Floats]
    truth: Truth

    def __call__(self, rng: np.random.Generator) -> ClusteredData:
        truths = self.means + self.random_effects(rng)
        data = self.data
        if events_per_arm(data.effects) is not None and not data.rho and data.blocks is None:
            return self._with_counts(redrawn(data.effects, rng, truths))
        y = truths + self.sampling_errors(rng)
        effects = replace(
            data.effects,
            measure="effect",
            y=y,
            raw={"y": y, "se": np.sqrt(data.effects.v)},
            as_reported=None,
            corrected=np.zeros(len(y), dtype=bool),
            stated_yardstick=data.effects.yardstick,
        )
        return replace(data, measure="effect", effects=effects, warnings=())

    def _with_counts(self, raw: dict[str, Floats]) -> ClusteredData:
        old = self.data.effects
        arguments = Arguments(
            raw, {name: name for name in raw}, old.labels, zero_cells=old.zero_cells
        )
        with np.errstate(all="ignore"):
            y, v, n, corrected = old.left_side.compute(arguments).take(np.arange(old.k))
        if corrected is None:
            corrected = np.zeros(old.k, dtype=bool)
        effects = replace(old, y=y, v=v, n=n, raw=raw, corrected=corrected, as_reported=None)
        usable = np.isfinite(y) & np.isfinite(v) & (v > 0)
        usable[list(old.zero_cells.left_out(old.measure, raw))] = False
        if not usable.any():
            raise DataError("No simulated table has an estimate. Give a larger effect.")
        drawn = replace(self.data, effects=effects).take_effects(np.flatnonzero(usable))
        check_full_rank(drawn.design)
        return drawn

    def random_effects(self, rng: np.random.Generator) -> Floats:
        """Each effect's sum over the levels."""
        total = np.zeros(len(self.means))
        for level, factor in zip(self.data.components, self.factors, strict=True):
            drawn = factor @ self.truth.deviates(rng, (len(factor), level.n_groups))
            if level.correlation is not None:
                drawn = drawn @ covariance_root(level.correlation)
            total += np.sum(drawn[:, level.groups] * level.indicators(), axis=0)
        return total

    def sampling_errors(self, rng: np.random.Generator) -> Floats:
        """Each effect's error, correlated within clusters as the data say."""
        data = self.data
        errors = rng.normal(size=len(self.means))
        if data.blocks is not None:
            for members, block in zip(data.members, data.blocks, strict=True):
                errors[members] = np.linalg.cholesky(block) @ errors[members]
            return errors
        rho = data.rho or 0.0
        means = np.bincount(data.study_index, errors) / data.sizes
        shared = means * (np.sqrt(1 + (data.sizes - 1) * rho) - np.sqrt(1 - rho))
        return np.sqrt(data.effects.v) * (np.sqrt(1 - rho) * errors + shared[data.study_index])


def simulator(data: ClusteredData, truth: Truth) -> Simulator:
    """Data like these, from their REML fit. A given τ² is shared among the levels as theirs is."""
    if obstacle := model_obstacle(data, "REML"):
        raise NotApplicableError(f"Like() fits the model first, and {obstacle}.")
    fitted = fitted_to_counts(data, "REML") if needs_counts(data) else Components(data, "REML")
    coefficients = regress(fitted.layout, fitted.factors).coefficients
    if truth.effect is not None:
        coefficients = np.array([truth.effect])
    factors = fitted.factors
    tau2 = float(fitted.totals.mean())
    if truth.tau2 is not None:
        if tau2 == 0:
            factors = [np.eye(len(factor)) for factor in factors]
            tau2 = len(factors)
        factors = [factor * np.sqrt(truth.tau2 / tau2) for factor in factors]
        tau2 = truth.tau2
    values = {
        target.name: float(target.scale.to_natural(target.contrast @ coefficients))
        for target in (*data.effects.targets, *data.targets)
    }
    return Simulator(Draws(data, data.design.matrix @ coefficients, factors, truth), values, tau2)
