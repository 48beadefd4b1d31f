"""The quantities that a model estimates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.design import Design
from metaframe.data.scales import IDENTITY, LOG, Scale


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
    group : str
        Where the variance of the true effects differs by group, such as by outcome: whose applies.
    """

    name: str
    contrast: Floats
    scale: Scale
    label: str
    is_effect: bool = True
    group: str = field(default="", kw_only=True)

    @property
    def key(self) -> tuple[object, ...]:
        """What decides its test, whatever its name."""
        return self.contrast.tobytes(), self.label, self.is_effect, self.group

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


def combination(name: str, weights: Sequence[float], targets: Sequence[Target]) -> Target:
    """A weighted sum of targets on the analysis scale, so of log ratios it is a log ratio."""
    contrast = np.array(weights) @ np.array([target.contrast for target in targets])
    scale, label = targets[0].scale, targets[0].label
    is_mixed = any(target.scale != scale or target.label != label for target in targets)
    if is_mixed or label.startswith("coefficient of "):
        return Target(name, contrast, IDENTITY, "combination of coefficients", is_effect=False)
    total = math.fsum(weights)
    if math.isclose(total, 1) and all(target.is_effect for target in targets):
        groups = {target.group for target in targets}
        return Target(name, contrast, scale, label, group=groups.pop() if len(groups) == 1 else "")
    if scale.name == "log":
        return Target(name, contrast, LOG, f"relative {label}", is_effect=False)
    if scale.name == "logit":
        return Target(name, contrast, LOG, "odds ratio", is_effect=False)
    units = "" if scale.name == "identity" else f" on the {scale.name} scale"
    return Target(name, contrast, IDENTITY, f"difference in {label}{units}", is_effect=False)
