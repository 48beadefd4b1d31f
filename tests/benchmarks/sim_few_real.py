"""Coverage and width at real Cochrane designs with two to five studies and estimated SDs.

It needs METAFRAME_COCHRANE_ROWS, and draws docs/images/few-studies.png.
python -m tests.benchmarks.sim_few_real [N_DESIGNS [N_SIM]]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from metaframe.report.plots import canvas
from tests.benchmarks import few_trials
from tests.real_designs import mean_designs

FIGURE = Path(__file__).parents[2] / "docs" / "images" / "few-studies.png"
RECOMMENDED, USUAL = "Recommended: exact likelihood", "Hartung–Knapp"
# τ², in median variances. Widths are those at the third.
HETEROGENEITY = (0, 0.5, 2, 10)
MEASURED_WIDTHS = 24


def chosen_designs(n, rng):
    """A random sample, and the tenth as many with the smallest arms, whose SDs are least sure."""
    designs = [design for design in mean_designs() if 2 <= len(design) <= 5]
    designs.sort(key=lambda design: design[["n1", "n0"]].min(axis=None))
    rest = rng.choice(np.arange(n // 10, len(designs)), n - n // 10, replace=False)
    return [designs[i] for i in (*range(n // 10), *rest)]


def verdicts_and_margins(y, v, with_widths):
    found = {
        name: (np.sign(centre) * (np.abs(centre) > margin), margin)
        for name, (centre, margin) in few_trials.conventional_intervals(y, v).items()
    }
    tests = (
        few_trials.likelihood_test(y[i], v[i], np.ones((y.shape[1], 1)), 1_024)
        for i in range(MEASURED_WIDTHS * with_widths)
    )
    margins = np.array([np.ptp(test.interval(0.95)) / 2 for test in tests])
    assert np.isfinite(margins).all()
    return {**found, RECOMMENDED: (few_trials.exact_verdicts(y, v, 1_024), margins)}


def rows_of(number, design, n_sim, rng):
    model = mf.MetaModel("mean_difference(m1, sd1, n1, m0, sd0, n0) ~ 1", design)
    assert model.recommended() == mf.ExactLikelihood()
    for measure, draw, typical in (
        ("MD", few_trials.trial_means, np.median(model.data.v)),
        ("SMD", few_trials.trial_smds, np.median(1 / design.n1 + 1 / design.n0)),
    ):
        for factor in HETEROGENEITY if measure == "MD" else (2,):
            measured = (measure, factor) == ("MD", 2)
            found = verdicts_and_margins(*draw(design, factor * typical, n_sim, rng), measured)
            usual = found[USUAL][1][:MEASURED_WIDTHS].mean()
            for method, (verdicts, margins) in found.items():
                yield {
                    **{"design": number, "measure": measure, "tau2": factor, "method": method},
                    "coverage": np.mean(verdicts == 0),
                    "tail": max(np.mean(verdicts < 0), np.mean(verdicts > 0)),
                    "width": margins[:MEASURED_WIDTHS].mean() / usual if measured else np.nan,
                }


def by_design(rows):
    worst = {"coverage": "min", "tail": "max", "width": "max"}
    return rows.groupby(["method", "design"], sort=False).agg(worst)


def table(rows):
    return (
        by_design(rows)
        .groupby("method", sort=False)
        .agg(
            least=("coverage", "min"),
            median=("coverage", "median"),
            under_93=("coverage", lambda values: np.mean(values < 0.93)),
            worst_tail=("tail", "max"),
            median_width=("width", "median"),
        )
    )


def draw(rows):
    found = by_design(rows)
    methods = found.index.unique("method")
    figure = canvas.new_figure(9, 3.6, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    jitter = np.random.default_rng(0).uniform(-0.28, 0.28, rows.design.nunique())
    for place, method in enumerate(methods):
        colour = canvas.ACCENT if method == RECOMMENDED else canvas.MUTED
        for ax, values in ((left, 100 * found.coverage[method]), (right, found.width[method])):
            ax.scatter(values, place + jitter, 7, colour, alpha=0.55, lw=0)
            ax.vlines(values.median(), place - 0.38, place + 0.38, canvas.INK, lw=1.6)
    left.axvline(95, color=canvas.SECOND, lw=1, ls="--")
    left.set_yticks(range(len(methods)), methods)
    left.invert_yaxis()
    left.set_xlabel("Coverage of the 95% interval at its worst τ² (%)")
    right.set_xscale("log")
    right.set_xticks([0.2, 0.5, 1, 2, 5, 10], ["0.2", "0.5", "1", "2", "5", "10"])
    right.minorticks_off()
    right.set_xlabel("Mean width ÷ Hartung–Knapp's")
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
    title = f"{len(jitter)} Cochrane designs with two to five studies; a bar marks the median"
    figure.suptitle(title, size="medium")
    figure.savefig(FIGURE, dpi=130)


def simulate(n_designs=160, n_sim=2_000):
    rng = np.random.default_rng(0)
    designs = enumerate(chosen_designs(n_designs, rng))
    return pd.DataFrame(row for pair in designs for row in rows_of(*pair, n_sim, rng))


if __name__ == "__main__":
    results = simulate(*map(int, sys.argv[1:]))
    for name, part in results.groupby("measure"):
        print(name, table(part).round(3).to_string(), sep="\n")
    draw(results[results.measure == "MD"])
