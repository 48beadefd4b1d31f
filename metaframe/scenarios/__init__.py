"""Simulation designs for `metaframe.simulate`: each maps a generator to (model, true value)."""

from metaframe.scenarios.claggett import Claggett, ClaggettSparse
from metaframe.scenarios.hansen import Hansen
from metaframe.scenarios.like import Like
from metaframe.scenarios.liu import Liu
from metaframe.scenarios.tran import Tran

__all__ = ["Claggett", "ClaggettSparse", "Hansen", "Like", "Liu", "Tran"]
