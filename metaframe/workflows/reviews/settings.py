"""Settle what a file leaves unsaid: by its stored results where they can, else by custom."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np

from metaframe._support import wording
from metaframe.core.normal import critical_value
from metaframe.io.revman.records import COUNT_FORMS, MEAN_FORMS, Outcome, Stated
from metaframe.methods.revman.pooling import StudyEffects, pool
from metaframe.methods.revman.strategy import RevMan
from metaframe.workflows.reviews import stored
from metaframe.workflows.reviews.forms import FORMS, Columns, columns_of, effects_of

Choice = TypeVar("Choice")
# Each list of choices has the commonest in Cochrane reviews first.
_LEVELS = (0.95, 0.99, 0.90)
_TOTALS = {"overall": "an overall total", "subgroups": "subtotals only", "none": "no totals"}


@dataclass(frozen=True)
class Settings:
    """An analysis's settings. `assumed` names those that the file does not state."""

    form: str
    swapped: bool
    study_level: float
    inference: RevMan
    totals: str
    level: float
    assumed: tuple[str, ...]


def settle(outcome: Outcome) -> Settings:
    """The settings that give the stored results, among those that the file allows."""
    stated, columns = outcome.stated, columns_of(outcome.rows)
    form, swapped, study_level, matched = _measure(outcome, columns)
    effects = effects_of(form, columns_of(outcome.rows, swapped))
    totals = stated.totals or _totals(outcome, columns)
    inference, weighed = _strategy(outcome, form, effects, totals, columns)
    level = stated.level or _level(outcome, form, effects, inference) or study_level

    assumed = []
    by_results = "as the studies' stored results show" if matched else "by default"
    if len(stated.forms) > 1:
        assumed.append(f"{'Peto ' * (form == 'peto')}{FORMS[form].label}, {by_results}")
    if stated.swapped is None and swapped:
        assumed.append(f"events and non-events swapped, {by_results}")
    if stated.totals is None and (totals != "overall" or stated.random is None):
        known = stored.has_result(columns).any() and np.isfinite(columns["weight"]).any()
        assumed.append(
            f"{_TOTALS[totals]}, {'as the stored weights show' if known else 'by default'}"
        )
    if totals != "none" and len(_strategies(stated, form)) > 1:
        how = "as the stored weights show" if weighed else "by default"
        assumed.append(f"{inference.label}, {how}")
    if totals != "none" and stated.level is None and outcome.published is None:
        kind = " Wald" * (stated.hartung_knapp is None)
        assumed.append(f"a {wording.percent(level)}{kind} interval, by default")
    said = tuple(assumed) if outcome.rows else ()
    return Settings(form, swapped, study_level, inference, totals, level, said)


def _open(given: Choice | None, choices: Iterable[Choice]) -> list[Choice]:
    return list(choices) if given is None else [given]


def _measure(outcome: Outcome, columns: Columns) -> tuple[str, bool, float, bool]:
    """The form, swap and level that give most of the studies' stored results, and if any do."""
    stated, best, most = outcome.stated, None, -1
    wanted = 3 * stored.has_result(columns).sum()
    for form in sorted(stated.forms, key=lambda form: _emptiness(form, columns)):
        for swapped in _open(stated.swapped, (False, True)) if form in COUNT_FORMS else [False]:
            effects = effects_of(form, columns_of(outcome.rows, True) if swapped else columns)
            for level in _open(stated.study_level, _LEVELS):
                score = stored.agreeing_results(form, effects, level, columns).sum()
                if score > most:
                    best, most = (form, swapped, level, bool(score)), score
                if score == wanted:
                    return form, swapped, level, bool(score)
    assert best is not None
    return best


def _emptiness(form: str, columns: Columns) -> int:
    """0 if the form's own fields hold anything. Unused ones are blank or 0, but for an SE."""
    own: tuple[str, ...] = ("o_e",) if form == "o_e" else ("y",)
    if form in (*COUNT_FORMS, *MEAN_FORMS):
        own = ("e1", "e0") if form in COUNT_FORMS else ("sd1", "sd0", "m1", "m0")
    return 0 if np.nan_to_num([columns[name] for name in own]).any() else 1


def _totals(outcome: Outcome, columns: Columns) -> str:
    weights = np.nan_to_num(columns["weight"])
    if outcome.published is not None or not stored.has_result(columns).any():
        return "overall"
    if any(group.published for group in outcome.subgroups.values()):
        return "subgroups"
    if np.isfinite(columns["weight"]).any() and not weights.any():
        return "none"
    # Under subtotals alone, the weights add to 100 in each subgroup.
    return "subgroups" if outcome.subgroups and weights.sum() > 150 else "overall"


def _strategies(stated: Stated, form: str) -> list[RevMan]:
    if form in ("peto", "o_e"):
        return [RevMan("Peto" if form == "peto" else "IV")]
    given = None if stated.method == "Peto" else stated.method
    methods = _open(given, ("MH", "IV")) if form in COUNT_FORMS else ["IV"]
    choices = product(
        _open(stated.tau2, ("DL", "REML")), methods, _open(stated.random, (True, False))
    )
    found = (
        RevMan(method, True, tau2, bool(stated.hartung_knapp)) if random else RevMan(method)
        for tau2, method, random in choices
    )
    # REML does not use the fixed-effect estimate, so there the two methods are one.
    return [s for s in dict.fromkeys(found) if s.tau2 == "DL" or s.method == methods[-1]]


def _strategy(
    outcome: Outcome, form: str, effects: StudyEffects, totals: str, columns: Columns
) -> tuple[RevMan, bool]:
    """The strategy that is nearest to the stored weights, and whether those tell it from others."""
    choices = _strategies(outcome.stated, form)
    if len(choices) == 1 or not np.nan_to_num(columns["weight"]).any():
        return choices[0], False
    members = stored.pooled_rows(outcome.rows, totals)
    gaps: dict[RevMan, float] = {}
    for choice in choices:
        # REML is rare and slow, so it is tried only if nothing else fits.
        if choice.tau2 == "DL" or all(gap > stored.WEIGHT_TOLERANCE for gap in gaps.values()):
            weights = stored.study_weights(form, effects, choice, members)
            gaps[choice] = stored.weight_gap(weights, columns)
    fitting = [choice for choice, gap in gaps.items() if gap <= stored.WEIGHT_TOLERANCE]
    if fitting:
        return fitting[0], len(fitting) < len(gaps)
    return min(gaps, key=gaps.__getitem__), False


def _level(outcome: Outcome, form: str, effects: StudyEffects, inference: RevMan) -> float | None:
    """The usual level that is nearest to the width of the stored total."""
    if outcome.published is None or not effects.estimable.any():
        return None
    tau2_by = inference.tau2 if inference.random else None
    total = pool(effects, FORMS[form].measure, inference.method, tau2_by)
    for level in _LEVELS:
        upper = total.estimate + critical_value(level, math.inf) * math.sqrt(total.variance)
        if stored.agree(FORMS[form].scale.to_natural(upper), outcome.published.conf_high):
            return level
    return None
