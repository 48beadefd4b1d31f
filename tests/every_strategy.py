"""One small case for each built-in strategy on each kind of data that it takes."""

import dataclasses
import functools

import metaframe as mf
from metaframe.inference.base import built_in_strategies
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


@functools.cache
def model_of(kind):
    formula, load = KINDS[kind]
    with ignoring_warnings():
        return mf.MetaModel(formula, load())


def quick(strategy):
    small = {"n": 400, "draws": 1_000}
    sizes = {f.name: small[f.name] for f in dataclasses.fields(strategy) if f.name in small}
    return strategy(**sizes)


def cases():
    return [
        (kind, inference)
        for kind in KINDS
        for inference in map(quick, built_in_strategies())
        if inference.obstacle(model_of(kind).data) is None
    ]


def fit_case(case):
    kind, inference = case
    return model_of(kind).fit(inference)


def results_of(case):
    """The whole table at full precision, for comparing runs."""
    return fit_case(case).tidy().to_csv()
