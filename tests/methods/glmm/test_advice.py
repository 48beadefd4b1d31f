"""What is recommended for counts."""

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.methods.glmm.advice import advise

TWO = "(e1, n, e0, n)"


def strategy_for(left, right="1", k=8, e1=1, e0=2):
    table = pd.DataFrame({"e1": e1, "e0": e0, "n": 400, "x": np.arange(k)})
    advice = advise(mf.MetaModel(f"{left} ~ {right}", table).data)
    return advice and advice.strategy


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        *(({"left": m + TWO}, mf.ExactGLMM()) for m in ("odds_ratio", "risk_ratio", "rate_ratio")),
        ({"left": "proportion(e1, n)"}, mf.ExactGLMM()),
        ({"left": "rate(e1, n)", "k": 2}, mf.ExactGLMM()),
        ({"left": "odds_ratio" + TWO, "right": "x"}, mf.GLMM("profile")),
        ({"left": "odds_ratio" + TWO, "k": 1}, mf.ConditionalExact()),
        ({"left": "proportion(e1, n)", "k": 1}, mf.ClopperPearson()),
        ({"left": "risk_difference" + TWO}, mf.Tian()),
        ({"left": "odds_ratio" + TWO, "e0": 1.5}, mf.MantelHaenszel()),
        ({"left": "odds_ratio" + TWO, "k": 300}, mf.ExactGLMM()),
        ({"left": "proportion(e1, n)", "k": 41}, mf.GLMM("profile")),
        ({"left": "odds_ratio" + TWO, "k": 400}, mf.GLMM("profile")),
        ({"left": "odds_ratio" + TWO, "e1": 40, "e0": 60}, None),
        ({"left": "risk_ratio" + TWO, "e1": 399, "e0": 398}, None),
        ({"left": "odds_ratio" + TWO, "k": 5, "e1": 18, "e0": 20}, None),
        ({"left": "odds_ratio" + TWO, "k": 6, "e1": 18, "e0": 20}, mf.ExactGLMM()),
        ({"left": "odds_ratio" + TWO, "k": 11, "e1": 20, "e0": 20}, None),
        ({"left": "odds_ratio" + TWO, "k": 12, "e1": 40, "e0": 50}, mf.ExactGLMM()),
        ({"left": "odds_ratio" + TWO, "k": 12, "e1": 80, "e0": 90}, None),
        ({"left": "risk_ratio" + TWO, "k": 12, "e1": 20, "e0": 30}, mf.ExactGLMM()),
        ({"left": "risk_ratio" + TWO, "k": 12, "e1": 40, "e0": 50}, None),
        ({"left": "risk_difference" + TWO, "k": 12, "e1": 20, "e0": 30}, None),
        ({"left": "effect(e1, se=e0)"}, None),
    ],
)
def test_the_choice(arguments, expected):
    assert strategy_for(**arguments) == expected


def test_moving_events_between_the_arms_changes_nothing():
    for total in (3, 10, 11, 60):
        choices = {strategy_for("odds_ratio" + TWO, e1=e, e0=total - e) for e in (0, 2, total)}
        assert len(choices) == 1


@pytest.mark.parametrize(("events", "guarantee"), [(19, "approximate"), (20, "exact")])
def test_normal_estimates_are_not_called_exact_where_the_counts_are_modest(events, guarantee):
    table = pd.DataFrame({"e1": [events] * 6, "e0": events, "n": 400})
    fit = mf.MetaModel(f"odds_ratio{TWO} ~ 1", table).fit(mf.ExactLikelihood())
    assert fit.guarantee == guarantee
