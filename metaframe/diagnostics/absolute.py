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
from metaframe.diagnostics.amounts import increment_of
from metaframe.errors import NotApplicableError, OptionError
from metaframe.report import journal
from metaframe.report.blocks import Facts, Statement
from metaframe.report.plots.row import check_text
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

# The treated risk from the control's and the effect, by chapters 14 and 15 of the Handbook.
RULES: dict[str, Callable[[float, Any], Any]] = {
    "odds ratio": lambda risk, ratio: 1 - (1 - risk) / (1 - risk + risk * ratio),
    "risk ratio": lambda risk, ratio: risk * ratio,
    "rate ratio": lambda rate, ratio: rate * ratio,
    "hazard ratio": lambda risk, ratio: 1 - (1 - risk) ** ratio,
    "risk difference": lambda risk, difference: risk + difference,
}
USUAL_PER = 1000
# Unless the user chose, a rare risk is told out of enough people for so many to have the event.
_FEWEST_WITH_EVENT, _MOST_PEOPLE = 5, 10**7
_GIVEN = "as given"


def relative_measure(fit: Fit) -> str | None:
    """Which of the measures with an absolute effect this fit has, if any."""
    label = fit.data.measure_label.lower().removeprefix("peto ").removesuffix(" (non-event)")
    # Such as "hazard ratio at age = 60".
    label = label.partition(" at ")[0]
    return label if label in RULES and fit.data.has_one_target else None


def people(value: float, per: float) -> str:
    """A number of people out of `per`: whole, unless `per` is too small for that."""
    if not math.isfinite(value):
        return wording.typeset(wording.number(value))
    decimals = min(max(3 - math.floor(math.log10(per)), 0), 2 if per < 100 else 1)
    if per >= 100 and value >= 9.95:
        decimals = 0
    if 0 < value < 0.5 * 10**-decimals:
        return f"<{10**-decimals:g}"
    return f"{value:,.{decimals}f}"


def check_per(per: Any) -> None:
    """Refuse what is neither a number of people nor left out."""
    if per is not None and not (is_number(per) and 0 < per < math.inf):
        raise OptionError(f"per={per!r} must be a number of people, such as 100 or 1000.")


@dataclass(frozen=True, eq=False, repr=False)
class Absolute(Summarised):
    """The result of `Fit.absolute`.

    Attributes
    ----------
    baseline : float
        The share of the controls who have the event; for a rate ratio, their rate. If ``survival``
        was given, this, `risk` and `difference` count those who stay free of the event.
    per : float
        The number of people, or units of time, that `risk` and `difference` are out of.
    """

    fit: Fit
    baseline: float
    per: float
    _measure: str
    _source: str
    _events_are: str | None
    # What the words are out of, which suits the baseline if the user left `per` alone.
    _out_of: float
    _survives: bool
    _unit: str | None

    @property
    def quantity(self) -> str:
        """What `risk` is: ``"risk"``, ``"survival"`` or ``"rate"``."""
        if self._measure == "rate ratio":
            return "rate"
        return "survival" if self._survives else "risk"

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
        low, high = np.sort(self._treated(np.array(self.fit.conf_int(level))))
        return float(low), float(high)

    def tidy(self) -> pd.DataFrame:
        """One row, in which ``conf_low`` and ``conf_high`` are the limits of the difference."""
        names = ["baseline", "per", "risk", "risk_low", "risk_high", "difference"]
        values = self.baseline, self.per, self.risk, *self.risk_interval(), self.difference
        row = *values, *self.conf_int(), self.nnt, self.quantity
        return pd.DataFrame([row], columns=[*names, "conf_low", "conf_high", "nnt", "quantity"])

    @property
    def control_in_words(self) -> str:
        """Such as ``200 per 1,000``."""
        return self._amount(self._count(self.per * self.baseline))

    @property
    def treated_in_words(self) -> str:
        """Such as ``150 per 1,000 (120 to 210)``."""
        low, high = map(self._count, self.risk_interval())
        return f"{self._amount(self._count(self.risk))} ({low} to {high})"

    @property
    def difference_in_words(self) -> str:
        """Such as ``12 fewer per 1,000 (20 fewer to 3 more)``."""
        centre, low, high = (
            f"{self._count(abs(value))} {'more' if value > 0 else 'fewer'}"
            for value in (self.difference, *self.conf_int())
        )
        return f"{self._amount(centre)} ({low} to {high})"

    @property
    def nnt_clause(self) -> str:
        """For a table: the number needed to treat, if it is known which way is benefit."""
        if self._events_are is None or self.quantity == "rate":
            return ""
        return f"NNT {self._needed_in_words(self.difference, self._events_are)}"

    @property
    def baseline_note(self) -> str:
        """Where the baseline comes from, and for a hazard ratio which share it is."""
        sentences = [] if self._source == _GIVEN else [f"{wording.sentence_case(self._source)}."]
        if self._measure == "hazard ratio":
            share = "stay free of" if self._survives else "have had"
            sentences.append(f"These are the shares who {share} the event at a given time.")
        return " ".join(sentences)

    @property
    def cap_note(self) -> str:
        """A remark if the effect, at this baseline, would give a risk that is not possible."""
        values = self._uncapped(np.array(self.fit.conf_int()))
        if self.quantity == "rate" or ((values >= 0) & (values <= 1)).all():
            return ""
        return "At this baseline the effect would give an impossible risk, which was capped."

    def nnt_in_words(self, events_are: str | None = None) -> str:
        """The NNT and its interval, which may run through infinity (Altman 1998).

        Parameters
        ----------
        events_are : {"bad", "good"}, optional
            The default is what `Fit.absolute` was given. With neither, the words say whether there
            are more or fewer events, and not which is a benefit.
        """
        events_are = events_are or self._events_are
        if events_are is not None:
            check_choice("events_are", events_are, ("bad", "good"))
        centre = self._needed_in_words(self.difference, events_are)
        limits = self.conf_int()
        if limits[0] * limits[1] < 0:
            ends = sorted(limits, key=self._more_events, reverse=events_are == "good")
            first, last = (self._needed_in_words(each, events_are) for each in ends)
            return f"{centre} ({first}, through ∞, to {last})"
        least, most = (self._whole_needed(each) for each in sorted(limits, key=abs, reverse=True))
        return f"{centre} ({least} to {most})"

    def summary(self) -> Summary:
        """Both risks, their difference, and the number needed to treat."""
        fit = self.fit
        interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
        texts = wording.result(fit.estimate, *fit.conf_int(), fit.data.scale.null, digits=3)
        relative = "{} ({} to {})".format(*texts) + increment_of(fit)
        rows = [
            (wording.sentence_case(self._measure), f"{relative}; {fit.method_name}, {interval}"),
            ("With control", f"{self.control_in_words}, {self._source}"),
            ("With treatment", self.treated_in_words),
            ("Difference", self.difference_in_words),
            (wording.sentence_case(self._nnt_name), self.nnt_in_words()),
        ]
        notes = ["The baseline is taken as known.", self.cap_note]
        if self._measure == "hazard ratio" and not self._survives:
            notes.append(
                "It is the share who have had the event by some time; for the share who have "
                "not, give survival= in its place."
            )
        if self._events_are is None:
            notes.append("To name benefit and harm, give events_are='bad' or 'good'.")
        return Summary("Absolute effect", [Facts(rows), *remarks([journal.sentences(notes)], [])])

    def _sentence(self) -> str:
        source = "" if self._source == _GIVEN else f" ({self._source})"
        baseline = f"At a control {self.quantity} of {self.control_in_words}"
        if self._measure == "hazard ratio":
            baseline = f"If {self.control_in_words} with control"
        difference = self.difference_in_words + increment_of(self.fit)
        sentences = [f"{baseline}{source}, the difference is {difference}."]
        low, high = self.conf_int()
        # An interval through infinity can be read only where its sides are benefit and harm.
        if self._events_are is not None or low * high > 0:
            sentences.append(f"The {self._nnt_name} is {self.nnt_in_words()}.")
        return journal.sentences([*sentences, self.cap_note])

    def _methods(self) -> list[Statement]:
        text = "For absolute effects we applied the pooled effect to a baseline, taken as known."
        return [Statement(text)]

    @property
    def _nnt_name(self) -> str:
        if self.quantity != "rate":
            return "number needed to treat"
        return (
            f"person-time needed to treat ({self._unit}s)" if self._unit else "person-time needed"
        )

    def _count(self, value: float) -> str:
        return people(value * self._out_of / self.per, self._out_of)

    def _amount(self, count: str) -> str:
        out_of = f"{self._out_of:,.10g}"
        if self.quantity == "rate":
            one, many = "unit of person-time", "units of person-time"
            if self._unit:
                one, many = f"person-{self._unit}", f"person-{self._unit}s"
            return f"{count} events per {one if self._out_of == 1 else f'{out_of} {many}'}"
        if self._measure != "hazard ratio":
            return f"{count} per {out_of}"
        return f"{count} per {out_of} {'survive' if self._survives else 'have the event'}"

    def _uncapped(self, effects: Any) -> Any:
        if self._survives:
            return self.baseline**effects
        return RULES[self._measure](self.baseline, effects)

    def _treated(self, effects: Any) -> Any:
        most = math.inf if self.quantity == "rate" else 1
        return self.per * np.clip(self._uncapped(effects), 0, most)

    def _more_events(self, difference: float) -> float:
        return -difference if self._survives else difference

    def _needed(self, difference: float) -> float:
        return self.per / abs(difference) if abs(difference) > 1e-12 * self.per else math.inf

    def _whole_needed(self, difference: float) -> str:
        needed = self._needed(difference)
        if self.quantity == "rate" and needed < 10:
            return f"{needed:.2g}"
        # The Handbook rounds up.
        return "∞" if math.isinf(needed) else f"{math.ceil(needed - 1e-9):,}"

    def _needed_in_words(self, difference: float, events_are: str | None) -> str:
        needed, more = self._whole_needed(difference), self._more_events(difference) > 0
        if needed == "∞":
            return needed
        if events_are is None:
            return f"{needed} for one {'more' if more else 'fewer'} event"
        return f"{needed} to {'benefit' if more == (events_are == 'good') else 'harm'}"


@follow_up
def absolute(
    fit: Fit,
    baseline: float | None = None,
    per: float | None = None,
    measure: str | None = None,
    events_are: str | None = None,
    *,
    survival: float | None = None,
    unit: str | None = None,
) -> Absolute:
    """The effect as a difference in risk, at a given risk among controls.

    Parameters
    ----------
    baseline : float, optional
        The share of the controls who have the event, from 0 to 1; for a rate ratio, their rate.
        The default is the studies' median, or their mean if that is 0.
    per : float, optional
        Results are out of this many people. By default the numbers are out of 1,000, and the
        words out of whatever suits the baseline, such as 100,000 for a rare event.
    measure : str, optional
        What the estimates of ``ratio(...)`` or ``effect(...)`` are, such as ``"hazard ratio"``.
    events_are : {"bad", "good"}, optional
        Whether fewer events are a benefit, as for death, or a harm, as for cure. Without it the
        words name neither.
    survival : float, optional
        For a hazard ratio, in place of `baseline`: the share of the controls who stay free of the
        event. The results then count survivors.
    unit : str, optional
        For a rate ratio, the unit of time, such as ``"year"``.

    Returns
    -------
    Absolute
        With ``baseline``, ``risk``, ``difference``, ``conf_int()`` and ``nnt``.
    """
    fit._require_overall_effect("absolute()")
    if events_are is not None:
        check_choice("events_are", events_are, ("bad", "good"))
    measure = _measure_of(fit, measure)
    check_per(per)
    check_text("unit", unit)
    if unit is not None and measure != "rate ratio":
        raise OptionError(f"unit= names the time of a rate, and this is a {measure}. Leave it out.")
    source = _GIVEN
    if survival is not None:
        if measure != "hazard ratio" or baseline is not None:
            raise OptionError("survival= takes the place of baseline=, for a hazard ratio alone.")
        baseline = _checked_baseline("survival", survival, measure)
    elif baseline is None:
        baseline, source = usual_baseline(fit, measure)
    else:
        baseline = _checked_baseline("baseline", baseline, measure)
    out_of = per or _suitable_per(baseline, measure)
    time = unit and unit.removeprefix("person-").removesuffix("s")
    survives = survival is not None
    return Absolute(
        fit, baseline, per or USUAL_PER, measure, source, events_are, out_of, survives, time
    )


def _measure_of(fit: Fit, stated: str | None) -> str:
    known = relative_measure(fit)
    is_unnamed = fit.data.measure in ("ratio", "effect") and fit.data.targets[0].is_effect
    if stated is not None:
        check_choice("measure", stated, RULES)
        fits_scale = stated.endswith("ratio") == (fit.data.scale.name == "log")
        if known not in (None, stated) or not (known or is_unnamed) or not fits_scale:
            raise OptionError(f"These estimates cannot be the {stated}. Leave measure= out.")
    if measure := stated or known:
        return measure
    remedy = "Report it as it is"
    if fit.data.measure_label == "standardised mean difference":
        remedy = "Use in_units(sd)"
    elif is_unnamed and fit.data.measure_label in ("ratio", "effect"):
        example = "hazard ratio" if fit.data.scale.name == "log" else "risk difference"
        remedy = f"If it is one of those, give measure=, as in absolute(0.2, measure={example!r})"
    raise NotApplicableError(
        f"absolute() is for the {wording.listing(RULES, 'or')}, and this is the "
        f"{fit.data.measure_label}. {remedy}."
    )


def _checked_baseline(name: str, value: Any, measure: str) -> float:
    if is_number(value) and 0 < value < (math.inf if measure == "rate ratio" else 1):
        return float(value)
    hint = ""
    if is_number(value) and 1 < value < 100:
        hint = f" For {value:g}%, write {value / 100:g}."
    raise OptionError(f"{name}={value!r} must be a risk strictly between 0 and 1, or a rate.{hint}")


def _suitable_per(baseline: float, measure: str) -> float:
    if measure == "rate ratio" and baseline >= 0.5:
        return 1
    per = USUAL_PER
    while baseline * per < _FEWEST_WITH_EVENT and per < _MOST_PEOPLE:
        per *= 10
    return per


def usual_baseline(fit: Fit, measure: str) -> tuple[float, str]:
    """The controls' risk or rate in the studies, and how it was found."""
    risks = fit.data.control_risks()
    if risks is not None and len(risks := risks[~np.isnan(risks)]):
        most = math.inf if measure == "rate ratio" else 1
        median, mean = float(np.median(risks)), float(np.mean(risks))
        if 0 < median < most:
            return median, "the median among the studies' controls"
        if 0 < mean < most:
            return mean, f"the mean among the studies' controls, since the median is {median:g}"
        raise NotApplicableError(
            f"Every study's risk among controls is {mean:g}, at which no ratio makes a difference. "
            "Give one, as in absolute(baseline=0.01)."
        )
    raise NotApplicableError(
        "These data do not give the controls' risk. Give one, as in absolute(baseline=0.2)."
    )


@dataclass(frozen=True, eq=False, repr=False)
class InUnits(Summarised):
    """The result of `Fit.in_units`: an SMD times an instrument's SD.

    Attributes
    ----------
    sd : float
    unit : str
    """

    fit: Fit
    sd: float
    unit: str = ""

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
            ("Difference", f"{self._with_unit(estimate)} ({interval} {low} to {high})"),
            ("From", f"an SMD of {wording.number(fit.estimate, 3)}, times an SD of {self.sd:g}"),
        ]
        return Summary("The effect in familiar units", [Facts(rows)])

    def _with_unit(self, number: str) -> str:
        return f"{number} {self.unit}".strip()

    def _sentence(self) -> str:
        estimate, low, high = journal.numbers((self.estimate, *self.conf_int()), 0.0)
        return (
            f"On a scale with an SD of {self.sd:g}, this is a difference of "
            f"{self._with_unit(estimate)} ({low} to {high})."
        )

    def _methods(self) -> list[Statement]:
        return [Statement("For familiar units we multiplied the pooled effect by an SD.")]


@follow_up
def in_units(fit: Fit, sd: float, unit: str = "") -> InUnits:
    """A standardised mean difference in the units of a familiar instrument.

    Parameters
    ----------
    sd : float
        That instrument's SD between people, best from a representative study.
    unit : str
        What it measures in, such as ``"points on the HAM-D"``.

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
    check_text("unit", unit)
    return InUnits(fit, float(sd), unit or "")
