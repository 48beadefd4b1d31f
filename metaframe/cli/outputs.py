"""Where the command's results go, and in what form."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from metaframe._support.wording import listing
from metaframe.cli import flags
from metaframe.diagnostics.comparison import Comparison
from metaframe.errors import OptionError
from metaframe.io.writing import WriteError, write_file
from metaframe.report.figures import image_bytes
from metaframe.report.text import as_text

_FORMAT_OF = {".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}
_IMAGE_TYPES = ("png", "pdf", "svg", "eps", "ps", "tif", "tiff", "jpg", "jpeg")


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse, before any long fit, an output that cannot be written or would destroy a file."""
    taken = {_resolved(args.file): "the data"} if args.file not in (None, "-") else {}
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
    if args.plot and _image_type(args.plot) not in _IMAGE_TYPES:
        endings = listing((f".{ending}" for ending in _IMAGE_TYPES), "or")
        raise OptionError(f"--plot {args.plot} must end in {endings}.")


def write_outputs(result: Any, args: argparse.Namespace) -> None:
    """Write the files that were asked for, then the results."""
    if args.plot:
        options = flags.given(args, flags.PLOT)
        if isinstance(result, Comparison):
            _refuse_forest_options(options, args)
        write_file(args.plot, image_bytes(result.plot(**options), _image_type(args.plot)))
    if args.report:
        # A review names its own outcomes and arms.
        result.report(args.report, **(flags.given(args, flags.REPORT) if args.formula else {}))
    form = args.format or _FORMAT_OF.get(Path(args.output or "").suffix.lower(), "text")
    if form in ("csv", "json"):
        text = (result.to_csv if form == "csv" else result.to_json)(args.output)
    else:
        summary = result.summary()
        render = {"markdown": summary.to_markdown, "latex": summary.to_latex}.get(form)
        text = render() if render else as_text(summary.title, summary.blocks) + "\n"
        if args.output:
            write_file(args.output, text.encode())
    if not args.output:
        sys.stdout.write(text)
        sys.stdout.flush()


def _refuse_forest_options(options: dict[str, Any], args: argparse.Namespace) -> None:
    if args.report:
        options.pop("arms", None)
    if options.keys() & {"arms", "sort", "columns", "hide"}:
        raise OptionError(
            "--arms, --sort, --column and --hide are for a forest plot of the studies, and a "
            "comparison's plot shows only totals. Give --inference one strategy."
        )


def _resolved(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _image_type(path: str) -> str:
    return Path(path).suffix[1:].lower()
