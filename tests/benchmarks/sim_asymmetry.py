"""How often the tests of asymmetry reject with no selection. It needs METAFRAME_COCHRANE_ROWS.

python -m tests.benchmarks.sim_asymmetry [RUNS]

Each real analysis of ten or more studies is drawn again from its own sizes, control risks, mean
effect and τ.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from tests.benchmarks.sim_informed import MEASURES, analyses


def redrawn(data, mean, tau, rng):
    raw, effects = dict(data.raw), rng.normal(mean, tau, data.k)
    n1, n0 = raw["n1"].astype(int), raw["n0"].astype(int)
    if "e1" in raw:
        centre = special.logit((raw["e1"] + raw["e0"] + 0.5) / (n1 + n0 + 1))
        risks = special.expit([centre + effects / 2, centre - effects / 2])
        return raw | {"e1": rng.binomial(n1, risks[0]), "e0": rng.binomial(n0, risks[1])}
    for arm, n, centre in (("1", n1, effects), ("0", n0, 0)):
        raw[f"m{arm}"] = rng.normal(centre, n**-0.5)
        raw[f"sd{arm}"] = np.sqrt(rng.chisquare(np.maximum(n - 1, 1)) / np.maximum(n - 1, 1))
    return raw


def rejections(measure, runs, methods=(None, "egger")):
    rng, rows = np.random.default_rng(0), []
    for design, (_, data) in enumerate(analyses(measure, 10)):
        fit = mf.Wald().fit(data, 0.95)
        for _ in range(runs):
            table = redrawn(data, fit.analysis_estimate(), fit.tau2**0.5, rng)
            try:
                drawn = mf.MetaModel(MEASURES[measure][1], table).fit(mf.Wald(tau2=0))
                tests = {
                    str(m or "default"): drawn.small_study_test(m).pvalue < 0.05 for m in methods
                }
            except mf.MetaframeError:
                continue
            rows.append({"design": design, "i2": fit.heterogeneity.i2, **tests})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    for name in ("odds ratio", "SMD"):
        table = rejections(name, int(sys.argv[1]) if sys.argv[1:] else 40)
        groups = {"all": table, "I² ≥ 50%": table[table["i2"] >= 50]}
        for label, part in groups.items():
            rates = part.drop(columns=["design", "i2"]).mean().round(3).to_dict()
            print(f"{name}, {label} ({part['design'].nunique()} designs): {rates}", flush=True)
