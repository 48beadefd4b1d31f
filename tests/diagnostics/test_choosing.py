"""The manual's table of recommendations is what `recommended()` does."""

import re
from pathlib import Path

import numpy as np
import pytest

import metaframe as mf

PAGE = (Path(__file__).parents[2] / "docs" / "strategies.md").read_text("utf-8")
SECTION = PAGE.split("## The default")[1].split("\n## ")[0]
ADVICE = dict(re.findall(r"^\| (.+) \| `(.+)` \|$", SECTION, re.MULTILINE))
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def estimates(k, right="1"):
    y, x = np.random.default_rng(k).normal(size=(2, k))
    return mf.MetaModel(f"effect(y, se=1) ~ {right}", {"y": y, "x": x})


def counts(k, left="odds_ratio(e, 500, c, 500)", right="1", c=1):
    table = {"e": c + np.arange(k) % 2, "c": c, "x": np.arange(k)}
    return mf.MetaModel(f"{left} ~ {right}", table)


DESIGNS = {
    "2 to 11 studies; with moderators, up to ten more studies than coefficients": lambda: [
        estimates(2),
        estimates(11),
        estimates(3, "x"),
        estimates(12, "x"),
        counts(5, c=25),
    ],
    "More studies": lambda: [estimates(12), estimates(13, "x"), estimates(201), counts(12, c=60)],
    "One study, or as many coefficients as studies": lambda: [estimates(1), estimates(2, "x")],
    "Small counts in two or more studies": lambda: [
        counts(2),
        counts(5, c=24),
        counts(5, "proportion(e, 500)", c=49),
        counts(5, right="x"),
        counts(5, "risk_difference(e, 500, c, 500)"),
        counts(5, "odds_ratio(e, 500, c / 2, 250.5)"),
    ],
    "One study of small counts, as an odds or rate ratio": lambda: [
        counts(1),
        counts(1, "rate_ratio(e, 9, c, 9)"),
    ],
    "One study of small counts, as a proportion or rate": lambda: [
        counts(1, "proportion(e, 50)"),
        counts(1, "rate(e, 9)"),
    ],
    "One study of small counts, as a risk ratio or difference": lambda: [
        counts(1, "risk_ratio(e, 500, c, 500)"),
        counts(1, "risk_difference(e, 500, c, 500)"),
    ],
}


def test_every_row_has_a_design():
    assert list(ADVICE) == list(DESIGNS)


@pytest.mark.parametrize("situation", DESIGNS)
def test_the_manual_agrees_with_recommended(situation):
    for model in DESIGNS[situation]():
        assert model.recommended().label == ADVICE[situation], model
