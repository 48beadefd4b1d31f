"""Split a model's studies into groups, fit each, and compare them."""

import math

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.parallel import with_progress
from metaframe._support.types import Ints
from metaframe.core.fit import Fit
from metaframe.core.normal import NormalFit, critical_value
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.data.frame import missing_word_advice, plain_column
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.data.studies import StudyData
from metaframe.designs.advice import recommend
from metaframe.designs.clusters.regression_fit import RegressionFit
from metaframe.diagnostics import subsets
from metaframe.errors import DataError
from metaframe.formula.design import read_column
from metaframe.methods.glmm.estimates import TAU_CEILING
from metaframe.methods.glmm.likelihood import Likelihood, study_counts
from metaframe.methods.weighted.wald import Wald
from metaframe.numerics.joint_tests import ModeratorTest, hotelling_test


def find_groups(data: ModelData, column: str) -> tuple[str, dict[str, Ints], list[str]]:
    """The column's header, the positions of each group's studies, and any warnings."""
    try:
        header, values = data.study_column(column)
    except DataError:
        if not data.clustered:
            raise
        raise DataError(
            f"Column '{column}' varies within clusters, so its groups are not independent. Put it "
            "on the right side of the formula, and use anova() and predict()."
        ) from None
    refuse_spreadsheet_errors(plain_column(values), header, data.labels)
    blank = np.array([isinstance(value, str) and not value.strip() for value in values])
    absent = values.isna().to_numpy() | blank
    present, members = np.flatnonzero(~absent), {}
    cautions: list[str] = []
    if len(present):
        frame = values.iloc[present].to_frame(header)
        groups, cautions = read_column(frame, header, (), as_groups=True)
        by_group = pd.Series(present).groupby(pd.Series(groups), observed=True)
        members = {str(name): studies.to_numpy() for name, studies in by_group}
    if len(members) < 2:
        raise DataError(
            f"Column '{header}' gives {wording.count(len(members), 'group', 'groups')} among the "
            "studies in use. Choose a column with at least 2."
            + missing_word_advice(data.source, [header])
        )
    if absent.any():
        named = wording.name_studies(data.labels[i] for i in np.flatnonzero(absent))
        cautions.append(
            f"Column '{header}' has no value for {named}, left out of the groups and of the test "
            "for differences but kept in the overall result. Fill in the group to include it."
            + missing_word_advice(data.source, [header])
        )
    return header, members, cautions


def fit_groups(
    inference: Inference,
    data: ModelData,
    members: dict[str, Ints],
    level: float,
    counted: bool = False,
) -> dict[str, Fit | str]:
    """Each group's fit, or the reason why it has none. A lone study stands for its group.

    If the strategy has `counted` raw events, a lone study keeps its raw counts too.
    """
    results: dict[str, Fit | str] = {}
    y, v = data.study_effects()
    for name, studies in with_progress(members.items(), len(members), "Groups"):
        first = studies[0]
        if len(studies) == 1 and counted and not _fits_one(inference, data, studies):
            exact = recommend(data.take(studies), estimand="common").strategy
            results[name] = subsets.fit_subset(exact, data, studies, level)
        elif (
            len(studies) == 1
            and math.isfinite(y[first])
            and not _fits_one(inference, data, studies)
        ):
            alone = data.take(studies) if data.effect_rows else data
            results[name] = own = NormalFit(Wald(), alone, level, y[first], math.sqrt(v[first]))
            own.title = own.estimand = f"Effect in {wording.name_studies([data.labels[first]])}"
        else:
            results[name] = subsets.fit_subset(inference, data, studies, level)
    return results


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
    return ModeratorTest(q, df, math.inf, float(special.chdtrc(df, q))), left_out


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


def _fits_one(inference: Inference, data: ModelData, study: Ints) -> bool:
    return data.effect_rows is not None and inference.obstacle(data.take(study)) is None


def compare_posteriors(results: dict[str, Fit | str]) -> tuple[ModeratorTest | None, list[str]]:
    """Cochran's Q among the groups' posteriors, each taken as normal with its own 95% interval."""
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
    return ModeratorTest(ratio, df, math.inf, float(special.chdtrc(df, ratio))), left_out
