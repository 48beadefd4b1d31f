"""Strategies as they are written on the command line."""

import dataclasses
import re
from typing import Any

from metaframe._support.wording import listing, suggestion
from metaframe.errors import OptionError
from metaframe.inference.base import Inference, built_in_strategies


def strategies_by_name() -> dict[str, type[Inference]]:
    """Every built-in strategy under its kebab-case name."""
    boundary = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])"
    return {re.sub(boundary, "-", cls.__name__).lower(): cls for cls in built_in_strategies()}


def parse_strategy(text: str) -> Inference:
    """A strategy from ``name`` or ``name:option=value,option=value``."""
    name, _, listed = text.partition(":")
    strategy = _find(name)
    fields = [field.name for field in dataclasses.fields(strategy)]
    options = {}
    for option in filter(None, listed.split(",")):
        key, equals, value = option.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key not in fields:
            takes = listing(f"{field}=..." for field in fields) or "no options"
            raise OptionError(f"Cannot use '{option}' with {name}, which takes {takes}.")
        if key in options:
            raise OptionError(f"'{text}' gives {key} twice. Keep one.")
        options[key] = _option_value(value.strip().strip("'\""))
    return strategy(**options)


def _find(name: str) -> type[Inference]:
    # Summaries and errors say HartungKnapp(), so that spelling works too.
    wanted = re.sub(r"[-_ ()]", "", name).lower()
    known = strategies_by_name()
    for strategy in known.values():
        if strategy.__name__.lower() == wanted:
            return strategy
    raise OptionError(
        f"There is no strategy '{name}'.{suggestion(name, known)} "
        f"Use {listing(known, 'or', most=None)}."
    )


def _option_value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
