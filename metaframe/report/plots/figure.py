"""The class of the figures that plots make."""

import io
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from metaframe.errors import warn
from metaframe.report.plots.lettering import lacks_truetype

_PRINT_DPI, _SCREEN_DPI = 300, 96
# JPEG, and matplotlib before 3.10, stop just beyond this many pixels a side.
_MOST_PIXELS = 65_000
_VECTOR_TYPES = ("pdf", "svg", "svgz", "eps", "ps", "pgf")
_JOURNAL_SETTINGS = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_saving = threading.RLock()


class PlotFigure(Figure):
    """A figure that saves as journals ask, that pyplot does not track, and a notebook can show."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save with Type 42 fonts, with SVG text as text, and at 300 dpi unless `dpi` is given."""
        ending = Path(fname).suffix[1:] if isinstance(fname, str | os.PathLike) else ""
        kind = (options.get("format") or ending or matplotlib.rcParams["savefig.format"]).lower()
        if options.get("dpi") is None and kind not in _VECTOR_TYPES:
            options["dpi"] = self._print_dpi()
        if kind in ("tif", "tiff"):
            options["pil_kwargs"] = {"compression": "tiff_lzw", **(options.get("pil_kwargs") or {})}
        if kind == "png":
            # On a mostly white picture the default level takes far longer, and saves little.
            options["pil_kwargs"] = {"compress_level": 1, **(options.get("pil_kwargs") or {})}
        texts = self.findobj(Text) if kind in ("pdf", "eps", "ps") else []
        with _settings(_JOURNAL_SETTINGS), _as_outlines([*filter(lacks_truetype, texts)]):
            super().savefig(fname, **options)

    def _print_dpi(self) -> float:
        own = matplotlib.rcParams["savefig.dpi"]
        wanted = max(_PRINT_DPI, self.dpi if own == "figure" else own)
        possible = int(_MOST_PIXELS / max(self.get_size_inches()))
        if possible < _PRINT_DPI:
            warn([f"This figure is too long for 300 dpi, so it has {possible}. Save it as PDF."])
        return min(wanted, possible)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        width, height = self.get_size_inches()
        image = io.BytesIO()
        # Twice the screen's resolution is sharp on any display; a long figure would be too heavy.
        self.savefig(image, format="png", dpi=_SCREEN_DPI * (2 if height < 20 else 1))
        return image.getvalue(), {"width": round(_SCREEN_DPI * width)}


@contextmanager
def _as_outlines(texts: list[Text]) -> Iterator[None]:
    """Draw these texts as shapes for one save, so that their font is not embedded."""
    plain = [text for text in texts if not text.get_path_effects()]
    for text in plain:
        text.set_path_effects([Normal()])
    try:
        yield
    finally:
        for text in plain:
            text.set_path_effects([])


@contextmanager
def _settings(settings: dict[str, Any]) -> Iterator[None]:
    """Lend settings for one save, since matplotlib reads them only from its global table."""
    table: Any = matplotlib.rcParams
    with _saving:
        before = {name: table[name] for name in settings}
        table.update(settings)
        try:
            yield
        finally:
            table.update(before)
