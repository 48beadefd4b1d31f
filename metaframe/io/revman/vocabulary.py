"""The words in which RevMan's formats give their settings."""

import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

from metaframe.errors import DataError
from metaframe.io.revman.records import COUNT_FORMS, FORMS, MEAN_FORMS

Meaning = TypeVar("Meaning")


def _words(meanings: Mapping[Meaning, str]) -> dict[str, Meaning]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


YES_OR_NO = _words({True: "yes y true t 1", False: "no n false f 0"})
RANDOM = _words(
    {True: "random randomeffect randomeffects", False: "fixed fixedeffect fixedeffects"}
)
METHODS = _words(
    {
        "MH": "mh mantelhaenszel",
        "IV": "iv inverse inversevariance expoevar",
        "Peto": "peto",
    }
)
KINDS = _words(
    {
        "counts": "dic dich dichotomous",
        "means": "con cont continuous",
        "generic": "iv inv giv genericinversevariance inversevariance contrastlevel contrast",
        "o_e": "ipd oe oev oeandvariance oevariance",
    }
)
TAU2 = _words(
    {
        "DL": "dl dersimonianlaird dersimonianandlaird dersimonianandlairddl",
        "REML": "reml restrictedmaximumlikelihood restrictedmaximumlikelihoodreml",
    }
)
TOTALS = _words(
    {
        "overall": "yes true totalsandsubtotals",
        "subgroups": "sub subtotalsonly",
        "none": "no false nototals",
    }
)
_FORMS = _words(
    {
        "odds_ratio": "or oddsratio",
        "risk_ratio": "rr riskratio relativerisk",
        "risk_difference": "rd riskdifference",
        "peto": "petoor petooddsratio",
        "mean_difference": "md wmd meandifference",
        "smd": "smd stdmeandifference standardizedmeandifference standardisedmeandifference",
    }
)


@functools.lru_cache(maxsize=1024)
def key(text: str) -> str:
    """A heading or setting without its case, spaces and punctuation: ``I²(Q)`` is ``i2q``."""
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", text).lower())


def meaning(text: str, words: Mapping[str, Meaning]) -> Meaning | None:
    """What a setting says. One that is blank or unknown is left to be found from the results."""
    return words.get(key(text))


def level(text: str) -> float | None:
    """A confidence level from ``95`` or ``95%``."""
    if not text.strip():
        return None
    found = re.fullmatch(r"\s*(?:CI)?(\d{1,2}(?:[.,]\d+)?)\s*%?\s*", text)
    value = float(found[1].replace(",", ".")) if found else 0
    if value in (0, 1):
        raise DataError(f"'{text[:40]}' is not a confidence level. It should be like 95.")
    # A spreadsheet saves 95% as 0.95.
    return value if value < 1 else value / 100


def forms(kind: str | None, measure: str, method: str | None, logs: bool | None) -> tuple[str, ...]:
    """The forms that an analysis may have, the likeliest first."""
    named = _FORMS.get(key(measure).removesuffix("nonevent"))
    if kind == "counts":
        return ("peto",) if method == "Peto" else (named,) if named in COUNT_FORMS else COUNT_FORMS
    if kind == "means":
        return (named,) if named in MEAN_FORMS else MEAN_FORMS
    if kind == "generic":
        if logs:
            return ("log_ratio",)
        if re.search(r"ratio\b|^(?:[ohr]r|irr)$", measure.lower()):
            return ("log_ratio", "effect") if logs is None else ("effect", "log_ratio", "ratio")
        return ("effect", "log_ratio") if logs is None else ("effect",)
    return ("o_e",) if kind == "o_e" else FORMS
