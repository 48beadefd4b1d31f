"""A canvas that writes large, mostly white pictures quickly."""

import struct
import zlib
from typing import Any

import numpy as np
from matplotlib import cbook
from matplotlib.backends.backend_agg import FigureCanvasAgg

_METRES_PER_INCH = 0.0254


class PngCanvas(FigureCanvasAgg):
    """Writes PNG with no row filter.

    Pillow tries every filter on every row, and cannot be told not to. On a forest plot that takes
    three times as long, and gives no smaller a file.
    """

    def print_png(
        self, filename_or_obj: Any, *, metadata: Any = None, pil_kwargs: Any = None, **_: Any
    ) -> None:
        if metadata or pil_kwargs:
            super().print_png(filename_or_obj, metadata=metadata, pil_kwargs=pil_kwargs)
            return
        self.draw()
        content = _png(np.asarray(self.buffer_rgba()), self.figure.dpi)
        with cbook.open_file_cm(filename_or_obj, "wb") as file:
            file.write(content)


def _png(pixels: np.ndarray, dpi: float) -> bytes:
    height, width, _ = pixels.shape
    if not pixels.size:
        raise ValueError(f"A picture of {width} by {height} pixels cannot be saved. Raise dpi.")
    packer, per_metre = zlib.compressobj(2), round(dpi / _METRES_PER_INCH)
    rows = [packer.compress(part) for row in pixels for part in (b"\0", row)]
    chunks = [
        # Eight bits each of red, green, blue and alpha.
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"".join([b"IDAT", *rows, packer.flush()]),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
