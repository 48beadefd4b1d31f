"""The likelihood at many values of the variances at once.

The covariance of the true effects is written as a sum of fixed matrices, the pieces, each times a
variance. A level has one piece, or one for each outcome. Where the outcomes are correlated, its
pieces lie along the principal axes of their fitted covariance matrix.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.levels import Level
from metaframe.designs.clusters.likelihood import Deviance

_MOST_ENTRIES = 250_000
# Any number that keeps a bordered matrix positive definite.
_HUGE = 1e200


class Piece(NamedTuple):
    """Random effects that load on a component's outcomes as `direction` does.

    `noise` is the typical sampling variance with which the data show one of them, and `lost` says
    that the moderators leave nothing to estimate their variance from.
    """

    component: int
    direction: Floats
    estimate: float
    noise: float
    lost: bool


class Evaluations(NamedTuple):
    """At each of several sets of variances: the restricted deviance's two parts, and the fit.

    The coefficients' covariance is ``root @ root.T``.
    """

    log_determinants: Floats
    squares: Floats
    coefficients: Floats
    roots: Floats


def _geometric_mean(values: Floats) -> float:
    return float(np.exp(np.log(values).mean()))


def _pieces_of(fitted: Components, component: int) -> Iterator[Piece]:
    data = fitted.data
    level = data.components[component]
    lost = fitted.lost[component]
    weights = level.indicators() / data.effects.v
    precisions = [np.bincount(level.groups, row).astype(float) for row in weights]
    noises = np.array([1 / _geometric_mean(each[each > 0]) for each in precisions])
    if level.outcome is None and level.n_groups == data.k and level.lies_within(data.levels[0]):
        noises[0] = _geometric_mean(data.study_effects()[1])
    axes = np.eye(len(lost))
    apart = np.flatnonzero(lost | level.uncorrelated | (len(lost) == 1))
    for a in apart:
        estimate = 0.0 if lost[a] else fitted.variances[component][a]
        yield Piece(component, axes[a], estimate, noises[a], lost[a])
    if len(joined := np.setdiff1d(np.arange(len(lost)), apart)):
        scaled = (fitted.factors[component] / np.sqrt(noises)[:, None])[joined]
        # A little more on the diagonal settles the axes along which nothing varies.
        nudge = 1e-3 * np.diag(noises[joined] / noises[joined].max())
        vectors = np.linalg.eigh(scaled @ scaled.T + nudge)[1].T
        unit = _geometric_mean(noises[joined])
        for vector in vectors[::-1]:
            direction = vector @ axes[joined] * np.sqrt(noises / unit)
            yield Piece(component, direction, unit * np.sum((vector @ scaled) ** 2), unit, False)


def _from_the_outside(level: Level) -> tuple[bool, int]:
    return level.correlation is None, level.n_groups


class Pieces:
    """The pieces of a fitted model, from the outermost in.

    Attributes
    ----------
    pieces : list of Piece
    loadings : numpy.ndarray
        Of each effect on each piece, in the order of the table.
    """

    def __init__(self, fitted: Components) -> None:
        self.layout = fitted.layout
        self.levels = fitted.data.components
        order = sorted(range(len(self.levels)), key=lambda i: _from_the_outside(self.levels[i]))
        self.pieces = [piece for i in order for piece in _pieces_of(fitted, i)]
        self.loadings = np.array(
            [piece.direction @ self.levels[piece.component].indicators() for piece in self.pieces]
        )
        self._rows = Deviance(self.layout, restricted=True).rows

    def noise(self, variances: Floats) -> Floats:
        """What blurs each piece's random effects: sampling error, and the levels further in."""
        return np.array([piece.noise for piece in self.pieces]) + variances @ self._blurring

    def factors(self, variances: Floats) -> list[Floats]:
        """Each component's factor, as `SortedEffects.whitening` takes them."""
        columns: list[list[Floats]] = [[] for _ in self.levels]
        for piece, variance in zip(self.pieces, variances, strict=True):
            columns[piece.component].append(piece.direction * np.sqrt(variance))
        return [np.array(each).T for each in columns]

    def evaluate(self, variances: Floats) -> Evaluations:
        """The likelihood and the fit, for each row of the pieces' variances."""
        data = self.layout.data
        n = data.effects.k
        size = n * (len(self._rows) + len(self.pieces))
        if not data.is_crossed and data.blocks is None:
            whiten = self._by_updates
        elif self.layout.suits_full_matrices:
            whiten = self._in_full
            size = (n + len(self._rows)) ** 2
        else:
            whiten = self._one_by_one
        step = max(1, _MOST_ENTRIES // size)
        logs, triangles = [], []
        for start in range(0, len(variances), step):
            log_determinants, columns = whiten(variances[start : start + step])
            logs.append(log_determinants)
            triangles.append(np.linalg.qr(columns, mode="r"))
        return self._from_triangles(np.concatenate(logs), np.concatenate(triangles))

    def _from_triangles(self, log_determinants: Floats, triangles: Floats) -> Evaluations:
        basis = self._rows[:-1]
        to_design = np.linalg.inv(basis @ self.layout.design.T)
        roots = to_design @ np.linalg.inv(triangles[:, :-1, :-1])
        shifts = (roots @ triangles[:, :-1, -1:])[:, :, 0]
        diagonals = np.abs(np.diagonal(triangles, axis1=1, axis2=2))
        return Evaluations(
            log_determinants + 2 * np.log(diagonals[:, :-1]).sum(axis=1),
            diagonals[:, -1] ** 2,
            to_design @ (basis @ self.layout.y) + shifts,
            roots,
        )

    def _by_updates(self, variances: Floats) -> tuple[Floats, Floats]:
        """As `ByUpdates` does, with the sets of variances along a first axis."""
        layout = self.layout
        rho = layout.data.rho or 0.0
        loadings = self.loadings[:, layout.order]
        runs = [layout.runs[piece.component] for piece in self.pieces]
        single = np.array([each.are_single for each in runs])
        diagonal = (1 - rho) * layout.v + variances[:, single] @ loadings[single] ** 2
        terms = [(runs[j], loadings[j], variances[:, j, None]) for j in np.flatnonzero(~single)]
        if rho:
            terms.insert(0, (layout.clusters, np.sqrt(layout.v), np.full((1, 1), rho)))
        rows = np.vstack([self._rows, *(term[1] for term in terms)])[:, None] * diagonal**-0.5
        log_determinants = np.log(diagonal).sum(axis=1)
        for groups, _, weight in reversed(terms):
            own = rows[-1]
            rows = rows[:-1]
            growth = 1 + weight * groups.total(own**2)
            rows -= groups.spread(groups.total(rows * own) * weight / (growth + growth**0.5)) * own
            log_determinants += np.log(growth).sum(axis=1)
        return log_determinants, rows.transpose(1, 2, 0)

    def _in_full(self, variances: Floats) -> tuple[Floats, Floats]:
        """The Cholesky factor of Σ bordered by some rows ends with those rows, whitened."""
        n = self.layout.data.effects.k
        base, matrices = self._bordered
        lower = np.asarray(np.linalg.cholesky(base + np.tensordot(variances, matrices, 1)))
        diagonals = np.diagonal(lower, axis1=1, axis2=2)[:, :n]
        return 2 * np.log(diagonals).sum(axis=1), lower[:, n:, :n].swapaxes(1, 2)

    def _one_by_one(self, variances: Floats) -> tuple[Floats, Floats]:
        logs, columns = [], []
        for each in variances:
            white = self.layout.whitening(self.factors(each))
            logs.append(white.log_determinant)
            columns.append(white.apply(self._rows).T)
        return np.array(logs), np.array(columns)

    @cached_property
    def _bordered(self) -> tuple[Floats, Floats]:
        data = self.layout.data
        n = data.effects.k
        rows = self._rows[:, np.argsort(self.layout.order)]
        base = np.block(
            [[data.sampling_times(np.eye(n)), rows.T], [rows, _HUGE * np.eye(len(rows))]]
        )
        matrices = np.zeros((len(self.pieces), *base.shape))
        for matrix, piece, loadings in zip(matrices, self.pieces, self.loadings, strict=True):
            among = self.levels[piece.component].among_effects()
            matrix[:n, :n] = among * np.outer(loadings, loadings)
        return base, matrices

    @cached_property
    def _blurring(self) -> Floats:
        """The share of each row's variance that is in the group means of each column's piece."""
        squares = self.loadings**2
        shares = squares @ squares.T / np.sum(squares**2, axis=1)
        cells = np.array([self.levels[piece.component].n_cells for piece in self.pieces])
        components = np.array([piece.component for piece in self.pieces])
        further_in = np.tril(components[:, None] != components)
        return further_in * shares * np.minimum(cells / cells[:, None], 1)
