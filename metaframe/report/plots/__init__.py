"""Drawings of plain records. matplotlib is loaded when the first is drawn."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from metaframe._support.wording import listing
from metaframe.errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plot(NamedTuple):
    """A plot on offer: its caption in a report, and ``draw(ax, **options)``."""

    caption: str
    draw: Callable[..., Figure]


def draw(
    kind: str, function: Callable[..., Figure], ax: Axes | None, options: dict[str, Any]
) -> Figure:
    """Call ``function(ax, **options)``, and refuse an option that it does not take."""
    known = list(inspect.signature(function).parameters)[1:]
    unknown = [name for name in options if name not in known]
    if unknown:
        raise OptionError(
            f"The {kind} plot has no option '{unknown[0]}'. It takes {listing(['ax', *known])}."
        )
    return function(ax, **options)
