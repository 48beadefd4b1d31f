"""New tables with the cut-offs and sizes of a review's own."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.core.hooks import Simulator, Truth
from metaframe.designs.accuracy.targets import of_accuracy
from metaframe.designs.random_coefficients.components import drawn_deviations
from metaframe.designs.random_coefficients.strategy import RandomCoefficients
from metaframe.designs.thresholds.data import AREA, ThresholdData, area_logit
from metaframe.designs.thresholds.fit import ThresholdFit


def simulator(data: ThresholdData, truth: Truth) -> Simulator:
    """The fit is taken as true. A stated τ² is that of two unrelated logits, with common slopes."""
    fit = ThresholdFit(RandomCoefficients(), data, 0.95)
    between = fit.uncertainty.solution.between
    if truth.tau2 is not None:
        between = np.diag([truth.tau2, 0, truth.tau2, 0])
    logits = {each.name: of_accuracy(each).at(fit.coefficients)[0] for each in data.targets[:-1]}
    logits[AREA] = area_logit(fit.coefficients)
    values = {name: float(special.expit(logit)) for name, logit in logits.items()}
    tau2 = float(np.diag(between)[::2].mean())
    return Simulator(partial(draw, data, fit.coefficients, between, truth), values, tau2)


def draw(
    data: ThresholdData,
    coefficients: Floats,
    between: Floats,
    truth: Truth,
    rng: np.random.Generator,
) -> ThresholdData:
    """Each study's people fall among its cut-offs. A slope of the wrong sign is held at 0."""
    lines = (coefficients + drawn_deviations(between, data.k, truth, rng)).reshape(-1, 2, 2)
    lines[:, :, 1] = lines[:, :, 1].clip([-np.inf, 0], [0, np.inf])
    rows = data.moderator_design.matrix
    shares = special.expit((lines[data.studies] * rows[:, None]).sum(axis=2))
    right = np.zeros_like(data.right)
    by_study = np.split(np.arange(data.n_tables), np.cumsum(np.bincount(data.studies))[:-1])
    for tables, sizes in zip(by_study, data.study_sizes, strict=True):
        for side, n in enumerate(sizes):
            order = tables[np.argsort(shares[tables, side])]
            chances = np.diff(shares[order, side], prepend=0, append=1)
            right[order, side] = rng.multinomial(int(n), chances)[:-1].cumsum()
    return replace(data, right=right * (data.sizes > 0), reading=None, warnings=(), dropped=())
