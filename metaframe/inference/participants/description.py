"""A participant-level model in words, and the table of its variances."""

import math
import re

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.data.participants import ParticipantData

_AS_GROUPS = re.compile(r"^(?:C|factor|as\.factor)\(`?([^`(),]+)`?\)$")


def model_in_words(data: ParticipantData) -> str:
    """A few sentences that let a reader write the model down."""
    random, group, treatment = data.random, data.random.group, data.treatment.header
    is_number = group in data.design.packed.numeric
    terms = [_term_in_words(term, group, is_number) for term in data.design.terms]
    varying = {
        (False, True): f"The effect of {treatment} varied at random between studies",
        (True, False): f"The intercept varied at random between studies, and the effect of "
        f"{treatment} was common to all",
        (True, True): f"The intercept and the effect of {treatment} varied at random between "
        "studies, and could be correlated",
    }[random.intercept, random.slope is not None]
    residual = "All studies shared one" if data.residual == "common" else "Each study had its own"
    return (
        f"A linear mixed model of {data.outcome} was fitted by restricted maximum likelihood. "
        f"Its fixed part had {listing(terms, most=None)}. {varying}. {residual} residual variance."
    )


def _term_in_words(term: str, group: str, group_is_number: bool) -> str:
    if term == "1":
        return "an intercept"
    factors = [_AS_GROUPS.sub(r"\1", factor) for factor in term.split(":")]
    is_trend = group_is_number and group in term.split(":")
    others = [factor for factor in factors if factor != group or is_trend]
    if not others:
        return "an intercept for each study"
    effect = f"an effect of {others[0]}"
    if len(others) > 1:
        effect = f"the interaction of {listing(others, most=None)}"
    return effect + " for each study" * (len(others) < len(factors))


def variance_table(data: ParticipantData, covariance: Floats, variances: Floats) -> pd.DataFrame:
    """One row for each random effect, and one for each residual variance."""
    names = ["Intercept, between studies"] * data.random.intercept
    names += ["Treatment effect, between studies"] * (data.random.slope is not None)
    if data.residual == "study":
        names += [f"Residual, {label}" for label in data.labels]
    else:
        names, variances = [*names, "Residual"], variances[:1]
    values = np.append(np.diag(covariance), variances)
    table = pd.DataFrame({"component": names, "variance": values, "sd": np.sqrt(values)})
    if len(covariance) == 2:
        table["correlation"] = math.nan
        if values[0] * values[1] > 0:
            correlation = covariance[0, 1] / math.sqrt(values[0] * values[1])
            table.loc[1, "correlation"] = np.clip(correlation, -1, 1)
    return table
