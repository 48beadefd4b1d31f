"""Figures 1 to 8 of Tran et al. (2025), and the manual's picture of them.

    python -m tests.benchmarks.sim_participant_curves [figures | cholesky] [data sets] [picture]

It measures what vignette 06 does, in a fraction of the time: one drawn design (sizes, arms and
baselines) serves every τ, and the slow search for limits is run on a sixth of the data sets.
Every method moves with the effect, so a true effect of 1 is a test of -1 on data with no effect.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import metaframe as mf
from metaframe.core.strategy import run
from tests.support import ignoring_warnings

N_TEST, N_SEARCH = 399, 1_999
TAUS = (0.01, 0.1, 0.3, 0.5, 0.7, 1.0)
DESIGNS = {
    "Normal": ("small", "normal"),
    "t₃": ("small", "t3"),
    "Log-normal": ("small", "lognormal"),
    "Very small studies": ("very small", "normal"),
    "Medium studies": ("medium", "normal"),
    "Unequal variances": ("small", "unequal"),
}
CONVENTIONAL = {
    "Wald": mf.Wald(),
    "Satterthwaite": mf.Satterthwaite(),
    "Kenward–Roger": mf.KenwardRoger(),
}
SEARCH, PERCENTILE = "Permutation, search", "Permutation, percentile"
PAPERS_GRID = np.linspace(1.959964, 4, 5)
ROWS = {
    "lower": ("Lower tail", 0.025),
    "upper": ("Upper tail", 0.025),
    "power +1": ("Power at +1", None),
    "power -1": ("Power at −1", None),
    "coverage 0": ("Coverage at 0", 0.95),
    "coverage 1": ("Coverage at 1", 0.95),
    "length 0": ("Mean length at 0", None),
    "length 1": ("Mean length at 1", None),
}


def decisions(fit):
    lower, upper = (fit.pvalue(0, side) <= 0.025 for side in ("less", "greater"))
    power = {"power +1": fit.pvalue(-1) <= 0.05, "power -1": fit.pvalue(1) <= 0.05}
    covered = not (lower or upper)
    return {"lower": lower, "upper": upper, **power, "coverage 0": covered, "coverage 1": covered}


def percentile_limits(fit, effect):
    """The percentile interval that the data would have with this effect added, less the effect."""
    values, count = np.sort(fit.null_distribution(-effect)), (fit.inference.n + 1) // 40
    return fit.estimate - fit.error_and_statistic()[0] * values[[-count, count - 1]]


def measure(data, order, seed, with_lengths):
    found = {}
    for name, strategy in CONVENTIONAL.items():
        fit = run(strategy, data, 0.95)
        found[name] = decisions(fit)
        if with_lengths:
            found[name] |= dict.fromkeys(("length 0", "length 1"), np.ptp(fit.conf_int()))
    fit = run(mf.Permutation(N_TEST, seed=seed, order=order), data, 0.95)
    limits = [percentile_limits(fit, effect) for effect in (0, 1)]
    found[PERCENTILE] = {f"coverage {i}": low <= 0 <= high for i, (low, high) in enumerate(limits)}
    found[SEARCH] = decisions(fit)
    if with_lengths:
        fit = run(mf.Permutation(N_SEARCH, seed=seed, order=order), data, 0.95)
        found[PERCENTILE] |= {f"length {i}": np.ptp(percentile_limits(fit, i)) for i in (0, 1)}
        found[SEARCH] |= dict.fromkeys(("length 0", "length 1"), np.ptp(fit.conf_int()))
        error = fit.error_and_statistic()[0]
        reach = np.minimum(np.abs(np.subtract(fit.conf_int(), fit.estimate)) / error, 4)
        on_grid = PAPERS_GRID[np.searchsorted(PAPERS_GRID, reach)]
        found["Search, stopped at 4"] = {"length 0": error * reach.sum()}
        found["Search, the paper's grid"] = {"length 0": error * on_grid.sum()}
    return found


def simulate(designs, taus, order, n_sim):
    rng, rows = np.random.default_rng(6), []
    for replicate in range(n_sim):
        drawn = {}
        for design in designs:
            sizes, errors = DESIGNS[design]
            if sizes not in drawn:
                drawn[sizes] = mf.scenarios.Tran(sizes=sizes)(rng)[0].data
            data = drawn[sizes]
            noise = mf.scenarios.Tran(errors=errors)._draw_errors(rng, data.study_index)
            effects = rng.normal(size=data.k)[data.study_index] * data.treated
            for tau in taus:
                changed = replace(data, y=noise + tau * effects)
                found = measure(changed, order, replicate, with_lengths=replicate % 6 == 0)
                rows += [{"design": design, "tau": tau, "method": m, **found[m]} for m in found]
    table = pd.DataFrame(rows).set_index(["design", "tau", "method"])[list(ROWS)]
    return table.astype(float).groupby(level=[0, 1, 2], sort=False).mean()


def draw(table):
    figure = Figure(figsize=(12, 13.5), layout="constrained")
    grid = figure.subplots(len(ROWS), len(DESIGNS), sharex=True, sharey="row")
    for axes, (column, (title, nominal)) in zip(grid, ROWS.items(), strict=True):
        for ax, design in zip(axes, DESIGNS, strict=True):
            curves = table.loc[design, column].unstack()
            for method, marker in zip((*CONVENTIONAL, SEARCH, PERCENTILE), "xs^ov", strict=True):
                ax.plot(curves[method], marker=marker, ms=3.5, lw=1.1, label=method)
            if nominal:
                ax.axhline(nominal, color="grey", linestyle=":")
        axes[0].set_ylabel(title)
    for axes in grid[-2:]:
        # One Satterthwaite interval on a fraction of a degree of freedom would flatten the rest.
        axes[0].set_ylim(0, 3.6)
    for top, bottom, design in zip(grid[0], grid[-1], DESIGNS, strict=True):
        top.set_title(design)
        bottom.set_xlabel("τ")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def main(part="figures", n_sim="600", picture=None):
    with ignoring_warnings():
        if part == "figures":
            table = simulate(DESIGNS, TAUS, "free", int(n_sim))
        else:
            table = simulate(["Normal", "Log-normal"], [1.0], "table", int(n_sim))
    print(table.round(3).to_string())
    if picture:
        draw(table).savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
