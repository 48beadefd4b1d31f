"""The default on independent estimates, at real Cochrane designs. It needs METAFRAME_COCHRANE_ROWS.

python -m tests.benchmarks.sim_default [coverage | own_variances | narrower | bounded ...]

coverage       each tail, the prediction interval and the joint test. The worst cases of a first
               round are drawn again, so that picking the worst does not overstate them
own_variances  the tails for SMDs without variances="pooled"
narrower       the width against the common-effect interval, over every real analysis of estimates
bounded        the reference posterior with τ at its bound
"""

import math
import sys
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.methods import priors
from metaframe.methods.bayes.normal_posterior import NormalPosterior
from tests.benchmarks import few_trials
from tests.real_designs import with_reviews

# In median standard errors.
TAUS = (0, 1, 2, 5)
TRUE_SMD = 0.8
FIRST_ROUND, SECOND_ROUND = 1_000, 10_000
MEANS = "(m1, sd1, n1, m0, sd0, n0) ~ 1"
# The least and most studies, and whether they are in three groups.
SIZES = ((2, 5, False), (6, 11, False), (12, 200, False), (5, 13, True), (14, 200, True))


class Case(NamedTuple):
    measure: str
    design: pd.DataFrame
    grouped: bool
    tau: float

    @property
    def matrix(self):
        groups = np.arange(len(self.design)) % 3
        return (
            np.column_stack([groups >= 0, groups == 1, groups == 2][: 1 + 2 * self.grouped]) * 1.0
        )

    def draw(self, n, rng, pooled=True):
        """Estimates less their true mean, the variances that the default gives them, and τ²."""
        arms = self.design
        known = (arms.sd1**2 / arms.n1 + arms.sd0**2 / arms.n0).to_numpy()
        at_zero = (1 / arms.n1 + 1 / arms.n0).to_numpy()
        tau2 = self.tau**2 * np.median(at_zero if self.measure == "SMD" else known)
        if self.measure == "known":
            return (
                rng.normal(0, np.sqrt(known + tau2), (n, len(arms))),
                np.tile(known, (n, 1)),
                tau2,
            )
        if self.measure == "MD":
            return *few_trials.trial_means(arms, tau2, n, rng), tau2
        y, v = few_trials.trial_smds(arms, tau2, n, rng, TRUE_SMD)
        if pooled and len(arms) >= 6:
            roots = np.sqrt(at_zero)
            hat = self.matrix @ np.linalg.pinv(self.matrix / roots[:, None]) / roots
            left = y - y @ hat.T
            squares = (y - left + TRUE_SMD) ** 2
            squares += np.average(left**2, axis=1, weights=1 / at_zero, keepdims=True)
            v = at_zero + squares / (2 * (arms.n1 + arms.n0).to_numpy())
        return y, v, tau2


def reference_chances(y, v, matrix, new_effects, points=32):
    """Three rows, by a plain grid over τ.

    They are the chances that the last coefficient is below 0, and that a new effect in the last
    group is below `new_effects`; and the p-value of the joint test.
    """
    k, p = matrix.shape
    least = v.min(axis=1)
    top = np.log1p((y.var(axis=1) * k / (k - p) + v.max(axis=1)) / least) + 1 + 12 / (k - p)
    points = max(points, int(top.max() * math.sqrt(k / 2) / 1.5))
    outer = (matrix[:, :, None] * matrix[:, None]).reshape(k, -1)
    row = matrix[p - 1]
    logs, chances = [], []
    for share in (np.arange(points) + 0.5) / points:
        tau2 = least * np.expm1(top * share**1.5)
        weights = 1 / (v + tau2[:, None])
        information = (weights @ outer).reshape(-1, p, p)
        covariance = 1 / information if p == 1 else np.linalg.inv(information)
        sums = (weights * y) @ matrix
        means = np.einsum("nij,nj->ni", covariance, sums)
        squares = (weights * y * y).sum(axis=1) - (means * sums).sum(axis=1)
        log_weights = np.log(weights).sum(axis=1)
        size = information[:, 0, 0] if p == 1 else np.linalg.det(information)
        log_prior = top * share**1.5 + math.log(share) / 2 + log_weights / k
        logs.append(log_prior + (log_weights - np.log(size) - squares) / 2)
        scores = -means[:, -1] / np.sqrt(covariance[:, -1, -1])
        new = (new_effects - means @ row) / np.sqrt(covariance @ row @ row + tau2)
        joint = np.ones(len(y))
        if p > 1:
            explained = (means * sums).sum(axis=1) - sums[:, 0] ** 2 / information[:, 0, 0]
            joint = special.chdtrc(p - 1, np.maximum(explained, 0))
        chances.append([special.ndtr(scores), special.ndtr(new), joint])
    masses = special.softmax(logs, axis=0)
    return np.einsum("gn,gjn->jn", masses, chances)


def rates(case, n, rng, pooled=True):
    """How often the interval is too low and too high, and a prediction or the joint test errs."""
    y, v, tau2 = case.draw(n, rng, pooled)
    matrix = case.matrix
    below, new, joint = reference_chances(y, v, matrix, rng.normal(0, math.sqrt(tau2), n))
    verdicts = (below < 0.025).astype(int) - (below > 0.975)
    if len(matrix) - matrix.shape[1] <= 10:
        verdicts = few_trials.exact_verdicts(y, v, 1_024, matrix)
    # The default's prediction interval also spans its confidence interval, so it covers no less.
    return {
        "low": np.mean(verdicts < 0),
        "high": np.mean(verdicts > 0),
        "new": np.mean(abs(new - 0.5) > 0.475),
        "joint": np.mean(joint < 0.05),
    }


def widths(case, rng, n=4):
    """The product's mean widths against Hartung–Knapp's. Its posterior must be the grid's."""
    y, v, _ = case.draw(n, rng)
    below = reference_chances(y, v, case.matrix, np.zeros(n))[0]
    found = []
    for i in range(n):
        table = {"y": y[i], "v": v[i], "g": np.arange(y.shape[1]) % 3}
        model = mf.MetaModel(f"effect(y, var=v) ~ {'C(g)' if case.grouped else 1}", table)
        own = model.fit(mf.Bayes(tau_prior="reference"))
        assert abs(own[own.targets[-1]].pvalue(0, "greater") - below[i]) < 0.005
        for fit in (model.fit(), model.fit(mf.HartungKnapp())):
            limits = fit.predict({"g": [2]}).iloc[0]
            found.append(
                [np.ptp(fit[fit.targets[-1]].conf_int()), limits.pred_high - limits.pred_low]
            )
    ours, usual = np.reshape(found, (n, 2, 2)).mean(axis=0)
    return ours / usual


def designs(measure, least, most, rng, n=6):
    """The two with the smallest trials, the one with the most, and some at random."""
    kind = "SMD" if measure == "SMD" else "mean difference"
    found = [frame for _, frame in with_reviews(kind) if least <= len(frame) <= most]
    found.sort(key=lambda frame: np.median(frame.n1 + frame.n0))
    others = rng.choice(np.arange(2, len(found)), n - 3, replace=False)
    return [*found[:2], max(found, key=len), *(found[i] for i in others)]


def coverage(*measures):
    print("measure, studies: least coverage, worst tail, least of a prediction, joint test, widths")
    for measure in measures or ("known", "MD", "SMD"):
        rng = np.random.default_rng(0)
        for least, most, grouped in SIZES:
            chosen = designs(measure, least, most, rng)
            cases = [Case(measure, design, grouped, tau) for design in chosen for tau in TAUS]
            first = pd.DataFrame([rates(case, FIRST_ROUND, rng) for case in cases])
            errors = [first.low + first.high, first[["low", "high"]].max(axis=1), first.new]
            worst = {each.idxmax() for each in [*errors, first.joint][: 3 + grouped]}
            again = pd.DataFrame([rates(cases[i], SECOND_ROUND, rng) for i in sorted(worst)])
            ratios = [widths(Case(measure, design, grouped, 1), rng) for design in chosen]
            print(
                f"{measure}, {least} to {max(map(len, chosen))}{', grouped' if grouped else ''}: "
                f"{1 - (again.low + again.high).max():.4f}, "
                f"{again[['low', 'high']].max(axis=None):.4f}, {1 - again.new.max():.4f}, "
                f"{again.joint.max():.4f}, {np.median(ratios, axis=0).round(2)}",
                flush=True,
            )


def own_variances():
    rng = np.random.default_rng(0)
    for design in designs("SMD", 12, 200, rng, 3):
        for pooled in (False, True):
            low = rates(Case("SMD", design, False, 1), SECOND_ROUND, rng, pooled)["low"]
            print(f"{len(design)} trials, pooled {pooled}: too low {low:.4f}", flush=True)


def narrower():
    for kind, formula in (
        ("mean difference", f"mean_difference{MEANS}"),
        ("SMD", f"smd{MEANS}"),
        ("ratios", "effect(y, se=se) ~ 1"),
    ):
        ratios = []
        for _, frame in with_reviews(kind):
            if len(frame) > 1:
                model = mf.MetaModel(formula, frame)
                ours, common = (np.ptp(model.fit(each).conf_int()) for each in (None, mf.Wald(0)))
                ratios.append(ours / common)
        least, median = np.quantile(ratios, [0, 0.5])
        print(f"{kind}: {len(ratios)} analyses; least {least:.3f}, median {median:.2f}", flush=True)


def bounded(n=2_000):
    rng = np.random.default_rng(0)
    for k in (2, 5):
        v = np.geomspace(0.001, 0.01, k)
        rows = rng.normal(0, np.sqrt(v + 1), (n, k))
        for mass in (0.0, priors._AT_BOUND):
            with mock.patch.object(priors, "_AT_BOUND", mass):
                prior = priors.reference_prior(v, 1.0)
            means = (
                NormalPosterior(y, v, np.ones((k, 1)), prior).marginals(np.ones(1)) for y in rows
            )
            covered = np.mean([abs(each.mean.tail(0, 1) - 0.5) < 0.475 for each in means])
            print(f"{k} studies, mass {mass:g} at the bound: {covered:.3f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    for part in sys.argv[1:] or ("coverage", "own_variances", "narrower", "bounded"):
        name, *arguments = part.split(":")
        globals()[name](*arguments)
