"""Published data sets. Each call returns a fresh data frame."""

from metaframe.datasets.moderators import bcg_latitude
from metaframe.datasets.participants import periodontal
from metaframe.datasets.rare_events import catheters, vasospasm
from metaframe.datasets.trials import bcg, nephropathy, statins

__all__ = ["bcg", "bcg_latitude", "catheters", "nephropathy", "periodontal", "statins", "vasospasm"]
