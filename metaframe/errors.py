"""The errors and warnings that metaframe raises."""

import inspect
import warnings
from collections.abc import Iterable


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


class MetaframeWarning(UserWarning):
    """Base class of every warning that metaframe gives."""


def warn(messages: Iterable[str]) -> None:
    """Give each message as a warning that points at the user's own line."""
    for message in messages:
        frame, depth = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith("metaframe."):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, MetaframeWarning, stacklevel=depth)
