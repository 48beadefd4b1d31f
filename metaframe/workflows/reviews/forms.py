"""The ways in which a review's row gives an effect, as formulas and as RevMan's numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.data import scales
from metaframe.io.revman.records import COUNT_FORMS, MEAN_FORMS, StudyRow
from metaframe.methods.revman.pooling import StudyEffects, only_usable, study_effects

Columns = dict[str, Floats]
_COUNTS, _MEANS = ("e1", "n1", "e0", "n0"), ("m1", "sd1", "n1", "m0", "sd0", "n0")
_NUMBERS = StudyRow._fields[StudyRow._fields.index("year") :]


class Form(NamedTuple):
    """A left side, the columns that it reads, and its measure in words.

    The formulas are fixed, so that nothing in a file can become code.
    """

    measure: str
    columns: tuple[str, ...]
    label: str
    scale: scales.Scale
    arguments: str = ""

    @property
    def formula(self) -> str:
        """The formula of an overall effect."""
        return f"{self.measure}({self.arguments or ', '.join(self.columns)}) ~ 1"


FORMS = {
    "risk_ratio": Form("risk_ratio", _COUNTS, "risk ratio", scales.LOG),
    "odds_ratio": Form("odds_ratio", _COUNTS, "odds ratio", scales.LOG),
    "peto": Form("odds_ratio", _COUNTS, "odds ratio", scales.LOG),
    "risk_difference": Form("risk_difference", _COUNTS, "risk difference", scales.IDENTITY),
    "mean_difference": Form("mean_difference", _MEANS, "mean difference", scales.IDENTITY),
    "smd": Form("smd", _MEANS, "standardised mean difference", scales.IDENTITY),
    "effect": Form("effect", ("y", "se"), "effect", scales.IDENTITY, "y, se=se"),
    "log_ratio": Form("ratio", ("y", "se"), "ratio", scales.LOG, "exp(y), log_se=se"),
    "ratio": Form("ratio", ("y", "se"), "ratio", scales.LOG, "y, log_se=se"),
    "o_e": Form(
        "ratio",
        ("o_e", "variance"),
        "ratio",
        scales.LOG,
        "exp(o_e / variance), log_se=1 / sqrt(variance)",
    ),
}


def columns_of(rows: Sequence[StudyRow], swapped: bool = False) -> Columns:
    """The rows' numbers by name. With `swapped`, those without the event count as events."""
    table = np.array([row[-len(_NUMBERS) :] for row in rows], dtype=float)
    columns = dict(zip(_NUMBERS, table.reshape(-1, len(_NUMBERS)).T, strict=True))
    if swapped:
        with np.errstate(all="ignore"):
            columns |= {"e1": columns["n1"] - columns["e1"], "e0": columns["n0"] - columns["e0"]}
    return columns


def effects_of(form: str, columns: Columns) -> StudyEffects:
    """Each row's estimate and variance by RevMan's rules."""
    if form in (*COUNT_FORMS, *MEAN_FORMS):
        return study_effects(FORMS[form].measure, columns, peto=form == "peto")
    with np.errstate(all="ignore"):
        if form == "o_e":
            y, v = columns["o_e"] / columns["variance"], 1 / columns["variance"]
        else:
            y = np.log(columns["y"]) if form == "ratio" else columns["y"]
            v = np.where(columns["se"] > 0, columns["se"] ** 2, np.nan)
        return only_usable(StudyEffects(y, v), (form == "effect") | (abs(y) < 700))


def unusable(form: str, columns: Columns) -> list[str]:
    """Why each row cannot enter a model; empty if it can. A table with no events can."""
    blank = np.isnan([columns[name] for name in FORMS[form].columns]).sum(axis=0) > 0
    tests: list[tuple[Any, str]] = [(blank, "a value is missing")]
    if form in (*COUNT_FORMS, *MEAN_FORMS):
        tests.append(((columns["n1"] <= 0) | (columns["n0"] <= 0), "an arm has no participants"))
    if form in COUNT_FORMS:
        impossible = ~effects_of("risk_difference", columns).estimable
        tests.append((impossible, "the events are not between 0 and the group's size"))
    else:
        spreads = [name for name in FORMS[form].columns if name in ("sd1", "sd0", "se", "variance")]
        what = {"se": "the standard error", "variance": "the variance"}.get(spreads[0], "an SD")
        tests.append((np.any([columns[name] == 0 for name in spreads], axis=0), f"{what} is 0"))
        tests.append((~effects_of(form, columns).estimable, "the values give no estimate"))
    return [next((why for bad, why in tests if bad[i]), "") for i in range(len(blank))]
