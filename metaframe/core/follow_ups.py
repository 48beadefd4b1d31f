"""How a function that is written once, in a higher layer, becomes a method of every fit.

`follow_ups.pyi` names those functions for editors and type checkers, so no import runs upward.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from metaframe.report.calls import remember

Function = TypeVar("Function", bound=Callable[..., Any])


class FollowUps:
    """The methods that `follow_up` attaches."""


def follow_up(function: Function) -> Function:
    """Make a function of a fit a method of every fit."""

    @wraps(function)
    def remembered(fit: Any, /, *arguments: Any, **options: Any) -> Any:
        result = function(fit, *arguments, **options)
        return remember(result, fit, function.__name__, arguments, options)

    setattr(FollowUps, function.__name__, remembered)
    return function


def follow_up_property(function: Function) -> Function:
    """Make a function of a fit a property of every fit."""
    setattr(FollowUps, function.__name__, property(function))
    return function
