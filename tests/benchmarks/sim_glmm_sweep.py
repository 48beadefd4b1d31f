"""Every real analysis of counts gives a result or a clear refusal, and every fit has converged.

Run as ``python -m tests.benchmarks.sim_glmm_sweep [DRAWS]``, with METAFRAME_COCHRANE_ROWS set.
"""

import collections
import math
import sys
import time
import warnings
from unittest import mock

import numpy as np
from scipy.optimize import minimize

import metaframe as mf
from metaframe.methods.glmm.likelihood import Likelihood
from tests.real_designs import count_designs


def shortfall(fit):
    """How much better than the estimate a scan of τ can do, and how steep the likelihood is."""
    fitted = fit._fitted
    likelihood = Likelihood(fitted.studies, fitted.matrix)
    weights = likelihood._triangle @ fitted.coefficients
    slopes = likelihood._at(fitted.tau, weights).terms[1:3].sum(axis=1)
    scan = [likelihood._best_at(tau, weights).value for tau in np.geomspace(0.03, 8, 7)]
    return max(max(scan) - fitted.value, np.abs(slopes).max() * fitted.errors[0])


def minimize_or_fail(loss, start, **options):
    """The search behind the check on conditioning, which must not stop short of its peak."""
    found = minimize(loss, start, **options)
    if not found.success:
        polished = minimize(
            lambda x: loss(x)[0], found.x, method="Nelder-Mead", bounds=options["bounds"]
        )
        if (short := found.fun - polished.fun) > 0.01:
            raise ArithmeticError(f"The check stopped {short:.3g} short: {found.message}")
    return found


def outcome(model, strategy):
    try:
        fit = model.fit(strategy)
    except (mf.DataError, mf.NotApplicableError) as refusal:
        return "refused: " + ("one study" if model.data.k == 1 else str(refusal).split(" for ")[0])
    low, high = fit.conf_int()
    if not low <= fit.estimate <= high or not 0 <= fit.pvalue() <= 1:
        return "FAILED: the result is not in order"
    if strategy == mf.GLMM() and fit._fitted.regular and shortfall(fit) > 1e-4:
        return "FAILED to converge"
    if low > 0 and high < math.inf:
        return "finite interval"
    return "unbounded" + (", with a warning" if fit.cautions(0.95) else "")


def main(draws=3999):
    plans = {
        "odds_ratio": (mf.GLMM(), mf.GLMM("profile"), mf.ExactGLMM(draws=draws)),
        "risk_ratio": (mf.GLMM(), mf.ExactGLMM(draws=draws)),
    }
    found, seconds = collections.Counter(), collections.defaultdict(list)
    for at, table in enumerate(count_designs()):
        for measure, strategies in plans.items():
            model = mf.MetaModel(f"{measure}(e1, n1, e0, n0) ~ 1", table)
            for strategy in strategies:
                started = time.process_time()
                try:
                    result = outcome(model, strategy)
                except Exception as error:
                    result = f"FAILED: {error!r}"
                seconds[measure, strategy.label].append(time.process_time() - started)
                found[measure, strategy.label, result] += 1
                if result.startswith("FAILED"):
                    print(at, measure, strategy.label, result, flush=True)
    for key, count in sorted(found.items()):
        print(*key, count, sep=" | ")
    for key, times in seconds.items():
        print(*key, f"median {np.median(times):.3f} s, longest {max(times):.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    with mock.patch("scipy.optimize.minimize", minimize_or_fail):
        main(*map(int, sys.argv[1:]))
