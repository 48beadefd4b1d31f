"""Published data sets. Each call returns a fresh data frame."""

from metaframe.datasets.trials import bcg, nephropathy, statins

__all__ = ["bcg", "nephropathy", "statins"]
