"""Documented module paths that still import, though their contents live elsewhere."""

import sys

_MOVED = {
    "metaframe.inference.weighted.meta_regression": "metaframe.inference.moderators",
    "metaframe.inference.weighted.heterogeneity": "metaframe.inference.heterogeneity",
}


def keep_old_paths() -> None:
    """Register each moved module, which is already imported, under its old name too."""
    for old, new in _MOVED.items():
        parent, _, name = old.rpartition(".")
        sys.modules[old] = sys.modules[new]
        setattr(sys.modules[parent], name, sys.modules[new])
