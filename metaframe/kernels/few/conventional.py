"""The conventional estimates of τ² for many sets of residuals."""

from metaframe._support.types import Floats
from metaframe.kernels.jit import kernel
from metaframe.kernels.weighted.tau2 import estimate


@kernel
def estimate_each(
    residuals: Floats, v: Floats, design: Floats, estimator: int, work: Floats, out: Floats
) -> None:
    """Each row's estimate of τ²."""
    for draw in range(len(residuals)):
        out[draw] = estimate(residuals[draw], v, design, estimator, work)
