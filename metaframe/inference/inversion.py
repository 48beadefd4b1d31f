"""From a test to its confidence limits."""

from collections.abc import Callable

from metaframe.inference.roots import limit_from


def invert_pvalue(
    pvalue: Callable[[float], float], alpha: float, estimate: float, step: float
) -> tuple[float, float]:
    """The interval of a p-value function that falls away on both sides of the estimate."""

    def accepts(null: float) -> bool:
        return pvalue(null) > alpha

    return limit_from(accepts, estimate, -step), limit_from(accepts, estimate, step)
