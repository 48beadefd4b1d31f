"""New networks with the sizes and precisions of a model's own studies."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.core.heterogeneity import estimate_tau2, weighted_regression
from metaframe.core.hooks import Simulator, Truth
from metaframe.designs.networks.arms import Trial, says_nothing, trial_of_arms
from metaframe.designs.networks.data import NetworkData, arm_contrasts
from metaframe.errors import DataError


def simulator(data: NetworkData, truth: Truth) -> Simulator:
    """Networks whose true effects are the usual estimates of this one."""
    rows = data.regression_rows
    fitted = estimate_tau2(rows, "REML")
    coefficients = weighted_regression(rows, fitted)[0]
    if truth.effect is not None:
        coefficients = truth.effect * data.targets[0].contrast
    tau2 = fitted if truth.tau2 is None else truth.tau2
    values = {t.name: float(t.scale.to_natural(t.contrast @ coefficients)) for t in data.targets}
    return Simulator(partial(draw, data, coefficients, truth._replace(tau2=tau2)), values, tau2)


def draw(
    data: NetworkData, coefficients: Floats, truth: Truth, rng: np.random.Generator
) -> NetworkData:
    """A network with these coefficients, less any study that then says nothing."""
    trials = list(data.trials)
    for studies, design in data.arm_groups:
        noise = math.sqrt((truth.tau2 or 0.0) / 2) * truth.deviates(rng, design.shape[:2])
        for study, effects in zip(studies, design @ coefficients + noise, strict=True):
            trials[study] = _redrawn(data, int(study), effects, rng)
    drawn = replace(data, trials=tuple(trials), dropped=(), warnings=(), derivations=())
    kept = [
        i for i, t in enumerate(trials) if not says_nothing(data.measure, t.raw, data.zero_cells)
    ]
    if len(kept) == data.k:
        return drawn
    subset = data.kind.subset(drawn, np.array(kept)) if kept else "no study has events"
    if isinstance(subset, str):
        raise DataError(f"In this simulated network, {subset}.")
    return subset


def _redrawn(data: NetworkData, study: int, effects: Floats, rng: np.random.Generator) -> Trial:
    trial = data.trials[study]
    if "events" in trial.raw:
        raw = _counts(data.measure, trial, effects, rng)
    elif "m" in trial.raw:
        raw = _means(data.measure, trial, effects, rng)
    else:
        basis = arm_contrasts(len(effects))
        root = np.linalg.cholesky(basis @ trial.covariance @ basis.T)
        y = effects + basis.T @ root @ rng.normal(size=len(basis))
        return trial._replace(y=y, raw={**trial.raw, "y": y} if trial.raw else {})
    return trial_of_arms(data.labels[study], data.measure, trial.treatments, raw, data.zero_cells)


def _counts(
    measure: str, trial: Trial, effects: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    """The arms keep their mean on the analysis scale. A risk is held inside its range."""
    centred = trial.y.mean() + effects - effects.mean()
    if measure == "rate_ratio":
        time = trial.raw["time"]
        return {"events": rng.poisson(np.exp(centred) * time).astype(float), "time": time}
    risks = centred
    if measure == "odds_ratio":
        risks = special.expit(centred)
    elif measure == "risk_ratio":
        risks = np.exp(centred - max(centred.max(), 0))
    n = np.ceil(trial.raw["n"])
    return {"events": rng.binomial(n.astype(np.int64), np.clip(risks, 0, 1)).astype(float), "n": n}


def _means(
    measure: str, trial: Trial, effects: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    m, sd, n = (trial.raw[name] for name in ("m", "sd", "n"))
    centres = effects
    if measure == "smd":
        sd = np.ones(len(n))
    elif measure == "ratio_of_means":
        centres = m.mean() * np.exp(effects - effects.mean())
    df = np.maximum(n - 1, 1)
    drawn = rng.normal(centres, sd / np.sqrt(n))
    return {"m": drawn, "sd": sd * np.sqrt(rng.chisquare(df) / df), "n": n}
