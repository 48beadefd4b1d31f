"""What we do by hand, against the library that could do it: writing PNG, and finding a root."""

import io

import numpy as np

import metaframe as mf
from metaframe.numerics.roots import root_near
from tests.benchmarks.harness import best_time, speedup


def png():
    rng = np.random.default_rng(0)
    n = rng.integers(40, 900, 160)
    table = {"e1": rng.binomial(n, 0.1), "e0": rng.binomial(n, 0.14), "n": n}
    figure = mf.MetaModel("odds_ratio(e1, n, e0, n) ~ 1", table).fit(mf.Wald("DL")).plot()
    # Any option for Pillow hands the file to it.
    ours, theirs = (
        best_time(lambda o=options: figure.savefig(io.BytesIO(), format="png", pil_kwargs=o), 3)
        for options in (None, {"compress_level": 2})
    )
    return speedup("Saving a forest plot of 160 studies as PNG", ours, theirs, "Pillow")


def root():
    from scipy.optimize.elementwise import bracket_root, find_root

    def rising(x):
        return np.arctan(x - 7.3)

    ours = best_time(lambda: root_near(rising, 0.0, 0.5))
    theirs = best_time(lambda: find_root(rising, bracket_root(rising, 0.0, 0.5).bracket))
    return speedup("Bracketing and finding one limit", ours, theirs, "scipy's bracket_root")


def run():
    return [png(), root()]
