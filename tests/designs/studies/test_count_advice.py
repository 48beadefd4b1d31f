"""What is recommended for counts."""

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.designs.studies.count_advice import advise

TWO = "(e1, n, e0, n)"


def strategy_for(left, right="1", k=8, e1=1, e0=2):
    table = pd.DataFrame({"e1": e1, "e0": e0, "n": 400, "x": np.arange(k)})
    advice = advise(mf.MetaModel(f"{left} ~ {right}", table).data)
    return advice and advice.strategy


POSTERIOR = mf.Bayes(tau_prior="reference", likelihood="counts")
TWO_ARMS = ("odds_ratio", "risk_ratio", "risk_difference", "rate_ratio")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        *(({"left": measure + TWO}, POSTERIOR) for measure in TWO_ARMS),
        *(({"left": measure + TWO, "right": "x"}, POSTERIOR) for measure in TWO_ARMS),
        *(({"left": measure + TWO, "e0": 1.5}, POSTERIOR) for measure in TWO_ARMS),
        ({"left": "proportion(e1, n)"}, POSTERIOR),
        ({"left": "rate(e1, n)", "k": 2}, POSTERIOR),
        ({"left": "odds_ratio" + TWO, "k": 400}, POSTERIOR),
        ({"left": "risk_ratio" + TWO, "e1": 399, "e0": 398}, POSTERIOR),
        ({"left": "odds_ratio" + TWO, "k": 1}, mf.ConditionalExact()),
        ({"left": "proportion(e1, n)", "k": 1}, mf.ClopperPearson()),
        ({"left": "risk_ratio" + TWO, "k": 1}, mf.Score()),
        ({"left": "risk_difference" + TWO, "k": 1}, mf.Score()),
        ({"left": "odds_ratio" + TWO, "k": 1, "e0": 1.5}, POSTERIOR),
        ({"left": "odds_ratio" + TWO, "k": 2, "e1": 9, "e0": 10}, POSTERIOR),
        ({"left": "odds_ratio" + TWO, "k": 2, "e1": 10, "e0": 10}, None),
        ({"left": "odds_ratio" + TWO, "e1": 39, "e0": 40}, POSTERIOR),
        ({"left": "odds_ratio" + TWO, "e1": 39, "e0": 40, "right": "x"}, POSTERIOR),
        ({"left": "odds_ratio" + TWO, "e1": 40, "e0": 40}, None),
        ({"left": "proportion(e1, n)", "e1": 79}, POSTERIOR),
        ({"left": "proportion(e1, n)", "e1": 80}, None),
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
