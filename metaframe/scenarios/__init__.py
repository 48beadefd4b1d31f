"""Simulation designs for `metaframe.simulate`: each maps a generator to (model, true value)."""

from metaframe.scenarios.like import Like
from metaframe.scenarios.papers import Claggett, ClaggettSparse, Hansen, Liu, Tran

__all__ = ["Claggett", "ClaggettSparse", "Hansen", "Like", "Liu", "Tran"]
