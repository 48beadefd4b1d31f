"""Each tail of the participant permutation test, in the designs of Tran et al. (2025).

    python -m tests.benchmarks.sim_participant_tails [part] [data sets]

Building a model costs far more than testing it, so each drawn design (sizes, arms and baselines)
serves several outcomes, which go straight to the reduced form. t does not depend on the fixed
effects, so they are left out. A test checks this short cut against the front door.
"""

import copy
import sys
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd

import metaframe as mf
from metaframe.designs.participants.mixed_model import mixed_model
from metaframe.designs.participants.participant_permutation import NullModel
from tests.designs.participants.dense import BOTH, INTERCEPTS, PAPER, SHARED, model_of
from tests.support import ignoring_warnings

# With 199 permutations, a one-sided p-value is at most 0.025 when at most 4 lie beyond t.
N, MOST_BEYOND = 199, 4
# A t nearer to 0 than this has a tenth of the permuted values beyond it, so it is not tested.
LEAST_T = 1.0
OUTCOMES_PER_DESIGN = 20
ERRORS, TAUS = ("normal", "t3", "lognormal"), (0.01, 0.1, 0.3, 0.5, 0.7, 1.0)
MODELS = {
    "paper": (PAPER, "common"),
    "paper, residual by study": (PAPER, "study"),
    "shared baseline": (SHARED, "common"),
    "random intercept and slope": (BOTH, "common"),
    "random intercept": (INTERCEPTS, "common"),
}
OTHER_SIZES = [
    (40, 70),
    (20, 50, 120),
    (15, 20, 30, 400),
    (15, 15, 20, 20, 30, 40, 50, 70, 90, 150),
]
# Each run is (model, study sizes, order), then the errors, values of τ and effects that it crosses.
PARTS = {
    "paper": [
        ("paper", sizes, "free", ERRORS, TAUS, [0]) for sizes in ("very small", "small", "medium")
    ],
    "cholesky": [
        ("paper", "small", "table", ["lognormal"], [1.0], [0, 1, -1]),
        ("paper", "small", "random", ["lognormal"], [1.0], [0]),
    ],
    "power": [("paper", "small", "free", ERRORS[::2], [0.1, 0.5, 1.0], [0.5, 1])],
    "sizes": [("paper", sizes, "free", ERRORS[::2], [0.5, 1.0], [0]) for sizes in OTHER_SIZES],
    "models": [
        ("paper", "small", "free", ["unequal"], [0.3, 0.7], [0]),
        *((name, "small", "free", ERRORS[::2], [0.7], [0]) for name in list(MODELS)[1:4]),
        ("random intercept", "small", "free", ERRORS[::2], [0.0], [0]),
    ],
}


def with_outcome(model, y):
    """The reduced model with another outcome, which is given in the reduction's order."""
    reduction = copy.copy(model.reduction)
    along = np.add.reduceat(reduction.basis * y, reduction.bounds[:-1], axis=1)
    noise = y - (reduction.basis * along[:, reduction.study]).sum(axis=0)
    vars(reduction).update(
        response=along.T[np.arange(len(along)) < np.diff(reduction.edges)[:, None]],
        noise=noise,
        within=np.add.reduceat(noise**2, reduction.bounds[:-1]),
    )
    full, null = copy.copy(model.reml), copy.copy(model.reml_without_treatment)
    full.reduction = null.reduction = reduction
    return SimpleNamespace(reduction=reduction, reml=full, reml_without_treatment=null)


def tail_counts(model, order, seed, least_t=LEAST_T):
    """The numbers of permuted t at or below the observed one, and at or above it."""
    reduction = model.reduction
    observed = model.reml.statistics(reduction.response[None], reduction.within[None])
    if abs(observed[0]) < least_t:
        return np.array([N, N])
    values = NullModel(model, 0.0).statistics(N, seed, order)
    return np.array([np.sum(~(values > observed)), np.sum(~(values < observed))])


def rejection_rates(name, sizes, order, errors, taus, effects, n_sim):
    rng, cells = np.random.default_rng(1), list(product(errors, taus, effects))
    rejected, formula = np.zeros((len(cells), 2)), MODELS[name][0]
    for _ in range(n_sim // OUTCOMES_PER_DESIGN):
        data = model_of(mf.scenarios.Tran(sizes=sizes)(rng)[0].data.source, *MODELS[name]).data
        model = mixed_model(data)
        NullModel(model, 0.0)  # Fills the caches that the copies share.
        study, treated = model.reduction.study, data.treated[model.reduction.order]
        for cell, (kind, tau, effect) in enumerate(cells):
            draw_errors = mf.scenarios.Tran(errors=kind)._draw_errors
            for _ in range(OUTCOMES_PER_DESIGN):
                y = rng.normal(effect, tau, data.k)[study] * treated + draw_errors(rng, study)
                if formula in (BOTH, INTERCEPTS):
                    y += rng.normal(0, 1, data.k)[study]
                counts = tail_counts(with_outcome(model, y), order, int(rng.integers(2**62)))
                rejected[cell] += counts <= MOST_BEYOND
    index = pd.MultiIndex.from_tuples(cells, names=["errors", "tau", "effect"])
    return pd.DataFrame(rejected / n_sim, index, ["lower", "upper"])


def main(part="paper", n_sim="6000"):
    for name, sizes, order, *crossed in PARTS[part]:
        with ignoring_warnings():
            rates = rejection_rates(name, sizes, order, *crossed, int(n_sim))
        print(f"\n{name} model, {sizes} studies, order={order!r}, {n_sim} data sets")
        print(rates.round(4).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
