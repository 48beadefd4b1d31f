"""How often the default for counts misses on each side, and how wide it is, at real designs.

Run as ``python -m tests.benchmarks.sim_count_default PART[,PART...] [REPLICATES] [SEED]``, with
parts from `PARTS`, or "single". It needs METAFRAME_COCHRANE_ROWS. Each replicate takes another
design of the part, so a row is a mean over designs. Misses are in percent. "prediction" is the
chance that the prediction interval holds a new true effect. Each width is the median ratio to
Hartung–Knapp's.
"""

import math
import sys
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import metaframe as mf
from metaframe.core.strategy import run
from metaframe.designs.advice import recommend
from metaframe.designs.studies.count_advice import COUNT_POSTERIOR, advise
from metaframe.methods.counts.two_binomials import score_statistic
from tests.benchmarks.glmm_designs import is_few, is_modest, is_rare, is_several, real
from tests.support import ignoring_warnings

# How many of the replicates give widths, and prediction intervals.
WIDTHS = 25
PREDICTIONS = 200


@dataclass(frozen=True)
class Setting:
    """τ is `spread` median standard errors; `share` of an effect moves the controls.

    With `bounded`, the analysis assumes that τ is at most its true value.
    """

    measure: str
    mean: float
    spread: float
    share: float = 0.0
    right: str = "1"
    bounded: bool = False


def draw(design, setting, rng):
    """A table of counts, the true mean on the analysis scale, and τ."""
    n1, n0 = design["n1"], design["n0"]
    risks = (design["e1"] + design["e0"] + 0.5) / (n1 + n0 + 1)
    errors = np.sqrt((1 / n1 + 1 / n0) / (risks * (1 - risks)))
    noise = rng.normal(size=len(n1))
    if setting.measure == "proportion":
        risk = float(np.median(risks))
        tau = setting.spread * float(np.median((n0 * risk * (1 - risk) + 0.5) ** -0.5))
        truth = special.logit(risk)
        return {"e0": rng.binomial(n0, special.expit(truth + tau * noise)), "n0": n0}, truth, tau
    if setting.measure == "rate":
        truth = math.log(np.median(risks))
        tau = setting.spread * float(np.median((n0 * math.exp(truth) + 0.5) ** -0.5))
        return {"e0": rng.poisson(n0 * np.exp(truth + tau * noise)), "n0": n0}, truth, tau
    if setting.measure == "risk_difference":
        # The mean is that multiple of the typical risk. The lower arm keeps the design's risk.
        risks = np.minimum(risks, 1 - risks)
        truth = setting.mean * float(np.median(risks))
        tau = min(setting.spread * float(np.median(errors * risks * (1 - risks))), 0.2)
        effects = np.clip(truth + tau * noise, -0.9, 0.9)
        lower = np.minimum(risks, 1 - np.abs(effects))
        e1, e0 = rng.binomial([n1, n0], np.minimum(lower + np.maximum([effects, -effects], 0), 1))
        return {"e1": e1, "n1": n1, "e0": e0, "n0": n0}, truth, tau
    if setting.measure == "risk_ratio":
        errors = errors * (1 - risks)
    tau = setting.spread * float(np.median(np.minimum(errors, 1.5)))
    moves = np.array([setting.mean + tau * noise, 0 * noise]) - setting.share * tau * noise
    chances = risks * np.exp(moves)
    if setting.measure == "rate_ratio":
        e1, e0 = rng.poisson(chances * [n1, n0])
    elif setting.measure == "risk_ratio":
        e1, e0 = rng.binomial([n1, n0], chances / np.maximum(chances.max(axis=0), 1))
    else:
        e1, e0 = rng.binomial([n1, n0], special.expit(special.logit(risks) + moves))
    return {"e1": e1, "n1": n1, "e0": e0, "n0": n0}, setting.mean, tau


def side_missed(pvalue, truth):
    if pvalue(truth, "greater") <= 0.025:
        return 1
    return -1 if pvalue(truth, "less") <= 0.025 else 0


def default_fit(counts, setting, template):
    """Building a model takes as long as fitting it, and a method for counts reads only `raw`."""
    if template is not None:
        values = (1.0 * each for each in counts.values())
        data = replace(template, raw=dict(zip(template.left_side.positional, values, strict=True)))
        if advice := advise(data):
            return advice.strategy.fit(data, 0.95)
    places = np.arange(len(counts["e0"]))
    moderators = {"x": np.cos(places), "g": np.array([*"abc"])[places % 3]}
    formula = f"{setting.measure}({', '.join(counts)}) ~ {setting.right}"
    data = mf.MetaModel(formula, counts | moderators).data
    return run(recommend(data).strategy, data, 0.95)


def replicate(design, setting, rng, number, templates):
    counts, truth, tau = draw(design, setting, rng)
    fit = default_fit(counts, setting, templates.get(id(design)) if number >= WIDTHS else None)
    templates[id(design)] = fit.data.for_counts()
    if setting.bounded:
        fit = replace(COUNT_POSTERIOR, max_tau=tau).fit(fit.data, 0.95)
    # With moderators, the intercept is the mean effect in the first group, or at x = 0.
    target = replace(fit.data.targets[0], is_effect=True)
    test = fit.test_of(target)
    found = {"side": side_missed(test.pvalue, truth), "counts": fit.uses_counts}
    if setting.right != "1":
        found["joint"] = 100.0 * (fit.omnibus.p_value <= 0.05)
    rule = fit.prediction_rule(target) if number < PREDICTIONS else None
    if rule is not None:
        limits = np.array(rule[1](0.95))
        found["prediction"] = 100 * np.diff(special.ndtr((limits - truth) / max(tau, 1e-12)))[0]
    if number < WIDTHS and fit.data.for_estimates().residual_df > 0:
        usual = mf.HartungKnapp().fit(fit.data.for_estimates(), 0.95).test_of(target)
        found["width"] = np.ptp(test.interval(0.95)) / max(np.ptp(usual.interval(0.95)), 1e-300)
        if rule is not None:
            found["prediction width"] = np.ptp(limits) / max(np.ptp(usual.prediction(0.95)), 1e-300)
    return found


def measure(designs, setting, replicates, seed):
    rng = np.random.default_rng(seed)
    designs = [{name: design[name].to_numpy(int) for name in design} for design in designs]
    rows = []
    templates = {}
    for i in range(replicates):
        try:
            rows.append(replicate(designs[i % len(designs)], setting, rng, i, templates))
        except mf.DataError:
            # No table has an event, or none in one of the groups.
            continue
    found = pd.DataFrame(rows)
    return {
        **vars(setting),
        "fits": len(found),
        "above": 100 * (found.side == 1).mean(),
        "below": 100 * (found.side == -1).mean(),
        **found.reindex(columns=["prediction", "joint", "counts"]).astype(float).mean(),
        **found.reindex(columns=["width", "prediction width"]).median(),
    }


def single_studies():
    """The exact tails of `Score`, by summing over every table, at each real lone small study."""
    studies = [design.iloc[0] for design in designs_of(lambda d: len(d) == 1, 10_000)]
    studies = [s for s in studies if min(s.e1 + s.e0, s.n1 + s.n0 - s.e1 - s.e0) < 20]
    for name in "risk_ratio", "risk_difference":
        for ratio in 1, 0.4, 0.15:
            tails = 100 * np.array([_score_tails(name, ratio, study) for study in studies])
            print(name, ratio, len(tails), "mean", tails.mean(axis=0), "worst", tails.max(axis=0))


def _score_tails(name, ratio, study):
    risk = (study.e1 + study.e0 + 0.5) / (study.n1 + study.n0 + 1)
    arms = stats.binom(study.n1, ratio * risk), stats.binom(study.n0, risk)
    e1, e0 = (np.arange(arm.ppf(1e-6), arm.isf(1e-6) + 1) for arm in arms)
    masses = np.outer(arms[0].pmf(e1), arms[1].pmf(e0))
    truth = np.array(math.log(ratio) if name == "risk_ratio" else (ratio - 1) * risk)
    scores = partial(score_statistic, name, truth, e1[:, None], study.n1, e0, study.n0)
    return masses[scores(moved=-0.5) > 1.96].sum(), masses[scores(moved=0.5) < -1.96].sum()


def risk_of(design):
    return (design.e1 + design.e0).sum() / (design.n1 + design.n0).sum()


def designs_of(keep, count):
    return list(real(keep, count).values())


LOW = math.log(0.4)
odds = partial(Setting, "odds_ratio")
risks = partial(Setting, "risk_ratio")
rates = partial(Setting, "rate_ratio")
differences = partial(Setting, "risk_difference")
shares = partial(Setting, "proportion", 0)
RARE = partial(designs_of, is_rare, 60)
SEVERAL = partial(designs_of, lambda d: 6 <= len(d) <= 20, 100)
PARTS = {
    "odds": (RARE, [odds(LOW, 0), odds(0, 1), odds(LOW, 1.5, 1), odds(0, 3)]),
    "risks": (RARE, [risks(LOW, 0), risks(0, 1), risks(LOW, 3)]),
    "rates": (RARE, [rates(LOW, 0), rates(0, 1), rates(LOW, 3)]),
    "differences": (RARE, [differences(2, 0), differences(2, 1), differences(0, 3)]),
    "groups": (RARE, [shares(0), shares(1), shares(3), Setting("rate", 0, 1.5)]),
    "few": (
        partial(designs_of, is_few, 200),
        [odds(LOW, 3), risks(-2.3, 1), differences(0.5, 3), shares(3)],
    ),
    "several": (SEVERAL, [odds(LOW, 2), risks(-0.2, 2), differences(0.5, 0), differences(0.5, 2)]),
    "moderators": (
        RARE,
        [
            odds(LOW, 0, right="g"),
            odds(0, 2, right="x"),
            risks(0, 1.5, right="g"),
            rates(LOW, 3, right="x"),
            differences(2, 0, right="g"),
            differences(2, 2, right="x"),
            shares(2, right="x"),
        ],
    ),
    "many": (
        partial(designs_of, lambda d: len(d) > 40 and is_rare(d), 3),
        [odds(0, 0.7), odds(0, 1.5), differences(2, 1), shares(0), shares(1.5)],
    ),
    # One trial of 4,900 participants, and eleven of under 100.
    "dominated": (
        lambda: [real(is_several, 20)[160]],
        [odds(LOW, 1.5), differences(0.5, 0), differences(0.5, 1)],
    ),
    "modest": (partial(designs_of, is_modest, 40), [odds(0, 3)]),
    "common": (
        partial(designs_of, lambda d: 3 <= len(d) <= 40 and risk_of(d) > 0.4, 60),
        [risks(-0.2, 0), risks(-0.2, 2)],
    ),
    # Ratios that rise with the control risk.
    "beyond": (RARE, [odds(0, 1.5, -0.5)]),
    "bounded": (RARE, [odds(0, 0.7, bounded=True), odds(LOW, 0, bounded=True)]),
}


def main(parts, replicates=1000, seed=0):
    for part in parts.split(","):
        if part == "single":
            single_studies()
            continue
        chosen, settings = PARTS[part]
        designs = chosen()
        began = time.process_time()
        table = pd.DataFrame([measure(designs, each, replicates, seed) for each in settings])
        print(f"{part}: {len(designs)} designs, {time.process_time() - began:.0f} s")
        print(table.round(2).to_string(index=False), flush=True)


if __name__ == "__main__":
    with ignoring_warnings():
        main(sys.argv[1], *map(int, sys.argv[2:]))
