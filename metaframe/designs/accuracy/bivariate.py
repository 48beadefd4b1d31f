"""The usual bivariate models: the normal one, and the binomial one by adaptive quadrature.

The latter's parameters are sensitivity's coefficients, specificity's, then the three entries of a
Cholesky factor of the random effects' covariance. All are free, so the boundary needs no search.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.designs.accuracy.data import AccuracyData
from metaframe.designs.accuracy.targets import on_side
from metaframe.designs.random_coefficients.likelihood import Rows, Search, Solution
from metaframe.numerics.newton import climb, inverse
from metaframe.numerics.quadrature import normal_rule

# Nodes in each dimension: few to find the peak, then many; more still if the studies vary widely.
_ROUGH, _FINE, _FINEST, _WIDE = 5, 17, 41, 1.3
_STARTS = ((0.7, 0.0, 0.7), (1.0, -1.0, 0.2), (1.0, 1.0, 0.2))
# With fewer studies, or twice as many on the boundary, there may be a peak at each of ρ = ±1.
_ONE_PEAK = 10
_STUDIES_AT_ONCE = 200


class Bivariate(NamedTuple):
    """A fit of both logits: coefficients, their covariance, and the random effects' covariance."""

    coefficients: Floats
    covariance: Floats
    between: Floats
    log_likelihood: float = math.nan


@cache
def _rule(n: int) -> tuple[Floats, Floats]:
    points, weights = normal_rule(n)
    nodes = points[:, 0]
    logs = np.log(weights) + nodes**2 / 2
    return nodes, np.add.outer(logs, logs)


class _Tables:
    """Some whole studies, with the tables of each next to each other."""

    def __init__(self, right: Floats, sizes: Floats, design: Floats, studies: np.ndarray) -> None:
        self._right, self._sizes, self._x = right, sizes, design
        self._starts = np.flatnonzero(np.diff(studies, prepend=-1))
        self._study = studies - studies[0]
        self._modes = np.zeros((len(self._starts), 2))

    def _total(self, values: Floats) -> Floats:
        paired = len(self._starts) < len(values)
        return np.add.reduceat(values, self._starts) if paired else values

    def _peaks(self, centre: Floats, factor: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each study's most likely standard effects, and the Cholesky factor of their spread."""
        modes = self._modes
        for _ in range(100):
            risk = special.expit(centre + (modes @ factor.T)[self._study])
            slope = self._total(self._right - self._sizes * risk) @ factor - modes
            curve = self._total(self._sizes * risk * (1 - risk))
            a, c = (1 + curve @ factor**2).T
            b = curve[:, 1] * (factor[1, 0] * factor[1, 1])
            determinant = a * c - b * b
            step = np.array([c * slope[:, 0] - b * slope[:, 1], a * slope[:, 1] - b * slope[:, 0]])
            step = (step / determinant).T
            reach = abs(step @ factor.T).max(axis=1, keepdims=True)
            modes = modes + step / np.maximum(reach, 1)
            if abs(step).max() < 1e-4:
                break
        self._modes, first = modes, np.sqrt(c / determinant)
        return modes, first, -b / c * first, c**-0.5

    def local(self, point: Floats, n_nodes: int) -> tuple[float, Floats, Floats]:
        """The log-likelihood, score and information. Axes are studies, then each side's nodes."""
        x, study, p = self._x, self._study, self._x.shape[1]
        centre = x @ point[:-3].reshape(2, p).T
        modes, l11, l21, l22 = self._peaks(centre, np.array([[point[-3], 0], point[-2:]]))
        nodes, log_weights = _rule(n_nodes)
        u1 = (modes[:, :1] + np.outer(l11, nodes))[:, :, None]
        u2 = (modes[:, 1:] + np.outer(l21, nodes))[:, :, None] + np.outer(l22, nodes)[:, None]
        logs, slopes, curves = log_weights - (u1**2 + u2**2) / 2, [], []
        for side, shift in enumerate((point[-3] * u1, point[-2] * u1 + point[-1] * u2)):
            eta = np.clip(centre[:, side, None, None] + shift[study], -300, 300)
            right, n = self._right[:, side, None, None], self._sizes[:, side, None, None]
            odds = np.exp(-eta)
            risk = 1 / (1 + odds)
            logs = logs + self._total(n * np.log(risk) - (n - right) * eta)
            slopes.append(n * odds * risk - (n - right))
            curves.append(n * odds * risk**2)
        top = logs.max(axis=(1, 2), keepdims=True)
        shares = np.exp(logs - top)
        totals = shares.sum(axis=(1, 2), keepdims=True)
        value, shares = (top + np.log(totals)).sum() + np.log(l11 * l22).sum(), shares / totals
        scores = np.empty((2 * p + 3, *shares.shape))
        information = np.zeros((len(scores),) * 2)
        for side, effects in enumerate(((u1,), (u1, u2))):
            columns = [*(x[:, j, None, None] for j in range(p)), *(u[study] for u in effects)]
            places = [*range(side * p, side * p + p), *range(2 * p + side, 2 * p + 1 + 2 * side)]
            weights = (
                shares[study] * curves[side]
                if side
                else shares.sum(2, keepdims=True)[study] * curves[0]
            )
            stacked = np.empty((len(columns), *weights.shape))
            for i, column in enumerate(columns):
                stacked[i], scores[places[i]] = column, self._total(slopes[side] * column)
            flat = stacked.reshape(len(columns), -1)
            information[np.ix_(places, places)] = (flat * weights.ravel()) @ flat.T
        flat, weighted = scores.reshape(len(scores), -1), scores * shares
        means = weighted.sum(axis=(2, 3))
        information += means @ means.T - weighted.reshape(flat.shape) @ flat.T
        return float(value), means.sum(axis=1), information


def fit_bivariate(data: AccuracyData, design: Floats | None = None) -> Bivariate:
    """The maximum-likelihood fit, with the data's own design unless another is given."""
    design = data.design.matrix if design is None else design
    basis, triangle = np.linalg.qr(design)
    basis, back = (
        basis * math.sqrt(data.n_tables),
        np.linalg.inv(triangle) * math.sqrt(data.n_tables),
    )
    order = np.argsort(data.studies, kind="stable")
    cuts = np.flatnonzero(np.diff(data.studies[order] // _STUDIES_AT_ONCE)) + 1
    parts = [
        _Tables(data.right[rows], data.sizes[rows], basis[rows], data.studies[rows])
        for rows in np.split(order, cuts)
    ]
    # Where a variance is 0, the other two entries of the factor can trade places at no cost.
    ridge = np.diag(np.r_[np.zeros(2 * len(back)), [1e-7] * 3])
    last: list[Floats] = []

    def propose(n_nodes: int, point: Floats) -> tuple[float, Floats, float]:
        each = [part.local(point, n_nodes) for part in parts]
        value, score, information = (sum(terms) for terms in zip(*each, strict=True))
        last[:] = [inverse(information + ridge)]
        step = last[0] @ score
        # The rough rule only has to come near.
        return value, step, float(score @ step) * (1e-7 if n_nodes == _ROUGH else 1e-2)

    logits = np.log((data.right + 0.5) / (data.sizes - data.right + 0.5))
    means = (logits.T @ basis / data.n_tables).ravel()
    best, most = climb(partial(propose, _ROUGH), np.r_[means, _STARTS[0]])
    if data.n_tables < _ONE_PEAK * (1 + (min(abs(best[-3]), abs(best[-1])) < 0.1)):
        for start in _STARTS[1:]:
            point, value = climb(partial(propose, _ROUGH), np.r_[means, start])
            best, most = (point, value) if value > most + 1e-4 else (best, most)
    n_nodes = _FINEST if max(abs(best[-3]), math.hypot(*best[-2:])) > _WIDE else _FINE
    best, most = climb(partial(propose, n_nodes), best)
    back, (first, cross, second) = (
        np.kron(np.eye(2), back).astype(float),
        np.where(abs(best[-3:]) < 1e-3, 0, best[-3:]),
    )
    factor = np.array([[first, 0], [cross, second]])
    ways = -np.log1p(data.sizes) - special.betaln(data.right + 1, data.sizes - data.right + 1)
    covariance = back @ last[0][:-3, :-3] @ back.T
    return Bivariate(back @ best[:-3], covariance, factor @ factor.T, most + float(ways.sum()))


def fit_normal(data: AccuracyData, estimator: str | float) -> Bivariate:
    """Reitsma's model, in which each estimated logit is normal with a known variance."""
    logits, variances, _ = data.logits
    order = np.argsort(data.studies, kind="stable")
    tables, sides = np.nonzero(data.sizes[order] > 0)
    tables = order[tables]
    fixed = on_side(data.design.matrix[tables], sides)
    weights = 1 / variances[tables, sides]
    y = logits[tables, sides]
    rows = Rows(data.studies[tables], fixed, np.eye(2)[sides], weights, weights * y)
    restricted = estimator == "REML"
    if estimator == 0:
        found = Solution(rows, np.zeros((2, 2)))
    else:
        found = Search(rows, restricted).best(rows)
    squares = float(weights @ y**2)
    value = found.full_log_likelihood(restricted, squares, -np.log(weights).sum(), fixed)
    return Bivariate(found.coefficients, found.covariance, found.between, value)
