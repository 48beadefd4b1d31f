"""New tables with the sizes of a review's own."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.core.hooks import Simulator, Truth
from metaframe.core.strategy import run
from metaframe.designs.accuracy.data import AccuracyData
from metaframe.designs.accuracy.random_fit import RandomAccuracyFit
from metaframe.designs.accuracy.targets import of_accuracy
from metaframe.designs.random_coefficients.components import drawn_deviations
from metaframe.designs.random_coefficients.strategy import RandomCoefficients


def simulator(data: AccuracyData, truth: Truth) -> Simulator:
    """The default fit is taken as true. A stated τ² is that of two unrelated logits."""
    fit = run(RandomCoefficients(), data, 0.95)
    assert isinstance(fit, RandomAccuracyFit)
    random = fit.terms.at(data.design.matrix)
    between = fit.between
    if truth.tau2 is not None:
        random = np.ones((data.n_tables, 1))
        between = truth.tau2 * np.eye(2)
    values = {
        target.name: float(target.scale.to_natural(of_accuracy(target).at(fit.coefficients)[0]))
        for target in data.targets
    }
    means = data.design.matrix @ fit.coefficients.reshape(2, -1).T
    draw = partial(_draw, data, means, random, between, truth)
    return Simulator(draw, values, float(np.diag(between).mean()))


def _draw(
    data: AccuracyData,
    means: Floats,
    random: Floats,
    between: Floats,
    truth: Truth,
    rng: np.random.Generator,
) -> AccuracyData:
    deviations = drawn_deviations(between, data.k, truth, rng).reshape(data.k, 2, -1)
    logits = means + (deviations[data.studies] * random[:, None]).sum(axis=2)
    right = rng.binomial(data.sizes.astype(np.int64), special.expit(logits))
    return replace(data, right=right.astype(float), reading=None, warnings=(), dropped=())
