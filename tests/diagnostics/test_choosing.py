"""The manual's table of recommendations is what `recommended()` does."""

import re
from pathlib import Path

import numpy as np
import pytest

import metaframe as mf

PAGE = (Path(__file__).parents[2] / "docs" / "strategies.md").read_text("utf-8")
SECTION = PAGE.split("## What is recommended")[1].split("\n## ")[0]
ADVICE = dict(re.findall(r"^\| (.+) \| `(.+)` \|$", SECTION, re.MULTILINE))
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def estimates(k, right="1"):
    y, x = np.random.default_rng(k).normal(size=(2, k))
    return mf.MetaModel(f"effect(y, se=1) ~ {right}", {"y": y, "x": x})


def counts(k, left="odds_ratio(e, 500, c, 500)", right="1", c=1):
    table = {"e": c + np.arange(k) % 2, "c": c, "x": np.arange(k)}
    return mf.MetaModel(f"{left} ~ {right}", table)


def clusters(k, right="1"):
    y, within = np.random.default_rng(k).normal(size=(2, 3 * k))
    table = {"y": y, "within": within, "paper": np.arange(3 * k) // 3}
    table["whole"] = table["paper"] ** 2
    return mf.MetaModel(f"effect(y, se=1) ~ {right} + (1 | paper)", table)


def participants(n):
    table = {"y": np.sin(np.arange(n)), "study": np.arange(n) // 2 % 4, "arm": np.arange(n) % 2}
    return mf.MetaModel("y ~ 0 + C(study) + arm + (0 + arm | study)", table)


def network(k, events=500):
    table = {"study": np.arange(2 * k) // 2, "t": list("ABAC" * k)[: 2 * k]}
    table["e"] = events + np.arange(2 * k) % 3
    return mf.MetaModel("odds_ratio(e, 2000) ~ network(t)", table)


def accuracy(k, right="1"):
    table = {"tp": 20 + np.arange(k) % 5, "x": np.arange(k)}
    return mf.MetaModel(f"accuracy(tp, 3, 4, 30) ~ {right}", table)


DESIGNS = {
    "2 to 200 studies, with or without moderators": lambda: [
        estimates(2),
        estimates(200),
        estimates(3, "x"),
        counts(5, c=19),
        counts(11, c=20),
        counts(12, c=60),
        counts(3, "risk_ratio(e, 100, c, 100)", c=99),
        counts(12, "risk_ratio(e, 100, c, 100)", c=20),
    ],
    "More than 200 studies": lambda: [estimates(201)],
    "One study, or as many coefficients as studies": lambda: [estimates(1), estimates(2, "x")],
    "Sparse counts, 2 to 300 studies of two arms, or 2 to 40 of one group": lambda: [
        counts(2),
        counts(300),
        counts(40, "proportion(e, 500)"),
        counts(6, c=19),
        counts(12, c=40),
    ],
    "Sparse counts, more studies than that or with moderators": lambda: [
        counts(301),
        counts(41, "proportion(e, 500)"),
        counts(5, right="x"),
    ],
    "Sparse counts, as a risk difference": lambda: [counts(5, "risk_difference(e, 500, c, 500)")],
    "Sparse counts that are not whole, as from a split control arm": lambda: [
        counts(5, "odds_ratio(e, 500, c / 2, 250.5)")
    ],
    "One sparse study, as an odds or rate ratio": lambda: [
        counts(1),
        counts(1, "rate_ratio(e, 9, c, 9)"),
    ],
    "One sparse study, as a proportion or rate": lambda: [
        counts(1, "proportion(e, 50)"),
        counts(1, "rate(e, 9)"),
    ],
    "One sparse study, as a risk ratio": lambda: [counts(1, "risk_ratio(e, 500, c, 500)")],
    "2 to 7 clusters": lambda: [clusters(2), clusters(7)],
    "8 to 29 clusters": lambda: [clusters(8), clusters(29)],
    "Under 20 clusters, with moderators of whole clusters": lambda: [clusters(19, "whole")],
    "More clusters, or moderators that vary within them": lambda: [
        clusters(30),
        clusters(20, "whole"),
        clusters(5, "within"),
    ],
    "Up to 5,000 participants": lambda: [participants(5_000)],
    "More participants": lambda: [participants(5_001)],
    "A network with under 200 degrees of freedom for τ": lambda: [network(3), network(201)],
    "A larger network": lambda: [network(202)],
    "A network of sparse counts": lambda: [network(6, events=0)],
    "A test's accuracy, in up to 40 studies": lambda: [accuracy(2), accuracy(40)],
    "A test's accuracy, in more studies or with moderators": lambda: [
        accuracy(41),
        accuracy(8, "x"),
    ],
}


def test_every_row_has_a_design():
    assert list(ADVICE) == list(DESIGNS)


@pytest.mark.parametrize("situation", DESIGNS)
def test_the_manual_agrees_with_recommended(situation):
    for model in DESIGNS[situation]():
        assert model.recommended().label == ADVICE[situation], model
