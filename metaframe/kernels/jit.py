"""The one way that kernels are compiled. numba is loaded only when one is first needed."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class Kernel:
    """A function that is compiled on its first call, cached on disk, and run without the GIL."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.function, self._options = function, options

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @cached_property
    def compiled(self) -> Any:
        """The dispatcher that numba makes of the function."""
        import numba

        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **self._options}
        try:
            return numba.njit(cache=True, **options)(self.function)
        except RuntimeError:
            # Neither the install folder nor the user's cache can be written: compile in memory.
            return numba.njit(**options)(self.function)

    @property
    def _numba_type_(self) -> Any:
        # What numba asks of a global that it does not know, so that kernels can call kernels.
        return self.compiled._numba_type_


def kernel(function: Function) -> Function:
    """Make a function a `Kernel`."""
    return cast(Function, Kernel(function))


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that loops over many values use SIMD."""
    return cast(Function, Kernel(function, fastmath={"reassoc", "contract", "nsz"}))
