"""One module per kind of plot, each with a ``draw(subject, ax, **options)`` function."""

from __future__ import annotations

import importlib
import inspect
from typing import TYPE_CHECKING, Any

from metaframe.errors import OptionError
from metaframe.wording import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(kind: str, subject: Any, ax: Axes | None, options: dict[str, Any]) -> Figure:
    """Draw a plot by its module's name. This is where matplotlib is first loaded."""
    function = importlib.import_module(f"{__name__}.{kind}").draw
    known = list(inspect.signature(function).parameters)[2:]
    unknown = [name for name in options if name not in known]
    if unknown:
        raise OptionError(
            f"The {kind} plot has no option '{unknown[0]}'. It takes {listing(['ax', *known])}."
        )
    return function(subject, ax, **options)
