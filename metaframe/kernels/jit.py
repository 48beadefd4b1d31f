"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install folder nor the user's cache can be written: compile in memory.
        return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk where possible, and release the GIL."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that loops over many values use SIMD."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})
