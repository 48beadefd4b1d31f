"""An interval against the least important effect, and the information that would detect it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_fraction
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.data.scales import Scale
from metaframe.diagnostics import absolute
from metaframe.diagnostics.amounts import direct_amounts, pooled_sd
from metaframe.errors import NotApplicableError, OptionError
from metaframe.report import journal
from metaframe.report.blocks import Facts, Statement
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

_REFERENCE = (
    "Guyatt GH, Oxman AD, Kunz R, et al. (2011). GRADE guidelines 6. Rating the quality of "
    "evidence: imprecision. Journal of Clinical Epidemiology 64, 1283–1293."
)


@dataclass(frozen=True, eq=False, repr=False)
class Imprecision(Summarised):
    """The result of `Fit.imprecision`.

    Attributes
    ----------
    thresholds : tuple of float
        The least important effects on the natural scale, the lower first.
    power : float
    information_size : float
        How many `unit` one trial with equal arms would need, to detect the first threshold that
        was given with this power at the fit's level. NaN if the data do not tell.
    unit : {"participants", "events"}
        Events for a hazard or a rate ratio.
    available : float
        How many of those the studies have; NaN if the data do not say.
    """

    fit: Fit
    thresholds: tuple[float, ...]
    power: float
    information_size: float
    unit: str
    available: float
    _basis: str

    @property
    def crossed(self) -> tuple[float, ...]:
        """The thresholds that lie inside the interval."""
        low, high = self.fit.conf_int()
        return tuple(each for each in self.thresholds if low < each < high)

    @property
    def holds_no_effect(self) -> bool:
        """Whether the interval includes no effect."""
        low, high = self.fit.conf_int()
        null = self.fit.data.scale.null
        return null is not None and low <= null <= high

    def tidy(self) -> pd.DataFrame:
        """One row, with the interval, the thresholds, how many it crosses, and the sizes."""
        low, high = self.fit.conf_int()
        row = {
            "estimate": self.fit.estimate,
            "conf_low": low,
            "conf_high": high,
            "threshold_low": self.thresholds[0],
            "threshold_high": self.thresholds[-1],
            "crossed": len(self.crossed),
            "holds_no_effect": self.holds_no_effect,
            "information_size": self.information_size,
            "available": self.available,
            "unit": self.unit,
        }
        return pd.DataFrame([row])

    def summary(self) -> Summary:
        """Where the interval lies, and how much information there is."""
        fit = self.fit
        result = journal.estimate((fit.estimate, *fit.conf_int()), fit.data.scale.null)
        if fit.whole is not fit:
            result += f", for {fit.term}"
        rows = [
            (wording.sentence_case(fit.data.measure_label), result),
            ("Interval", self._position()),
            ("Information size", self._size() or "not known from these data"),
        ]
        note = "Whether to rate the certainty down is the reviewer's judgement."
        return Summary("Imprecision", [Facts(rows), *remarks([note], [])])

    def _position(self) -> str:
        low, high = self.fit.conf_int()
        every = wording.listing(map(_shown, self.thresholds))
        if len(self.crossed) == 2:
            return f"includes important effects in both directions (beyond {every})"
        if self.crossed:
            null = ", and includes no effect" if self.holds_no_effect else ""
            return f"crosses the threshold of {_shown(self.crossed[0])}{null}"
        if high <= self.thresholds[0]:
            return f"lies wholly below the threshold of {_shown(self.thresholds[0])}"
        if low >= self.thresholds[-1]:
            return f"lies wholly above the threshold of {_shown(self.thresholds[-1])}"
        return f"lies between the thresholds of {every}, and so excludes an important effect"

    def _size(self) -> str:
        if math.isnan(self.information_size):
            return ""
        needed = f"{self.information_size:,.0f} {self.unit} ({self._basis})"
        if math.isnan(self.available):
            return needed
        source = "the studies"
        if direct_amounts(self.fit).studies < self.fit.whole.data.n_studies:
            source = "the studies that bear directly on this result"
        return f"{needed}, and {source} have {self.available:,.0f}"

    def _sentence(self) -> str:
        size = f" The optimal information size is {self._size()}." if self._size() else ""
        return f"The interval {self._position()}.{size}"

    def _methods(self) -> list[Statement]:
        text = "To judge imprecision we set the interval against the least important effect"
        if self.fit.data.scale.null is None:
            text = "To judge imprecision we set the interval against a threshold for decisions"
        elif not math.isnan(self.information_size):
            text += (
                f", and the studies' size against that of one trial with "
                f"{wording.percent(self.power)} power to detect that effect"
            )
        return [Statement(f"{text}.", [_REFERENCE])]


def _shown(value: float) -> str:
    return wording.typeset(f"{value:.4g}")


@follow_up
def imprecision(
    fit: Fit, threshold: float | tuple[float, float], power: float = 0.8
) -> Imprecision:
    """The interval against the least important effect, and the optimal information size.

    Parameters
    ----------
    threshold : float, or two of them
        The least effect that would matter, on the scale of `Fit.estimate`. One is mirrored: a risk
        ratio of 0.8 stands for 1.25 too, and a difference of 2 for −2. For a proportion or a
        sensitivity, it is the value that a decision turns on.
    power : float
        That of the one trial whose size is the information size.

    Returns
    -------
    Imprecision
        With ``thresholds``, ``crossed``, ``information_size`` and ``available``.

    Examples
    --------
    >>> import metaframe as mf
    >>> formula = "risk_ratio(events_treat, n_treat, events_control, n_control) ~ 1"
    >>> fit = mf.MetaModel(formula, mf.datasets.bcg_latitude()).fit(mf.Wald())
    >>> fit.imprecision(0.5).crossed
    (0.5,)
    """
    fit._require_overall_effect("imprecision()")
    power = check_fraction("power", power)
    if power < 0.5:
        raise OptionError(f"power={power:g} is the chance of detecting the effect. Try 0.8.")
    given = list(threshold) if isinstance(threshold, tuple | list) else [threshold]
    thresholds = _thresholds(given, fit.data.scale)
    amounts = direct_amounts(fit)
    unit, available = "participants", amounts.participants
    if absolute.relative_measure(fit) in ("hazard ratio", "rate ratio"):
        unit, available = "events", amounts.events
    size, basis = _information_size(fit, float(given[0]), power)
    have = math.nan if available is None else available
    return Imprecision(fit, thresholds, power, size, unit, have, basis)


def _thresholds(given: list[Any], scale: Scale) -> tuple[float, ...]:
    if len(given) not in (1, 2):
        raise OptionError("threshold= takes one number, or one on each side of no effect.")
    places = [scale.analysis_value("threshold", value) for value in given]
    if scale.null is None:
        return tuple(sorted(set(map(float, given))))
    if len(given) == 1:
        given = [given[0], scale.to_natural(-places[0])]
    if not min(given) < scale.null < max(given):
        raise OptionError(
            f"threshold= must differ from no effect, which is {scale.null:g}; and two must lie on "
            "its two sides."
        )
    return float(min(given)), float(max(given))


def _information_size(fit: Fit, threshold: float, power: float) -> tuple[float, str]:
    """The size of one trial with equal arms, and what it assumes."""
    scale, measure = fit.data.scale, absolute.relative_measure(fit)
    if scale.null is None:
        return math.nan, ""
    z_level, z_power = special.ndtri([(1 + fit.level) / 2, power])
    # The reciprocal of the variance at which the threshold is detected with this power.
    precision = ((z_level + z_power) / float(scale.to_analysis(threshold))) ** 2
    aim = f"{wording.percent(power)} power for {_shown(threshold)}"
    if measure in ("hazard ratio", "rate ratio"):
        return math.ceil(4 * precision), aim
    if measure is not None:
        try:
            control = absolute.usual_baseline(fit, measure)[0]
        except NotApplicableError:
            return math.nan, ""
        risks = np.array([control, absolute.RULES[measure](control, threshold)])
        if not 0 < risks[1] < 1:
            return math.nan, ""
        under_null = math.sqrt(2 * risks.mean() * (1 - risks.mean()))
        under_effect = math.sqrt((risks * (1 - risks)).sum())
        per_arm = ((z_level * under_null + z_power * under_effect) / np.ptp(risks)) ** 2
        return 2 * math.ceil(per_arm), f"{aim}, at a control risk of {100 * control:.3g}%"
    if fit.data.measure_label == "standardised mean difference":
        return 2 * math.ceil(2 * precision), aim
    if sd := pooled_sd(fit.data):
        return 2 * math.ceil(2 * precision * sd**2), f"{aim}, at an SD of {sd:.3g}"
    people = fit.data.n_participants
    if people is None or fit.whole is not fit:
        return math.nan, ""
    in_hand = np.nansum(1 / fit.data.study_effects()[1])
    return math.ceil(people * precision / in_hand), f"{aim}, with people like those studied"
