"""Residuals and case-deletion measures of an inverse-variance fit (Viechtbauer and Cheung 2010)."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.threads import with_progress
from metaframe._support.types import Flags, Floats
from metaframe.data.studies import StudyData
from metaframe.inference.heterogeneity import estimate_tau2, fitted_variances, weighted_regression

# A study with a leverage this close to 1 has a coefficient to itself.
_OWN_COEFFICIENT = 1e-9


class _Regression(NamedTuple):
    coefficients: Floats
    tau2: float
    dispersion: float


def influence_table(data: StudyData, estimator: str | float, rescaled: bool) -> pd.DataFrame:
    """One row per study; NaN where the model cannot be fitted without it."""
    design, whole = data.design.matrix, _regress(data, estimator, rescaled)
    variances = data.v + whole.tau2
    fitted = design @ whole.coefficients
    leverage = fitted_variances(data, whole.tau2, design) / variances
    needed = leverage > 1 - _OWN_COEFFICIENT
    deleted = np.full((data.k, 4 + design.shape[1]), math.nan)
    free = np.flatnonzero(~needed)
    with np.errstate(divide="ignore", invalid="ignore"):
        # As in metafor, Hartung and Knapp's factor enters the deletion measures alone.
        spread = np.sqrt(variances * np.where(needed, math.nan, 1 - leverage))
        standardised = (data.y - fitted) / spread
        for i in with_progress(free.tolist(), len(free), "Refits"):
            deleted[i] = _without(i, data, estimator, rescaled, whole, leverage[i])
    table = pd.DataFrame(
        {
            "study": data.labels,
            "fitted": fitted,
            "residual": data.y - fitted,
            "standardised": standardised,
            "studentised": deleted[:, 0],
            "leverage": leverage,
            "cooks_distance": deleted[:, 1],
            "dffits": deleted[:, 2],
            "tau2_without": deleted[:, 3],
            "influential": _influential(leverage, deleted[:, 1], deleted[:, 2], deleted[:, 4:]),
        }
    )
    names = [f"dfbetas_{term}" for term in data.design.columns]
    return pd.concat([table, pd.DataFrame(deleted[:, 4:], columns=names)], axis=1)


def cutoffs(k: int, p: int) -> dict[str, float]:
    """The sizes beyond which a study is called influential; metafor's rules of thumb."""
    return {
        "leverage": 3 * p / k,
        "cooks_distance": float(special.chdtri(p, 0.5)),
        "dffits": 3 * math.sqrt(p / (k - p)),
        "dfbetas": 1.0,
    }


def _influential(leverage: Floats, cook: Floats, dffits: Floats, dfbetas: Floats) -> Flags:
    most = cutoffs(*dfbetas.shape)
    return (
        (leverage > most["leverage"])
        | (cook > most["cooks_distance"])
        | (np.abs(dffits) > most["dffits"])
        | (np.abs(dfbetas) > most["dfbetas"]).any(axis=1)
    )


def _regress(data: StudyData, estimator: str | float, rescaled: bool) -> _Regression:
    tau2 = estimate_tau2(data, estimator)
    coefficients, _, squares = weighted_regression(data, tau2)
    return _Regression(coefficients, tau2, squares / data.residual_df if rescaled else 1.0)


def _without(
    i: int,
    data: StudyData,
    estimator: str | float,
    rescaled: bool,
    whole: _Regression,
    leverage: float,
) -> list[float]:
    design, others = data.design.matrix, data.take(np.delete(np.arange(data.k), i))
    rest = _regress(others, estimator, rescaled)
    change, own = whole.coefficients - rest.coefficients, data.v[i] + rest.tau2
    predicted = fitted_variances(others, rest.tau2, design[i : i + 1])[0]
    errors = np.sqrt(rest.dispersion * np.diag(weighted_regression(data, rest.tau2)[1]))
    return [
        (data.y[i] - design[i] @ rest.coefficients) / np.sqrt(rest.dispersion * (own + predicted)),
        np.sum((design @ change) ** 2 / (data.v + whole.tau2)) / whole.dispersion,
        design[i] @ change / np.sqrt(rest.dispersion * leverage * own),
        rest.tau2,
        *(change / errors),
    ]
