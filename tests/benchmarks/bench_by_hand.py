"""What we do by hand, against the library that could do it: finding a root."""

import numpy as np

from metaframe.numerics.roots import root_near
from tests.benchmarks.harness import best_time, speedup


def root():
    from scipy.optimize.elementwise import bracket_root, find_root

    def rising(x):
        return np.arctan(x - 7.3)

    ours = best_time(lambda: root_near(rising, 0.0, 0.5))
    theirs = best_time(lambda: find_root(rising, bracket_root(rising, 0.0, 0.5).bracket))
    return speedup("Bracketing and finding one limit", ours, theirs, "scipy's bracket_root")


def run():
    return [root()]
