"""One line of a table in a figure: matplotlib text that is quick to draw by the thousand."""

from typing import Any

import numpy as np
from matplotlib.artist import allow_rasterization
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

from metaframe.report.plots.lettering import Face, face_of, is_unshaped

_SHARE_BEFORE_ANCHOR = {"left": 0.0, "center": 0.5, "right": 1.0}
_PIXELS = IdentityTransform()


class Cell(Text):
    """Text placed from remembered letter widths, where matplotlib would lay it out afresh.

    It can be edited like any text. If an edit makes it more than one plain, level line, matplotlib
    draws it in the usual way.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # From matplotlib 3.11. Letters keep the widths that were measured, and "ff" can be found.
        if hasattr(self, "set_fontfeatures"):
            self.set_fontfeatures(("-liga", "-kern"))

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        text, font = self.get_text(), self.get_fontproperties()
        if not self._is_plain():
            super().draw(renderer)
            return
        face, size = face_of(font), renderer.points_to_pixels(font.get_size_in_points())
        x, y = self.get_transform().transform(self.get_unitless_position())
        x -= _SHARE_BEFORE_ANCHOR[self.get_horizontalalignment()] * size * face.width(text)
        colour = to_rgba(self.get_color(), self.get_alpha())
        renderer.open_group("text", self.get_gid())
        context = renderer.new_gc()
        context.set_foreground(colour, isRGBA=True)
        context.set_url(self.get_url())
        if isinstance(renderer, RendererAgg):
            context.set_linewidth(0)
            context.set_snap(False)
            renderer.draw_path(context, _outline(face, text, x, y, size), _PIXELS, colour)
        else:
            y = renderer.get_canvas_width_height()[1] - y if renderer.flipy() else y
            renderer.draw_text(context, x, y, text, font, 0, ismath=False, mtext=self)
        context.restore()
        renderer.close_group("text")
        self.stale = False

    def _is_plain(self) -> bool:
        text = self.get_text()
        decorated = self.get_bbox_patch() or self.get_path_effects() or self.get_rotation()
        parsed = self.get_usetex() or self.get_parse_math() or "\n" in text
        placed = self.get_verticalalignment() == "baseline" and not self.get_clip_on()
        shown = self.get_visible() and bool(text.strip())
        return shown and placed and not decorated and not parsed and is_unshaped(text)


def _outline(face: Face, text: str, x: float, y: float, size: float) -> Path:
    vertices, codes = zip(*map(face.outline, text), strict=True)
    starts = np.cumsum([0.0, *map(face.advance, text[:-1])])
    points = np.concatenate(vertices)
    points[:, 0] += np.repeat(starts, [len(letter) for letter in codes])
    # A baseline on a whole pixel keeps small text sharp.
    return Path(points * size + (x, round(y)), np.concatenate(codes))
