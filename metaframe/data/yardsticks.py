"""How a model's τ compares with τ on a scale for which past reviews give a prior."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe._support.wording import number

LOG_ODDS_RATIO, SMD, ONE_GROUP = "log odds ratio", "SMD", "one group"


class Yardstick(NamedTuple):
    """τ on the analysis scale is `unit` times τ on the scale that `family` names.

    `words` says what the unit is, and is empty where there is no conversion. `in_own_units`
    marks a difference of means, for which all studies used one instrument.
    """

    family: str
    unit: float = 1.0
    words: str = ""
    in_own_units: bool = False


def yardstick_of(measure: str, scale: str, raw: Mapping[str, Floats]) -> Yardstick | None:
    """The yardstick of a left side; None for estimates in unknown units."""
    if measure in ("odds_ratio", "rate_ratio", "ratio", "hazard_ratio"):
        return Yardstick(LOG_ODDS_RATIO)
    if measure in ("risk_ratio", "risk_difference"):
        return of_risks(measure, _typical_risk(raw["e1"] + raw["e0"], raw["n1"] + raw["n0"]))
    if measure == "smd":
        return Yardstick(SMD)
    if measure in ("mean_difference", "ratio_of_means"):
        m, sd, n = (np.append(raw[f"{name}1"], raw[f"{name}0"]) for name in ("m", "sd", "n"))
        if measure == "mean_difference":
            return of_spread(pooled_sd(sd, n))
        return _scaled(SMD, pooled_sd(sd / m, n), "the pooled coefficient of variation")
    if measure == "correlation":
        return Yardstick(SMD, 0.5, "0.5, since a small correlation is about half an SMD")
    if measure == "mean":
        return _scaled(ONE_GROUP, pooled_sd(raw["sd"], raw["n"]), "the pooled SD")
    if measure == "proportion" and scale != "logit":
        p = _typical_risk(raw["events"], raw["n"])
        slopes = {"identity": p * (1 - p), "log": 1 - p}
        slope = slopes.get(scale, math.sqrt(p * (1 - p)) / 2)
        return _scaled(ONE_GROUP, slope, "the slope of this scale against the logit")
    return Yardstick(ONE_GROUP) if measure in ("proportion", "rate") else None


def of_risks(measure: str, risk: float) -> Yardstick:
    """A small change of the log odds moves the log risk, or the risk, by this much."""
    if measure == "risk_ratio":
        return _scaled(LOG_ODDS_RATIO, 1 - risk, "one less the typical risk")
    return _scaled(LOG_ODDS_RATIO, risk * (1 - risk), "the typical risk times one less that risk")


def of_spread(sd: float) -> Yardstick:
    """That of a difference of means, whose outcome has this SD between people."""
    return _scaled(SMD, sd, "the pooled SD within arms")._replace(in_own_units=True)


def pooled_sd(sd: Floats, n: Floats) -> float:
    """The SD within groups."""
    return math.sqrt(np.average(sd**2, weights=np.maximum(n - 1, 1e-9)))


def _typical_risk(events: Floats, n: Floats) -> float:
    """The mean of the studies' risks, kept off 0 and 1 by half an event in all."""
    total = float(n.sum())
    return (float(np.mean(events / n)) * total + 0.5) / (total + 1)


def _scaled(family: str, unit: float, what: str) -> Yardstick:
    return Yardstick(family, unit, f"{what} ({number(unit, 3)})")
