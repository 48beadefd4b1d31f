"""Priors on τ: one's own, and those that published reviews suggest."""

import csv
import math
import re
from collections.abc import Callable
from functools import cache, partial
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe._support.wording import listing, number
from metaframe.data.yardsticks import LOG_ODDS_RATIO, ONE_GROUP, SMD, Yardstick
from metaframe.errors import ArgumentTypeError, OptionError

_TAILS = np.array([1e-12, 1e-6, 1e-3, 0.1, 0.5])
_NUMBERS_AT_ONCE = 2_000_000
# Cutting the prior off at a bound would cover as little as 76% where τ is at that bound. This mass
# there restores the level: tests/benchmarks/sim_default.py.
_AT_BOUND = 20.0
_BERGER_DEELY = (
    "Berger JO, Deely J (1988). A Bayesian approach to ranking and selection of related means with "
    "alternatives to analysis-of-variance methodology. Journal of the American Statistical "
    "Association 83:364–373."
)


class Prior(NamedTuple):
    """A density, with `landmarks` that span nearly all of its mass.

    One that is not `proper` has no total mass, and so no quantiles. `at_bound` is a further mass
    at the top of the support, as a multiple of the density of log τ there.
    """

    words: str
    log_density: Callable[[Floats], Floats]
    below: Callable[[Floats], Floats]
    support: tuple[float, float]
    landmarks: Floats
    references: tuple[str, ...] = ()
    informed: bool = False
    proper: bool = True
    at_bound: float = 0.0

    def quantile(self, probability: float) -> float:
        """The value of τ with this prior probability below it."""
        marks = self.landmarks[(self.landmarks > 0) & np.isfinite(self.landmarks)]
        logs = np.linspace(math.log(marks.min()) - 5, math.log(marks.max()), 2_000)
        return math.exp(np.interp(probability, self.below(np.exp(logs)), logs))

    @property
    def expectation(self) -> str:
        """The τ that it expects, in words."""
        low, middle, high = (number(self.quantile(p), 2) for p in (0.025, 0.5, 0.975))
        return f"a median τ of {middle}, and 95% between {low} and {high}"


def half_normal(scale: float) -> Prior:
    """The half-normal prior."""
    return Prior(
        f"half-normal with scale {scale:g}",
        partial(_log_half_normal, scale),
        partial(_half_normal_below, scale),
        (0, math.inf),
        scale * np.array([0.25, 9.0]),
    )


def reference_prior(v: Floats, max_tau: float = math.inf) -> Prior:
    """Berger and Deely's prior for these sampling variances. It has no scale, and is improper.

    With a bound it gains a mass at that bound, which `NormalPosterior` takes into account.
    """
    prior = Prior(
        "the reference prior",
        partial(_log_reference, v),
        _no_probability,
        (0, math.inf),
        np.sqrt([v.min() / 64, v.max() * 1e16]),
        (_BERGER_DEELY,),
        proper=False,
    )
    if math.isinf(max_tau):
        return prior
    words = f"the reference prior up to {max_tau:g}"
    return prior._replace(words=words, support=(0, min(max_tau, 1e100)), at_bound=_AT_BOUND)


def _log_reference(v: Floats, tau: Floats) -> Floats:
    parts = np.array_split(tau.ravel(), 1 + tau.size * len(v) // _NUMBERS_AT_ONCE)
    means = np.concatenate([np.log(v + part[:, None] ** 2).mean(axis=1) for part in parts])
    with np.errstate(divide="ignore"):
        return np.log(tau) - means.reshape(tau.shape)


def _no_probability(tau: Floats) -> Floats:
    return np.zeros_like(tau)


def from_scipy(distribution: Any) -> Prior:
    """The prior that a frozen distribution of scipy.stats describes."""
    if not all(hasattr(distribution, name) for name in ("dist", "logpdf")) or not hasattr(
        distribution.dist, "logpdf"
    ):
        raise ArgumentTypeError(
            f"tau_prior={distribution!r} must be a frozen, continuous distribution of "
            "scipy.stats, such as stats.halfcauchy(scale=0.5)."
        )
    low, high = distribution.support()
    if np.ndim(low) or not 0 <= low < high:
        raise OptionError(
            f"tau_prior={call_of(distribution)} must be one valid distribution with no negative "
            "values, since τ is a standard deviation. Try stats.halfnorm(scale=0.5)."
        )
    with np.errstate(all="ignore"):
        landmarks = np.concatenate([distribution.ppf(_TAILS), distribution.isf(_TAILS)])
    # Squares of τ must stay inside the range of a float.
    landmarks = np.clip(np.nan_to_num(landmarks, nan=1.0), max(low, 1e-100), min(high, 1e100))
    words, support = f"scipy.stats.{call_of(distribution)}", (float(low), float(high))
    return Prior(words, distribution.logpdf, distribution.cdf, support, landmarks)


def call_of(distribution: Any) -> str:
    """The call that makes a frozen distribution, whose own repr is only an address."""
    given = [*map(str, distribution.args), *(f"{k}={x}" for k, x in distribution.kwds.items())]
    return f"{distribution.dist.name}({', '.join(given)})"


def _log_half_normal(scale: float, tau: Floats) -> Floats:
    return math.log(math.sqrt(2 / math.pi) / scale) - (tau / scale) ** 2 / 2


def _half_normal_below(scale: float, tau: Floats) -> Floats:
    return special.erf(tau / (scale * math.sqrt(2)))


class LogVariance(NamedTuple):
    """An even mixture of distributions of log τ², each normal or t on 5 degrees of freedom."""

    locations: Floats
    spreads: Floats
    heavy: bool = False

    def log_density(self, tau: Floats) -> Floats:
        """Of τ."""
        tau = np.maximum(tau, 1e-300)
        scores = self._scores(tau)
        if self.heavy:
            density = 8 / (3 * math.pi * math.sqrt(5)) * (1 + scores**2 / 5) ** -3
            return np.log((density / self.spreads).mean(axis=-1) * 2) - np.log(tau)
        logs = -(scores**2) / 2 - np.log(self.spreads * len(self.spreads) * math.sqrt(math.pi / 2))
        return np.logaddexp.reduce(logs, axis=-1) - np.log(tau)

    def below(self, tau: Floats) -> Floats:
        """The probability of a smaller τ."""
        scores = self._scores(np.maximum(tau, 1e-300))
        return (special.stdtr(5, scores) if self.heavy else special.ndtr(scores)).mean(axis=-1)

    def as_prior(self, words: str, references: tuple[str, ...]) -> Prior:
        """The record that the posteriors take."""
        reach = np.array([-12.0, 0, 12]) if self.heavy else np.array([-5.0, 0, 6])
        marks = np.exp((self.locations.mean() + reach * self.spreads.max()) / 2)
        return Prior(words, self.log_density, self.below, (0, math.inf), marks, references, True)

    def _scores(self, tau: Floats) -> Floats:
        return (2 * np.log(tau)[..., None] - self.locations) / self.spreads


_PAPERS = {
    "Turner 2012": "Turner RM, Davey J, Clarke MJ, Thompson SG, Higgins JPT (2012). Predicting the "
    "extent of heterogeneity in meta-analysis, using empirical data from the Cochrane Database of "
    "Systematic Reviews. International Journal of Epidemiology 41:818–827.",
    "Turner 2015": "Turner RM, Jackson D, Wei Y, Thompson SG, Higgins JPT (2015). Predictive "
    "distributions for between-study heterogeneity and simple methods for their application in "
    "Bayesian meta-analysis. Statistics in Medicine 34:984–998.",
    "Rhodes 2015": "Rhodes KM, Turner RM, Higgins JPT (2015). Predictive distributions were "
    "developed for the extent of heterogeneity in meta-analyses of continuous outcome data. "
    "Journal of Clinical Epidemiology 68:52–60.",
}

FIELDS = ("health", "psychology", "ecology")
_LOG_ODDS_PER_SD = math.pi / math.sqrt(3)


class Learned(NamedTuple):
    """A distribution of an SMD's log τ² that we fitted to real reviews."""

    location: float
    spread: float
    heavy: bool
    source: str


# By marginal likelihood: tests/benchmarks/sim_informed.py and sim_fields.py. Those that rest on a
# few dozen papers are given heavy tails. The manual's page on validation has their tests.
_OF_MEANS = "the continuous outcomes of Cochrane reviews"
LEARNED = {
    "health": Learned(-0.89, 1.10, True, "the SMDs of Cochrane reviews"),
    "means": Learned(-2.37, 2.01, False, _OF_MEANS),
    # Studies that share an instrument differ less.
    "differences": Learned(-2.54, 1.91, False, _OF_MEANS),
    "psychology": Learned(-1.70, 1.08, True, "15 syntheses in psychology"),
    "ecology": Learned(-0.82, 0.98, True, "69 syntheses in ecology and evolution"),
}


def informed_prior(
    field: str, yardstick: Yardstick, outcome: str | None = None, comparison: str | None = None
) -> Prior:
    """The prior for data of this yardstick."""
    unit = yardstick.unit
    family = yardstick.family
    conversion = f"; τ is multiplied by {yardstick.words}" if yardstick.words else ""
    if family == ONE_GROUP:
        words = "weakly informative, since no published prior covers single groups: half-normal"
        return half_normal(unit)._replace(words=f"{words} with scale 1{conversion}")
    if field != "health" and family == LOG_ODDS_RATIO:
        family = SMD
        unit *= _LOG_ODDS_PER_SD
        conversion = f"; a log odds ratio is 1.81 SMDs{conversion}"
    papers: tuple[str, ...] = ()
    if family == SMD and outcome is None and comparison is None:
        learned = LEARNED[_learned_for(field, yardstick)]
        rows = np.array([learned[:2]])
        heavy = learned.heavy
        source = f"learned from {learned.source}"
    else:
        found = published_rows(family, outcome, comparison)
        rows = np.array([(float(row["location"]), float(row["spread"])) for row in found])
        heavy = found[0]["family"] == "t5"
        papers = (_PAPERS[found[0]["source"]],)
        source = _source_of(found)
    mixture = LogVariance(rows[:, 0] + 2 * math.log(unit), rows[:, 1], heavy)
    words = f"{_shape_in_words(rows, heavy)} for the {family}, {source}{conversion}"
    return mixture.as_prior(words, papers)


def _learned_for(field: str, yardstick: Yardstick) -> str:
    if field != "health":
        return field
    if yardstick.in_own_units:
        return "differences"
    return "means" if yardstick.words else "health"


def _shape_in_words(rows: Floats, heavy: bool) -> str:
    if len(rows) > 1:
        return f"an even mixture of {len(rows)} published distributions of log τ²"
    location = f"{rows[0, 0]:g}".replace("-", "−")
    if heavy:
        return f"log τ² t on 5 df with location {location} and scale {rows[0, 1]:g},"
    return f"log τ² normal with mean {location} and SD {rows[0, 1]:g},"


def _source_of(rows: list[dict[str, str]]) -> str:
    author, year = rows[0]["source"].split()
    shared = [
        f"{name}: {rows[0][name]}"
        for name in ("outcome", "comparison")
        if len({row[name] for row in rows}) == 1 and rows[0][name] != "any"
    ]
    if any((row["outcome"], row["comparison"]) == _DOUBTED for row in rows):
        shared.append("with −2.85 for a tabulated −3.85, which may be a misprint")
    return f"from Cochrane reviews ({'; '.join([f'{author} et al. {year}', *shared])})"


_DOUBTED = ("mental health outcome", "non-pharmacological (any)")


@cache
def _published() -> list[dict[str, str]]:
    table = resources.files("metaframe.datasets") / "data" / "heterogeneity_priors.csv"
    rows = list(csv.DictReader(table.read_text("utf-8").splitlines()))
    for row in rows:
        # This location is tabulated as −3.85. For the other seven outcomes it lies 0.13 to 0.14
        # above that against placebo, which gives −2.85. We suspect a misprint, and take the wider.
        if (row["outcome"], row["comparison"]) == _DOUBTED:
            row["location"] = "-2.85"
    return rows


def published_rows(
    family: str, outcome: str | None, comparison: str | None
) -> list[dict[str, str]]:
    """The table's rows for these words. A word that is left out takes every row."""
    rows = [row for row in _published() if row["scale"] == family]
    if outcome in (None, "any") and comparison in (None, "any"):
        return [row for row in rows if row["outcome"] == "any"]
    rows = [row for row in rows if row["outcome"] != "any"]
    for name, word in (("outcome", outcome), ("comparison", comparison)):
        if word not in (None, "any"):
            meant = _meant(name, word, list(dict.fromkeys(row[name] for row in rows)), family)
            rows = [row for row in rows if row[name] == meant]
    return rows


def check_words(outcome: str | None, comparison: str | None) -> None:
    """Refuse words that pick a prior for no kind of data."""
    errors = []
    for family in (LOG_ODDS_RATIO, SMD):
        try:
            published_rows(family, outcome, comparison)
        except OptionError as error:
            errors.append(str(error))
    if len(errors) == 2:
        raise OptionError(f"{errors[0]} {errors[1].partition('. For ')[2].join(['For ', ''])}")


def _meant(name: str, word: Any, choices: list[str], family: str) -> str:
    """The one choice that equals the words, or starts with them, or holds them."""
    wanted = _plain(word) if isinstance(word, str) else ""
    plain = {choice: _plain(choice) for choice in choices}
    if family == SMD and name == "comparison" and wanted.startswith(" nonpharmacological "):
        wanted = " nonpharmacological "
    for fits in (str.__eq__, str.startswith, str.__contains__):
        found = [choice for choice in choices if wanted.strip() and fits(plain[choice], wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            break
    data = "counts and ratios" if family == LOG_ODDS_RATIO else "means and correlations"
    problem = "could mean several published priors" if found else "picks no published prior"
    raise OptionError(
        f"{name}={word!r} {problem}. For {data}, use {listing(map(repr, choices), 'or', None)}; "
        "words that only one of them has will do."
    )


def _plain(text: str) -> str:
    """Words between spaces, without case, punctuation or plurals."""
    words = re.findall(r"[^\W_]+", text.casefold().replace("non-", "non").replace("versus", "vs"))
    return f" {' '.join(word.removesuffix('s') for word in words)} "
