"""The default's coverage, and its tests of inconsistency, at the designs of published networks.

python -m tests.benchmarks.sim_networks known [RUNS] [NETWORK ...]
python -m tests.benchmarks.sim_networks MEASURE [RUNS] [NETWORK ...]

known    normal estimates with each network's variances, and up to eight of its comparisons one by
         one. The posterior is summed for all runs at once, and is checked against the product's
MEASURE  a left side, such as odds_ratio: raw data at each network's sizes, risks and estimates,
         through the product. Rates are over the comparisons with the reference; the last lines
         pool the networks

τ is 0, 1 and 3 times the network's median standard error; for `known`, 0.5 and 10 times too, or
only 1 and 3 times if networks are named. Widths are medians, against Hartung–Knapp's. The networks
are read from the folder that METAFRAME_DATA names.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.core.heterogeneity import estimate_tau2, weighted_regression
from metaframe.core.hooks import Truth
from metaframe.designs.networks.evidence import every_pair
from metaframe.designs.networks.posterior import posterior_of_estimates
from metaframe.designs.networks.simulation import draw
from metaframe.methods.priors import reference_prior
from tests.designs.networks import published

TAIL = 0.025
RATES = ["low", "high", "new_low", "new_high"]


def below(rows, contrasts, ys, news):
    """By run and contrast, the chance of a mean below 0, and of a new effect below `news`."""
    matrix = rows.design.matrix
    unit = np.sqrt(np.quantile(rows.v, 0.1)) / 2
    step = min(0.2, 0.8 / np.sqrt(rows.residual_df))
    top = np.arcsinh(ys.std() / unit) + 0.5 + 14 / min(rows.residual_df, 10)
    steps = np.arange(step / 2, top, step)
    taus = unit * np.sinh(steps)
    logs = np.tile(reference_prior(rows.v).log_density(taus) + np.log(np.cosh(steps)), (len(ys), 1))
    means, variances = [], []
    for node, tau in enumerate(taus):
        weights = 1 / (rows.v + tau**2)
        covariance = np.linalg.inv(matrix.T * weights @ matrix)
        fitted = ys * weights @ matrix @ covariance
        squares = (ys - fitted @ matrix.T) ** 2 @ weights
        logs[:, node] += (np.log(weights).sum() + np.linalg.slogdet(covariance)[1] - squares) / 2
        means.append(fitted @ contrasts.T)
        variances.append((contrasts @ covariance * contrasts).sum(axis=1))
    masses = special.softmax(logs, axis=1)
    found = np.zeros((2, len(ys), len(contrasts)))
    for mass, tau, mean, variance in zip(masses.T, taus, means, variances, strict=True):
        used = mass > 1e-5
        scores = -mean[used] / np.sqrt(variance), (news - mean)[used] / np.sqrt(variance + tau**2)
        found[:, used] += mass[used, None] * special.ndtr(scores)
    return found


def known(runs, names):
    cells = []
    for name, model in published.models().items():
        if names and name not in names:
            continue
        data, rng = model.data, np.random.default_rng(int(name))
        rows = data.regression_rows
        pairs = rng.permutation(every_pair(data))[:8]
        contrasts = np.array([data.coding[a] - data.coding[b] for a, b in pairs])
        for times in (1, 3) if names else (0, 0.5, 1, 3, 10):
            tau = times * np.sqrt(np.median(rows.v))
            ys = rng.normal(0, np.sqrt(rows.v + tau**2), (runs, rows.k))
            mean, new = below(rows, contrasts, ys, rng.normal(0, tau, (runs, len(pairs))))
            widths = []
            for y, expected in zip(ys[:5], mean, strict=False):
                own = replace(rows, y=y)
                found = posterior_of_estimates(own, reference_prior(rows.v)).mixtures(contrasts)
                assert np.allclose(found.tails(0 * expected, -1), expected, atol=3e-3), name
                usual = mf.HartungKnapp().fit(own, 0.95)
                errors = np.sqrt((contrasts @ usual.covariance * contrasts).sum(axis=1))
                width = np.ptp(found.central(0.95), axis=0)
                widths.append(width / (2 * special.stdtrit(usual.df, 1 - TAIL) * errors))
            rates = [(p < TAIL).mean(axis=0) for p in (1 - mean, mean, 1 - new, new)]
            for each in zip(*rates, np.median(widths, axis=0), strict=True):
                cells.append((name, rows.residual_df, times, *each))
    table = with_coverage(pd.DataFrame(cells, columns=["name", "df", "times", *RATES, "width"]))
    table["tail"] = table[["low", "high"]].max(axis=1)
    shown = {
        "covers": ["mean", "min"],
        "tail": "max",
        "predicts": ["mean", "min"],
        "width": "median",
    }
    print(f"{table['name'].nunique()} networks; each rate ±{np.sqrt(0.05 * 0.95 / runs):.4f}")
    print(table.groupby("times").agg(shown).round(4))
    print(table.groupby(pd.cut(table["df"], [0, 4, 9, 24, 99]), observed=True).agg(shown).round(4))
    print(table.nsmallest(6, "covers").round(4))


def with_coverage(table):
    return table.assign(
        covers=1 - table["low"] - table["high"], predicts=1 - table["new_low"] - table["new_high"]
    )


def one_run(data, coefficients, tau, rng):
    drawn = draw(data, coefficients, Truth(None, tau**2, np.random.Generator.standard_normal), rng)
    model = mf.MetaModel._of(drawn)
    fit = model.fit()
    targets = drawn.targets
    truths = np.array([data.target(each.name).contrast @ coefficients for each in targets])
    news = truths + rng.normal(0, tau, len(truths))
    contrasts = np.array([each.contrast for each in targets])
    _, low, high, least, most, _ = fit.comparison_table(contrasts).T
    usual = model.fit(data.kind.default(drawn)).comparison_table(contrasts).T
    checks = fit.inconsistency()
    split = checks.tidy()["p_value"].dropna()
    overall = checks.q["p_value"].iloc[-1]
    misses = high < truths, low > truths, most < news, least > news
    return {
        **{name: each.mean() for name, each in zip(RATES, misses, strict=True)},
        "width": np.median((high - low) / (usual[2] - usual[1])),
        "usual": np.mean((usual[1] <= truths) & (truths <= usual[2])),
        "overall": np.nan if np.isnan(overall) else float(overall < 0.05),
        "split": (split < 0.05).mean(),
    }


def raw(measure, runs, names):
    found = []
    failed = 0
    for name, model in published.models(measure).items():
        if names and name not in names:
            continue
        rows = model.data.regression_rows
        coefficients = weighted_regression(rows, estimate_tau2(rows, "REML"))[0]
        for times in (0, 1, 3):
            rng = np.random.default_rng([int(name), times, runs])
            tau = times * np.sqrt(np.median(rows.v))
            for _ in range(runs):
                try:
                    own = one_run(model.data, coefficients, tau, rng)
                except mf.MetaframeError:
                    failed += 1
                    continue
                found.append({"name": name, "times": times, "tau": tau, **own})
    table = with_coverage(pd.DataFrame(found))
    columns = ["tau", "covers", "low", "high", "predicts", "width", "usual", "overall", "split"]
    shown = dict.fromkeys(columns, "mean") | {"width": "median", "tau": "median"}
    print(f"{measure}: {table['name'].nunique()} networks, {len(table)} runs, {failed} refused")
    by_network = table.groupby(["name", "times"] if names else "name").agg(shown)
    print((by_network if names else by_network.nsmallest(6, "covers")).round(3).to_string())
    print(table.groupby("times").agg(shown).round(3).to_string())
    errors = table.groupby("times")[["covers", "low", "predicts", "overall", "split"]].sem().max()
    print("Standard errors of the pooled rates:", errors.round(4).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    part, runs, *names = sys.argv[1:] + ["known", "20"][len(sys.argv) - 1 :]
    if part == "known":
        known(int(runs), names)
    else:
        raw(part, int(runs), names)
