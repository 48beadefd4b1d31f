"""Simulation designs for `metaframe.simulate`: each maps a generator to (model, true value)."""

from metaframe.scenarios.hansen import Hansen
from metaframe.scenarios.like import Like
from metaframe.scenarios.liu import Liu
from metaframe.scenarios.tran import Tran

__all__ = ["Hansen", "Like", "Liu", "Tran"]
