"""Run the command: read, fit, write, and turn every failure into one line."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from metaframe._support.options import check_fraction
from metaframe._support.wording import listing
from metaframe.cli import flags
from metaframe.cli.analyses import analyse
from metaframe.cli.arguments import UsageError, parse_arguments
from metaframe.cli.strategies import parse_choice
from metaframe.diagnostics.comparison import Comparison
from metaframe.diagnostics.subgroups import Subgroups
from metaframe.errors import DataError, MetaframeError, MetaframeWarning, OptionError
from metaframe.io.writing import WriteError, write_file
from metaframe.report.export import check_ending, ending_of, to_csv, to_json
from metaframe.report.figures import image_bytes
from metaframe.report.saving import save_workbook
from metaframe.report.summary import Summary
from metaframe.report.text import as_text, one_line
from metaframe.workflows.warm_up import compile_kernels

_FORMAT_OF = {".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex", ".xlsx": "xlsx"}
_IMAGE_TYPES = ("png", "pdf", "svg", "eps", "ps", "tif", "tiff", "jpg", "jpeg")


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse, before any long fit, an output that cannot be written or would destroy a file."""
    taken = {_resolved(args.file): "the data"} if args.file not in (None, "-") else {}
    for tree in (args.correlation or {}).values():
        taken[_resolved(tree)] = "the tree"
    for option in ("output", "plot", "report"):
        path = getattr(args, option)
        if path is None:
            continue
        target = _resolved(path)
        if target.is_dir():
            raise WriteError(f"Cannot write '{path}': it is a folder. Give a file name.")
        if not target.parent.is_dir():
            raise WriteError(f"Cannot write '{path}': there is no folder '{Path(path).parent}'.")
        if target in taken:
            raise OptionError(f"--{option} {path} would overwrite {taken[target]}. Rename it.")
        taken[target] = f"the {option}"
    if ending_of(args.report) != ".docx":
        check_ending(args.report, "HTML report")
    if _format(args) == "xlsx" and not args.output:
        raise OptionError("--format xlsx needs a file. Give --output results.xlsx.")
    if _format(args) != _FORMAT_OF.get(ending_of(args.output)):
        check_ending(args.output, _format(args))
    if args.plot and _image_type(args.plot) not in _IMAGE_TYPES:
        endings = listing((f".{ending}" for ending in _IMAGE_TYPES), "or")
        raise OptionError(f"--plot {args.plot} must end in {endings}.")


def write_outputs(result: Any, extras: Any, args: argparse.Namespace) -> None:
    """Write the files that were asked for, then the results."""
    if args.plot:
        options = flags.given(args, flags.PLOT)
        if args.per and not (args.prevalence or flags.given(args, flags.ABSOLUTE)):
            options["per"] = args.per
        if isinstance(result, Comparison):
            _refuse_forest_options(options, args)
        write_file(args.plot, image_bytes(result.plot(**options), _image_type(args.plot)))
    if args.report:
        _write_report(result, extras, args)
    if isinstance(extras, dict):
        titled = [(f"{name}: ", extra) for name, each in extras.items() for extra in each]
    else:
        titled = [("", extra) for extra in extras]
    form, text = _format(args), ""
    if form == "xlsx":
        more = {
            f"{i} {lead}{e.summary().title}": e._exported() for i, (lead, e) in enumerate(titled, 1)
        }
        save_workbook(result._sheets() | more, args.output)
    elif form in ("csv", "json"):
        text = _one_table(result, extras, form, args)
    else:
        summaries = [(lead, each.summary()) for lead, each in [("", result), *titled]]
        text = "\n".join(_rendered(replace(s, title=lead + s.title), form) for lead, s in summaries)
        if args.output:
            write_file(args.output, text.encode())
    if not args.output:
        sys.stdout.write(text)
        sys.stdout.flush()


def _one_table(result: Any, extras: Any, form: str, args: argparse.Namespace) -> str:
    if flags.given(args, flags.EXTRAS) and not (args.report or args.findings):
        _say(f"{form.upper()} holds the main table alone. For the others, use --format xlsx.")
    if not (args.findings and args.subgroups):
        return (result.to_csv if form == "csv" else result.to_json)(args.output)
    tables = {
        name: extra.tidy()
        for name, each in extras.items()
        for extra in each
        if isinstance(extra, Subgroups)
    }
    if not tables:
        raise DataError(f"No outcome has subgroups by {args.subgroups}. Leave --subgroups out.")
    table = pd.concat(tables, names=["outcome", None]).reset_index(level=0)
    return (to_csv if form == "csv" else to_json)(table, args.output)


def _write_report(result: Any, extras: Any, args: argparse.Namespace) -> None:
    plots = args.include or []
    if not args.formula:
        # A review names its own outcomes and arms.
        result.report(args.report)
    elif args.findings:
        asked = {name: [*plots, *each] for name, each in extras.items() if plots or each}
        result.report(args.report, include=asked, **flags.given(args, ("risk_of_bias", "columns")))
    else:
        result.report(args.report, include=[*plots, *extras], **flags.given(args, flags.REPORT))


def _format(args: argparse.Namespace) -> str:
    return args.format or _FORMAT_OF.get(Path(args.output or "").suffix.lower(), "text")


def _rendered(summary: Summary, form: str) -> str:
    render = {"markdown": summary.to_markdown, "latex": summary.to_latex}.get(form)
    return render() if render else as_text(summary.title, summary.blocks) + "\n"


def _refuse_forest_options(options: dict[str, Any], args: argparse.Namespace) -> None:
    if args.report:
        options.pop("arms", None)
    if options.keys() & {"arms", "sort", "columns", "hide"}:
        raise OptionError(
            "--arms, --sort, --column and --hide are for a forest plot of the studies, and a "
            "comparison's plot shows only totals. Leave them out, or fit one strategy."
        )


def _resolved(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _image_type(path: str) -> str:
    return Path(path).suffix[1:].lower()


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
        write_outputs(*analyse(args, choices, _say), args)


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
