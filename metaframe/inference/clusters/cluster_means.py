"""From dependent effects to one row per cluster."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing
from metaframe.data.clusters import ClusteredData
from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError
from metaframe.inference.clusters.words import sparse_warning

_WHAT_EACH_NEEDS = (
    "The sign tests need only that each mean is symmetric, and UnweightedT that it is normal. "
    "Methods that trust the variances, such as ExactLikelihood, also need the correlations to be "
    "right, and the means' true values to share one variance."
)


@dataclass(frozen=True, eq=False, repr=False)
class ClusterMeans(StudyData):
    """Independent studies, each of which is a cluster's mean. `origin` says how they were made."""

    origin: str = ""

    def facts(self) -> list[tuple[str, str]]:
        return [*super().facts(), ("First stage", self.origin), ("Second stage", _WHAT_EACH_NEEDS)]

    def studies_to_natural(self, values: Floats) -> Floats:
        return self.scale.to_natural(values)


def varying_moderators(data: ClusteredData) -> list[str]:
    """The terms that differ within some cluster."""
    matrix = data.design.matrix
    apart = abs(matrix - matrix[_first_rows(data)][data.study_index]).max(axis=0)
    varies = apart > 1e-12 * abs(matrix).max(axis=0)
    return [f"'{term}'" for term, at in data.design.terms.items() if varies[list(at)].any()]


def cluster_means(data: ClusteredData) -> ClusterMeans:
    """Each cluster's mean, beside the columns that are constant within every cluster."""
    if varying := varying_moderators(data):
        raise NotApplicableError(
            f"two_stage() averages each cluster, which would lose {listing(varying)}: it varies "
            "within clusters. Use Robust(), or keep the rows of one value at a time and write ~ 1."
        )
    first, (y, v) = _first_rows(data), data.study_effects()
    table: dict[str, Any] = {"study": data.labels, "estimate": y, "std_error": np.sqrt(v)}
    table["n_effects"] = data.sizes
    for header, column in data.frame.items():
        leading = column.iloc[first].reset_index(drop=True)
        constant = column.equals(leading[data.study_index].reset_index(drop=True))
        # A moderator keeps its own column, whatever it is called.
        if constant and (header not in table or header in data.design.variables.values()):
            table[header] = leading
    one_each = data.effects.take(first)
    changed = {
        "formula": f"effect(estimate, se=std_error) ~ {data.design.right}",
        "measure": "effect",
        "scale": data.scale,
        "labels": data.labels,
        "n_given": data.n_given,
        "source": pd.DataFrame(table),
        "rows": np.arange(data.k),
        "warnings": (*data.warnings, *sparse_warning(data.effects)),
        "y": y,
        "v": v,
        "n": None,
        "raw": {"y": y, "se": np.sqrt(v)},
        "corrected": np.bincount(data.study_index, data.effects.corrected) > 0,
        "origin": "Each study was the inverse-variance weighted mean of the effects that share a "
        f"value of {data.levels[0].name}. Their sampling errors were taken to be "
        f"{data.sampling_errors}.",
    }
    kept = {field.name: getattr(one_each, field.name) for field in fields(one_each)}
    return ClusterMeans(**(kept | changed))


def _first_rows(data: ClusteredData) -> Ints:
    return np.unique(data.study_index, return_index=True)[1]
