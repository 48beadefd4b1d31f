"""The permutation distribution of t under a null value: Table 1 of Tran et al. (2025)."""

import numpy as np

from metaframe._support.threads import map_chunks
from metaframe._support.types import Flags, Floats
from metaframe.inference.participants.mixed_model import MixedModel
from metaframe.inference.participants.reml import Reml
from metaframe.kernels.participants import mixed_shuffle

# A chunk of replicates takes about this many elementary steps: a few milliseconds.
_CHUNK_STEPS = 2_000_000


class NullModel:
    """The fit without a treatment effect, to an outcome from which the null effect was taken.

    Attributes
    ----------
    residuals : numpy.ndarray
        The outcome less the fixed effects, in the order and units of the reduction.
    loadings : numpy.ndarray
        A, where a study's residuals have covariance σ²I + AA′.
    variances : numpy.ndarray
        Each study's σ².
    """

    def __init__(self, model: MixedModel, null: float) -> None:
        self._full: Reml = model.reml
        reduction, reml = model.reduction, model.reml_without_treatment
        response = reduction.response - null / reduction.unit * reduction.treated
        solution = reml.solution(reml.search(response), response)
        self.variances, self.loadings = solution.variances, reduction.random @ solution.factor

        # The residuals are the noise, the kept coordinates' errors, and the predicted effects.
        sizes, k = np.diff(reduction.edges), len(self.variances)
        self._study = np.repeat(np.arange(k), np.diff(reduction.bounds))
        errors = np.zeros((k, len(reduction.basis)))
        errors[np.arange(errors.shape[1]) < sizes[:, None]] = solution.weighted
        effects = np.einsum("iab,ia->ib", reduction.loadings, errors[:, :2]) @ solution.factor
        errors *= self.variances[:, None]
        self.residuals = (
            reduction.noise
            + np.einsum("dj,jd->j", reduction.basis, errors[self._study])
            + np.einsum("jb,jb->j", self.loadings, effects[self._study])
        )

    def statistics(self, n: int, seed: int, random_order: bool) -> Floats:
        """The t of `n` permuted responses, with NaN for a refit that fails."""
        full, reduction = self._full, self._full.reduction
        order = np.arange(len(self._study))
        if not random_order:
            order = np.lexsort([reduction.order, self._study])
        null = (self.residuals, self.loadings, self.variances)
        layout = (reduction.basis, reduction.bounds, reduction.edges, order)

        def refit(start: int, stop: int) -> Floats:
            coordinates = np.empty((stop - start, len(reduction.response)))
            within = np.empty((stop - start, len(self.variances)))
            mixed_shuffle.permuted_summaries(
                null, layout, random_order, seed, start, coordinates, within
            )
            return full.statistics(coordinates, within)

        steps = reduction.basis.size + full.steps_per_fit
        chunk = mixed_shuffle.PER_ORDER * max(4, _CHUNK_STEPS // steps // mixed_shuffle.PER_ORDER)
        return np.concatenate(map_chunks(refit, n, chunk, "Permutations"))


def order_trend(model: MixedModel) -> float:
    """A z statistic for a trend of the residuals along the table, within studies and arms."""
    reduction = model.reduction
    study = np.repeat(np.arange(len(reduction.within)), np.diff(reduction.bounds))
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
