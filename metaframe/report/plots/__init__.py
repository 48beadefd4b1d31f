"""Drawings of plain records. matplotlib is loaded when the first is drawn."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from metaframe._support.wording import listing, suggestion
from metaframe.errors import OptionError
from metaframe.report.plots.lettering import add_fallbacks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OptionsT = TypeVar("OptionsT")


class Plot(NamedTuple):
    """A plot on offer: its caption in a report, and ``draw(ax, **options)``.

    A report has the forest plot, and those marked `in_report`; the user asks for any other by its
    kind. A plot that shows anything of an individual must never have that mark.
    """

    caption: str
    draw: Callable[..., Figure]
    in_report: bool = False


def draw(
    kind: str, function: Callable[..., Figure], ax: Axes | None, options: dict[str, Any]
) -> Figure:
    """Call ``function(ax, **options)``, and refuse an option that it does not take."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        _check_names(kind, options, [parameter.name for parameter in parameters])
    figure = function(ax, **options)
    add_fallbacks(figure if ax is None else ax)
    return figure


def gather(record: type[OptionsT], kind: str, options: dict[str, Any]) -> OptionsT:
    """The options as a dataclass, for a plot that takes ``**options``."""
    _check_names(kind, options, list(inspect.signature(record).parameters))
    return record(**options)


def _check_names(kind: str, options: dict[str, Any], known: list[str]) -> None:
    for name in options:
        if name not in known:
            raise OptionError(
                f"The {kind} plot has no option '{name}'. "
                f"It takes {listing(['ax', *known], most=None)}.{suggestion(name, known)}"
            )
