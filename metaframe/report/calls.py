"""The call by which a result was made, kept so that a report can print its script."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")


class Call(NamedTuple):
    """``owner.name(*arguments, **options)``; with no owner, a function of the package."""

    owner: object
    name: str
    arguments: tuple[object, ...]
    options: Mapping[str, object]


def remember(
    result: Result, owner: Any, name: str, arguments: tuple[object, ...], options: Mapping[str, Any]
) -> Result:
    """The result, which keeps its call if a report can hold it."""
    is_new = result is not owner and result is not getattr(owner, "whole", None)
    if is_new and hasattr(type(result), "summary"):
        vars(result)["_call"] = Call(owner, name, arguments, dict(options))
    return result


def call_of(result: object) -> Call | None:
    """The call that made a result, if it was kept."""
    return getattr(result, "__dict__", {}).get("_call")
