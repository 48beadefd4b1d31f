"""The scale on which a marker is modelled, and its counts as rows of a likelihood."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.designs.accuracy.targets import on_side
from metaframe.designs.random_coefficients.counts import Counts


@dataclass(frozen=True)
class Marker:
    """The map from a cut-off to a standard score, which rises as fewer people test positive.

    Attributes
    ----------
    is_log : bool
    centre, spread : float
        Of the cut-offs or their logs. `spread` is negative where low values are positive.
    low, high : float
        The cut-offs that were studied.
    """

    is_log: bool
    centre: float
    spread: float
    low: float
    high: float

    @classmethod
    def of(cls, cuts: Floats, is_log: bool, sign: int) -> Self:
        """The map that gives these cut-offs mean 0 and SD 1."""
        values = np.log(cuts) if is_log else cuts
        return cls(is_log, values.mean(), sign * values.std(), cuts.min(), cuts.max())

    def rows(self, cuts: Floats) -> Floats:
        """A row of the model matrix for each cut-off: 1, and its score."""
        values = np.log(cuts) if self.is_log else cuts
        return np.column_stack([np.ones(len(cuts)), (values - self.centre) / self.spread])

    def cuts(self, scores: Floats) -> Floats:
        """The cut-offs that have these scores."""
        values = self.centre + self.spread * scores
        return np.exp(values) if self.is_log else values

    @property
    def score_range(self) -> Floats:
        """The least and the greatest score that was studied."""
        return np.sort(self.rows(np.array([self.low, self.high]))[:, 1])


def ordered_counts(studies: Ints, rows: Floats, right: Floats, sizes: Floats) -> Counts:
    """The multinomial likelihood of each study's people among its cut-offs, on each side.

    The chance of falling between logits a and b is expit(−a) × expit(b) × (1 − exp(a − b)). So
    each cut-off has a binomial row of the people on either side of it, and each gap a row of its
    own. `rows` are of `Marker`, and the random columns are the fixed ones.
    """
    tables, sides = np.nonzero(sizes > 0)
    order = np.lexsort((rows[tables, 1] * (2 * sides - 1), sides, studies[tables]))
    tables = tables[order]
    sides = sides[order]
    cleared = right[tables, sides]
    n = sizes[tables, sides]
    follows = np.diff(2 * studies[tables] + sides, prepend=-1) == 0
    below = cleared - np.where(follows, np.roll(cleared, 1), 0)
    above = np.where(np.roll(follows, -1), np.roll(cleared, -1), n) - cleared
    fixed = on_side(rows[tables], sides)
    guesses = special.logit((cleared + 0.5) / (n + 1))
    points = np.flatnonzero(below + above > 0)
    gaps = np.flatnonzero(follows & (below > 0))
    none = np.zeros(len(gaps))
    by_study = np.argsort(np.r_[points, gaps], kind="stable")
    columns = np.vstack([fixed[points], fixed[gaps] - fixed[gaps - 1]])[by_study]
    return Counts(
        studies[tables][np.r_[points, gaps]][by_study],
        columns,
        columns,
        np.r_[below[points], none][by_study],
        np.r_[above[points], none][by_study],
        np.r_[np.zeros(len(points)), below[gaps]][by_study],
        np.r_[guesses[points], guesses[gaps] - guesses[gaps - 1]][by_study],
    )


def explained_within_studies(counts: Counts) -> float:
    """The weighted sum of squares that each study's own lines explain. More is a better fit."""
    products = counts.first_rows().products
    q = counts.random.shape[1]
    scores = products[:, :q, -1]
    inverses = np.linalg.pinv(products[:, :q, :q], 1e-10, hermitian=True)
    return float(np.einsum("ia,iab,ib->", scores, inverses, scores))
