"""The permutation distribution of t under a null value."""

from collections.abc import Callable
from functools import partial

import numpy as np

from metaframe._support.threads import map_chunks
from metaframe._support.types import Flags, Floats
from metaframe.inference.participants.mixed_model import MixedModel
from metaframe.kernels.participants import mixed_shuffle, mixed_symmetric

# A chunk of replicates takes about this many elementary steps: a few milliseconds.
_CHUNK_STEPS = 2_000_000

# Given a seed and the first replicate's number, fills rows of coordinates and of sums of squares.
Permuter = Callable[[int, int, Floats, Floats], None]


class NullModel:
    """The fit without a treatment effect, to an outcome from which the null effect was taken."""

    def __init__(self, model: MixedModel, null: float) -> None:
        self._full, self._reduction = model.reml, model.reduction
        reduction, reml = model.reduction, model.reml_without_treatment
        self._response = reduction.response - null / reduction.unit * reduction.treated
        self._solution = reml.solution(reml.search(self._response), self._response)

    def statistics(self, n: int, seed: int, order: str) -> Floats:
        """The t of `n` permuted responses, with NaN for a refit that fails."""
        permute = self._symmetric() if order == "free" else self._cholesky(order == "random")

        def refit(start: int, stop: int) -> Floats:
            coordinates = np.empty((stop - start, len(self._response)))
            within = np.empty((stop - start, len(self._reduction.within)))
            permute(seed, start, coordinates, within)
            return self._full.statistics(coordinates, within)

        steps = self._reduction.basis.size + self._full.steps_per_fit
        chunk = mixed_shuffle.PER_ORDER * max(4, _CHUNK_STEPS // steps // mixed_shuffle.PER_ORDER)
        return np.concatenate(map_chunks(refit, n, chunk, "Permutations"))

    def _symmetric(self) -> Permuter:
        """Whiten with the symmetric root, which puts no participant first, and redraw the effects.

        Colouring with that root instead would make the effects out of the errors, and pass on
        their skew in small studies.
        """
        reduction, solution = self._reduction, self._solution
        variances, k = solution.variances, len(solution.variances)
        sigma, reached = np.sqrt(variances), reduction.edges[:-1, None] + np.arange(2)
        # The inverse root times the residuals is the root times the weighted residuals.
        axes, lengths, _ = np.linalg.svd(reduction.loadings @ solution.factor)
        along = np.hypot(sigma[:, None], lengths) * np.einsum(
            "iab,ia->ib", axes, solution.weighted[reached]
        )
        kept = solution.weighted * sigma[reduction.coordinate_study]
        kept[reached] = np.einsum("iab,ib->ia", axes, along)
        white = reduction.noise / sigma[reduction.study] + reduction.for_participants(kept)
        # In a model without an intercept, their mean would pass for an effect.
        white -= white.mean()

        # With the fitted variance taken as true, a tail of 0.025 holds up to 0.033 with 4 studies.
        # So a typical study's estimate, sampling error included, is given 1 + 2/k times its own.
        sampling = 1 / np.mean(1 / variances)
        spreads = np.sqrt(solution.lengths**2 + 2 / k * (solution.lengths**2 + sampling))
        loadings = reduction.loadings @ (solution.axes * spreads @ solution.axes.T)
        layout = (reduction.basis, reduction.bounds, reduction.edges)
        return partial(mixed_symmetric.permuted_summaries, (white, sigma, loadings), layout)

    def _cholesky(self, random_order: bool) -> Permuter:
        """Whiten and colour with the Cholesky factor: Table 1 of Tran et al. (2025)."""
        reduction, solution, study = self._reduction, self._solution, self._reduction.study
        # A study's residuals have covariance σ²I + AA′, and these are the rows of A.
        loadings = reduction.random @ solution.factor
        # The residuals are the noise, the kept coordinates' errors, and the predicted effects.
        reached = solution.weighted[reduction.edges[:-1, None] + np.arange(2)]
        effects = np.einsum("iab,ia->ib", reduction.loadings, reached) @ solution.factor
        errors = solution.weighted * solution.variances[reduction.coordinate_study]
        residuals = reduction.noise + reduction.for_participants(errors)
        residuals += np.einsum("jb,jb->j", loadings, effects[study])
        order = np.arange(len(study)) if random_order else np.lexsort([reduction.order, study])
        null = (residuals, loadings, solution.variances)
        layout = (reduction.basis, reduction.bounds, reduction.edges, order)
        return partial(mixed_shuffle.permuted_summaries, null, layout, random_order)


def order_trend(model: MixedModel) -> float:
    """A z statistic for a trend of the residuals along the table, within studies and arms."""
    reduction, study = model.reduction, model.reduction.study
    arm = np.unique(reduction.random, axis=0, return_inverse=True)[1].ravel()
    cell = np.unique(study * (arm.max() + 1) + arm, return_inverse=True)[1]
    sizes = np.bincount(cell)
    rank = np.empty(len(cell))
    rank[np.lexsort([reduction.order, cell])] = np.arange(len(cell))
    position = (rank - (np.cumsum(sizes) - (sizes + 1) / 2)[cell]) / sizes[cell]
    products = position * reduction.noise
    spread = np.linalg.norm(products)
    return float(products.sum() / spread) if spread > 0 else 0.0


def tail_error(extreme: Flags, random_order: bool) -> float:
    """The Monte Carlo standard error of the share of replicates that are `extreme`."""
    n, size = len(extreme), mixed_shuffle.PER_ORDER
    share = (1 + np.count_nonzero(extreme)) / (1 + n)
    variance = share * (1 - share) / n
    if random_order and n >= 2 * size:
        # Replicates that share an order are a little alike.
        batches = extreme[: n - n % size].reshape(-1, size).mean(axis=1)
        variance = max(variance, batches.var(ddof=1) * size / n)
    return float(np.sqrt(variance))
