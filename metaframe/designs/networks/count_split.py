"""A comparison's direct and indirect evidence, each from its own arms' counts.

This is node-splitting (Dias and others 2010; van Valkenhoef and others 2016). The pair's own arms
are fitted as two further treatments, which share nothing with the rest of the network but τ.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metaframe._support.types import Floats
from metaframe.designs.networks.arms import Trial
from metaframe.designs.networks.count_posterior import CountPosterior, is_silent
from metaframe.designs.networks.data import NetworkData, parts_of

# Names that no treatment has, since a blank one is refused. They sort in this order.
_OWN_NAMES = ("", " ")
DIAS = (
    "Dias S, Welton NJ, Caldwell DM, Ades AE (2010). Checking consistency in mixed treatment "
    "comparison meta-analysis. Statistics in Medicine 29:932–944."
)


def split_counts(
    data: NetworkData, whole: CountPosterior, pair: tuple[str, str], level: float
) -> Floats:
    """The direct estimate with its limits, the indirect likewise, and their difference's p-value.

    What the counts do not show is NaN.
    """
    found = np.full(7, math.nan)
    own, rest = _apart(data, pair)
    if not own:
        return found
    trials = (*own.values(), *rest.values())
    apart = replace(data.take(np.array([*own, *rest])), trials=trials, reference=_OWN_NAMES[1])
    n_effects = len(apart.treatments) - len(parts_of(trials))
    shows_tau = sum(len(trial.y) - 1 for trial in trials) > n_effects
    is_testable = shows_tau or whole.prior is None or whole.prior.proper
    posterior = CountPosterior(apart, whole.prior, whole.grid, is_testable)
    contrasts = [apart.contrast(*_OWN_NAMES).contrast]
    if _joins(list(rest.values()), pair):
        contrasts.append(apart.contrast(*pair).contrast)
        contrasts.append(contrasts[0] - contrasts[1])
    mixtures = posterior.mixtures(np.array(contrasts))
    limits = mixtures.central(level).T[:2].ravel()
    found[: len(limits)] = limits
    if is_testable and len(contrasts) > 1:
        found[-1] = mixtures.two_sided(0.0)[-1]
    return found


def can_split(data: NetworkData, pair: tuple[str, str]) -> bool:
    """Whether a pair has events of its own, and other arms join its treatments too."""
    own, rest = _apart(data, pair)
    return bool(own) and _joins(list(rest.values()), pair)


def _joins(trials: Sequence[Trial], pair: tuple[str, str]) -> bool:
    return any(set(pair) <= set(part) for part in parts_of(trials))


def _apart(data: NetworkData, pair: tuple[str, str]) -> tuple[dict[int, Trial], dict[int, Trial]]:
    """By study: the pair's own arms, renamed; and the other arms, where they compare something."""
    own = {}
    rest = {}
    for study, trial in enumerate(data.trials):
        if not set(pair) <= set(trial.treatments):
            rest[study] = trial
            continue
        own[study] = _with_arms(trial, pair)._replace(treatments=_OWN_NAMES)
        others = [name for name in trial.treatments if name not in pair]
        if len(others) > 1:
            rest[study] = _with_arms(trial, others)

    def informative(trials: dict[int, Trial]) -> dict[int, Trial]:
        return {i: trial for i, trial in trials.items() if not is_silent(data.measure, trial)}

    return informative(own), informative(rest)


def _with_arms(trial: Trial, names: Sequence[str]) -> Trial:
    arms = [trial.treatments.index(name) for name in names]
    raw = {name: values[arms] for name, values in trial.raw.items()}
    return Trial(tuple(names), trial.y[arms], trial.covariance[np.ix_(arms, arms)], raw)
