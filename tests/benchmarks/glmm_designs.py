"""The designs at which the mixed models for counts are simulated, and how their data are drawn."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.core.sparse import too_few
from tests.methods.glmm.direct import table_masses
from tests.real_designs import count_designs


@dataclass
class Cell:
    """A design, with its true mean and τ. `share` is the part of an effect that moves controls."""

    name: str
    data: mf.StudyData
    mean: float
    factor: float
    share: float = 0.0

    @property
    def tau(self):
        return math.sqrt(self.factor * np.median(self.data.v))

    @property
    def labels(self):
        mean = round(self.mean, 2)
        return {"design": self.name, "share": self.share, "factor": self.factor, "mean": mean}

    def draw(self, rng):
        effects = rng.normal(self.mean, self.tau, self.data.k)
        counts = {name: 1.0 * drawn for name, drawn in self.counts(effects, rng).items()}
        return replace(self.data, raw={**self.data.raw, **counts})

    def counts(self, effects, rng):
        raw, measure = self.data.raw, self.data.measure
        if measure == "proportion":
            return {"events": rng.binomial(raw["n"].astype(int), special.expit(effects))}
        if measure == "rate":
            return {"events": rng.poisson(raw["time"] * np.exp(effects))}
        sizes = np.array([raw[("t" if measure == "rate_ratio" else "n") + arm] for arm in "10"])
        pooled = (raw["e1"] + raw["e0"] + 0.5) / (sizes.sum(axis=0) + 1)
        moves = np.array([effects, 0 * effects]) - self.share * (effects - self.mean)
        if measure == "rate_ratio":
            e1, e0 = rng.poisson(sizes * pooled * np.exp(moves))
        elif measure == "risk_ratio":
            e1, e0 = rng.binomial(sizes.astype(int), np.minimum(pooled * np.exp(moves), 1))
        else:
            e1, e0 = rng.binomial(sizes.astype(int), special.expit(special.logit(pooled) + moves))
        return {"e1": e1, "e0": e0}


class FixedMargins(Cell):
    """The conditional model itself: each table keeps its total, whatever its effect."""

    def counts(self, effects, rng):
        raw = self.data.raw
        events = raw["e1"] + raw["e0"]
        tables = map(table_masses, raw["n1"], raw["n0"], events, effects)
        e1 = np.array([rng.choice(counts, p=masses) for counts, masses in tables])
        return {"e1": e1, "e0": events - e1}


def cells_of(designs, measure="odds_ratio", shares=(0.0,), kind=Cell):
    """Each named design at ratios of 1 and 0.4, with τ² at 0, ½ and 2 times the median variance."""
    for name, table in designs.items():
        data = mf.MetaModel(f"{measure}(e1, n1, e0, n0) ~ 1", table).data
        for ratio in (1, 0.4):
            for factor, share in ((0, 0.0), *((f, s) for f in (0.5, 2) for s in shares)):
                yield kind(f"{name} (K = {data.k})", data, math.log(ratio), factor, share)


def real(keep, count, skip=0):
    designs = [d for d in count_designs() if (d.e1 + d.e0).sum() and keep(d)]
    order = np.random.default_rng(0).permutation(len(designs))
    return {at: designs[at] for at in order[skip : skip + count]}


def is_rare(d):
    zero = (d.e1 == 0) | (d.e0 == 0)
    return len(d) >= 6 and zero.mean() >= 0.3 and (d.e1 + d.e0).sum() < 0.1 * (d.n1 + d.n0).sum()


def is_modest(d):
    rarer = np.minimum(d.e1 + d.e0, d.n1 + d.n0 - d.e1 - d.e0)
    return 12 <= len(d) <= 60 and not too_few(rarer / 2)


def is_few(d):
    return 2 <= len(d) <= 5


def is_several(d):
    return 6 <= len(d) <= 40


def is_opposite(d):
    risks = (d.e1 + d.e0) / (d.n1 + d.n0)
    return risks.min() < 0.25 and risks.max() > 0.75


def opposite():
    """Designs of few tables with both low and high risks, outside the part "few"."""
    rest = real(is_few, len(count_designs()), skip=60)
    return {at: design for at, design in rest.items() if is_opposite(design)}


def one_group(left):
    n = np.random.default_rng(0).integers(20, 151, 20)
    table = pd.DataFrame({"events": np.round(0.02 * n), "n": n})
    data = mf.MetaModel(f"{left}(events, n) ~ 1", table).data
    mean = special.logit(0.02) if left == "proportion" else math.log(0.02)
    return [Cell("2% of 20 to 150", data, mean, factor) for factor in (0, 0.5, 2)]


def awkward():
    """Invented designs whose baselines are as far from normal as they can be."""
    tables = {
        "alike": ([1] * 30, 100, 100),
        "three large": ([1] * 27 + [100] * 3, [50] * 27 + [2000] * 3, [50] * 27 + [2000] * 3),
        "two kinds": ([0] * 20 + [8] * 10, 100, 100),
        "allocation follows risk": ([0, 4] * 15, [30, 150] * 15, [120, 40] * 15),
        "nearly all events": ([99, 97, 100] * 10, 100, 100),
        "long": ([0, 0, 0, 0, 1, 1, 2, 8] * 20, 60, 60),
    }
    frames = {}
    for name, (events, n1, n0) in tables.items():
        frames[name] = pd.DataFrame({"e1": events, "n1": n1, "e0": events, "n0": n0})
    return frames


BOTH = (0.0, 0.5)
PARTS = {
    "sparse": lambda: cells_of(real(is_rare, 30, skip=30), shares=BOTH),
    "spread": lambda: (c for c in PARTS["sparse"]() if c.factor == 2 and c.share == 0),
    "tuning": lambda: cells_of(real(is_rare, 30), shares=BOTH),
    "margins": lambda: cells_of(real(is_rare, 30), kind=FixedMargins),
    "few": lambda: cells_of(real(is_few, 60), shares=BOTH),
    "opposite": lambda: cells_of(opposite()),
    # One table at a risk of 3%, and three above 99%.
    "extremes": lambda: (c for c in cells_of({566: real(is_few, 60)[566]}) if c.factor == 2),
    # One trial of 4,900 participants, and eleven of under 100.
    "dominated": lambda: cells_of({160: real(is_several, 20)[160]}),
    "many": lambda: cells_of(real(lambda d: len(d) > 40 and is_rare(d), 3), shares=BOTH),
    "modest": lambda: cells_of(real(is_modest, 14)),
    "awkward": lambda: cells_of(awkward(), shares=(0.0, 1.0)),
    "beyond": lambda: cells_of(real(is_rare, 30, skip=30), shares=(-0.5,)),
    "risks": lambda: cells_of(real(lambda d: 3 <= len(d) <= 20, 12), "risk_ratio"),
    "rates": lambda: cells_of(real(is_rare, 12, skip=60), "rate_ratio"),
    "proportion": lambda: one_group("proportion"),
    "rate": lambda: one_group("rate"),
}
