"""Strategies as they are written on the command line."""

import dataclasses
import re
from typing import Any

from metaframe._support.wording import listing, suggestion
from metaframe.core.strategy import Inference, built_in_strategies
from metaframe.errors import OptionError

RECOMMENDED = "recommended"
# None stands for the recommended strategy, which is known only with the data.
Choice = Inference | None


def strategies_by_name() -> dict[str, type[Inference]]:
    """Every built-in strategy under its kebab-case name."""
    boundary = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])"
    return {re.sub(boundary, "-", cls.__name__).lower(): cls for cls in built_in_strategies()}


def parse_choice(text: str) -> Choice:
    """A strategy, or None for the recommended one."""
    return None if text.strip().lower() == RECOMMENDED else parse_strategy(text)


def parse_strategy(text: str) -> Inference:
    """A strategy from ``name``, ``name:option=value,...``, or a call as summaries print it."""
    call = re.fullmatch(r"\s*([\w-]+)\((.*)\)\s*", text, re.DOTALL)
    name, listed = call.groups() if call else text.partition(":")[::2]
    strategy = _find(name)
    fields = [field.name for field in dataclasses.fields(strategy)]
    options = {}
    for position, option in enumerate(filter(None, _split_options(listed, text))):
        key, equals, value = option.partition("=")
        if call and position < len(fields) and (not equals or "(" in key):
            key, equals, value = fields[position], "=", option
        key = key.strip().replace("-", "_")
        if not equals or key not in fields:
            takes = listing(f"{field}=..." for field in fields) or "no options"
            raise OptionError(f"Cannot use '{option}' with {name}, which takes {takes}.")
        if key in options:
            raise OptionError(f"'{text}' gives {key} twice. Keep one.")
        value = value.strip().strip("'\"")
        options[key] = parse_strategy(value) if key == "inference" else _option_value(value)
    return strategy(**options)


def _split_options(listed: str, text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    options, depth = [""], 0
    for char in listed:
        depth += (char == "(") - (char == ")")
        if char == "," and depth == 0:
            options.append("")
        else:
            options[-1] += char
    if depth or text.count("inference") + text.count("(") > 10:
        raise OptionError(f"Cannot read the strategy '{text[:80]}'. Check its brackets.")
    return [option.strip() for option in options]


def _find(name: str) -> type[Inference]:
    # Summaries and errors say HartungKnapp(), so that spelling works too.
    wanted = re.sub(r"[-_ ()]", "", name).lower()
    known = strategies_by_name()
    for strategy in known.values():
        if strategy.__name__.lower() == wanted:
            return strategy
    raise OptionError(
        f"There is no strategy '{name}'.{suggestion(name, [RECOMMENDED, *known])} "
        f"Use {listing([RECOMMENDED, *known], 'or', most=None)}."
    )


def _option_value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
