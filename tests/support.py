"""Models and helpers that many tests share."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import metaframe as mf

BCG = "odds_ratio(events_treat, n_treat, events_control, n_control) ~ 1"
STATINS = "effect(md, lower=lower, upper=upper) ~ 1"


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text("utf-8"))


def bcg_model():
    return mf.MetaModel(BCG, mf.datasets.bcg())


def statins_model():
    return mf.MetaModel(STATINS, mf.datasets.statins())


def effects_model(y, v, **columns):
    return mf.MetaModel("effect(y, var=v) ~ 1", pd.DataFrame({"y": y, "v": v, **columns}))


def random_effects(seed, k):
    rng = np.random.default_rng(seed)
    v = rng.uniform(0.2, 3, k) ** 2
    return rng.normal(0.5, np.sqrt(v + rng.choice([0, 1, 10]))), v


def studies(least=6, most=14):
    return st.builds(random_effects, st.integers(0, 10**6), st.integers(least, most))


@contextmanager
def ignoring_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MetaframeWarning)
        yield


def overlapping_texts(figure):
    """Pairs of texts that touch, and texts that leave the figure."""
    figure.canvas.draw()
    texts = []
    for ax in figure.axes:
        low, high = sorted(ax.get_xlim())
        ticks = [t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
        texts += [*ax.texts, *ticks, ax.xaxis.label]
    boxes = [(t.get_text(), t.get_window_extent()) for t in texts if t.get_text()]
    outside = [
        (text, "edge")
        for text, box in boxes
        if not (figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1))
    ]
    return outside + [
        (first, second)
        for i, (first, box) in enumerate(boxes)
        for second, other in boxes[:i]
        if box.overlaps(other)
    ]
