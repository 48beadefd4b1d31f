"""A relative effect as people per 1,000, and an SMD in an instrument's own units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice, is_number
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.errors import NotApplicableError, OptionError
from metaframe.report.blocks import Facts
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

# The treated risk from the control's and the effect, by chapters 14 and 15 of the Handbook.
_RULES: dict[str, Callable[[float, Any], Any]] = {
    "odds ratio": lambda risk, ratio: 1 - (1 - risk) / (1 - risk + risk * ratio),
    "risk ratio": lambda risk, ratio: risk * ratio,
    "rate ratio": lambda rate, ratio: rate * ratio,
    "hazard ratio": lambda risk, ratio: 1 - (1 - risk) ** ratio,
    "risk difference": lambda risk, difference: risk + difference,
}


def relative_measure(fit: Fit) -> str | None:
    """Which of the measures with an absolute effect this fit has, if any."""
    label = fit.data.measure_label.lower().removeprefix("peto ").removesuffix(" (non-event)")
    return label if label in _RULES and fit.data.has_one_target else None


def people(value: float) -> str:
    """A number per 1,000 or so: whole, unless that would lose it."""
    if not math.isfinite(value):
        return wording.number(value)
    return f"{value:,.0f}" if abs(value) >= 9.5 or value == 0 else f"{float(f'{value:.2g}'):g}"


@dataclass(frozen=True, eq=False, repr=False)
class Absolute(Summarised):
    """The result of `Fit.absolute`.

    Attributes
    ----------
    baseline : float
        The risk among controls, from 0 to 1; for a rate ratio, their rate.
    per : float
        The number of people, or units of time, that `risk` and `difference` are out of.
    """

    fit: Fit
    baseline: float
    per: float
    _measure: str
    _source: str
    _events_are: str = "bad"

    @property
    def risk(self) -> float:
        """The risk with treatment, per `per` people."""
        return float(self._treated(self.fit.estimate))

    @property
    def difference(self) -> float:
        """The treated less the controls, per `per` people."""
        return self.risk - self.per * self.baseline

    @property
    def nnt(self) -> float:
        """How many must be treated for one to have another outcome; infinite for no difference."""
        return self._needed(self.difference)

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The interval of `difference`, with the baseline taken as known."""
        low, high = np.subtract(self.risk_interval(level), self.per * self.baseline)
        return float(low), float(high)

    def risk_interval(self, level: float | None = None) -> tuple[float, float]:
        """The interval of `risk`."""
        low, high = self._treated(np.array(self.fit.conf_int(level)))
        return float(low), float(high)

    def tidy(self) -> pd.DataFrame:
        """One row, in which ``conf_low`` and ``conf_high`` are the limits of the difference."""
        names = ["baseline", "per", "risk", "risk_low", "risk_high", "difference"]
        values = self.baseline, self.per, self.risk, *self.risk_interval(), self.difference
        return pd.DataFrame(
            [(*values, *self.conf_int(), self.nnt)],
            columns=[*names, "conf_low", "conf_high", "nnt"],
        )

    @property
    def difference_in_words(self) -> str:
        """Such as ``12 fewer per 1,000 (20 fewer to 3 more)``."""
        found = (
            f"{people(abs(value))} {'more' if value > 0 else 'fewer'}"
            for value in (self.difference, *self.conf_int())
        )
        return "{} per {per:,.10g} ({} to {})".format(*found, per=self.per)

    def nnt_in_words(self, events_are: str | None = None) -> str:
        """The NNT and its interval, which may run through infinity (Altman 1998).

        Parameters
        ----------
        events_are : {"bad", "good"}, optional
            The default is what `Fit.absolute` was given.
        """
        events_are = events_are or self._events_are
        check_choice("events_are", events_are, ("bad", "good"))
        sign = 1 if events_are == "good" else -1
        best, worst = sorted(self.conf_int(), key=lambda value: -sign * value)

        def named(difference: float) -> str:
            needed = self._needed(difference)
            if math.isinf(needed):
                return "∞"
            # The Handbook rounds up.
            return (
                f"{math.ceil(needed - 1e-9):,} to {'benefit' if sign * difference > 0 else 'harm'}"
            )

        if best * worst < 0:
            return f"{named(self.difference)} ({named(best)}, through ∞, to {named(worst)})"
        low, high = (named(each).partition(" ")[0] for each in sorted((best, worst), key=abs)[::-1])
        return f"{named(self.difference)} ({low} to {high})"

    def summary(self) -> Summary:
        """Both risks, their difference, and the number needed to treat."""
        fit, rate = self.fit, self._measure == "rate ratio"
        per = f"per {self.per:,.10g}" + " units of time" * rate
        interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
        texts = wording.result(fit.estimate, *fit.conf_int(), fit.data.scale.null, digits=3)
        relative = "{} ({} to {})".format(*texts)
        low, high = map(people, self.risk_interval())
        rows = [
            (wording.sentence_case(self._measure), f"{relative}; {fit.method_name}, {interval}"),
            ("With control", f"{people(self.per * self.baseline)} {per}, {self._source}"),
            ("With treatment", f"{people(self.risk)} {per} ({low} to {high})"),
            ("Difference", self.difference_in_words),
            ("Time needed to treat" if rate else "Number needed to treat", self.nnt_in_words()),
        ]
        benefit = "fewer events; for an outcome such as cure, give events_are='good'"
        benefit = "more events" if self._events_are == "good" else benefit
        notes = [f"The baseline is taken as known. Benefit here means {benefit}."]
        if self._measure == "hazard ratio":
            notes.append("Both risks are by the time to which the baseline refers.")
        if not rate and not {0, self.per}.isdisjoint(self.risk_interval()):
            notes.append(
                "At this baseline a limit would lie outside the possible risks, and was cut."
            )
        return Summary("Absolute effect", [Facts(rows), *remarks([" ".join(notes)], [])])

    def _treated(self, effects: Any) -> Any:
        most = math.inf if self._measure == "rate ratio" else 1
        return self.per * np.clip(_RULES[self._measure](self.baseline, effects), 0, most)

    def _needed(self, difference: float) -> float:
        return self.per / abs(difference) if abs(difference) > 1e-12 * self.per else math.inf


@follow_up
def absolute(
    fit: Fit,
    baseline: float | None = None,
    per: float = 1000,
    measure: str | None = None,
    events_are: str = "bad",
) -> Absolute:
    """The effect as a difference in risk, at a given risk among controls.

    Parameters
    ----------
    baseline : float, optional
        That risk, from 0 to 1; for a rate ratio, the rate. The default is the studies' median.
    per : float
        Results are out of this many people.
    measure : str, optional
        What the estimates of ``ratio(...)`` or ``effect(...)`` are, such as ``"hazard ratio"``.
    events_are : {"bad", "good"}
        Whether fewer events are a benefit, as for death, or a harm, as for cure.

    Returns
    -------
    Absolute
        With ``baseline``, ``risk``, ``difference``, ``conf_int()`` and ``nnt``.
    """
    fit._require_overall_effect("absolute()")
    check_choice("events_are", events_are, ("bad", "good"))
    known = relative_measure(fit)
    if measure is not None:
        check_choice("measure", measure, _RULES)
        fits_scale = measure.endswith("ratio") == (fit.data.scale.name == "log")
        if (
            known not in (None, measure)
            or not (known or fit.data.measure in ("ratio", "effect"))
            or not fits_scale
        ):
            raise OptionError(f"These estimates cannot be the {measure}. Leave measure= out.")
    if (measure := measure or known) is None:
        remedy = "For an SMD, use in_units(sd)."
        if fit.data.measure in ("ratio", "effect"):
            remedy = "Give measure= to say which these are, as in measure='hazard ratio'."
        raise NotApplicableError(f"absolute() is for the {wording.listing(_RULES, 'or')}. {remedy}")
    if not (is_number(per) and 0 < per < math.inf):
        raise OptionError(f"per={per!r} must be a number of people, such as 100 or 1000.")
    source, most = "as given", math.inf if measure == "rate ratio" else 1
    if baseline is None:
        baseline, source = _median_baseline(fit, most), "the median among the studies' controls"
    elif not (is_number(baseline) and 0 < baseline < most):
        hint = (
            f" For {baseline:g}%, write {baseline / 100:g}."
            if is_number(baseline) and 1 < baseline < 100
            else ""
        )
        raise OptionError(
            f"baseline={baseline!r} must be a risk strictly between 0 and 1, or a rate.{hint}"
        )
    return Absolute(fit, float(baseline), per, measure, source, events_are)


def _median_baseline(fit: Fit, most: float) -> float:
    risks = fit.data.control_risks()
    if risks is None or not len(risks):
        raise NotApplicableError(
            "These data do not give the controls' risk. Give one, as in absolute(baseline=0.2)."
        )
    if not 0 < (median := float(np.median(risks))) < most:
        raise NotApplicableError(
            f"The median risk among the controls is {median:g}, at which no ratio makes a "
            f"difference. Give baseline=; the mean is {np.mean(risks):.3g}."
        )
    return median


@dataclass(frozen=True, eq=False, repr=False)
class InUnits(Summarised):
    """The result of `Fit.in_units`: an SMD times an instrument's SD.

    Attributes
    ----------
    sd : float
    """

    fit: Fit
    sd: float

    @property
    def estimate(self) -> float:
        """The difference in the instrument's units."""
        return self.sd * self.fit.estimate

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """Its interval, with the SD taken as known."""
        low, high = self.fit.conf_int(level)
        return self.sd * low, self.sd * high

    def tidy(self) -> pd.DataFrame:
        """One row: ``sd, estimate, conf_low, conf_high``."""
        row = self.sd, self.estimate, *self.conf_int()
        return pd.DataFrame([row], columns=["sd", "estimate", "conf_low", "conf_high"])

    def summary(self) -> Summary:
        """The difference, and the SD behind it."""
        fit = self.fit
        interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
        estimate, low, high = wording.result(self.estimate, *self.conf_int(), 0.0, digits=3)
        rows = [
            ("Difference", f"{estimate} ({interval} {low} to {high})"),
            ("From", f"an SMD of {wording.number(fit.estimate, 3)}, times an SD of {self.sd:g}"),
        ]
        return Summary("The effect in familiar units", [Facts(rows)])


@follow_up
def in_units(fit: Fit, sd: float) -> InUnits:
    """A standardised mean difference in the units of a familiar instrument.

    Parameters
    ----------
    sd : float
        That instrument's SD between people, best from a representative study.

    Returns
    -------
    InUnits
        With ``estimate`` and ``conf_int()``.
    """
    fit._require_overall_effect("in_units()")
    if fit.data.measure_label not in ("standardised mean difference", "effect"):
        raise NotApplicableError(
            f"in_units() is for an SMD, and this is a {fit.data.measure_label}. Use smd(...); for "
            "a ratio, use absolute()."
        )
    if not (is_number(sd) and 0 < sd < math.inf):
        raise OptionError(f"sd={sd!r} must be a finite number above 0.")
    return InUnits(fit, float(sd))
