"""Each tail's error rate and the median width, for simulations that draw their own models."""

import time
import warnings

import numpy as np
import pandas as pd

import metaframe as mf


def tails(draw, strategies, runs, widths=60, seed=0):
    """A row for each strategy. `draw(rng)` gives a model and its true values by target.

    A strategy is a function of the model. Misses come from the one-sided p-values at the truth,
    which is quicker than limits; widths, on the analysis scale, from the first few runs.
    """
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    found = {name: {"low": [], "high": [], "width": [], "failed": 0} for name in strategies}
    began = time.perf_counter()
    for run in range(runs):
        rng = np.random.default_rng([seed, run])
        try:
            model, truths = draw(rng)
        except mf.DataError:
            continue
        for name, choose in strategies.items():
            own = found[name]
            try:
                fit = model.fit(choose(model))
                for target, truth in truths.items():
                    one = fit if target is None else fit[target]
                    high = one.analysis_estimate() > truth
                    p = one.analysis_pvalue(truth, "greater" if high else "less")
                    own["high"].append(high and p <= 0.025)
                    own["low"].append(not high and p <= 0.025)
                    if run < widths:
                        own["width"].append(np.ptp(one.analysis_interval(0.95)))
                    assert not np.isnan(p)
            except mf.MetaframeError:
                own["failed"] += 1
    rows = {
        name: {
            "coverage": 1 - np.mean(own["low"]) - np.mean(own["high"]),
            "too_low": np.mean(own["low"]),
            "too_high": np.mean(own["high"]),
            "width": np.median(own["width"]),
            "failed": own["failed"],
        }
        for name, own in found.items()
        if own["low"]
    }
    return pd.DataFrame(rows).T.assign(seconds=time.perf_counter() - began)


def show(label, table):
    for name, row in table.iterrows():
        cells = "  ".join(f"{column} {value:.3g}" for column, value in row.items())
        print(f"{label:34} {name:14} {cells}", flush=True)


def always(strategy):
    return lambda model: strategy


def recommended(model):
    return model.recommended()
