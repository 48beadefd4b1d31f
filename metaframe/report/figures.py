"""Plots as files, and as pictures inside a page."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from metaframe.errors import DataError, FormulaError, MetaframeError, OptionError
from metaframe.report.formats import html_text
from metaframe.report.plots.canvas import RowBreaks
from metaframe.report.subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each caption, with the function that draws its figure.
Figures = Mapping[str, Callable[..., "Figure"]]
# Beyond this many rows of data, a drawing with one mark for each is larger than a bitmap.
_MOST_VECTOR_ROWS = 5_000
# A little larger than life, since type that suits print is small on a screen.
_PIXELS_PER_INCH = 112
_DPI, _MOST_PIXELS = 220, 30_000
# In points.
_SMALLEST_TYPE = 7.0


class Labelled(partial["Figure"]):
    """A function that draws a forest plot, and so takes the arms' names and the risk of bias."""


def image_bytes(figure: Figure, extension: str, dpi: int | None = None) -> bytes:
    """The figure as the content of a file of this type."""
    image = io.BytesIO()
    undated = {"metadata": {"Date": None}} if extension == "svg" else {}
    figure.savefig(image, format=extension, dpi=dpi, **undated)  # type: ignore[arg-type]
    return image.getvalue()


@dataclass(frozen=True)
class Picture:
    """A figure that is yet to be drawn. One with very many marks is no `vector` drawing.

    Data that defeat an `optional` one, such as a design's usual plot, do not stop the report.
    """

    caption: str
    draw: Callable[[], Figure]
    vector: bool = True
    optional: bool = False

    def figure(self) -> Figure | str:
        """The figure, or a sentence on why it cannot be drawn."""
        try:
            return self.draw()
        except (OptionError, FormulaError):
            raise
        except MetaframeError as error:
            # A forest plot's error is in a column that the user named.
            lenient = self.optional and not isinstance(self.draw, Labelled)
            if isinstance(error, DataError) and not lenient:
                raise
            return f"{self.caption}: left out. {error}"


def named(picture: Picture, n_rows: int, subject: Subject) -> Picture:
    """The figure of some rows of data, with the user's names in it if it is a forest plot."""
    draw = picture.draw
    if isinstance(draw, Labelled):
        names = {
            "arms": subject.arm_headings,
            "favours": subject.favours,
            "risk_of_bias": subject.risk_of_bias,
        }
        draw = Labelled(draw, **{name: value for name, value in names.items() if value})
    return replace(picture, draw=draw, vector=n_rows <= _MOST_VECTOR_ROWS)


def least_width(figure: Figure) -> float:
    """The width in inches at which a figure's smallest type is just legible in print."""
    from matplotlib.text import Text

    texts = [each for each in figure.findobj(Text) if isinstance(each, Text) and each.get_text()]
    smallest = min((float(text.get_fontsize()) for text in texts), default=_SMALLEST_TYPE)
    return figure.get_figwidth() * min(_SMALLEST_TYPE / smallest, 1.0)


def in_pages(figure: Figure, width: float, height: float) -> list[tuple[bytes, float]]:
    """A figure as PNG files that each fit so many inches, and the width at which to set each.

    A long plot of rows is cut between rows, and each part has the headings and the axis.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    own_width, own_height = figure.get_size_inches()
    breaks = vars(figure).get("row_breaks")
    shrink = min(1.0, width / own_width)
    if breaks is None or not len(breaks.between_rows):
        shrink = min(shrink, height / own_height)
    dpi = min(_DPI, int(_MOST_PIXELS / own_height))
    figure.set_dpi(dpi)
    surface = FigureCanvasAgg(figure)
    surface.draw()
    pixels = np.asarray(surface.buffer_rgba())
    pages = [[(0.0, 72 * own_height)]]
    if breaks is not None and own_height * shrink > height + 1e-6:
        pages = _spans(breaks, 72 * own_height, 72 * height / shrink)
    files = []
    for spans in pages:
        strips = [pixels[round(top * dpi / 72) : round(end * dpi / 72)] for top, end in spans]
        content = io.BytesIO()
        image = Image.fromarray(np.vstack(strips)).convert("RGB")
        image.save(content, "png", compress_level=1, dpi=(dpi, dpi))
        files.append((content.getvalue(), own_width * shrink))
    return files


def _spans(breaks: RowBreaks, total: float, room: float) -> list[list[tuple[float, float]]]:
    """For each page, the stretches of the figure that it shows, in points from the top."""
    head, axis = (0.0, breaks.head), (breaks.foot, breaks.axis_end)
    for_rows = room - breaks.head - (breaks.axis_end - breaks.foot)
    pages, start = [], breaks.head
    while breaks.head + total - start > room:
        later = [cut for cut in breaks.between_rows if cut > start + 3]
        if not later:
            break
        end = max((cut for cut in later if cut - start <= for_rows), default=later[0])
        pages.append([head, (start, end), axis])
        start = end
    return [*pages, [head, (start, total)]]


def html_picture(picture: Picture) -> str:
    """The figure inside the page."""
    figure, caption = picture.figure(), html_text(picture.caption)
    if isinstance(figure, str):
        return f"<p>{html_text(figure)}</p>"
    size = f' width="{_PIXELS_PER_INCH * figure.get_figwidth():.0f}"'
    return (
        f'<figure><img alt="{caption}"{size} src="{_data_address(figure, picture.vector)}">'
        f"<figcaption>{caption}.</figcaption></figure>"
    )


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
