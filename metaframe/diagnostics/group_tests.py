"""Whether groups of studies that were fitted apart share one effect."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Ints
from metaframe.core.estimands import MEANS, OF_A_POPULATION
from metaframe.core.fit import Fit
from metaframe.core.normal import NormalFit, critical_value
from metaframe.core.strategy import Inference
from metaframe.data.studies import StudyData
from metaframe.designs.clusters.regression_fit import RegressionFit
from metaframe.designs.clusters.robust import Robust
from metaframe.diagnostics.conventional import counterpart_for_tests
from metaframe.diagnostics.groups import fit_each
from metaframe.methods.counts.mantel_haenszel import MantelHaenszel
from metaframe.methods.glmm.estimates import TAU_CEILING
from metaframe.methods.glmm.likelihood import LAW_NAMES, Likelihood, study_counts
from metaframe.methods.glmm.strategies import GLMM
from metaframe.methods.weighted.wald import Wald
from metaframe.numerics.joint_tests import ModeratorTest, hotelling_test, squares_test


def test_of_groups(
    overall: Fit, data: Any, members: dict[str, Ints], results: dict[str, Fit | str]
) -> tuple[Inference, str, tuple[ModeratorTest | None, list[str]]]:
    """The strategy behind the test for differences, how it was made, and its result."""
    inference, level = overall.inference, overall.level
    if overall.is_recommended:
        return inference, "from the groups' own tests", compare_tests(overall, results)
    if overall.guarantee == wording.BAYESIAN:
        return inference, "from the groups' own posteriors", compare_intervals(results)
    if overall.whole is not overall or (data.effect_rows is None and data.people is None):
        return inference, f"from {inference.label} within each group", compare_intervals(results)
    fits = overall, *results.values()
    if all(isinstance(fit, NormalFit) and math.isinf(fit.df) for fit in fits):
        tested_with = inference
    elif overall.uses_counts and data.measure in LAW_NAMES:
        common = overall.estimand not in MEANS
        model = "one effect in each group" if common else "a mixed model with one τ"
        how = f"likelihood ratio of the raw counts, under {model}"
        if common and data.measure == "risk_ratio":
            tested_with = MantelHaenszel()
        else:
            return GLMM("profile"), how, compare_counts(data, members, common)
    elif overall.uses_counts:
        tested_with = MantelHaenszel()
    else:
        tested_with = counterpart_for_tests(overall)
    if tested_with != inference:
        results = fit_each(tested_with, data, members, level)
    compare = compare_robust_groups if isinstance(tested_with, Robust) else compare_groups
    return tested_with, f"from {tested_with.label} within each group", compare(results)


def compare_tests(
    overall: Fit, results: dict[str, Fit | str]
) -> tuple[ModeratorTest | None, list[str]]:
    """Cochran's Q, with each group's own test in place of a standard error.

    Each test of a shared effect gives a normal score, and Q is their least sum of squares. So the
    test allows for each group's uncertain heterogeneity just as that group's interval does.
    """
    scores = {name: _score(overall, fit) for name, fit in results.items() if isinstance(fit, Fit)}
    fits = [fit for fit in results.values() if isinstance(fit, Fit)]
    left_out = [f"'{name}'" for name in results if name not in scores]
    if len(scores) < 2:
        return None, left_out

    def squares(effect: float) -> float:
        return math.fsum(score(effect) ** 2 for score in scores.values())

    # An infinite estimate has a finite limit, near which the best shared effect may lie.
    marks = np.array([(fit.analysis_estimate(), *fit._limits(fit.level)) for fit in fits])
    estimates = marks[:, 0]
    points = np.unique(estimates if np.isfinite(estimates).all() else marks[np.isfinite(marks)])
    if not len(points):
        return squares_test(0.0, len(scores) - 1), left_out
    values = [squares(point) for point in points]
    best = int(np.argmin(values))
    least = values[best]
    bounds = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
    if bounds[0] < bounds[1]:
        from scipy.optimize import minimize_scalar

        options = {"xatol": 2e-3 * (bounds[1] - bounds[0])}
        least = min(least, float(minimize_scalar(squares, bounds=bounds, options=options).fun))
    return squares_test(least, len(scores) - 1), left_out


def _score(overall: Fit, fit: Fit) -> Callable[[float], float]:
    """From a value of the effect to the size of the normal score that this group gives it."""

    def own(effect: float) -> float:
        p = min(max(fit.analysis_pvalue(effect, "two-sided"), 1e-300), 1.0)
        return -float(special.ndtri(p / 2))

    if fit.estimand in OF_A_POPULATION and fit.data.k > 1:
        return own
    rule = None
    if overall.estimand in OF_A_POPULATION:
        rule = overall.prediction_rule(overall.data.targets[0])
    if rule is None:
        return own
    # This group shows no heterogeneity of its own, so it is allowed that of all the studies.
    low, high = rule[1](0.95)
    spread = (high - low) / (2 * critical_value(0.95, math.inf))
    centre = fit.analysis_estimate()

    def widened(effect: float) -> float:
        score = own(effect)
        if score == 0 or effect == centre or math.isinf(spread):
            return 0.0
        return 1 / math.hypot(1 / score, spread / (effect - centre))

    return widened


def compare_groups(results: dict[str, Fit | str]) -> tuple[ModeratorTest | None, list[str]]:
    """Cochran's Q among the groups' estimates, and the groups that have none to offer."""
    found, left_out = [], []
    for name, fit in results.items():
        pair = (math.nan,) * 2
        if isinstance(fit, Fit):
            pair = fit.analysis_estimate(), fit.error_and_statistic()[0]
        if math.isfinite(pair[0]) and 0 < pair[1] < math.inf:
            found.append(pair)
        else:
            left_out.append(f"'{name}'")
    if len(found) < 2:
        return None, left_out
    estimates, errors = np.array(found).T
    weights, df = errors**-2, len(found) - 1
    q = float(weights @ (estimates - np.average(estimates, weights=weights)) ** 2)
    return squares_test(q, df), left_out


def compare_robust_groups(results: dict[str, Fit | str]) -> tuple[ModeratorTest | None, list[str]]:
    """Cochran's Q among robust fits, referred to the approximate Hotelling distribution."""
    fits = {name: fit for name, fit in results.items() if isinstance(fit, RegressionFit)}
    test, left_out = compare_groups({name: fits.get(name, "") for name in results})
    if test is None:
        return None, left_out
    used = [fit for name, fit in fits.items() if f"'{name}'" not in left_out]
    weights = np.array([1 / fit.model_covariance[0, 0] for fit in used])
    variance = 2 * np.sum((1 - weights / weights.sum()) ** 2 / [fit.df for fit in used])
    test = hotelling_test(test.statistic, test.df, test.df * (test.df + 1) / float(variance))
    return test if test.df_residual > 0 else None, left_out


def compare_intervals(results: dict[str, Fit | str]) -> tuple[ModeratorTest | None, list[str]]:
    """Cochran's Q among the groups' results, each taken as normal with its own 95% interval."""
    normal: dict[str, Fit | str] = dict(results)
    for name, fit in results.items():
        if isinstance(fit, Fit):
            low, high = fit.analysis_interval(0.95)
            error = (high - low) / (2 * critical_value(0.95, math.inf))
            normal[name] = NormalFit(Wald(), fit.data, fit.level, fit.analysis_estimate(), error)
    return compare_groups(normal)


def compare_counts(
    data: StudyData, members: dict[str, Ints], common: bool
) -> tuple[ModeratorTest | None, list[str]]:
    """The likelihood-ratio test of the mixed model, with one τ in every group, or with none."""
    counted = {name: study_counts(data.take(studies)) for name, studies in members.items()}
    used = [name for name in members if len(counted[name])]
    left_out = [f"'{name}'" for name in members if name not in used]
    if len(used) < 2:
        return None, left_out

    def best(groups: list[Ints]) -> float:
        # A group whose counts are all at one end fits perfectly at an infinite effect.
        ends = [study_counts(data.take(studies)).ends for studies in groups]
        groups = [g for g, end in zip(groups, ends, strict=True) if abs(end.sum()) < len(end)]
        if not groups:
            return 0.0
        counts = study_counts(data.take(np.concatenate(groups)))
        matrix = np.repeat(np.eye(len(groups)), [*map(len, groups)], axis=0)[counts.rows]
        return Likelihood(counts, matrix).maximum(0.0 if common else TAU_CEILING).value

    groups, df = [members[name] for name in used], len(used) - 1
    ratio = max(2 * (best(groups) - best([np.concatenate(groups)])), 0.0)
    return squares_test(ratio, df), left_out
