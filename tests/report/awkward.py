"""Reviews of any size whose labels are long, or not Latin."""

import numpy as np
import pandas as pd

import metaframe as mf

# matplotlib's own font has all of these letters.
NAMES = (
    "The Collaborative Group for the Long-Term Study of Anticoagulants after Infarction (CGLSA)",
    "Иванов и Петрова",
    "Trương",
    "Παπαδόπουλος $x_1$",
    "W" * 40,
    "Li",
)
GROUPS = ("Low risk of bias in every domain that the two assessors could judge", "Высокий", "−1")
DOSE = "Mean daily dose of the active drug in milligrams over the first twelve months of follow-up"


def table(k, names=NAMES):
    rng = np.random.default_rng(k)
    n = rng.integers(20, 900, k)
    return pd.DataFrame(
        {
            "study": [f"{names[i % len(names)]} {1700 + i}" for i in range(k)],
            "e1": rng.binomial(n, 0.08 * np.exp(rng.normal(0, 0.4, k))) * (np.arange(k) % 9 != 4),
            "n1": n,
            "e0": rng.binomial(n, 0.12) + 1,
            "n0": n + 3,
            "group": [GROUPS[i % 3] for i in range(k)],
            "year": 2020 - np.arange(k) % 30,
            DOSE: rng.uniform(1, 50, k),
        }
    )


def model(k, right="1", names=NAMES):
    return mf.MetaModel(f"odds_ratio(e1, n1, e0, n0) ~ {right}", table(k, names))
