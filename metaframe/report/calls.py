"""The call by which a result was made, kept so that a report can print its script."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

Result = TypeVar("Result")
Method = TypeVar("Method", bound=Callable[..., Any])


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
        keep(result, Call(owner, name, arguments, dict(options)))
    return result


def keep(result: Result, call: Call) -> Result:
    """A result, or a model's data, with the call that made it. Data stand for their model."""
    vars(result)["_call"] = call
    return result


def kept(method: Method) -> Method:
    """Let each result of a method keep its call."""

    @wraps(method)
    def remembered(owner: Any, /, *arguments: Any, **options: Any) -> Any:
        result = method(owner, *arguments, **options)
        return remember(result, owner, method.__name__, arguments, options)

    return cast(Method, remembered)


def call_of(result: object) -> Call | None:
    """The call that made a result, if it was kept."""
    return getattr(result, "__dict__", {}).get("_call")
