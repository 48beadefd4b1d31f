"""The ``metaframe`` command."""

import argparse
import dataclasses
import json
import math
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from metaframe import datasets
from metaframe._version import __version__
from metaframe.comparison import Comparison
from metaframe.errors import MetaframeError, OptionError
from metaframe.inference.base import Inference, built_in_strategies
from metaframe.inference.fit import Fit
from metaframe.io import read_table
from metaframe.model import MetaModel
from metaframe.wording import listing, suggestion

EXAMPLES = {
    "bcg": "odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1",
    "statins": "effect(md, lower=lower, upper=upper) ~ 1",
    "nephropathy": "ratio(odds_ratio, lower=lower, upper=upper, n=n) ~ 1",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    parser = _parser()
    args = parser.parse_args(argv)
    if bool(args.example) == bool(args.file) or (args.file and not args.formula):
        parser.error("give FILE and FORMULA, or --example NAME")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            _run(args)
    except (MetaframeError, OSError) as error:
        _say(f"error: {error}")
        return 1
    return 0


def parse_strategy(text: str) -> Inference:
    """A strategy from ``name`` or ``name:option=value,option=value``."""
    name, _, listed = text.partition(":")
    known = _strategies_by_name()
    if name not in known:
        raise OptionError(
            f"There is no strategy '{name}'.{suggestion(name, known)} "
            f"Use {listing(known, 'or', most=None)}."
        )
    fields = [field.name for field in dataclasses.fields(known[name])]
    options = {}
    for option in filter(None, listed.split(",")):
        key, equals, value = option.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key not in fields:
            takes = listing(f"{field}=..." for field in fields) or "no options"
            raise OptionError(f"Cannot use '{option}' with {name}, which takes {takes}.")
        options[key] = _option_value(value.strip())
    return known[name](**options)


def _strategies_by_name() -> dict[str, type[Inference]]:
    boundary = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])"
    return {re.sub(boundary, "-", cls.__name__).lower(): cls for cls in built_in_strategies()}


def _option_value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="metaframe", description="Meta-analysis of a table.")
    parser.add_argument("file", nargs="?", metavar="FILE", help="a table with one row per study")
    parser.add_argument("formula", nargs="?", metavar="FORMULA", help="as 'effect(y, se=se) ~ 1'")
    parser.add_argument("--example", choices=EXAMPLES, help="analyse a data set that ships")
    parser.add_argument("--study", metavar="COLUMN", help="the column of study labels")
    parser.add_argument(
        "--inference",
        metavar="NAME",
        nargs="+",
        action="extend",
        help=f"{listing(_strategies_by_name(), 'or', most=None)}, with options as in "
        "exact-sign:weights=precision (default: compare those that apply)",
    )
    parser.add_argument("--level", metavar="L", type=float, default=0.95, help="default 0.95")
    parser.add_argument("--plot", metavar="OUT", help="save the forest or comparison plot")
    parser.add_argument("--format", choices=("text", "csv", "json"), default="text")
    parser.add_argument("--version", action="version", version=f"metaframe {__version__}")
    return parser


def _run(args: argparse.Namespace) -> None:
    strategies = [parse_strategy(text) for text in args.inference or ()]
    table = getattr(datasets, args.example)() if args.example else read_table(args.file)
    model = MetaModel(args.formula or EXAMPLES[args.example], table, study=args.study)
    _explain_compiling()
    result: Fit | Comparison
    if len(strategies) == 1 or (model.data.has_moderators and not strategies):
        result = model.fit(strategies[0] if strategies else None, args.level)
    else:
        result = model.compare(strategies or None, args.level)
    if args.plot:
        result.plot().savefig(args.plot, dpi=200)
    if args.format == "text":
        print(result.summary())
        return
    if isinstance(result, Fit) and not model.data.has_moderators:
        result = Comparison(model.data, result.level, (result,))
    print(_as_json(result.tidy()) if args.format == "json" else result.tidy().to_csv(index=False))


def _as_json(table: pd.DataFrame) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
        return value

    records = [
        {key: plain(value) for key, value in row.items()} for row in table.to_dict("records")
    ]
    return json.dumps(records, indent=2, allow_nan=False)


def _explain_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                _say("compiling the numerical kernels; later runs start from the cache.")

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Notice())


def _say(message: str) -> None:
    print(f"metaframe: {' '.join(message.split())}", file=sys.stderr)
