"""numba's side of a kernel: its options, a cache that cannot go stale or fail, and a notice."""

import contextlib
import hashlib
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, codegen, compiler, event

from metaframe._support.parallel import someone_is_watching

_SECONDS_BEFORE_NOTICE = 2.0
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_KERNELS = Path(__file__).parent


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The function, ready to be compiled or loaded on its first call."""
    made = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    # Where neither the install folder nor the user's cache can be written, compile in memory.
    with contextlib.suppress(RuntimeError, OSError):
        made._cache = _Cache(function)
    return made


def inner_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The function for other kernels to call, which optimise it as part of themselves."""
    inner = {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
    return numba.njit(**inner, **_OPTIONS, **options)(function)


class _InnerLibrary(codegen.JITCodeLibrary):
    """numba would optimise a kernel again at each level of the calls that reach it."""

    def _optimize_final_module(self) -> None:
        pass


class _InnerCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


class _Cache(caching.FunctionCache):
    """numba's cache looks only at a kernel's own file, and lets a damaged entry stop every run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        index = self._cache_file
        index._source_stamp = index._source_stamp, _sources_hash(_KERNELS)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:
            # The index is written first, and must not point at an older version's code.
            with contextlib.suppress(OSError):
                Path(self._cache_file._index_path).unlink()


@cache
def _sources_hash(folder: Path) -> str:
    sources = sorted(folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Notice(event.Listener):
    """Says once why nothing is happening. numba compiles one function at a time, under a lock."""

    def __init__(self) -> None:
        self._depth, self._spent, self._started = 0, 0.0, 0.0
        self._timer: threading.Timer | None = None
        self._said = False

    def on_start(self, compilation: Any) -> None:
        self._depth += 1
        ours = compilation.data["dispatcher"].py_func.__module__ or ""
        if self._depth > 1 or self._said or not ours.startswith("metaframe."):
            return
        if someone_is_watching():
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
