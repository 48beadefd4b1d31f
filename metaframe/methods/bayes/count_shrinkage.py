"""The posterior of each study's own true effect, from raw counts."""

import numpy as np

from metaframe._support.parallel import with_progress
from metaframe._support.types import Floats
from metaframe.methods.bayes.count_posterior import CountPosterior
from metaframe.methods.bayes.count_tables import StudyTables
from metaframe.numerics.quadrature import TabulatedMixture

# Every so many of a tabulated mean's fine nodes stand for it, and the lightest are left out.
_THINNING = 6
_LEAST_MASS = 1e-7
_STEPS = np.linspace(-1, 1, 121)


def true_effects(posterior: CountPosterior, matrix: Floats, level: float) -> Floats:
    """Four rows: each study's posterior median, SD, and lower and upper limit."""
    tables = posterior.tables
    places = {int(row): i for i, row in enumerate(posterior.rows[tables.rows])}
    chances = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    found = np.zeros((4, len(matrix)))
    for i, row in enumerate(with_progress(matrix, len(matrix), "Shrunken estimates")):
        if not row.any():
            # Its mean effect is known to be 0. A row that is nearly 0 has the same posterior.
            row = 1e-9 * matrix[np.abs(matrix).sum(axis=1).argmax()]
        own = tables.of_study(places[i]) if i in places else None
        points, below = _distribution(posterior.tabulated(row), posterior.taus, own)
        middles = (points[1:] + points[:-1]) / 2
        masses = np.diff(below)
        found[[0, 2, 3], i] = np.interp(chances, below, points)
        found[1, i] = np.sqrt(masses @ (middles - masses @ middles) ** 2)
    return found


def _distribution(
    mean: TabulatedMixture, taus: Floats, own: StudyTables | None
) -> tuple[Floats, Floats]:
    """Values of a study's true effect, and the probability below each.

    Given its mean effect and τ, the density is the normal one times the study's likelihood.
    """
    masses = mean.masses[:, ::_THINNING]
    centres = mean.points[:, ::_THINNING]
    spreads = np.maximum(taus[:, None], 0.6 * np.gradient(centres, axis=1))
    used = masses > _LEAST_MASS
    masses = masses[used] / masses[used].sum()
    centres = centres[used]
    spreads = spreads[used]

    middle = float(masses @ centres)
    unit = float(np.exp(masses @ np.log(np.hypot(centres - middle, spreads))))
    reach = float((np.abs(centres - middle) + 5 * spreads).max())
    points = middle + unit / 2 * np.sinh(np.arcsinh(2 * reach / unit) * _STEPS)
    logs = np.zeros(len(points))
    if own is not None:
        nodes = own.nodes[0]
        points = np.union1d(points, np.append(nodes, (nodes[1:] + nodes[:-1]) / 2))
        logs = own.integrated(points[:, None], np.full(len(points), 1e-4 * own.scales[0]))[0, :, 0]
    logs = logs - ((points - centres[:, None]) / spreads[:, None]) ** 2 / 2
    heights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -100))
    density = (masses / (heights @ np.gradient(points))) @ heights
    below = np.append(0, np.cumsum(np.diff(points) * (density[1:] + density[:-1])))
    return points, below / below[-1]
