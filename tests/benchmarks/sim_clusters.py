"""Coverage with few, unbalanced clusters: ``python -m tests.benchmarks.sim_clusters [n] [part]``.

Each data set has new cluster sizes (1 to about 20) and precisions. The model always assumes
rho = 0.5; the sampling errors' true correlation is that, or 0, or 0.9. Parts: mean, moderator.
"""

import sys

import numpy as np
import pandas as pd

import metaframe as mf
from metaframe.core.normal import critical_value
from metaframe.errors import silenced

CLUSTERS = (4, 6, 10, 20)
# The true rho, and the variances between and within clusters. A typical sampling variance is 0.05.
TRUTHS = ((0.5, 0.05, 0.025), (0.5, 0.0125, 0.1), (0.0, 0.05, 0.025), (0.9, 0.05, 0.0))


def draw(rng, clusters, rho, between, within):
    paper = np.repeat(np.arange(clusters), np.minimum(rng.geometric(0.2, clusters), 20))
    k = len(paper)
    v = 0.05 * rng.lognormal(0, 1, clusters)[paper] * rng.lognormal(0, 0.3, k)
    shared, truths, x = rng.normal(size=(3, clusters))[:, paper]
    errors = np.sqrt(v) * (rho**0.5 * shared + (1 - rho) ** 0.5 * rng.normal(size=k))
    y = between**0.5 * truths + within**0.5 * rng.normal(size=k) + errors
    return pd.DataFrame({"y": y, "v": v, "paper": paper, "x": x})


def limits(model):
    """The last coefficient's interval by each method. The model is fitted once for three."""
    fit, p = model.fit(mf.Robust()), len(model.data.design.columns)
    centre, error = fit.coefficients[-1], fit.model_covariance[-1, -1] ** 0.5
    found = {"Robust": fit.coefficient_rows()[-1][-2:]}
    for name, df in (("Wald", np.inf), ("HartungKnapp", model.data.k - p)):
        found[name] = centre + critical_value(0.95, df) * error * np.array([-1, 1])
    chosen = model.recommended()
    same = chosen == mf.Robust()
    found["recommended"] = (
        found["Robust"] if same else model.fit(chosen).coefficient_rows()[-1][-2:]
    )
    return found


def main(n=1_000, part="mean"):
    formula = f"effect(y, var=v) ~ {'1' if part == 'mean' else 'x'} + (1 | paper)"
    print("clusters, true rho, between, within: method covered (missed low, high) median width")
    for clusters in CLUSTERS:
        for i, truth in enumerate(TRUTHS):
            rng = np.random.default_rng([clusters, i])
            with silenced():
                frames = (draw(rng, clusters, *truth) for _ in range(int(n)))
                runs = [limits(mf.MetaModel(formula, frame, rho=0.5)) for frame in frames]
            cells = []
            for name in ("Wald", "HartungKnapp", "Robust", "recommended"):
                low, high = np.array([run[name] for run in runs]).T
                below, above = np.mean(high < 0), np.mean(low > 0)
                width = np.median(high - low)
                cells.append(
                    f"{name} {1 - below - above:.3f} ({below:.3f}, {above:.3f}) {width:.2f}"
                )
            print(clusters, *truth, "|", " | ".join(cells), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
