"""An invented review of 15 trials and four outcomes."""

import numpy as np
import pandas as pd

import metaframe as mf

RISKS = "risk_ratio(e1, n1, e0, n0) ~ 1"
MEANS = "(m1, sd1, n1, m0, sd0, n0) ~ 1"
BIAS = [f"D{i}" for i in range(1, 6)]


def trials(k=15, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"study": [f"Trial {i + 1} ({2001 + i % 20})" for i in range(k)]})
    table["n1"], table["n0"] = rng.integers(60, 400, (2, k))
    table["dose"] = rng.choice(["low", "high"], k)
    for domain in BIAS:
        table[domain] = rng.choice(["low", "low", "some concerns", "high"], k)
    return table, rng


def with_events(table, rng, risk, ratio):
    ratios = ratio * np.exp(rng.normal(0, 0.15, len(table)))
    return table.assign(e1=rng.binomial(table.n1, risk * ratios), e0=rng.binomial(table.n0, risk))


def models():
    table, rng = trials()
    deaths = with_events(table, rng, 0.12, 0.75).astype({"e1": float})
    deaths.loc[3, "e1"] = np.nan

    def scores(mean, effect, sd):
        control = rng.normal(mean, sd / 4, len(table))
        treated = control + rng.normal(effect, sd / 6, len(table))
        return table.assign(m1=treated.round(1), sd1=sd, m0=control.round(1), sd0=sd)

    return {
        "death": mf.MetaModel(RISKS, deaths),
        "nausea": mf.MetaModel(RISKS, with_events(table, rng, 0.2, 1.3)),
        "pain": mf.MetaModel("smd" + MEANS, scores(5, -0.8, 2.0)),
        "days in hospital": mf.MetaModel("mean_difference" + MEANS, scores(9, -1, 4.0)),
    }
