"""Plots as files, and as pictures inside a page."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from metaframe.errors import MetaframeError, OptionError
from metaframe.report.formats import html_text
from metaframe.report.subject import Subject, as_heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each caption, with the function that draws its figure.
Figures = Mapping[str, Callable[..., "Figure"]]
# Beyond this many rows of data, a drawing with one mark for each is larger than a bitmap.
_MOST_VECTOR_ROWS = 5_000
# A little larger than life, since type that suits print is small on a screen.
_PIXELS_PER_INCH = 112


class Labelled(partial["Figure"]):
    """A function that draws a forest plot, and so takes the names of the outcome and the arms."""


def image_bytes(figure: Figure, extension: str, dpi: int | None = None) -> bytes:
    """The figure as the content of a file of this type."""
    image = io.BytesIO()
    undated = {"metadata": {"Date": None}} if extension == "svg" else {}
    figure.savefig(image, format=extension, dpi=dpi, **undated)  # type: ignore[arg-type]
    return image.getvalue()


def html_figures(figures: Figures, n_rows: int, subject: Subject) -> str:
    """Each figure, or the reason why it cannot be drawn."""
    title = subject.outcome and as_heading(subject.outcome)
    named = {"title": title, "arms": subject.arm_headings, "favours": subject.favours}
    options, parts = {name: value for name, value in named.items() if value}, []
    for description, draw in figures.items():
        caption = html_text(description)
        try:
            figure = draw(**options) if isinstance(draw, Labelled) else draw()
        except OptionError:
            raise
        except MetaframeError as error:
            parts.append(f"<p>{caption}: left out. {html_text(str(error))}</p>")
            continue
        source = _data_address(figure, vector=n_rows <= _MOST_VECTOR_ROWS)
        size = f' width="{_PIXELS_PER_INCH * figure.get_figwidth():.0f}"'
        parts.append(
            f'<figure><img alt="{caption}"{size} src="{source}">'
            f"<figcaption>{caption}.</figcaption></figure>"
        )
    return "\n".join(parts)


def _data_address(figure: Figure, vector: bool) -> str:
    if not vector:
        return (
            "data:image/png;base64,"
            + base64.b64encode(image_bytes(figure, "png", dpi=192)).decode()
        )
    # matplotlib's identifiers are random; numbered, the same analysis gives the same page.
    numbers: dict[bytes, int] = {}
    drawing = re.sub(
        rb'(id="|href="#|url\(#)([a-zA-Z][0-9a-f]{10}|C[0-9a-f]+_[0-9a-f]+_[0-9a-f]{10})(?=[")])',
        lambda found: b"%si%d" % (found[1], numbers.setdefault(found[2], len(numbers))),
        image_bytes(figure, "svg"),
    )
    return "data:image/svg+xml;base64," + base64.b64encode(drawing).decode()
