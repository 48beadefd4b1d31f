"""Whether the treatment's hazard ratio stays the same over time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Ints
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.designs.participants.event_data import kaplan_meier
from metaframe.designs.participants.event_regression import maximum
from metaframe.designs.participants.trial_fits import Columns
from metaframe.errors import NotApplicableError
from metaframe.numerics.newton import inverse
from metaframe.report.blocks import Facts, Statement, Table
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary


@dataclass(frozen=True, eq=False, repr=False)
class ProportionalHazards(Summarised):
    """The result of `Fit.proportional_hazards`.

    Attributes
    ----------
    statistic, pvalue : float
        The pooled z test, which is positive if the hazard ratio rises with time.
    """

    statistic: float
    pvalue: float
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row a trial: ``study, events, statistic, p_value``; NaN where it has no test."""
        return self._table.copy()

    def summary(self) -> Summary:
        """The pooled test, and each trial's."""
        rows = [
            [row.study, str(row.events)]
            + (
                ["too few events", ""]
                if math.isnan(row.statistic)
                else [wording.number(row.statistic, 3), wording.p_value(row.p_value)]
            )
            for row in self._table.itertuples()
        ]
        pooled = f"z = {wording.number(self.statistic, 3)}, {wording.p_clause(self.pvalue)}"
        note = (
            "A positive z means that the hazard ratio rises with time. With few events the test "
            "detects little, so look at plot('survival') too."
        )
        blocks = [Facts([("All trials", pooled)]), Table(["Study", "Events", "z", "p"], rows)]
        return Summary("Test of proportional hazards", [*blocks, *remarks([note], [])])  # type: ignore[list-item]

    def _methods(self) -> list[Statement]:
        text = (
            "We tested for a trend of the hazard ratio over time by a score test in each trial, "
            "with time on the Kaplan–Meier scale, and summed the trials' scores."
        )
        return [Statement(text)]


@follow_up
def proportional_hazards(fit: Fit) -> ProportionalHazards:
    """Test for a trend of the treatment's hazard ratio over time, in each trial and in all.

    It is the score test of R's ``cox.zph``, with time on the Kaplan–Meier scale.

    Returns
    -------
    ProportionalHazards
    """
    people = fit.whole.data.people
    if people is None or people.regression != "Cox":
        raise NotApplicableError("proportional_hazards() needs participants' Surv(time, event).")
    scores, variances = np.full((2, people.k), math.nan)
    for i, own in enumerate(people.own_effects):
        if not (own.penalised or math.isnan(own.estimate)):
            found = [_score(each, each.members[i]) for each in people.completions or [people]]
            scores[i], variances[i] = np.mean(found, axis=0)
    if np.isnan(scores).all():
        raise NotApplicableError("The test needs a trial with several events in each arm.")
    z, pooled = scores / np.sqrt(variances), np.nansum(scores) / math.sqrt(np.nansum(variances))
    events = np.bincount(people.study_index, people.y).astype(int)
    table = pd.DataFrame({"study": people.labels, "events": events, "statistic": z})
    table["p_value"] = 2 * special.ndtr(-abs(z))
    return ProportionalHazards(pooled, float(2 * special.ndtr(-abs(pooled))), table)


def _score(people: Any, rows: Ints) -> tuple[float, float]:
    """The score for treatment × time, and its variance once the other terms are estimated."""
    treated, others = people.design.own_columns(rows, people.effect, people.interactions)
    columns = Columns.of(treated[:, None], others, np.array([np.ptp(treated)]))
    x = np.c_[columns.matrix[:, 1:-1], treated - treated.mean()]
    likelihood = people.likelihood(rows, x)
    beta = maximum(likelihood, x.shape[1])[0]
    times, free = kaplan_meier(people.time[rows], people.y[rows])
    clock = 1 - np.r_[1, free][np.searchsorted(times, likelihood.event_times)]
    clock -= clock.mean()
    plain, once, twice = (likelihood(beta, clock**power) for power in range(3))
    cross = once.information[-1]
    variance = twice.information[-1, -1] - cross @ inverse(plain.information) @ cross
    return (once.score[-1], variance) if variance > 1e-9 else (math.nan, math.nan)
