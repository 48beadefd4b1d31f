"""Variances for standardised mean differences that do not follow each study's own estimate.

The usual variance of Hedges' g grows with g², so a study that overshoots by chance gets less
weight. That pulls the mean towards 0 by an amount that more studies do not reduce.
"""

from dataclasses import replace

import numpy as np

from metaframe._support.options import check_choice
from metaframe._support.types import Floats
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData

OWN = "own"
POOLED = "pooled"
# With fewer SMDs, the bias of their own variances is small beside the uncertainty of τ.
LEAST_POOLED = 6
NOTE = (
    "In the weights, each study's variance rests on the effects of all the studies. Its own would "
    "give large estimates less weight, and pull the result towards 0."
)


def check_variances(variances: str) -> None:
    """Refuse a word that a strategy's `variances` does not take."""
    check_choice("variances", variances, (OWN, POOLED))


def phrase(variances: str) -> str:
    """The option in a methods paragraph; empty for the usual variances."""
    if variances == OWN:
        return ""
    return "each study's variance evaluated at the effects of all the studies"


def can_pool(data: ModelData) -> bool:
    """Whether these are independent SMDs whose arms' sizes are known."""
    studies = data.as_studies
    return studies is not None and studies.measure == "smd" and {"n1", "n0"} <= studies.raw.keys()


def default_variances(data: ModelData) -> str:
    """What the plain call takes for independent studies."""
    return POOLED if can_pool(data) and data.k >= LEAST_POOLED else OWN


def pooling_obstacle(data: ModelData, variances: str) -> str | None:
    """For the `obstacle` of a strategy that takes `variances`."""
    if variances == POOLED and not can_pool(data):
        return "variances='pooled' is for smd(...), with one row for each study"
    return None


def with_variances(data: StudyData, variances: str) -> StudyData:
    """The data as a strategy with this option weights them."""
    if variances == OWN:
        return data
    growth = _growth(data.raw["n1"], data.raw["n0"])
    at_zero = data.v / (1 + growth * data.y**2)
    roots = np.sqrt(at_zero)
    basis = np.linalg.qr(data.design.matrix / roots[:, None])[0]
    fitted = roots * (basis @ (basis.T @ (data.y / roots)))
    squares = fitted**2 + np.average((data.y - fitted) ** 2, weights=1 / at_zero)
    return replace(data, v=at_zero * (1 + growth * squares))


def pooled_in_rows(y: Floats, v: Floats, n1: Floats, n0: Floats) -> Floats:
    """The variances of `with_variances`, for a row of studies in each of many analyses."""
    growth = _growth(n1, n0)
    at_zero = v / (1 + growth * y**2)
    squares = np.average(y**2, axis=1, weights=1 / at_zero, keepdims=True)
    return at_zero * (1 + growth * squares)


def _growth(n1: Floats, n0: Floats) -> Floats:
    """The share of its value at g = 0 by which the variance grows, for each unit of g²."""
    return n1 * n0 / (2 * (n1 + n0) ** 2)
