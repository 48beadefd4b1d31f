"""Read back what a plot of rows has drawn."""

import numpy as np


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def prose(figure):
    """All the text, with wrapped lines joined."""
    return " ".join(texts(figure))


def marks(figure, name):
    """The collection of "intervals", of "studies", or of arrows "below" or "above"; or None."""
    return next((item for item in figure.axes[0].collections if item.get_gid() == name), None)


def arrows(figure, name):
    found = marks(figure, name)
    return 0 if found is None else len(found.get_offsets())


def intervals(figure):
    return [tuple(segment[:, 0]) for segment in marks(figure, "intervals").get_segments()]


def diamonds(figure):
    """Each diamond's lower limit, estimate and upper limit."""
    return [tuple(patch.get_xy()[:3, 0]) for patch in figure.axes[0].patches]


def row_of(figure, label):
    """The texts level with a label, from left to right."""
    every = figure.axes[0].texts
    y = next(text for text in every if text.get_text() == label).get_position()[1]
    level = [text for text in every if text.get_position()[1] == y]
    return [text.get_text() for text in sorted(level, key=lambda text: text.get_position()[0])]


def collisions(figure):
    """Texts of any kind that touch, or leave the figure, as matplotlib measures them."""
    figure.draw_without_rendering()
    found = []
    for ax in figure.axes:
        found += [*ax.texts, ax.title, ax.xaxis.label, ax.yaxis.label]
        found += ax.get_legend().texts if ax.get_legend() else []
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            found += [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
    found = [text for text in found if text.get_visible() and text.get_text()]
    x0, y0, x1, y1 = np.array([text.get_window_extent().extents for text in found]).T
    outside = (x0 < 0) | (y0 < 0) | (x1 > figure.bbox.x1) | (y1 > figure.bbox.y1)
    touch = (x0[:, None] < x1) & (x0 < x1[:, None]) & (y0[:, None] < y1) & (y0 < y1[:, None])
    pairs = [(found[i].get_text(), found[j].get_text()) for i, j in np.argwhere(np.triu(touch, 1))]
    return pairs + [(found[i].get_text(), "edge") for i in np.flatnonzero(outside)]
