"""New dependent effects with a model's own clusters, moderators and sampling errors."""

from dataclasses import dataclass, replace

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.hooks import Simulator, Truth
from metaframe.designs.clusters.clustered_fit import model_obstacle
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.likelihood import regress
from metaframe.errors import NotApplicableError
from metaframe.numerics.mixtures import covariance_root


@dataclass(frozen=True, eq=False)
class Draws:
    """Estimates about `means`. Each component has the covariance ``factor @ factor.T``."""

    data: ClusteredData
    means: Floats
    factors: list[Floats]
    truth: Truth

    def __call__(self, rng: np.random.Generator) -> ClusteredData:
        y = self.means + self.random_effects(rng) + self.sampling_errors(rng)
        effects = self.data.effects
        raw = effects.raw | {"y": y} if "y" in effects.raw else effects.raw
        return replace(self.data, effects=replace(effects, y=y, raw=raw), warnings=())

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
    fitted = Components(data, "REML")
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
