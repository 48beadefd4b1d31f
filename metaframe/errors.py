"""The errors and warnings that metaframe raises."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, Self, TypeVar, cast

Check = TypeVar("Check", bound=Callable[..., list[str]])

UNCODED = "other"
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


class UnknownTargetError(OptionError, KeyError):
    """A fit was asked for a target that its model does not have."""

    def __str__(self) -> str:
        return str(self.args[0])


class ArgumentTypeError(MetaframeError, TypeError):
    """An argument is the wrong kind of object."""


class NotApplicableError(MetaframeError, ValueError):
    """The strategy or operation does not apply to this model or fit."""


class NotAvailableError(NotApplicableError, AttributeError):
    """The fit does not have this member, so that ``hasattr`` is False."""


class MetaframeWarning(UserWarning):
    """Base class of every warning that metaframe gives. Its `code` is that of its `Caution`."""

    code = UNCODED


class Caution(str):
    """A warning as a record. It is its own text, and has a code that a program can rely on.

    Attributes
    ----------
    text : str
        The wording, which may change between versions.
    code : str
        What it is about, such as ``"sparse-counts"``.
    """

    code: str

    def __new__(cls, text: str, code: str = UNCODED) -> Self:
        """Make the record."""
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    @property
    def text(self) -> str:
        """The wording, as plain text."""
        return str(self)


def code_of(message: str) -> str:
    """A warning's code. A user's own strategy may warn in plain text."""
    return getattr(message, "code", UNCODED)


def with_code(code: str, messages: Iterable[str]) -> list[str]:
    """The messages as records; those that have no code yet get this one."""
    return [each if isinstance(each, Caution) else Caution(each, code) for each in messages]


def coded(code: str) -> Callable[[Check], Check]:
    """Give this code to the warnings that a function returns."""

    def decorate(check: Check) -> Check:
        @wraps(check)
        def checked(*arguments: Any, **options: Any) -> list[str]:
            return with_code(code, check(*arguments, **options))

        return cast(Check, checked)

    return decorate


def prefixed(prefix: str, message: str) -> str:
    """A warning after the name of what it concerns, with its code."""
    return Caution(f"{prefix}: {message}", code_of(message))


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
        warning = MetaframeWarning(message)
        warning.code = code_of(message)
        warnings.warn(warning, stacklevel=depth)
