"""How much each cluster moves a multilevel fit."""

import math

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.parallel import with_progress
from metaframe.designs.clusters.clustered_fit import model_obstacle
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.likelihood import regress
from metaframe.errors import MetaframeError, NotApplicableError


def cluster_influence_table(
    data: ClusteredData, estimator: str | float
) -> tuple[str, pd.DataFrame]:
    """The method in words, and each cluster's influence.

    The model is refitted without each, variances and all, as metafor's ``cooks.distance`` does.
    """
    if data.k < 3:
        raise NotApplicableError(f"influence() needs at least 3 clusters, not {data.k}.")
    fitted, every = Components(data, estimator), np.arange(data.k)
    layout, p = fitted.layout, len(data.design.columns)
    whole = regress(layout, fitted.factors)
    basis = whole.root.T @ layout.design
    hats = (basis * whole.whitening.apply_transpose(whole.whitening.apply(basis))).sum(axis=0)
    rows = np.full((data.k, p + 2), math.nan)
    for i in with_progress(every, data.k, "Refits"):
        try:
            others = data.kind.subset(data, np.delete(every, i))
        except MetaframeError:
            continue
        if model_obstacle(others, estimator) is None:
            rest = Components(others, estimator)
            change = whole.coefficients - regress(rest.layout, rest.factors).coefficients
            shapes = ([factor.shape for factor in each.factors] for each in (rest, fitted))
            root = (
                regress(layout, rest.factors).root if next(shapes) == next(shapes) else whole.root
            )
            distance = np.sum(np.linalg.solve(whole.root, change) ** 2)
            rows[i] = distance, rest.totals.mean(), *(change / np.linalg.norm(root, axis=1))
    names = ["cooks_distance", "tau2_without", *(f"dfbetas_{term}" for term in data.design.columns)]
    table = pd.DataFrame({"study": data.labels, "n_effects": data.sizes})
    table["leverage"], table[names] = np.bincount(data.study_index[layout.order], hats), rows
    table["influential"] = (rows[:, 0] > special.chdtri(p, 0.5)) | (abs(rows[:, 2:]) > 1).any(
        axis=1
    )
    how = "no variance between effects" if estimator == 0 else f"{estimator} variances"
    return f"The multilevel model, with {how} and its own errors", table
