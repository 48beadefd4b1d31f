"""Published data sets. Each call returns a fresh data frame."""

from metaframe.datasets.published import (
    bcg,
    bcg_latitude,
    catheters,
    nephropathy,
    periodontal,
    statins,
    vasospasm,
)

__all__ = ["bcg", "bcg_latitude", "catheters", "nephropathy", "periodontal", "statins", "vasospasm"]
