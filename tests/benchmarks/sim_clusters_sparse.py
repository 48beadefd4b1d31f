"""The default for small counts in clusters: ``sim_clusters_sparse [runs] [filter]``.

Each run takes the sizes and control risks of another sparse Cochrane analysis of 6 to 40 trials,
and puts its rows in clusters of about three. A truth is a mean, and the SDs between and within
clusters. The usual interval, that of `Robust`, is found in the first quarter of the runs.
For risk ratios the analyses are those with a control risk above 20%.
"""

import sys

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.errors import silenced
from tests.real_designs import count_designs

TRUTHS = (
    ("odds_ratio(e1, n1, e0, n0)", np.log(0.4), 0.0, 0.0),
    ("odds_ratio(e1, n1, e0, n0)", np.log(0.4), 0.5, 0.5),
    ("proportion(e1, n1)", special.logit(0.02), 0.0, 0.0),
    ("proportion(e1, n1)", special.logit(0.02), 1.0, 0.5),
    ("risk_ratio(e1, n1, e0, n0)", np.log(0.6), 0.0, 0.0),
    ("risk_ratio(e1, n1, e0, n0)", np.log(0.6), 0.15, 0.15),
    ("risk_difference(e1, n1, e0, n0)", 0.03, 0.0, 0.0),
    ("risk_difference(e1, n1, e0, n0)", 0.03, 0.01, 0.01),
)


def draw(rng, design, left, mean, between, within):
    n1, n0, risks = design
    paper = np.r_[0, 1, 2, rng.integers(0, max(len(n1) // 3, 3), len(n1) - 3)]
    truths = mean + between * rng.normal(size=len(n1))[paper] + within * rng.normal(size=len(n1))
    treated = {
        "odds_ratio": special.expit(special.logit(risks) + truths),
        "proportion": special.expit(truths),
        "risk_ratio": risks * np.exp(truths),
        "risk_difference": risks + truths,
    }[left.partition("(")[0]]
    events = {"e1": rng.binomial(n1, treated.clip(0, 1)), "e0": rng.binomial(n0, risks)}
    frame = pd.DataFrame({"paper": paper, "n1": n1, "n0": n0, **events})
    return mf.MetaModel(f"{left} ~ 1 + (1 | paper)", frame)


def real_designs(common):
    for rows in count_designs():
        fits = rows["e0"].sum() > 0.2 * rows["n0"].sum() if common else np.median(rows["e0"]) < 5
        if 6 <= len(rows) <= 40 and fits:
            risks = (rows["e0"] + 0.5) / (rows["n0"] + 1)
            yield rows["n1"].to_numpy(int), rows["n0"].to_numpy(int), risks.to_numpy()


def main(runs=400, only=""):
    for i, truth in enumerate(TRUTHS):
        label = f"{truth[0]}, SDs {truth[2:]}"
        if only not in label:
            continue
        designs = list(real_designs(common=label.startswith("risk_ratio")))
        rng = np.random.default_rng([i, int(runs)])
        mean, spread = truth[1], np.hypot(*truth[2:])
        default, new, usual, refused = [], [], [], 0
        for run in range(int(runs)):
            try:
                with silenced():
                    model = draw(rng, designs[rng.integers(len(designs))], *truth)
                    test = model.fit().test_of(model.data.targets[0])
                    default.append(test.interval(0.95))
                    if test.prediction is not None:
                        new.append(np.subtract(test.prediction(0.95), spread * rng.normal()))
                    if run < int(runs) / 4:
                        usual.append(model.fit(mf.Robust()).analysis_interval(0.95))
            except mf.MetaframeError:
                refused += 1
        cells = []
        for name, limits in (("default", default), ("new", new), ("usual", usual)):
            low, high = np.array(limits).T
            below, above = 100 * np.mean(high < mean), 100 * np.mean(low > mean)
            covered = 100 - below - above
            error = np.sqrt(covered * (100 - covered) / len(low))
            cells.append(
                f"{name} {covered:.1f} ±{error:.1f} ({below:.1f}, {above:.1f}), "
                f"width {np.median(high - low):.3g}"
            )
        print(label, "|", " | ".join(cells), f"| refused {refused}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
