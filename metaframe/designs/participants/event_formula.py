"""The left sides of participants' events: a yes-or-no outcome, and ``Surv(time, event)``."""

import ast
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import count, listing, name_studies
from metaframe.data import scales
from metaframe.data.columns import find_column, folded, label_headers
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.event_data import BinaryData, SurvivalData
from metaframe.designs.participants.formula import build_participants
from metaframe.designs.participants.random_term import RandomTerm, read_random_term
from metaframe.errors import Caution, DataError, FormulaError, OptionError
from metaframe.formula.expressions import Expression
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts, split_outside_brackets

_EVENT = {"yes", "y", "true", "t", "1", "1.0", "event", "dead", "died", "death", "deceased"}
_NO_EVENT = {"no", "n", "false", "f", "0", "0.0", "no event", "none", "alive", "censored"}
# These say what happened, whatever their column is called.
_OUTCOME_WORDS = {"event", "dead", "died", "death", "deceased", "no event", "alive", "censored"}
_STRATA = re.compile(r"(strata|C|factor|as\.factor)\(\s*`?([^`(),]+?)`?\s*\)")
_CENSORING = re.compile(r"(?i)cnsr|(?<!un)(?<!not.)(?<!li)cens(?!us)")
_ROUNDING = 1.5e-8
_SURV = "Surv(time, event) ~ treated + (0 + treated | trial)"


def is_survival(left: str) -> bool:
    """Whether a left side is ``Surv(...)``."""
    return bool(re.match(r"Surv\s*\(", left))


def _events(
    item: Expression, frame: pd.DataFrame, labels: Sequence[str], as_in_r: bool
) -> tuple[Floats, str, list[str]]:
    """1 for an event and 0 for none; which value is the event, in words; and any warning."""
    text = item.text
    warnings: list[str] = []
    if not isinstance(item.node, ast.Name):
        column, header = pd.Series(item.evaluate(frame, labels)), ""
    else:
        (header,) = item.columns(frame).values()
        column = frame[header]
    codes, values = pd.factorize(column)
    shown = [f"{x:g}" if isinstance(x, float) else str(x).strip() for x in values]
    words, event, none = [*map(folded, shown)], _EVENT, _NO_EVENT
    if as_in_r and header and set(words) == {"1", "2"}:
        event, none = {"2"}, {"1"}
        doubt = (
            f"'{text}' is coded 1 and 2, and 2 was taken as the event, as in R. State it by "
            f"writing {text} == 2, or {text} == 1."
        )
        warnings.append(Caution(doubt, "event-guessed"))
    if odd := [i for i, word in enumerate(words) if word not in event | none]:
        value = shown[odd[0]] if re.fullmatch(r"[\d.-]+", shown[odd[0]]) else repr(shown[odd[0]])
        raise DataError(
            f"'{text}' is {value} in study '{labels[int(np.argmax(codes == odd[0]))]}', and has "
            f"the values {listing(shown)}. Code it as 0 and 1 or as yes and no, or say which value "
            f"is the event, as in ({text} == {value})."
        )
    is_event = np.array([word in event for word in words])
    if not is_event.any() or (is_event.all() and not as_in_r):
        raise DataError(
            f"{'Everyone' if is_event.any() else 'No one'} has the event '{text}', so there is no "
            "ratio to estimate. Check the column."
        )
    named = listing((s for s, hit in zip(shown, is_event, strict=True) if hit), "or")
    return is_event[codes].astype(float), f"'{header}' is {named}" if header else text, warnings


class _Binary:
    data: type[ParticipantData] = BinaryData

    def __init__(self, text: str) -> None:
        self._event = Expression.parse(text)

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        return self._event.gaps(frame, labels)

    def read(self, frame: pd.DataFrame, labels: Sequence[str], arms: bool) -> dict[str, Any]:
        y, words, warnings = _events(self._event, frame, labels, self.data is SurvivalData)
        return {
            "outcome": self._event.text,
            "y": y,
            "event": words,
            "measure": "participants' events",
            "measure_label": self.data.ratio + " per unit" * (not arms),  # type: ignore[attr-defined]
            "scale": scales.LOG,
            "warnings": warnings,
        }


class _Survival(_Binary):
    data = SurvivalData

    def __init__(self, text: str) -> None:
        left = Expression.parse(text)
        call: Any = left.node
        nodes = dict(zip(("time", "event"), getattr(call, "args", ()), strict=False))
        nodes |= {keyword.arg: keyword.value for keyword in getattr(call, "keywords", ())}
        if set(nodes) != {"time", "event"} or len(call.args) + len(call.keywords) != 2:
            raise FormulaError(
                f"Surv(...) takes a time and an event, and no time of entry. Write {_SURV}."
            )
        self._time, self._event = (Expression(nodes[n], left.backticked) for n in ("time", "event"))

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        return self._time.gaps(frame, labels) | super().gaps(frame, labels)

    def read(self, frame: pd.DataFrame, labels: Sequence[str], arms: bool) -> dict[str, Any]:
        time, text = self._time.evaluate(frame, labels), self._time.text

        def among(rows: Flags) -> str:
            studies = name_studies(dict.fromkeys(labels[i] for i in np.flatnonzero(rows).tolist()))
            return f"{count(int(rows.sum()), 'participant', 'participants')} in {studies}"

        if (time < 0).any():
            raise DataError(
                f"'{text}' is negative for {among(time < 0)}. Correct it; if such a code means "
                "unknown, empty the cell."
            )
        self._refuse_censoring_flag(frame)
        fields = super().read(frame, labels, arms)
        if (time == 0).any():
            doubt = (
                f"'{text}' is 0 for {among(time == 0)}. They count as at risk at time 0. If 0 "
                "means unknown, empty the cell."
            )
            fields["warnings"].append(Caution(doubt, "doubtful-values"))
        return fields | {"time": _with_ties(time), "time_name": text}

    def _refuse_censoring_flag(self, frame: pd.DataFrame) -> None:
        flag = self._event.text
        if not isinstance(self._event.node, ast.Name) or not _CENSORING.search(flag):
            return
        (header,) = self._event.columns(frame).values()
        values = frame[header].unique()
        if any(folded(str(value)) in _OUTCOME_WORDS for value in values):
            return
        no = next((v for v in values if folded(str(v)) in _NO_EVENT), 0)
        no = repr(no) if isinstance(no, str) else "0"
        time = self._time.text
        raise DataError(
            f"By its name, '{flag}' marks those who were censored, and Surv() takes those who "
            f"had the event. Write Surv({time}, {flag} == {no}); or if it does mark the event, "
            f"Surv({time}, {flag} != {no})."
        )


def _with_ties(time: Floats) -> Floats:
    """Times that differ only by rounding, as differences of dates do, made equal."""
    distinct, place = np.unique(time, return_inverse=True)
    is_new = np.r_[True, np.diff(distinct) > _ROUNDING * distinct[1:]]
    return distinct[is_new][np.cumsum(is_new) - 1][place]


def build_events(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> ParticipantData:
    """Evaluate and check a binary or time-to-event formula on a private frame."""
    if options.residual != "common":
        raise OptionError("residual= is for a continuous outcome. Leave it out.")
    outcome = _Survival(parts.left) if is_survival(parts.left) else _Binary(parts.left)
    terms = split_outside_brackets(parts.fixed, "+")
    factors = {term: found for term in terms if (found := _STRATA.fullmatch(term))}
    strata = [find_column(found[2], frame) for found in factors.values() if found[1] == "strata"]
    if parts.random:
        term = read_random_term(parts.random, frame)
        if term.within is not None:
            raise FormulaError(
                f"Groups within trials, such as '{term.within}', are modelled for a continuous "
                "outcome only. Give each such trial's own result, with a standard error that "
                "allows for its groups, and use combine()."
            )
    else:
        groups = strata or label_headers(frame.columns.tolist(), options.study)
        groups = groups or [find_column(found[2], frame) for found in factors.values()]
        if len(groups) != 1:
            raise FormulaError(
                "The formula does not say which column holds the trials. Add a random term such "
                "as (0 + treated | trial), or give study=."
            )
        term = RandomTerm(False, None, groups[0])
    if others := set(strata) - {term.group}:
        raise FormulaError(
            f"The model is stratified by '{term.group}' alone. Write C({others.pop()}) in place of "
            "strata(...)."
        )
    # A Cox model is stratified by trial in any case, and for odds that means an intercept each.
    fixed = " + ".join(re.sub(r"^strata\(", "C(", each) for each in terms)
    plain = [each.strip("`") for each in terms if each.strip("`") in frame]
    if options.treatment is None and not (term.slope or term.interaction):
        arms = [name for name in plain if name != term.group and frame[name].nunique() == 2]
        if len(arms) != 1:
            raise OptionError("Say which column is the treatment, as in treatment='treated'.")
        options = options._replace(treatment=arms[0])
    return build_participants(replace(parts, fixed=fixed), options, frame, outcome, term)
