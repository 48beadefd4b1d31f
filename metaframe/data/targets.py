"""The quantities that a model estimates."""

from dataclasses import dataclass

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.design import Design
from metaframe.data.scales import IDENTITY, Scale


@dataclass(frozen=True, eq=False)
class Target:
    """One quantity that a model estimates, such as a coefficient or one outcome's mean effect.

    Attributes
    ----------
    name : str
        What ``fit[name]`` takes.
    contrast : numpy.ndarray
        Its weight on each of the model's coefficients.
    scale : Scale
        How it is reported, and its value of no effect.
    label : str
        Its measure in words, such as ``"odds ratio"``.
    is_effect : bool
        Whether it is a mean about which the studies' true effects vary. A slope is not.
    """

    name: str
    contrast: Floats
    scale: Scale
    label: str
    is_effect: bool = True

    @property
    def null(self) -> float | None:
        """No effect, on the natural scale; None where there is no such value."""
        return self.scale.null

    @property
    def position(self) -> int | None:
        """Which coefficient it is; None if it combines several."""
        (used,) = np.nonzero(self.contrast)
        return int(used[0]) if len(used) == 1 and self.contrast[used[0]] == 1 else None


def coefficient_targets(design: Design) -> tuple[Target, ...]:
    """Each coefficient of a meta-regression, on the analysis scale."""
    return tuple(
        Target(name, contrast, IDENTITY, f"coefficient of {name}", is_effect=False)
        for name, contrast in zip(design.columns, np.eye(len(design.columns)), strict=True)
    )
