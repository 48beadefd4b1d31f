"""Priors on τ, the standard deviation of the true effects."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.errors import ArgumentTypeError, OptionError

_TAILS = np.array([1e-12, 1e-6, 1e-3, 0.1, 0.5])


class Prior(NamedTuple):
    """A density, with `landmarks` that span nearly all of its mass."""

    words: str
    log_density: Callable[[Floats], Floats]
    support: tuple[float, float]
    landmarks: Floats


def half_normal(scale: float) -> Prior:
    """The half-normal prior."""
    landmarks, words = scale * np.array([0.25, 9.0]), f"half-normal with scale {scale:g}"
    return Prior(words, partial(_log_half_normal, scale), (0, math.inf), landmarks)


def from_scipy(distribution: Any) -> Prior:
    """The prior that a frozen distribution of scipy.stats describes."""
    if not all(hasattr(distribution, name) for name in ("dist", "logpdf")) or not hasattr(
        distribution.dist, "logpdf"
    ):
        raise ArgumentTypeError(
            f"tau_prior={distribution!r} must be a frozen, continuous distribution of "
            "scipy.stats, such as stats.halfcauchy(scale=0.5)."
        )
    low, high = distribution.support()
    if np.ndim(low) or not 0 <= low < high:
        raise OptionError(
            f"tau_prior={call_of(distribution)} must be one valid distribution with no negative "
            "values, since τ is a standard deviation. Try stats.halfnorm(scale=0.5)."
        )
    landmarks = np.concatenate([distribution.ppf(_TAILS), distribution.isf(_TAILS)])
    words = f"scipy.stats.{call_of(distribution)}"
    return Prior(words, distribution.logpdf, (float(low), float(high)), landmarks)


def call_of(distribution: Any) -> str:
    """The call that makes a frozen distribution, whose own repr is only an address."""
    given = [*map(str, distribution.args), *(f"{k}={x}" for k, x in distribution.kwds.items())]
    return f"{distribution.dist.name}({', '.join(given)})"


def _log_half_normal(scale: float, tau: Floats) -> Floats:
    return math.log(math.sqrt(2 / math.pi) / scale) - (tau / scale) ** 2 / 2
