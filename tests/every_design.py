"""One small model of each design, with a moderator and a column of subgroups."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import metaframe as mf
from tests.cluster_support import random_table
from tests.designs.thresholds.test_thresholds import review
from tests.support import ignoring_warnings


class Design(NamedTuple):
    """`formula` has ``{}`` where a moderator goes, and `term` is that moderator."""

    formula: str
    load: Callable[[], pd.DataFrame]
    study: str
    options: dict | None = None
    term: str = " + half"


def _crossed():
    table = random_table(1, clusters=10)
    return table.assign(task=table.index % 5)


def _interferon():
    table = mf.datasets.interferon()
    return table[table["hospital"].map(table["hospital"].value_counts()) >= 8]


def _indomethacin():
    table = mf.datasets.indomethacin()
    return table.assign(site=table["site"] + (table.index % 2).astype(str)).query(
        "site < 'UM9' and site != 'Case0' and site != 'Case1'"
    )


def _preeclampsia():
    table = mf.datasets.preeclampsia()
    middles = (table["bmi_from"].fillna(16) + table["bmi_to"].fillna(table["bmi_from"] + 5)) / 2
    return table.assign(bmi=middles).drop(columns=["bmi_from", "bmi_to"])


def _cut_offs():
    table = review()
    return table.assign(tn=table["tn"] + 9 * table["study"])


TABLES = "(events_treat, n_treat, events_control, n_control)"
DESIGNS = {
    "Estimates": Design("effect(md, lower=lower, upper=upper) ~ 1{}", mf.datasets.statins, "study"),
    "Counts": Design(
        f"odds_ratio{TABLES} ~ 1{{}}", lambda: mf.datasets.catheters().head(8), "study"
    ),
    "Clusters": Design("effect(yi, var=vi) ~ 1{} + (1 | paper)", lambda: random_table(1), "paper"),
    "Crossed": Design("effect(yi, var=vi) ~ 1{} + (1 | paper) + (1 | task)", _crossed, "paper"),
    "Participants": Design(
        "depth ~ C(clinic) + depth_baseline + treated{} + (0 + treated | clinic)",
        lambda: mf.datasets.periodontal().iloc[::3],
        "clinic",
        term=" + treated:half",
    ),
    "Binary": Design(
        "pancreatitis ~ arm + age + C(site){} + (0 + arm | site)",
        _indomethacin,
        "site",
        {"family": "binomial"},
        " + arm:half",
    ),
    "Survival": Design(
        "Surv(days, infection) ~ arm{} + (0 + arm | hospital)",
        _interferon,
        "hospital",
        term=" + arm:half",
    ),
    "Network": Design("odds_ratio(quit, n) ~ network(treatment){}", mf.datasets.smoking, "study"),
    "Accuracy": Design(
        "accuracy(tp, fp, fn, tn) ~ 1{}", lambda: mf.datasets.telomerase().head(8), "study"
    ),
    "Doses": Design("odds_ratio(cases, n) ~ dose(bmi){}", _preeclampsia, "study"),
    "Thresholds": Design(
        "accuracy(tp, fp, fn, tn) ~ threshold(cut, at=25, scale='log'){}", _cut_offs, "study"
    ),
}


@functools.cache
def _table(name):
    design = DESIGNS[name]
    table = design.load().reset_index(drop=True)
    numbers = pd.factorize(table[design.study])[0]
    return table.assign(half=np.array(["a", "b"])[numbers % 2], number=numbers)


def table_of(name):
    return _table(name).copy()


def formula_of(name, moderated=False):
    design = DESIGNS[name]
    return design.formula.format(design.term if moderated else "")


def build(name, moderated=False, table=None, **options):
    options = (DESIGNS[name].options or {}) | options
    with ignoring_warnings():
        return mf.MetaModel(
            formula_of(name, moderated), table_of(name) if table is None else table, **options
        )


@functools.cache
def default_fit(name, moderated=False):
    with ignoring_warnings():
        return build(name, moderated).fit()
