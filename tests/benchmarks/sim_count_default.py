"""How often the default for counts misses on each side, and how wide it is, at real designs.

Run as ``python -m tests.benchmarks.sim_count_default PART [REPLICATES] [SEED]``, with PART one of
`PARTS`. It needs METAFRAME_COCHRANE_ROWS. Each replicate takes another design of the part, so a row
is a mean over designs. Misses are in percent; "width" is the median ratio to Hartung–Knapp's.
"""

import math
import sys
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.core.strategy import run
from metaframe.designs.advice import recommend
from metaframe.designs.studies.count_advice import advise
from tests.benchmarks.glmm_designs import is_few, is_modest, is_rare, is_several, real
from tests.support import ignoring_warnings

# How many of the replicates give widths, and prediction intervals.
WIDTHS, PREDICTIONS = 25, 200


@dataclass(frozen=True)
class Setting:
    """τ is `spread` median standard errors; `share` of an effect moves the controls."""

    measure: str
    mean: float
    spread: float
    share: float = 0.0
    right: str = "1"
    thinning: float = 1.0


def draw(design, setting, rng):
    """A table of counts, the true mean on the analysis scale, and τ."""
    n1, n0 = design["n1"], design["n0"]
    risks = (design["e1"] + design["e0"] + 0.5) / (n1 + n0 + 1)
    errors = np.sqrt((1 / n1 + 1 / n0) / (risks * (1 - risks)))
    noise = rng.normal(size=len(n1))
    if setting.measure in ("proportion", "rate"):
        risk = float(np.median(risks))
        tau = setting.spread * float(np.median((n0 * risk * (1 - risk) + 0.5) ** -0.5))
        truth = special.logit(risk)
        if setting.measure == "rate":
            return {"e0": rng.poisson(n0 * np.exp(truth + tau * noise)), "n0": n0}, truth, tau
        return {"e0": rng.binomial(n0, special.expit(truth + tau * noise)), "n0": n0}, truth, tau
    if setting.measure == "risk_difference":
        # The mean is that multiple of the typical risk. The lower arm keeps the design's risk.
        risks = np.minimum(risks, 1 - risks)
        truth = setting.mean * float(np.median(risks))
        tau = setting.spread * float(np.median(errors * risks * (1 - risks)))
        effects = np.clip(truth + min(tau, 0.2) * noise, -0.9, 0.9)
        lower = np.minimum(risks, 1 - np.abs(effects))
        chances = lower + np.maximum([effects, -effects], 0)
        tau = min(tau, 0.2)
    else:
        truth = setting.mean
        if setting.measure == "risk_ratio":
            errors = errors * (1 - risks)
        tau = setting.spread * float(np.median(np.minimum(errors, 1.5)))
        moves = np.array([truth + tau * noise, 0 * noise]) - setting.share * tau * noise
        chances = special.expit(special.logit(risks) + moves)
        if setting.measure == "risk_ratio":
            chances = risks * np.exp(moves)
            chances /= np.maximum(chances.max(axis=0), 1)
    e1, e0 = rng.binomial([n1, n0], np.minimum(chances, 1))
    return {"e1": e1, "n1": n1, "e0": e0, "n0": n0}, truth, tau


def side_missed(pvalue, truth):
    if pvalue(truth, "greater") <= 0.025:
        return 1
    return -1 if pvalue(truth, "less") <= 0.025 else 0


def data_of(counts, setting, moderators):
    # Effective counts, as for cluster trials: `thinning` is one over the design effect.
    table = {name: values * setting.thinning for name, values in counts.items()}
    left = f"{setting.measure}({', '.join(counts)})"
    return mf.MetaModel(f"{left} ~ {setting.right}", table | moderators).data


def replicate(design, setting, rng, widths, templates):
    counts, truth, tau = draw(design, setting, rng)
    k = len(design["n1"])
    moderators = {"x": np.cos(np.arange(k)), "g": np.array([*"abc"])[np.arange(k) % 3]}
    # Building a model takes as long as fitting it, and a method for counts reads only `raw`.
    advice = None
    if widths >= WIDTHS and id(design) in templates:
        data = templates[id(design)]
        values = (each * setting.thinning for each in counts.values())
        data = replace(data, raw=dict(zip(data.left_side.positional, values, strict=True)))
        advice = advise(data)
    if advice is None:
        data = data_of(counts, setting, moderators)
        templates[id(design)] = data.for_counts()
        fit = run(recommend(data).strategy, data, 0.95)
    else:
        fit = advice.strategy.fit(data, 0.95)
    target = fit.data.targets[0]
    if setting.right != "1":
        # The intercept is the mean effect in the first group, or at x = 0.
        target = replace(target, is_effect=True)
    test = fit.test_of(target)
    found = {"side": side_missed(test.pvalue, truth), "counts": fit.uses_counts}
    if setting.right != "1":
        found["joint"] = 100.0 * (fit.omnibus.p_value <= 0.05)
    if widths < PREDICTIONS and (rule := fit.prediction_rule(target)):
        low, high = rule[1](0.95)
        inside = special.ndtr((np.array([low, high]) - truth) / max(tau, 1e-12))
        found["prediction"] = 100 * float(np.diff(inside)[0])
    if widths < WIDTHS and data.residual_df > 0:
        usual = mf.HartungKnapp().fit(data, 0.95)
        own = np.ptp(test.interval(0.95))
        found["width"] = own / max(np.ptp(usual.test_of(target).interval(0.95)), 1e-300)
    return found


def measure(designs, setting, replicates, seed):
    rng = np.random.default_rng(seed)
    designs = [{name: design[name].to_numpy(int) for name in design} for design in designs]
    rows = []
    templates = {}
    for i in range(replicates):
        try:
            rows.append(replicate(designs[i % len(designs)], setting, rng, i, templates))
        except mf.DataError:
            continue
    found = pd.DataFrame(rows)
    means = found.reindex(columns=["prediction", "joint", "counts"]).astype(float).mean()
    return {
        **vars(setting),
        "fits": len(found),
        "above": 100 * (found.side == 1).mean(),
        "below": 100 * (found.side == -1).mean(),
        **means,
        "width": found.width.median(),
    }


def risk_of(design):
    return (design.e1 + design.e0).sum() / (design.n1 + design.n0).sum()


def designs_of(keep, count):
    return list(real(keep, count).values())


LOW = math.log(0.4)
odds = partial(Setting, "odds_ratio")
risks = partial(Setting, "risk_ratio")
differences = partial(Setting, "risk_difference")
RARE = partial(designs_of, is_rare, 60)
PARTS = {
    "sparse": (RARE, [odds(LOW, 0), odds(0, 1.5), odds(LOW, 1.5), odds(LOW, 1.5, 1)]),
    "beyond": (RARE, [odds(0, 1.5, -0.5), odds(0, 3), odds(math.log(0.1), 0.7)]),
    "many": (
        partial(designs_of, lambda d: len(d) > 40 and is_rare(d), 3),
        [odds(0, 0.7), odds(0, 1.5), odds(LOW, 1.5, 1)],
    ),
    "dominated": (lambda: [real(is_several, 20)[160]], [odds(0, 0.7), odds(LOW, 1.5)]),
    "few": (partial(designs_of, is_few, 200), [odds(LOW, 0), odds(LOW, 1.5), odds(0, 3)]),
    "modest": (partial(designs_of, is_modest, 40), [odds(LOW, 0), odds(LOW, 1.5), odds(0, 3)]),
    "moderators": (
        RARE,
        [odds(LOW, 0, right="g"), odds(0, 1.5, right="g"), odds(0, 1.5, right="x")],
    ),
    "common": (
        partial(designs_of, lambda d: 3 <= len(d) <= 40 and risk_of(d) > 0.4, 60),
        [risks(-0.2, 0), risks(-0.2, 1.5), risks(0, 3)],
    ),
    "risks": (RARE, [risks(LOW, 0), risks(0, 1.5)]),
    "differences": (
        partial(designs_of, lambda d: len(d) >= 2 and risk_of(d) < 0.1, 200),
        [differences(0, 0), differences(2, 0), differences(2, 1.5), differences(0, 3)],
    ),
    "groups": (
        partial(designs_of, lambda d: 2 <= len(d) <= 40 and risk_of(d) < 0.1, 200),
        [Setting("proportion", 0, 0), Setting("proportion", 0, 2), Setting("rate", 0, 1)],
    ),
}


def main(part, replicates=1000, seed=0):
    chosen, settings = PARTS[part]
    designs = chosen()
    began = time.process_time()
    table = pd.DataFrame([measure(designs, each, replicates, seed) for each in settings])
    print(f"{part}: {len(designs)} designs, {time.process_time() - began:.0f} s")
    print(table.round(2).to_string(index=False), flush=True)


if __name__ == "__main__":
    with ignoring_warnings():
        main(sys.argv[1], *map(int, sys.argv[2:]))
