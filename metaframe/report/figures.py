"""Plots as files, and as pictures inside a page."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from metaframe.comparison import Comparison
from metaframe.errors import MetaframeError
from metaframe.inference.fit import Fit
from metaframe.report.formats import html_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAPTIONS = {
    "forest": "Forest plot: each study's estimate and confidence interval",
    "pvalue": "The p-value against the null value that is tested",
    "funnel": "Funnel plot: each study's estimate against its standard error",
    "bubble": "Bubble plot: the studies against the first moderator, with the fitted effect",
    "shrunken": "Each study's own estimate, and its true effect as the model predicts it",
    "ranks": "Estimates and confidence intervals of the ordered effects",
    "density": "The confidence density",
    "permutation": "The permutation distribution of the test statistic",
}
# Beyond this many rows of data, a drawing with one mark for each is larger than a bitmap.
_MOST_VECTOR_ROWS = 5_000


def image_bytes(figure: Figure, extension: str) -> bytes:
    """The figure as the content of a file of this type."""
    image = io.BytesIO()
    undated = {"metadata": {"Date": None}} if extension == "svg" else {}
    figure.savefig(image, format=extension, dpi=200, **undated)  # type: ignore[arg-type]
    return image.getvalue()


def html_figures(subject: Any) -> str:
    """Every plot that `subject` can draw, or the reason why it cannot."""
    parts = []
    for description, draw in _plots(subject).items():
        caption = html_text(description)
        try:
            figure = draw()
        except MetaframeError as error:
            parts.append(f"<p>{caption}: left out. {html_text(str(error))}</p>")
            continue
        source = _data_address(figure, vector=len(subject.data.rows) <= _MOST_VECTOR_ROWS)
        size = "" if "svg" in source[:20] else f' width="{96 * figure.get_figwidth():.0f}"'
        parts.append(
            f'<figure><img alt="{caption}"{size} src="{source}">'
            f"<figcaption>{caption}.</figcaption></figure>"
        )
    return "\n".join(parts)


def _plots(subject: Any) -> dict[str, Callable[[], Figure]]:
    if isinstance(subject, Fit):
        return {
            _CAPTIONS.get(kind, f"{kind.capitalize()} plot"): partial(subject.plot, kind)
            for kind in subject.plot_kinds
        }
    if isinstance(subject, Comparison):
        first = subject.fits[0]
        return {
            "Each method's estimate and confidence interval": subject.plot,
            f"Forest plot, with the weights and result of {first.inference.label}": first.plot,
        }
    return {_CAPTIONS["forest"]: subject.plot}


def _data_address(figure: Figure, vector: bool) -> str:
    if not vector:
        return "data:image/png;base64," + base64.b64encode(image_bytes(figure, "png")).decode()
    # matplotlib's identifiers are random; numbered, the same analysis gives the same page.
    numbers: dict[bytes, int] = {}
    drawing = re.sub(
        rb'(id="|href="#|url\(#)([a-zA-Z][0-9a-f]{10}|C[0-9a-f]+_[0-9a-f]+_[0-9a-f]{10})(?=[")])',
        lambda found: b"%si%d" % (found[1], numbers.setdefault(found[2], len(numbers))),
        image_bytes(figure, "svg"),
    )
    return "data:image/svg+xml;base64," + base64.b64encode(drawing).decode()
