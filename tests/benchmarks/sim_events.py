"""Participant data: coverage for binary and survival outcomes, and the level of interaction tests.

python -m tests.benchmarks.sim_events [outcomes | interactions] [RUNS]

Trials have from 60 to 600 participants. The true ratio is 0.6, with τ of 0 or 0.4 at random.
"""

import itertools
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from tests.benchmarks.tails import always, recommended, show, tails

RANDOM = " + C(trial) + (0 + treated | trial)"
TRUTH = np.log(0.6)


def people(rng, k, least=60, most=600):
    sizes = np.geomspace(least, most, k).astype(int)
    trial = np.repeat(np.arange(k), sizes)
    return pd.DataFrame(
        {
            "trial": trial,
            "treated": rng.integers(2, size=len(trial)),
            "x": rng.normal(size=len(trial)),
        }
    )


def with_outcome(outcome, k, risk, rng):
    d = people(rng, k)
    effects = rng.normal(TRUTH, rng.choice([0, 0.4]), k)[d["trial"]]
    eta = rng.normal(0, 0.3, k)[d["trial"]] + effects * (d["treated"] - 0.5)
    eta += 0.4 * d["x"] * (outcome != "binary")
    if outcome == "survival":
        time = rng.exponential(np.exp(-eta) / -np.log1p(-risk))
        d = d.assign(time=np.minimum(time, 1), event=time < 1)
        return mf.MetaModel("Surv(time, event) ~ treated + x" + RANDOM, d), {None: TRUTH}
    d["y"] = rng.random(len(d)) < special.expit(special.logit(risk) + eta)
    formula = "y ~ treated" + " + x" * (outcome == "adjusted") + RANDOM
    return mf.MetaModel(formula, d, family="binomial"), {None: TRUTH}


def outcomes(runs, kinds=("survival", "adjusted", "binary")):
    for outcome, risk, k in itertools.product(kinds, (0.02, 0.3), (3, 5, 10)):
        strategies = {
            "default": recommended,
            "usual": lambda model: model.data.kind.default(model.data),
        }
        table = tails(partial(with_outcome, outcome, k, risk), strategies, runs, widths=20)
        show(f"{outcome}, risk {risk}, {k} trials", table)


def with_trend(k, spread, formula, rng):
    """The effect rises with a trial's mean x, and on average not with x inside a trial."""
    d, means = people(rng, k, 40, 300), rng.normal(size=k)
    effects = (means + rng.normal(0, 0.2, k))[d["trial"]]
    effects = effects + rng.normal(0, spread, k)[d["trial"]] * d["x"]
    d["y"] = 0.5 * d["x"] + effects * d["treated"] + rng.normal(size=len(d))
    d["x"] += means[d["trial"]]
    if formula is None:
        return mf.MetaModel("y ~ treated" + RANDOM, d).interaction("x"), {None: 0.0}
    return mf.MetaModel(formula, d), {"treated:within(x)": 0.0}


def interactions(runs, sizes=(3, 5, 10)):
    from metaframe.designs.participants.mixedlm import replicating

    one_stage = (
        "y ~ C(trial) + C(trial):within(x) + treated + treated:within(x) + "
        "(0 + treated + treated:within(x) | trial)"
    )
    tests = {"Satterthwaite": mf.Satterthwaite(), "KenwardRoger": mf.KenwardRoger()}
    chosen = {name: always(test) for name, test in tests.items()}
    # With one seed, every data set would share the luck of the same 199 draws.
    seeds = itertools.count()
    chosen["Permutation"] = lambda model: mf.Permutation(199, seed=next(seeds))
    for k, spread in itertools.product(sizes, (0, 0.3)):
        label = f"{k} trials, SD of interaction {spread}"
        two = tails(partial(with_trend, k, spread, None), {"two-stage": recommended}, runs)
        with replicating():
            one = tails(partial(with_trend, k, spread, one_stage), chosen, runs, widths=10)
        show(label, pd.concat([two, one]))


if __name__ == "__main__":
    part, runs = (sys.argv[1:] + ["outcomes", "1000"][len(sys.argv) - 1 :])[:2]
    {"outcomes": outcomes, "interactions": interactions}[part](int(runs))
