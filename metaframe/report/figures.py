"""Plots as files, and as pictures inside a page."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from metaframe.errors import (
    DataError,
    FormulaError,
    MetaframeError,
    NotApplicableError,
    OptionError,
)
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


@dataclass(frozen=True)
class Picture:
    """A figure that is yet to be drawn. One with very many marks is no `vector` drawing."""

    caption: str
    draw: Callable[[], Figure]
    vector: bool = True

    def figure(self) -> Figure | str:
        """The figure, or a sentence on why it cannot be drawn."""
        try:
            return self.draw()
        except (OptionError, FormulaError, DataError):
            raise
        except MetaframeError as error:
            return f"{self.caption}: left out. {error}"


def pictures(figures: Figures, n_rows: int, subject: Subject) -> list[Picture]:
    """Each figure, with the user's names in any forest plot."""
    title = subject.outcome and as_heading(subject.outcome)
    named = {"title": title, "arms": subject.arm_headings, "favours": subject.favours}
    named["risk_of_bias"] = subject.risk_of_bias
    options = {name: value for name, value in named.items() if value}
    return [
        Picture(
            caption,
            partial(draw, **options) if isinstance(draw, Labelled) else partial(_lenient, draw),
            n_rows <= _MOST_VECTOR_ROWS,
        )
        for caption, draw in figures.items()
    ]


def _lenient(draw: Callable[[], Figure]) -> Figure:
    """Data that defeat a plot which the user did not ask for do not stop the report."""
    try:
        return draw()
    except DataError as error:
        raise NotApplicableError(str(error)) from error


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
