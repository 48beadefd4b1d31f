"""What every RevMan format is read into: the file's content, with nothing computed or assumed."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from metaframe.errors import DataError

# The ways in which a row gives an effect. "ratio" is on its own scale, beside the SE of its log.
COUNT_FORMS = ("risk_ratio", "odds_ratio", "risk_difference", "peto")
MEAN_FORMS = ("mean_difference", "smd")
FORMS = (*COUNT_FORMS, *MEAN_FORMS, "effect", "log_ratio", "o_e")

MAX_REVIEW_ROWS = 200_000
MAX_REVIEW_BYTES = 100_000_000


@dataclass(frozen=True)
class Published:
    """A total as the review's file stores it, on the natural scale. NaN is not stored.

    Attributes
    ----------
    estimate, conf_low, conf_high, p_value : float
    q, i2, tau2 : float
        The heterogeneity statistic, I² in percent, and τ².
    subgroup_q, subgroup_p : float
        The test for differences between subgroups.
    """

    estimate: float
    conf_low: float
    conf_high: float
    p_value: float = math.nan
    q: float = math.nan
    i2: float = math.nan
    tau2: float = math.nan
    subgroup_q: float = math.nan
    subgroup_p: float = math.nan


class StudyRow(NamedTuple):
    """One row of an analysis, then the result stored for it. `subgroup` is a number; 0 is none."""

    study: str
    subgroup: int = 0
    in_subgroup: bool = True
    in_overall: bool = True
    year: float = math.nan
    e1: float = math.nan
    n1: float = math.nan
    e0: float = math.nan
    n0: float = math.nan
    m1: float = math.nan
    sd1: float = math.nan
    m0: float = math.nan
    sd0: float = math.nan
    y: float = math.nan
    se: float = math.nan
    o_e: float = math.nan
    variance: float = math.nan
    estimate: float = math.nan
    conf_low: float = math.nan
    conf_high: float = math.nan
    weight: float = math.nan


@dataclass(frozen=True)
class Stated:
    """The settings that a file gives. None, or more than one form, leaves a choice open.

    `totals` is ``"overall"``, ``"subgroups"`` or ``"none"``.
    """

    forms: tuple[str, ...] = FORMS
    swapped: bool | None = None
    method: str | None = None
    random: bool | None = None
    tau2: str | None = None
    hartung_knapp: bool | None = None
    totals: str | None = None
    level: float | None = None
    study_level: float | None = None


class Subgroup(NamedTuple):
    """A subgroup's name, and its stored total."""

    name: str
    published: Published | None = None


@dataclass
class Outcome:
    """One analysis. `measure` is the file's own name for an effect that it gives ready-made."""

    id: str
    name: str
    comparison: str = ""
    stated: Stated = field(default_factory=Stated)
    published: Published | None = None
    measure: str = ""
    arms: tuple[str, str] = ("", "")
    favours: tuple[str, str] = ("", "")
    subgroups: dict[int, Subgroup] = field(default_factory=dict)
    rows: list[StudyRow] = field(default_factory=list)


class ReviewFile(NamedTuple):
    """A review's title, which may be empty, its analyses, and the `Text.note` of a table."""

    title: str
    outcomes: list[Outcome]
    encoding_note: str = ""


def stored_total(estimate: float, low: float, high: float, **others: float) -> Published | None:
    """A total, or None where RevMan has left blanks or zeros in its place."""
    return Published(estimate, low, high, **others) if low <= estimate <= high > low else None


def check_row_count(n: int) -> None:
    """Refuse a file far larger than any review."""
    if n > MAX_REVIEW_ROWS:
        raise DataError(
            f"it has more than the limit of {MAX_REVIEW_ROWS:,} rows. Give one review at a time."
        )


def check_bytes(n: int, what: str = "it") -> None:
    """Refuse a review, one of its tables or a zip of them, before it is read."""
    if n > MAX_REVIEW_BYTES:
        raise DataError(
            f"{what} is larger than the limit of {MAX_REVIEW_BYTES / 1e6:g} MB for a review. "
            "Give one review's own file, or export its data and analyses."
        )
