"""Tests and regions that follow from the joint uncertainty of two logits."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from metaframe._support.types import Alternative, Floats
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import critical_value, normal_test, tail_probability
from metaframe.data.targets import Target
from metaframe.designs.accuracy.targets import AccuracyTarget, of_accuracy
from metaframe.designs.random_coefficients.few_studies import Uncertainty
from metaframe.numerics.mixtures import covariance_root
from metaframe.numerics.roots import root_between

_ANGLES = np.linspace(0, 2 * math.pi, 721)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
# The directions in which a prediction region's edge is found, each in both senses.
_DIRECTIONS = 24
# Hotelling's ellipse is endless with two studies, where each limit is already cautious.
_LEAST_DF = 9
_FARTHEST = 1e6


def ellipse(centre: Floats, covariance: Floats, level: float, df: float) -> Floats:
    """The outline of the region that an F test on 2 and `df` degrees of freedom accepts."""
    radius = math.sqrt(2 * special.fdtri(2, df, level))
    return centre + radius * (covariance_root(covariance) @ _CIRCLE).T


def target_test(found: Uncertainty, plain: Target, random_rows: Floats) -> TargetTest:
    """A target's t test. `random_rows` are its logits' weights on the random coefficients."""
    target = of_accuracy(plain)
    logits = target.rows @ found.solution.coefficients
    slopes = target.slopes(logits)
    estimate, gradient = target.at(found.solution.coefficients)
    test = normal_test(estimate, *found.error(gradient))
    if not target.is_linear and np.linalg.matrix_rank(target.rows) == len(logits) == 2:
        covariance = found.of(target.rows)[0]
        covariance *= test.std_error**2 / (slopes @ covariance @ slopes)
        test = _over_ellipses(test, target, logits, covariance)
    if not target.is_effect:
        return test
    direction = slopes @ random_rows
    tau2 = float(direction @ found.solution.between @ direction)
    return replace(test, tau2=tau2, prediction=found.prediction(estimate, gradient, direction))


def _over_ellipses(
    test: TargetTest, target: AccuracyTarget, logits: Floats, covariance: Floats
) -> TargetTest:
    """The limits are the target's extremes over an ellipse of the logits, whose radius is t's.

    For a sum of logits that is the t interval. For a difference of shares near 100% it keeps the
    skew that the delta method loses.
    """
    outline = covariance_root(covariance) @ _CIRCLE

    def extremes(radius: float) -> tuple[float, float]:
        values = target.of_logits(logits[:, None] + radius * outline)
        return float(values.min()), float(values.max())

    def statistic(null: float) -> float:
        above = bool(null > test.estimate)
        sign = -1 if above else 1

        def short_of(log_radius: float) -> float:
            return sign * (extremes(math.exp(log_radius))[above] - null)

        ends = -math.log(_FARTHEST), math.log(_FARTHEST)
        if short_of(ends[0]) <= 0:
            return 0.0
        if short_of(ends[1]) >= 0:
            return sign * math.inf
        return sign * math.exp(root_between(short_of, *ends, 1e-9))

    def pvalue(null: float, alternative: Alternative) -> float:
        return tail_probability(statistic(null), test.df, alternative)

    def interval(level: float) -> tuple[float, float]:
        return extremes(critical_value(level, test.df))

    return replace(test, pvalue=pvalue, interval=interval, statistic=statistic(0.0))


def confidence_region(found: Uncertainty, rows: Floats, level: float) -> Floats:
    """The outline of the joint region of two mean logits."""
    covariance, df = found.of(rows)
    return ellipse(rows @ found.solution.coefficients, covariance, level, df)


def prediction_region(found: Uncertainty, rows: Floats, random: Floats, level: float) -> Floats:
    """The outline of the region for a new study's two logits.

    In every direction it reaches as far as that combination's own prediction limit, at the level
    which turns t limits into Hotelling's ellipse. So it has a width even where the estimated
    correlation is ±1.
    """
    centre = rows @ found.solution.coefficients
    covariance, df = found.of(rows)
    root = covariance_root(covariance + random @ found.solution.between @ random.T)
    df = max(df, _LEAST_DF)
    each_level = float(special.fdtr(1, df, 2 * df / (df - 1) * special.fdtri(2, df - 1, level)))
    angles = np.arange(_DIRECTIONS) * math.pi / _DIRECTIONS
    units = np.column_stack([np.cos(angles), np.sin(angles)])
    limits = np.array(
        [
            found.prediction(0.0, weights @ rows, weights @ random)(each_level)
            for weights in units @ np.linalg.inv(root)
        ]
    )
    reaches = np.r_[limits[:, 1], -limits[:, 0]]
    radii = 1 / (np.vstack([units, -units]) @ _CIRCLE / reaches[:, None]).max(axis=0)
    return centre + (root @ (_CIRCLE * radii)).T
