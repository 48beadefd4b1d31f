"""The one way that kernels are declared. numba is loaded only when one has to be compiled."""

import contextlib
import gc
import pickle
from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# About a third of a second of Python, which is less than it takes to load numba.
_UNCOMPILED_STEPS = 1_000_000


class Kernel:
    """A function that is compiled when it is needed, cached on disk, and run without the GIL.

    Given `steps`, it runs as plain Python until the work done and asked for is worth compiling.
    """

    always_compile = False

    def __init__(
        self, function: Any, steps: Callable[..., float] | None = None, **options: Any
    ) -> None:
        update_wrapper(self, function)
        self.function, self._steps, self._options = function, steps, options
        self._spent = 0.0

    def __call__(self, *arguments: Any) -> Any:
        """Run the function, compiled or not."""
        if self._steps is not None:
            if not self.worth_compiling(self._steps(*arguments)):
                # Python raises where compiled code goes on with an infinity or NaN.
                with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
                    return _as_python(self.plain(*arguments))
            self._steps = None
        try:
            return self._run(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # No kernel raises these. The cache does, if it is damaged or the disk is full.
            self._run = self.inner  # type: ignore[method-assign]
            return self.inner(*arguments)
        except SystemError as error:
            # That is how numba reports Ctrl-C while it hands an array back.
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, KeyboardInterrupt):
                cause = cause.__cause__ or cause.__context__
            raise cause or error from None

    def _run(self, *arguments: Any) -> Any:
        # The first call compiles, which makes objects so fast that collecting them takes a tenth of
        # the time. Later calls go straight to the dispatcher.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return self.compiled(*arguments)
        finally:
            self._run = self.compiled  # type: ignore[method-assign]
            if collecting:
                gc.enable()

    def worth_compiling(self, steps: float) -> bool:
        """Add some work to the tally, and say whether the total has earned a compilation."""
        self._spent += steps
        return Kernel.always_compile or self._spent > _UNCOMPILED_STEPS

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @cached_property
    def compiled(self) -> Any:
        """The dispatcher that numba makes of the function."""
        from metaframe.kernels import compiling

        compiling.let_kernels_call(Kernel)
        return compiling.on_disk(self.function, self._options)

    @cached_property
    def inner(self) -> Any:
        """The dispatcher that other kernels call. Its code is cached as part of theirs."""
        from metaframe.kernels import compiling

        return compiling.in_memory(self.function, self._options)

    @cached_property
    def plain(self) -> Callable[..., Any]:
        """The function as Python, with the kernels that it calls as Python too."""
        names = dict(self.function.__globals__)
        for name in self.function.__code__.co_names:
            if isinstance(names.get(name), Kernel):
                names[name] = names[name].plain
        return FunctionType(self.function.__code__, names)


def kernel(function: Function) -> Function:
    """Make a function a `Kernel` that is compiled on its first call."""
    return cast(Function, Kernel(function))


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, so that loops over many values use SIMD."""
    return cast(Function, Kernel(function, fastmath={"reassoc", "contract", "nsz"}))


def deferred_kernel(steps: Callable[..., float]) -> Callable[[Function], Function]:
    """As `kernel`, but small jobs run uncompiled. `steps` estimates a call's inner-loop passes.

    The function must give the same bits either way, and may write only to scratch and output.
    """

    def declare(function: Function) -> Function:
        return cast(Function, Kernel(function, steps))

    return declare


def uncompiled(function: Function) -> Function:
    """A kernel as plain Python, for arguments that numba cannot take."""
    return cast(Function, cast(Kernel, function).plain)


def worth_compiling(function: Callable[..., Any], steps: float) -> bool:
    """`Kernel.worth_compiling`, for a caller that has its own way to run a kernel uncompiled."""
    return cast(Kernel, function).worth_compiling(steps)


def _as_python(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_as_python, result))
    return result.item() if isinstance(result, np.generic) else result
