"""Models of dependent effects that many tests share, and a slow, direct fit to check them by."""

import functools

import numpy as np
import pandas as pd

import metaframe as mf
from tests.support import ignoring_warnings, reference

REFERENCE = reference("clusters")
CROSSED = reference("crossed")
LEFT = "effect(yi, var=vi) ~ "


def table(name):
    return pd.DataFrame(REFERENCE["tables"][name])


def berkey_blocks():
    return [part[["v1i", "v2i"]].to_numpy() for _, part in table("berkey").groupby("trial")]


def model(right, data, **options):
    return mf.MetaModel(LEFT + right, data, **options)


@functools.cache
def assink(right="1", rho=0.6):
    return model(f"{right} + (1 | study)", table("assink"), rho=rho)


def published(name, table=None):
    r = CROSSED[name]
    right = " + ".join(["1", *r["mods"], *(f"(1 | {term})" for term in r["terms"])])
    options = {"correlation": {"phylogeny": r["tree"][0]}} if r["tree"] else {}
    table = pd.DataFrame(r["table"]) if table is None else table
    rho = 0.4 if name == "knapp2017" else None
    return mf.MetaModel(f"effect(yi, var=vi) ~ {right}", table, rho=rho, **options)


def quiet_fit(model, inference=None, level=0.95):
    with ignoring_warnings():
        return model.fit(inference, level)


def random_table(seed, clusters=8, most=5):
    """Unbalanced papers, with samples within them, two outcomes, and a moderator."""
    rng = np.random.default_rng(seed)
    paper = np.repeat(np.arange(clusters), rng.integers(2, most + 1, clusters))
    sample, k = rng.integers(0, 2, len(paper)), len(paper)
    v = rng.lognormal(-2, 1, clusters)[paper] * rng.lognormal(0, 0.5, k)
    between, within = rng.choice([0, 0.3, 1], 2)
    y = between * rng.normal(size=clusters)[paper] + rng.normal(0.3, np.sqrt(v + within**2))
    outcome = np.array(["a", "b"])[np.arange(k) % 2]
    columns = {"paper": paper, "sample": sample, "outcome": outcome, "x": rng.normal(size=k)}
    return pd.DataFrame({"yi": y, "vi": v, **columns})


def sampling_covariance(frame, rho, cluster="paper"):
    errors, groups = np.sqrt(frame["vi"].to_numpy()), frame[cluster].to_numpy()
    shared = np.equal.outer(groups, groups) * rho + (1 - rho) * np.eye(len(frame))
    return shared * np.outer(errors, errors)


def direct_deviance(y, design, covariance):
    """Minus twice the restricted log-likelihood, from the whole matrix."""
    weights = np.linalg.inv(covariance)
    information = design.T @ weights @ design
    residuals = y - design @ np.linalg.solve(information, design.T @ weights @ y)
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return determinants + residuals @ weights @ residuals
