"""numba's side of a kernel: its options, a cache that cannot go stale, and a notice."""

import ast
import hashlib
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.extending import typeof_impl

from metaframe._support.parallel import someone_is_watching

_SECONDS_BEFORE_NOTICE = 2.0
_KERNELS = Path(__file__).parent


def in_memory(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The function, ready to be compiled on its first call."""
    return numba.njit(nogil=True, error_model="numpy", **options)(function)


def on_disk(function: Any, options: dict[str, Any]) -> Any:
    """As `in_memory`, but the code is kept for later runs, if there is anywhere to keep it."""
    # numba's cache watches only a kernel's own file, and not those of the kernels that it calls.
    # It files the code under the function's name, so the name is made to depend on them all.
    stamped = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    try:
        stamp = _sources_hash(Path(function.__code__.co_filename))
        stamped.__qualname__ = f"{function.__qualname__}_{stamp[:12]}"
        return in_memory(stamped, options | {"cache": True})
    except (OSError, RuntimeError):
        return in_memory(function, options)


@cache
def let_kernels_call(kernel_class: type) -> None:
    """Tell numba that one of these objects stands for its ``inner`` dispatcher."""
    typeof_impl.register(kernel_class)(lambda kernel, context: numba.typeof(kernel.inner))


@cache
def _sources_hash(source: Path) -> str:
    """The hash of a file and of every file of kernels that it imports, however indirectly."""
    found, waiting = {Path(__file__): None}, [source]
    while waiting:
        if (path := waiting.pop()) not in found:
            found[path] = None
            waiting += _imported_kernels(path)
    return hashlib.sha256(b"".join(path.read_bytes() for path in found)).hexdigest()


@cache
def _imported_kernels(source: Path) -> list[Path]:
    found = []
    for node in ast.parse(source.read_bytes()).body:
        if isinstance(node, ast.ImportFrom):
            base = source.parents[node.level - 1] if node.level else _KERNELS.parents[1]
            module = base.joinpath(*(node.module or "").split("."))
            found += [module, *(module / alias.name for alias in node.names)]
    files = (path.with_suffix(".py") for path in found if path.is_relative_to(_KERNELS))
    return [path for path in files if path.is_file()]


class _Notice(event.Listener):
    """Says once why nothing is happening. numba compiles one function at a time, under a lock."""

    def __init__(self) -> None:
        self._depth, self._spent, self._started = 0, 0.0, 0.0
        self._timer: threading.Timer | None = None
        self._said = False

    def on_start(self, compilation: Any) -> None:
        self._depth += 1
        module = compilation.data["dispatcher"].py_func.__module__
        ours = str(module).startswith("metaframe.")
        if self._depth == 1 and ours and not self._said and someone_is_watching():
            self._started = time.monotonic()
            self._timer = threading.Timer(_SECONDS_BEFORE_NOTICE - self._spent, self._say)
            self._timer.start()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0 and self._timer is not None:
            self._timer.cancel()
            self._timer, self._spent = None, self._spent + time.monotonic() - self._started

    def _say(self) -> None:
        self._said = True
        print("metaframe: compiling this method; later runs start from the cache.", file=sys.stderr)


event.register("numba:compile", _Notice())
