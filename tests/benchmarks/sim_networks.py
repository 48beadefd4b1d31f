"""Coverage at the designs of five real networks, and at sparse parts of them.

python -m tests.benchmarks.sim_networks [known | counts] [RUNS] [τ ...]

known   normal estimates with the real variances. A sparse part keeps the fewest studies that
        connect the network, and three more. τ is 0, or the median standard error, or 3 times it
counts  binomial counts at the real sizes and risks of three networks, with τ of 0.3 and 0.8
"""

import itertools
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.designs.networks.data import parts_of
from tests.benchmarks.tails import always, show, tails
from tests.designs.networks.test_networks import published

NAMES = ("hasselblad1998", "senn2013", "franchini2012", "woods2010", "baker2009")
# A network, and the share of its participants. In dong2013 a few trials dwarf the rest.
OF_COUNTS = ("gurusamy2011", 1), ("woods2010", 1), ("dong2013", 1), ("dong2013", 1 / 3)


def sparse_part(data):
    kept, spare = list(np.random.default_rng(0).permutation(data.k)), 3
    for study in list(kept):
        parts = parts_of([data.trials[i] for i in kept if i != study])
        if parts == [list(data.treatments)]:
            if spare:
                spare -= 1
            else:
                kept.remove(study)
    return data.take(np.sort(kept))


def arms_of(data):
    return pd.DataFrame(
        {"study": label, "t": name, "v": trial.covariance[i, i]}
        | {k: x[i] for k, x in trial.raw.items()}
        for label, trial in zip(data.labels, data.trials, strict=True)
        for i, name in enumerate(trial.treatments)
    )


def one_pair(data, effects, rng):
    """The targets take turns, since an exact interval calibrates each by itself."""
    first, second = rng.choice(data.treatments, 2, replace=False)
    return {f"{first} vs {second}": effects[first] - effects[second]}


def known(data, arms, tau, rng):
    table = arms[["study", "t", "v"]].assign(y=rng.normal(0, np.sqrt(arms["v"] + tau**2 / 2)))
    model = mf.MetaModel("effect(y, var=v) ~ network(t)", table)
    return model, one_pair(data, dict.fromkeys(data.treatments, 0.0), rng)


def counts(data, arms, tau, rng):
    effects = dict(zip(data.treatments, np.linspace(0, -0.7, len(data.treatments)), strict=True))
    totals = arms.groupby("study")[["events", "n"]].transform("sum")
    shifts = arms["t"].map(effects) + rng.normal(0, tau / 2**0.5, len(arms))
    shifts -= shifts.groupby(arms["study"]).transform("mean")
    risks = special.expit(special.logit((totals["events"] + 0.5) / (totals["n"] + 1)) + shifts)
    table = arms.assign(events=rng.binomial(arms["n"].astype(int), risks))
    return mf.MetaModel("odds_ratio(events, n) ~ network(t)", table), one_pair(data, effects, rng)


def main(part="known", runs="600", *taus):
    usual = {"Wald": mf.Wald(), "HartungKnapp": mf.HartungKnapp(), "Exact": mf.ExactLikelihood()}
    if part == "counts":
        usual |= {"GLMM profile": mf.GLMM("profile"), "Informed": mf.InformedBayes()}
        usual["Wide prior"] = mf.Bayes(tau_scale=1.0, likelihood="counts")
        strategies = {name: always(each) for name, each in usual.items()}
        for tau, (name, share) in itertools.product(map(float, taus or (0.3, 0.8)), OF_COUNTS):
            data = published(name).data
            arms = arms_of(data)
            arms = arms.assign(n=(arms["n"] * share).round(), events=arms["events"] * share)
            table = tails(partial(counts, data, arms, tau), strategies, int(runs), 20)
            show(f"{name} × {share:.2f}, τ = {tau}", table)
        return
    for name in NAMES:
        whole = published(name).data
        for label, data in (("whole", whole), ("sparse", sparse_part(whole))):
            arms = arms_of(data)
            error = float(np.sqrt(2 * arms["v"].median()))
            scale = "log ratio" if data.scale.name == "log" else float(np.median(arms["sd"]))
            strategies = usual | {"Informed": mf.InformedBayes(scale=scale)}
            strategies = {name: always(each) for name, each in strategies.items()}
            for times in (0, 1, 3):
                table = tails(partial(known, data, arms, times * error), strategies, int(runs), 30)
                show(f"{name}, {label} ({data.k}), τ = {times} SE", table)


if __name__ == "__main__":
    main(*sys.argv[1:])
