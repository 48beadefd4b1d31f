"""Run the command: read, fit, write, and turn every failure into one line."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from metaframe._support.options import check_fraction
from metaframe.cli.analyses import analyse
from metaframe.cli.arguments import UsageError, parse_arguments
from metaframe.cli.outputs import check_outputs, write_outputs
from metaframe.cli.strategies import parse_choice
from metaframe.errors import MetaframeError, MetaframeWarning
from metaframe.report.text import one_line
from metaframe.simulation.warm_up import compile_kernels


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has a code page without τ, or most authors' names.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", MetaframeWarning)
            warnings.showwarning = _WarningPrinter()
            _run(parse_arguments(argv))
    except UsageError as error:
        return _fail(str(error), 2)
    except KeyboardInterrupt:
        return _fail("interrupted.", 130)
    except BrokenPipeError:
        _discard_output()
        return 141
    except MetaframeError as error:
        return _fail(str(error))
    except OSError as error:
        _discard_output()
        return _fail(str(error))
    except MemoryError:
        return _fail("there is not enough memory for this analysis.")
    except Exception as error:
        if os.environ.get("METAFRAME_TRACEBACK"):
            raise
        return _fail(
            f"unexpected {type(error).__name__}: {error}. This is a fault in metaframe; set "
            "METAFRAME_TRACEBACK=1 for the details to report."
        )
    return 0


def _run(args: argparse.Namespace) -> None:
    choices = [parse_choice(text) for text in args.inference]
    if args.level is not None:
        check_fraction("level", args.level)
    check_outputs(args)
    if args.compile:
        _say(f"{compile_kernels():,} kernels are compiled.")
    if args.file or args.example:
        write_outputs(analyse(args, choices, _say), args)


class _WarningPrinter:
    """Prints each warning once, on one line."""

    def __init__(self) -> None:
        self.seen: set[str] = set()

    def __call__(self, message: Any, *_: Any, **__: Any) -> None:
        # matplotlib warns of each letter by itself.
        if str(message).startswith("Glyph "):
            message = (
                "Some letters are missing from the plots' font. Set font.family in a matplotlibrc "
                "file to a font that has them."
            )
        if str(message) not in self.seen:
            self.seen.add(str(message))
            _say(f"warning: {message}")


def _discard_output() -> None:
    """Stop Python from trying a closed pipe or a full disk again at exit, with a traceback."""
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _fail(message: str, status: int = 1) -> int:
    _say(f"error: {message}")
    return status


def _say(message: str) -> None:
    print(f"metaframe: {one_line(message)}", file=sys.stderr)
