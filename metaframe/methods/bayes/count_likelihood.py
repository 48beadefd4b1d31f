"""The maximum of the likelihood behind a posterior of raw counts, with no prior."""

from dataclasses import replace

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.heterogeneity import estimate_tau2, normal_likelihood
from metaframe.core.hooks import LogLikelihood
from metaframe.data.design import intercept_design
from metaframe.data.studies import StudyData
from metaframe.methods.bayes import count_tables
from metaframe.methods.bayes.count_posterior import CountPosterior
from metaframe.methods.bayes.count_reference import LARGEST_TAU, pooled_variances
from metaframe.methods.counts.count_fit import informative, table_counts
from metaframe.methods.glmm.likelihood import saturated_binomials, study_counts


def count_likelihood(data: StudyData, posterior: CountPosterior, max_tau: float) -> LogLikelihood:
    """The greatest log probability of the tables that say something of the measure."""
    data = informative(data)
    if count_tables.is_profiled(data):
        e1, n1, e0, n0 = table_counts(data)
        constant = saturated_binomials(e1, n1) + saturated_binomials(e0, n0)
    else:
        constant = study_counts(data).saturated
    value = constant + _maximum(posterior, data.design.matrix, min(max_tau, LARGEST_TAU))
    family = f"counts by their {count_tables.likelihood_name(data)} likelihood"
    return LogLikelihood(value, len(data.design.columns), int(max_tau > 0), data.k, False, family)


def difference_likelihood(data: StudyData, max_tau: float) -> LogLikelihood:
    """That of risk differences, at variances that are the same whatever the moderators."""
    e1, n1, e0, n0 = table_counts(data)
    variances = pooled_variances(replace(data, design=intercept_design(data.k)))
    pooled = replace(data, y=e1 / n1 - e0 / n0, v=variances)
    if max_tau == 0:
        found = normal_likelihood(pooled, 0.0, 0.0)
    else:
        found = normal_likelihood(pooled, min(estimate_tau2(pooled, "ML"), max_tau**2), "ML")
    return found._replace(family="risk differences with pooled variances")


def _maximum(posterior: CountPosterior, matrix: Floats, max_tau: float) -> float:
    """The search starts from the best of the posterior's peaks, as τ may have several."""
    from scipy.optimize import minimize

    tables = posterior.tables
    matrix = matrix[tables.rows]
    means = posterior.peak_means[:, tables.rows]
    terms = tables.integrated(means, posterior.taus)
    best = int(terms[0].sum(axis=1).argmax())
    # In these units each parameter's standard error is about 1.
    precisions = np.maximum(-terms[2, best], 1e-6)
    roots = np.sqrt(precisions)[:, None]
    basis = np.linalg.qr(matrix * roots)[0] / roots
    unit = float((precisions @ precisions) ** -0.5)

    def loss(point: Floats) -> tuple[float, Floats]:
        at = means[best] + basis @ point[1:]
        values, slopes, bends = tables.integrated(at[None], np.sqrt(unit * point[:1]))[:, 0]
        by_tau2 = (bends + slopes**2).sum() / 2
        return -values.sum(), -np.append(unit * by_tau2, slopes @ basis)

    least = min(1e-6, posterior.taus[0] ** 2 / unit)
    start = np.append(posterior.taus[best] ** 2 / unit, np.zeros(basis.shape[1]))
    bounds = [(least, max(max_tau**2 / unit, least))] + [(None, None)] * basis.shape[1]
    return -float(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).fun)
