"""The errors and warnings that metaframe raises."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NOT_THE_USERS = frozenset(("metaframe", "contextlib", "dataclasses", "functools"))
_silent: ContextVar[bool] = ContextVar("silent", default=False)


class MetaframeError(Exception):
    """Base class of every error that metaframe raises."""


class FormulaError(MetaframeError, ValueError):
    """The formula cannot be read, or names something that is not there."""


class DataError(MetaframeError, ValueError):
    """The data cannot be analysed as they stand."""


class OptionError(MetaframeError, ValueError):
    """An option has a value that is not allowed."""


class ArgumentTypeError(MetaframeError, TypeError):
    """An argument is the wrong kind of object."""


class NotApplicableError(MetaframeError, ValueError):
    """The strategy or operation does not apply to this model or fit."""


class NotAvailableError(NotApplicableError, AttributeError):
    """The fit does not have this member, so that ``hasattr`` is False."""


class MetaframeWarning(UserWarning):
    """Base class of every warning that metaframe gives."""


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back this thread's warnings, for a caller that reports ``fit.warnings`` itself."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(messages: Iterable[str]) -> None:
    """Give each message as a warning that points at the user's own line."""
    if _silent.get():
        return
    for message in dict.fromkeys(messages):
        frame, depth = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, MetaframeWarning, stacklevel=depth)
