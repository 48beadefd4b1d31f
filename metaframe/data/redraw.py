"""New raw data for each study, at its own size."""

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.data.measures import TWO_ARM_COUNTS, TWO_ARM_MEANS
from metaframe.data.studies import StudyData


def redrawn(data: StudyData, rng: np.random.Generator, truths: Floats) -> dict[str, Floats]:
    """The left side's arguments, drawn anew for studies with these true effects."""
    raw = data.raw
    if data.left_side.positional == TWO_ARM_COUNTS:
        return _draw_tables(data, rng, truths)
    if data.left_side.positional == TWO_ARM_MEANS:
        return {**raw, **_draw_means(data, rng, truths)}
    natural = data.scale.to_natural(truths)
    if data.measure == "proportion":
        return {"events": _binomial(rng, raw["n"], natural), "n": np.ceil(raw["n"])}
    if data.measure == "rate":
        return {**raw, "events": _poisson(rng, natural * raw["time"])}
    if data.measure == "rate_ratio":
        control = np.where(raw["e0"] == 0, 0.5, raw["e0"])
        treated = natural * control * raw["t1"] / raw["t0"]
        return {**raw, "e1": _poisson(rng, treated), "e0": _poisson(rng, control)}
    if data.measure == "mean":
        m, sd = _sample(rng, truths, raw["sd"], raw["n"])
        return {**raw, "m": m, "sd": sd}
    if data.measure == "correlation":
        if data.scale.name == "identity":
            truths = np.arctanh(np.clip(truths, -0.999, 0.999))
        # The Bartlett decomposition of a bivariate normal sample's cross-products.
        along = np.sinh(truths) * np.sqrt(rng.chisquare(raw["n"] - 1)) + rng.normal(size=data.k)
        return {**raw, "r": along / np.sqrt(along**2 + rng.chisquare(raw["n"] - 2))}
    se = np.sqrt(data.v)
    y, sizes = rng.normal(truths, se), {} if data.n is None else {"n": data.n}
    if data.measure == "ratio":
        return {"r": np.exp(y), "log_se": se, **sizes}
    return {"y": y, "se": se, **sizes}


def _draw_tables(data: StudyData, rng: np.random.Generator, truths: Floats) -> dict[str, Floats]:
    raw = data.raw
    # A control arm with no events, or only events, still has a risk strictly between 0 and 1.
    extra = 0.5 * ((raw["e0"] == 0) | (raw["e0"] == raw["n0"]))
    control = (raw["e0"] + extra) / (raw["n0"] + 2 * extra)
    if data.measure == "odds_ratio":
        treated = special.expit(special.logit(control) + truths)
    elif data.measure == "risk_ratio":
        treated = control * np.exp(truths)
    else:
        treated = control + truths
    n1, n0 = np.ceil(raw["n1"]), np.ceil(raw["n0"])
    e1, e0 = _binomial(rng, n1, treated), _binomial(rng, n0, control)
    return {"e1": e1, "n1": n1, "e0": e0, "n0": n0}


def _draw_means(data: StudyData, rng: np.random.Generator, truths: Floats) -> dict[str, Floats]:
    raw, columns = data.raw, {}
    means = truths, 0 * truths
    if data.measure == "ratio_of_means":
        means = raw["m0"] * np.exp(truths), raw["m0"]
    for arm, mean in zip("10", means, strict=True):
        sd = raw[f"sd{arm}"] if data.measure != "smd" else np.ones(len(mean))
        columns[f"m{arm}"], columns[f"sd{arm}"] = _sample(rng, mean, sd, raw[f"n{arm}"])
    return columns


def _sample(rng: np.random.Generator, mean: Floats, sd: Floats, n: Floats) -> tuple[Floats, Floats]:
    """The mean and SD of a normal sample."""
    df = np.maximum(n - 1, 1)
    return rng.normal(mean, sd / np.sqrt(n)), sd * np.sqrt(rng.chisquare(df) / df)


def _poisson(rng: np.random.Generator, means: Floats) -> Floats:
    return np.asarray(rng.poisson(means), dtype=np.float64)


def _binomial(rng: np.random.Generator, n: Floats, risk: Floats) -> Floats:
    return np.asarray(rng.binomial(np.ceil(n).astype(np.int64), np.clip(risk, 0, 1)), dtype=float)
