"""The symmetric square root of the covariance of the null model's residuals.

Scaled by each study's σ, the outcome has covariance V = I + AA′, with A block-diagonal. With M the
projection that removes the null model's fixed effects, the residuals have covariance MVM. That
differs from M only in the kept coordinates, so its roots act on those alone.
"""

import math
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.inference.participants.reduction import Reduction
from metaframe.inference.participants.reml import Solution

# Nodes for each unit of the fourth root of V's condition number, for a relative error of 1e-10.
_NODES = 6


class Root(NamedTuple):
    """A 2×2 block on each study's first two coordinates, plus left′·right.

    It is right up to fixed effects of the null model, which no refit's t depends on.
    """

    blocks: Floats
    left: Floats
    right: Floats


def whitened(reduction: Reduction, solution: Solution, response: Floats) -> tuple[Floats, Root]:
    """The kept coordinates of the whitened residuals, and the root that colours them again."""
    sigma, k = np.sqrt(solution.variances), len(solution.variances)
    scale = sigma[reduction.coordinate_study]
    fixed = reduction.design[:-1].T / scale[:, None]
    if fixed.size:
        fixed = np.linalg.qr(fixed)[0]
    residuals = response / scale
    residuals -= fixed @ (fixed.T @ residuals)
    loadings = reduction.loadings @ solution.factor / sigma[:, None, None]
    reached = reduction.edges[:-1, None] + np.arange(2)

    axes, lengths, _ = np.linalg.svd(loadings)
    spreads = 1 + lengths**2
    centre = spreads.max() ** 0.25
    n_nodes = math.ceil(_NODES * centre)
    if n_nodes * fixed.shape[1] >= k * len(reduction.rescaling):
        # With few studies, a decomposition of U = MA is the shorter way.
        effects = np.zeros((len(scale), k, 2))
        effects[reached, np.arange(k)[:, None]] = loadings
        flat = effects.reshape(len(scale), -1)
        directions, sizes, _ = np.linalg.svd(flat - fixed @ (fixed.T @ flat), full_matrices=False)
        right, roots = directions.T[sizes > 1e-8].copy(), np.hypot(1, sizes[sizes > 1e-8])
        white = residuals + ((1 / roots - 1) * (right @ residuals)) @ right
        return white, Root(np.tile(np.eye(2), (k, 1, 1)), (roots - 1)[:, None] * right, right)

    def blocks(power: float, shift: float = 0.0) -> Floats:
        return axes * (spreads + shift)[:, None, :] ** power @ axes.swapaxes(1, 2)

    def times(columns: Floats, power: float, shift: float = 0.0) -> Floats:
        """(V + shift·I) to a power, times the columns."""
        product = columns * (1 + shift) ** power
        product[reached] = blocks(power, shift) @ columns[reached]
        return product

    # The inverse root is the integral of 2/π · (MVM + s²)⁻¹ over s > 0. Each of those inverses is
    # V's less a term with the rank of the shared fixed effects, so the whole is V's root less FF′.
    parts = [np.empty((len(scale), 0))]
    for angle in (np.arange(n_nodes if fixed.size else 0) + 0.5) * math.pi / 2 / n_nodes:
        shift, weight = (centre * math.tan(angle)) ** 2, centre / math.cos(angle) ** 2 / n_nodes
        basis = np.linalg.qr(times(fixed, -0.5, shift))[0]
        parts.append(math.sqrt(weight) * times(basis, -0.5, shift))
    f = np.hstack(parts)
    white = times(residuals[:, None], -0.5)[:, 0] - f @ (f.T @ residuals)
    return white, Root(blocks(0.5), -times(f, 1).T.copy(), f.T.copy())
