"""A reviewer's GRADE judgements, and the certainty that they add up to."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.errors import ArgumentTypeError, OptionError

SYMBOLS = {"very low": "⊕⊖⊖⊖", "low": "⊕⊕⊖⊖", "moderate": "⊕⊕⊕⊖", "high": "⊕⊕⊕⊕"}
_DOWN = {"not serious": 0, "serious": -1, "very serious": -2, "extremely serious": -3}
_UP = {"absent": 0, "present": 1}
# For each domain, by how many levels each judgement moves the certainty.
_LEVELS = {
    "design": {"randomised": 0, "observational": -2},
    "risk of bias": _DOWN,
    "inconsistency": _DOWN,
    "indirectness": _DOWN,
    "imprecision": _DOWN,
    "publication bias": {"undetected": 0, "suspected": -1, "strongly suspected": -1} | _DOWN,
    "intransitivity": _DOWN,
    "incoherence": _DOWN,
    "large effect": {"absent": 0, "large": 1, "very large": 2},
    "dose response": _UP,
    "opposing confounding": _UP,
}
DOMAINS = tuple(_LEVELS)
MAIN_DOMAINS = DOMAINS[1:6]
_SPELLINGS = {"none": "not serious", "no concerns": "not serious", "randomized": "randomised"}
_NUMBERS = ("", "one level", "two levels", "three levels")
REFERENCE = (
    "Guyatt GH, Oxman AD, Vist GE, et al. (2008). GRADE: an emerging consensus on rating quality "
    "of evidence and strength of recommendations. BMJ 336, 924–926."
)


class Judgement(NamedTuple):
    """The reviewer's word on one domain, and the reason for it."""

    domain: str
    word: str
    reason: str

    @property
    def levels(self) -> int:
        """By how much it moves the certainty."""
        return _LEVELS[self.domain][self.word]

    def footnote(self) -> str:
        """What it did to the rating, and why; empty if there is nothing to say."""
        reason = self.reason.removesuffix(".")
        if not self.levels and not reason:
            return ""
        if self.domain == "design":
            start = "low" if self.levels else "high"
            action = f"The rating started at {start}, for {self.word} studies"
        elif not self.levels:
            action = f"Not rated up or down for {self.domain}"
        else:
            direction = "up" if self.levels > 0 else "down"
            action = f"Rated {direction} {_NUMBERS[abs(self.levels)]} for {self.domain}"
        return f"{action}: {reason}." if reason else f"{action}."


def _words(text: Any) -> str:
    return " ".join(str(text).lower().replace("_", " ").replace("-", " ").split())


def read_judgements(option: str, given: Any) -> list[Judgement]:
    """The judgements in GRADE's order, from a dict of a word, or of a word and its reason."""
    if not isinstance(given, Mapping):
        raise ArgumentTypeError(
            f"{option} takes a dict by domain, as in "
            "{'imprecision': ('serious', 'the interval includes harm')}."
        )
    found: dict[str, Judgement] = {}
    for name, value in given.items():
        domain = _words(name)
        check_choice(f"a domain of {option}", domain, DOMAINS)
        if domain in found:
            raise OptionError(f"{option} judges {domain} twice. Keep one.")
        word, reason = value, ""
        if isinstance(value, tuple | list) and len(value) == 2:
            word, reason = value
        word = _SPELLINGS.get(_words(word), _words(word))
        check_choice(f"{option}[{name!r}]", word, _LEVELS[domain])
        found[domain] = Judgement(domain, word, str(reason).strip())
    return [found[domain] for domain in DOMAINS if domain in found]


def certainty_of(option: str, stated: Any, judgements: Sequence[Judgement]) -> str:
    """The rating that was stated; or else high, moved by each judgement; or else none."""
    if rating := _words(stated or ""):
        check_choice(option, rating, SYMBOLS)
        return rating
    if not judgements:
        return ""
    ratings = list(SYMBOLS)
    position = len(ratings) - 1 + sum(each.levels for each in judgements)
    return ratings[min(max(position, 0), len(ratings) - 1)]


def certainty_cell(rating: str) -> str:
    """Such as ``⊕⊕⊖⊖ Low``."""
    return f"{SYMBOLS[rating]} {wording.sentence_case(rating)}" if rating else "not rated"
