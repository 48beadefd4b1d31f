"""numba's side of a kernel: its options, a cache that cannot go stale or fail, and a notice.

The cache, the quicker compiler for inner kernels and the notice use hooks that numba does not
promise to keep. Each is tried, and left out if it has gone or changed: kernels are then compiled
in memory, which costs time and changes no result. numba's public cache is no fallback, since it
would keep a kernel's old code after a change to one that it calls from another file.
"""

import ast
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

from metaframe._support.parallel import someone_is_watching

_SECONDS_BEFORE_NOTICE = 2.0
_KERNELS = Path(__file__).parent


def dispatcher(function: Callable[..., Any], options: dict[str, Any], hooks: bool = True) -> Any:
    """The function, ready to be compiled or loaded on its first call."""
    private = {"no_cfunc_wrapper": True} if hooks else {}
    made = numba.njit(nogil=True, error_model="numpy", **private, **options)(function)
    if hooks:
        # This also fails where neither the install folder nor the user's cache can be written.
        with contextlib.suppress(Exception):
            made._cache = _safe_cache()(function)
    return made


def inner_dispatcher(function: Callable[..., Any], options: dict[str, Any], hooks: bool) -> Any:
    """The function for other kernels to call, which optimise it as part of themselves."""
    private: dict[str, Any] = {}
    if hooks:
        with contextlib.suppress(Exception):
            private = {"pipeline_class": _inner_compiler()}
            private |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **private, **options)(function)


@cache
def _inner_compiler() -> type:
    from numba.core import codegen, compiler

    class InnerLibrary(codegen.JITCodeLibrary):
        """numba would optimise a kernel again at each level of the calls that reach it."""

        def _optimize_final_module(self) -> None:
            pass

    class InnerCompiler(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = InnerLibrary(self.state.targetctx.codegen(), function.__name__)
            return super().compile_extra(function)

    return InnerCompiler


@cache
def _safe_cache() -> type:
    from numba.core import caching

    class Cache(caching.FunctionCache):
        """numba's looks only at a kernel's own file, and lets a damaged entry stop every run."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            if not hasattr(self._cache_file, "_source_stamp"):
                raise RuntimeError("This numba would not notice that a kernel has changed.")
            self._cache_file._source_stamp = _sources_hash(Path(function.__code__.co_filename))

        def load_overload(self, *arguments: Any) -> Any:
            try:
                return super().load_overload(*arguments)
            except Exception:
                with contextlib.suppress(Exception):
                    self.flush()
                return None

        def save_overload(self, *arguments: Any) -> None:
            try:
                super().save_overload(*arguments)
            except Exception:
                # The index is written first, and must not point at an older version's code.
                with contextlib.suppress(Exception):
                    Path(self._cache_file._index_path).unlink()

    return Cache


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


class _Notice:
    """Says once why nothing is happening. numba compiles one function at a time, under a lock."""

    def __init__(self) -> None:
        self._depth, self._spent, self._started = 0, 0.0, 0.0
        self._timer: threading.Timer | None = None
        self._said = False

    def on_start(self, compilation: Any) -> None:
        self._depth += 1
        try:
            ours = compilation.data["dispatcher"].py_func.__module__.startswith("metaframe.")
        except (AttributeError, KeyError, TypeError):
            return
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


with contextlib.suppress(Exception):
    from numba.core import event

    event.register("numba:compile", type("Notice", (_Notice, event.Listener), {})())
