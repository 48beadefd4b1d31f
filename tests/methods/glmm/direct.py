"""The mixed model from scipy's distributions and a dense grid, sharing nothing with the package."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import metaframe as mf

LEFT_SIDES = {
    "odds_ratio": "e1, n1, e0, n0",
    "risk_ratio": "e1, n1, e0, n0",
    "rate_ratio": "e1, t1, e0, t0",
    "proportion": "events, n",
    "rate": "e0, t0",
}
_Z = np.linspace(-9, 9, 1500)
_WEIGHTS = stats.norm.pdf(_Z) * (_Z[1] - _Z[0])


def model_of(measure, table, right="1", **options):
    formula = f"{measure}({LEFT_SIDES[measure]}) ~ {right}"
    return mf.MetaModel(formula, pd.DataFrame(table), **options)


def unchecked(data, **options):
    """An `ExactGLMM` fit that trusts the conditional model."""
    fit = mf.ExactGLMM(**options).fit(data, 0.95)
    fit._check = None
    return fit


def table_masses(n1, n0, events, effects):
    """The treated counts that the margins allow, and their probabilities at each log odds ratio."""
    counts = np.arange(max(0, events - n0), min(n1, events) + 1)
    ways = -sum(
        special.gammaln(x + 1) for x in (counts, n1 - counts, events - counts, n0 - events + counts)
    )
    return counts, special.softmax(ways + np.multiply.outer(effects, counts), axis=-1)


def marginal_masses(n1, n0, events, mean, tau):
    return _WEIGHTS @ table_masses(n1, n0, events, mean + tau * _Z)[1]


def _mass(measure, row, effects):
    if measure == "proportion":
        return stats.binom.pmf(row.events, row.n, special.expit(effects))
    if measure == "rate":
        return stats.poisson.pmf(row.e0, row.t0 * np.exp(effects))
    counts, masses = table_masses(row.n1, row.n0, row.e1 + row.e0, effects)
    return masses[:, counts == row.e1][:, 0]


def log_likelihood(measure, table, means, tau):
    rows = list(pd.DataFrame(table).itertuples())
    pairs = zip(rows, np.broadcast_to(means, len(rows)), strict=True)
    return sum(np.log(_WEIGHTS @ _mass(measure, row, mean + tau * _Z)) for row, mean in pairs)


def unconditional_log_likelihood(table, anchor, baseline, sigma, mean, tau, slope):
    """Of both arms' counts, where the baselines are those of arm `anchor`, as log rarer counts."""
    z, weights, table = _Z[::3], 3 * _WEIGHTS[::3], pd.DataFrame(table)
    events = table[["e0", "e1"]].to_numpy()
    sizes = table[["t0", "t1"] if "t0" in table else ["n0", "n1"]].to_numpy()
    ratios = np.log(sizes[:, 1] / sizes[:, 0])
    total = -(slope**2) / 2
    for e, n, centre in zip(
        events, sizes, baseline + slope * (ratios - ratios.mean()), strict=True
    ):
        joint, own = 1.0, centre + sigma * z[:, None] - np.log(n.sum())
        if "n0" in table and e[anchor] > n[anchor] / 2:
            own = -own
        for arm in (0, 1):
            level = own + (arm - anchor) * (mean + tau * z)
            if "t0" in table:
                joint = joint * stats.poisson.pmf(e[arm], n[arm] * np.exp(level))
            else:
                joint = joint * stats.binom.pmf(e[arm], n[arm], special.expit(level))
        total += np.log(weights @ joint @ weights)
    return total


def derivatives(function, at, step=2e-3):
    """The gradient and Hessian, by central differences."""
    moves = step * np.eye(len(at))
    gradient = np.array([function(at + a) - function(at - a) for a in moves]) / (2 * step)
    hessian = [
        [sum(i * j * function(at + i * a + j * b) for i in (1, -1) for j in (1, -1)) for b in moves]
        for a in moves
    ]
    return gradient, np.array(hessian) / (4 * step**2)


def best_over_tau(measure, table, mean):
    def loss(tau):
        return -log_likelihood(measure, table, mean, tau)

    return -optimize.minimize_scalar(loss, bounds=(0, 20), options={"xatol": 1e-4}).fun
