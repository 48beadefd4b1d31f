"""One small case for each built-in strategy on each kind of data that it takes."""

import dataclasses
import functools

import metaframe as mf
from metaframe.core.strategy import built_in_strategies
from tests.cluster_support import random_table
from tests.support import BCG, ignoring_warnings

KINDS = {
    "tables": (BCG, lambda: mf.datasets.catheters().head(9)),
    "moderators": (BCG.replace("~ 1", "~ latitude + allocation"), mf.datasets.bcg_latitude),
    "clusters": ("effect(yi, var=vi) ~ 1 + (1 | paper)", lambda: random_table(1)),
    "participants": (
        "depth ~ 0 + C(clinic) + depth_baseline + treated + (0 + treated | clinic)",
        lambda: mf.datasets.periodontal().iloc[::4],
    ),
}
# These have tests of their own, and join the others only to try every follow-up.
MORE_KINDS = {
    "one study": (BCG.replace("odds", "risk"), lambda: mf.datasets.bcg().head(1)),
    "network": ("odds_ratio(quit, n) ~ network(treatment)", lambda: mf.datasets.smoking().head(22)),
    "accuracy": ("accuracy(tp, fp, fn, tn) ~ 1", lambda: mf.datasets.telomerase().head(5)),
    "binary": (
        "pancreatitis ~ arm + age + C(site) + (0 + arm | site)",
        mf.datasets.indomethacin,
        {"family": "binomial"},
    ),
    "survival": (
        "Surv(days, infection) ~ arm + (0 + arm | hospital_group)",
        mf.datasets.interferon,
    ),
    "crossed": (
        "effect(yi, var=vi) ~ 1 + (1 | paper) + (1 | task)",
        lambda: random_table(1).pipe(lambda table: table.assign(task=table.index % 5)),
    ),
}


@functools.cache
def model_of(kind):
    formula, load, *options = (KINDS | MORE_KINDS)[kind]
    with ignoring_warnings():
        return mf.MetaModel(formula, load(), **dict(*options))


def quick(strategy):
    small = {"n": 400, "draws": 1_000}
    sizes = {f.name: small[f.name] for f in dataclasses.fields(strategy) if f.name in small}
    # Few studies need not have a p-value in every step.
    return strategy(weights=0.5) if strategy is mf.Selection else strategy(**sizes)


def cases(kinds=KINDS):
    return [
        (kind, inference)
        for kind in kinds
        for inference in map(quick, built_in_strategies())
        if inference.obstacle(model_of(kind).data) is None
    ]


def fit_case(case):
    kind, inference = case
    return model_of(kind).fit(inference)


def results_of(case):
    """The whole table at full precision, for comparing runs."""
    return fit_case(case).tidy().to_csv()
