"""Each study's own confidence distribution, and data sets like the observed one for tuning."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.data.studies import StudyData
from metaframe.kernels.ordered.draws import fill_normals, fill_risks, fill_uniforms

ASSUMED_SIZE = 100
# Every batch of work has a random stream for each of these uses.
_DRAWS, _TUNING_DRAWS, _TUNING_DATA, _USES = 0, 2, 4, 5


class Studies(ABC):
    """The studies in the order of their estimates, so that the order of the rows cannot matter.

    Attributes
    ----------
    order : numpy.ndarray
        Each study's position in the data.
    y, se : numpy.ndarray
        Among equal estimates the more precise study comes first.
    sigma : float
        The typical standard deviation of one participant's contribution.
    origin : float
        Draws and truths are measured from here, to keep their digits.
    truths : numpy.ndarray
        The true effects behind the data sets of `rehearse`.
    shrinkage : float
        How far those were moved from the estimates towards their mean, from 0 to 1.
    """

    origin: float
    truths: Floats
    shrinkage = 0.0

    def __init__(self, data: StudyData, seed: int) -> None:
        sizes = np.full(data.k, ASSUMED_SIZE) if data.n is None else data.n
        self.order = np.lexsort((*data.raw.values(), data.v, data.y))
        self.y, self.se = data.y[self.order], np.sqrt(data.v[self.order])
        self.sigma = math.sqrt(np.mean(self.se**2 * sizes[self.order]))
        self.k, self._seed = data.k, int(seed)

    @abstractmethod
    def draw(self, batch: int, draws: int) -> Floats:
        """Draws from the confidence distributions, a row per study."""

    @abstractmethod
    def rehearse(self, batch: int, data_sets: int, draws: int) -> tuple[Floats, Ints, Floats]:
        """New data sets and their draws: ``pool[rows[b, i]] + shifts[b, i]`` for study i of b."""


class NormalStudies(Studies):
    """Normal confidence distributions, rehearsed round estimates shrunk to their mean."""

    def __init__(self, data: StudyData, seed: int) -> None:
        super().__init__(data, seed)
        self.origin = float(self.y[self.k // 2])
        self._centred = self.y - self.origin
        within = np.mean(self.se**2)
        explained = within * (self.sigma / math.sqrt(within)) ** 0.1
        total = self._centred.var(ddof=1) if self.k > 1 else 0.0
        self.shrinkage = shrinkage = 1.0 if total <= explained else float(explained / total)
        self.truths = shrinkage * self._centred.mean() + (1 - shrinkage) * self._centred

    def draw(self, batch: int, draws: int) -> Floats:
        return self._centred[:, None] + self._errors(batch * _USES + _DRAWS, draws)

    def rehearse(self, batch: int, data_sets: int, draws: int) -> tuple[Floats, Ints, Floats]:
        estimates = self.truths + self._errors(batch * _USES + _TUNING_DATA, data_sets).T
        rows = np.tile(np.arange(self.k), (data_sets, 1))
        pool = self._errors(batch * _USES + _TUNING_DRAWS, draws)
        return pool, rows, np.ascontiguousarray(estimates)

    def _errors(self, stream: int, columns: int) -> Floats:
        """Normal errors in mirrored pairs, which cancel much of the Monte Carlo error."""
        half = np.empty((self.k, (columns + 1) // 2))
        fill_normals(self._seed, stream, half.reshape(-1))
        half *= self.se[:, None]
        return np.hstack([half, -half[:, : columns // 2]])


class BinomialStudies(Studies):
    """Differences of two risks, each from its arm's binomial confidence distribution."""

    def __init__(self, data: StudyData, seed: int) -> None:
        super().__init__(data, seed)
        self._events = np.array([data.raw["e1"], data.raw["e0"]], dtype=float)[:, self.order]
        self._sizes = np.array([data.raw["n1"], data.raw["n0"]], dtype=float)[:, self.order]
        # An arm with no events must still be able to have some when it is rehearsed.
        self._risks = (self._events + 0.5) / (self._sizes + 1)
        self.origin, self.truths = 0.0, self._risks[0] - self._risks[1]

    def draw(self, batch: int, draws: int) -> Floats:
        return self._differences(batch * _USES + _DRAWS, self._events, self._sizes, draws)

    def rehearse(self, batch: int, data_sets: int, draws: int) -> tuple[Floats, Ints, Floats]:
        treated, control = self._new_events(batch * _USES + _TUNING_DATA, data_sets)
        every = np.array([np.repeat(np.arange(self.k), data_sets), treated, control], dtype=float)
        # Sparse counts repeat, and each distinct table needs its draws only once.
        tables, rows = np.unique(every, axis=1, return_inverse=True)
        sizes = self._sizes[:, tables[0].astype(int)]
        pool = self._differences(batch * _USES + _TUNING_DRAWS, tables[1:], sizes, draws)
        rows = np.ascontiguousarray(rows.reshape(self.k, data_sets).T)
        return pool, rows, np.zeros(rows.shape)

    def _differences(self, stream: int, events: Floats, sizes: Floats, draws: int) -> Floats:

        risks = np.empty((2, events.shape[1], draws))
        for arm in (0, 1):
            fill_risks(self._seed, stream + arm, events[arm].copy(), sizes[arm].copy(), risks[arm])
        return risks[0] - risks[1]

    def _new_events(self, stream: int, data_sets: int) -> Floats:
        """Binomial counts by inversion, in mirrored pairs: a row per arm, study after study."""
        half = np.empty((2 * self.k, data_sets // 2))
        fill_uniforms(self._seed, stream, half.reshape(-1))
        uniforms = np.hstack([half, 1 - half])
        events = [
            counts[cumulative.searchsorted(row)]
            for (counts, cumulative), row in zip(self._count_tables, uniforms, strict=True)
        ]
        return np.reshape(events, (2, -1))

    @cached_property
    def _count_tables(self) -> list[tuple[Floats, Floats]]:
        """Each arm's likely counts, thinned if there are thousands, and all but the last's CDF."""
        tables = []
        for size, risk in zip(self._sizes.ravel(), self._risks.ravel(), strict=True):
            reach = 8 * math.sqrt(size * risk * (1 - risk)) + 8
            ends = max(size * risk - reach, 0), min(size * risk + reach, size)
            counts = np.unique(np.linspace(*ends, 2_000).round())
            tables.append((counts, special.betainc(size - counts[:-1], counts[:-1] + 1, 1 - risk)))
        return tables
