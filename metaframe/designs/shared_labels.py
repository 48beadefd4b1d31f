"""Rows of estimates under one label, taken as several effects from one study."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from metaframe.core.fit import Fit
from metaframe.core.strategy import Inference, run
from metaframe.data.base import ModelData
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.levels import Level


def has_shared_labels(data: ModelData) -> bool:
    """Whether some study has several rows, though the formula has no random term for it."""
    return data.n_studies < data.k


def clustered_by_label(data: ModelData) -> ModelData:
    """The data that ``+ (1 | study)`` would give. Those of any other design stay as they are."""
    if data.as_studies is None:
        return data
    numbers = data.study_numbers
    firsts = np.unique(numbers, return_index=True)[1]
    labels = tuple(data.labels[i] for i in firsts)
    clustered = ClusteredData.of(data.as_studies, labels, (Level("study", numbers),))
    return replace(clustered, filters=data.filters)


@dataclass(frozen=True)
class _ByLabel(Inference[Fit]):
    """A strategy for dependent effects, with the rows of each label as a cluster."""

    inference: Inference

    follows_routes: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return self.inference.label

    def obstacle(self, data: ModelData) -> str | None:
        return self.inference.obstacle(clustered_by_label(data))

    def fit(self, data: ModelData, level: float) -> Fit:
        return run(self.inference, clustered_by_label(data), level)

    def methods_phrase(self, data: ModelData) -> str:
        return self.inference.methods_phrase(clustered_by_label(data))


def by_label(inference: Inference) -> Inference:
    """The strategy, for data in which it has to find the clusters by their labels."""
    return _ByLabel(inference)
