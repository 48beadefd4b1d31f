"""The class of the figures that plots make."""

import io

from matplotlib.figure import Figure


class PlotFigure(Figure):
    """A figure that pyplot does not track, and that a notebook can still show."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
