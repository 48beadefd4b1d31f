"""A recommended strategy, with its reason."""

from typing import NamedTuple

from metaframe.inference.base import Inference


class Advice(NamedTuple):
    """A strategy for a design, and one sentence on why. Neither may depend on the effects."""

    strategy: Inference
    reason: str
