"""The true value of each cluster's mean, predicted from its own effects and from the model.

True effects are the estimates less their sampling errors. With V the errors' covariance and P the
matrix that takes the estimates to their weighted residuals, a mean with weights a is predicted as
a′y − a′VPy, with the variance a′Va − a′VPVa.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe.designs.clusters.levels import Level
from metaframe.designs.clusters.likelihood import SortedEffects, regress
from metaframe.numerics.mixtures import NormalMixtures

# Crossed clusters each need a row as long as the data, so they are taken this many at a time.
_AT_ONCE = 200


class Cells:
    """The clusters; or, where the variances differ by outcome, each outcome in each cluster."""

    def __init__(self, layout: SortedEffects) -> None:
        data = layout.data
        self._layout = layout
        self._level = Level("cluster", data.study_index)
        if (by := data.outcome_level) is not None:
            self._level = Level(
                "", data.study_index, by.outcome, by.outcome_names, by.outcome_index
            )
        cells = self._level.cells
        self._first = np.unique(cells, return_index=True)[1]
        weights = 1 / data.effects.v
        weights /= np.bincount(cells, weights)[cells]
        self._means = np.bincount(cells, weights * data.effects.y)
        indicators = self._level.indicators()
        shared = data.sampling_times(indicators * weights)
        self._variances = np.bincount(cells, weights * (indicators * shared).sum(axis=0))
        self._shared = shared[:, layout.order]

    def predicted(self, factors: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Each cell's prediction and its standard error, at these variance components."""
        layout = self._layout
        fit = regress(layout, factors)
        white = fit.whitening.apply(np.vstack([fit.residuals, fit.root.T @ layout.design]))
        if layout.data.is_crossed:
            products = np.hstack(
                [_products(fit.whitening.apply(rows), white) for rows in self._crossed_rows()]
            )
        else:
            own = fit.whitening.apply(self._shared)
            sums = np.array([layout.clusters.total(own * other) for other in (own, *white)])
            products = sums[:, self._outcomes, layout.data.study_index[self._first]]
        variances = self._variances - products[0] + np.sum(products[2:] ** 2, axis=0)
        return self._means - products[1], np.sqrt(np.maximum(variances, 0))

    def averaged(self, sets: Iterable[Sequence[Floats]], level: float) -> tuple[Floats, ...]:
        """Each cell's median and limits, over equally likely sets of variance components."""
        centres, errors = np.array([*map(self.predicted, sets)]).transpose(1, 2, 0)
        weights = np.full(centres.shape[1], 1 / centres.shape[1])
        mixtures = NormalMixtures(weights, centres, errors)
        tail = (1 - level) / 2
        return mixtures.limits(0.5, -1), mixtures.limits(tail, -1), mixtures.limits(tail, 1)

    def table(self, centre: Floats, error: Floats, low: Floats, high: Floats) -> pd.DataFrame:
        """What `Fit.shrinkage` returns, from each cell's values on the analysis scale."""
        data = self._layout.data
        natural = data.scale.to_natural
        table = pd.DataFrame(
            {
                "study": [data.labels[i] for i in data.study_index[self._first]],
                "estimate": natural(centre),
                "std_error": error,
                "conf_low": natural(low),
                "conf_high": natural(high),
            }
        )
        if self._level.outcome:
            table.insert(1, "target", [self._level.outcome_names[a] for a in self._outcomes])
        return table

    @property
    def _outcomes(self) -> Ints:
        if self._level.outcome_index is None:
            return np.zeros_like(self._first)
        return self._level.outcome_index[self._first]

    def _crossed_rows(self) -> Iterator[Floats]:
        data = self._layout.data
        clusters = data.study_index[self._layout.order]
        for start in range(0, data.k, _AT_ONCE):
            some = np.arange(start, min(start + _AT_ONCE, data.k))
            yield np.equal.outer(some, clusters) * self._shared[0]


def _products(rows: Floats, others: Floats) -> Floats:
    """Each row times itself, and then times each of the others."""
    return np.vstack([np.sum(rows**2, axis=1), others @ rows.T])
