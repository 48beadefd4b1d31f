"""GRADE's summary of findings, and the report of a whole review."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice, check_fraction, is_number
from metaframe.core.fit import Fit
from metaframe.core.views.summary import fit_facts
from metaframe.diagnostics import findings_tables as layouts
from metaframe.diagnostics import grade as grading
from metaframe.diagnostics.absolute import USUAL_PER, Absolute, InUnits, check_per, relative_measure
from metaframe.diagnostics.amounts import direct_amounts
from metaframe.diagnostics.findings_tables import Entry, Line
from metaframe.diagnostics.imprecision import imprecision
from metaframe.errors import ArgumentTypeError, NotApplicableError, OptionError
from metaframe.report.blocks import Block, Paragraph, Statement
from metaframe.report.calls import Call, call_of, keep
from metaframe.report.export import Path
from metaframe.report.manuscript import Outcome, paper_of_several
from metaframe.report.paper import Items, Paper, Section
from metaframe.report.results import remarks
from metaframe.report.saving import save_report
from metaframe.report.script import script_of
from metaframe.report.subject import Subject, as_heading
from metaframe.report.summary import Summarised, Summary

_NO_STUDIES, _NOT_ESTIMABLE = "No studies", "Not estimable"
_NO_BASELINE = "The studies give no risk among controls, so no absolute effect is shown."
_ABSOLUTE_COLUMNS = (
    *("baseline", "per", "risk", "risk_low", "risk_high"),
    *("difference", "difference_low", "difference_high", "nnt"),
)
_IMPRECISION_COLUMNS = ("threshold_low", "threshold_high", "crossed", "information_size")


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Summarised):
    """The result of `summary_of_findings`."""

    _entries: Sequence[Entry]
    _arms: tuple[str, str] | None
    _per: float
    _unfitted: Mapping[str, str]

    def tidy(self) -> pd.DataFrame:
        """One row for each outcome, target and baseline, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``outcome, measure, estimate, conf_low, conf_high``; the columns of `Absolute.tidy`,
            with ``difference_low`` and ``difference_high`` for its limits; ``k, n, tau2, i2,
            pred_low, pred_high``, where ``k`` and ``n`` count the direct evidence; and
            ``certainty, comment, method``. Where they apply, ``target``, ``follow_up``, the
            thresholds and the domains follow; and for a test ``prevalence``, with the number who
            get the right result as ``correct, correct_low, correct_high``.
        """
        rows = []
        for entry in self._entries:
            if not entry.lines:
                rows.append({"outcome": entry.name, "k": 0, "comment": entry.comment})
            for line in entry.lines:
                rows += [_row(entry, line) | part for part in self._baselines(entry, line) or [{}]]
        names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
        return pd.DataFrame(rows, columns=list(names))

    def _baselines(self, entry: Entry, line: Line) -> list[dict[str, Any]]:
        names = {"conf_low": "difference_low", "conf_high": "difference_high"}
        parts = [each.tidy().rename(columns=names).iloc[0].to_dict() for each in line.absolutes]
        for prevalence in entry.prevalences:
            counts = layouts.rightly_classed(line.fit, prevalence, self._per)[1]
            correct = dict(zip(("correct", "correct_low", "correct_high"), counts, strict=True))
            parts.append({"per": self._per, "prevalence": prevalence, **correct})
        return parts

    def summary(self) -> Summary:
        """The table, any judgements by domain, then the figures that bear on certainty."""
        fitted = self._fitted
        methods = "; ".join(dict.fromkeys(fit.method_name for fit in fitted.values()))
        blocks = self._tables()
        if methods:
            blocks.append(Paragraph(f"Method: {methods}."))
        blocks += layouts.bearings(self._entries)
        notes = [
            f"{entry.name}: for an absolute effect, give the controls' risk in baselines=."
            for entry in self._entries
            if any(line.note == _NO_BASELINE for line in entry.lines)
        ]
        warnings = [f"{name}: {text}" for name, fit in fitted.items() for text in fit.warnings]
        return Summary("Summary of findings", blocks + remarks(notes, warnings + self._failures))

    def report(
        self,
        path: Path = None,
        *,
        risk_of_bias: Any = (),
        include: Any = None,
        columns: Any = (),
    ) -> str:
        """The table, the studies, each outcome's results, the methods, and an appendix.

        Parameters
        ----------
        path : str or path, optional
            Where to write it: in Word if this ends in .docx, and otherwise as one HTML page.
        risk_of_bias : list of str
            Columns of judgements, shown beside each forest plot.
        include : dict, optional
            For an outcome, a list of further results, such as its `Sensitivity` or `Subgroups`,
            and of further plots' kinds, such as ``"funnel"``.
        columns : list or dict
            Columns for the table of included studies; a dict gives each a heading.
        """
        extras = _by_outcome("include", include, list(self._fitted))

        def paper() -> Paper:
            outcomes = [
                self._outcome(entry, risk_of_bias, extras.get(entry.name, ()))
                for entry in self._entries
                if entry.fit is not None
            ]
            supplement = layouts.bearings(self._entries)
            failures = [Items(self._failures)] if self._failures else []
            options = {"risk_of_bias": risk_of_bias, "include": include, "columns": columns}
            return paper_of_several(
                as_heading(" against ".join(self._arms or ()) or "Results of the review"),
                Section("Summary of findings", self._tables()),
                outcomes,
                self._methods(),
                Section("Certainty", [*supplement, *failures]),
                columns,
                script_of(self, options),
            )

        return save_report(paper, path)

    @property
    def _fitted(self) -> dict[str, Fit]:
        return {entry.name: entry.fit for entry in self._entries if entry.fit is not None}

    @property
    def _failures(self) -> list[str]:
        return [f"{name} could not be fitted. {why}" for name, why in self._unfitted.items()]

    def _tables(self) -> list[Block]:
        entries = self._entries
        return [*layouts.tables(entries, self._arms, self._per), *layouts.profile(entries)]

    def _section(self) -> Section:
        return Section("Summary of findings", self._tables())

    def _outcome(self, entry: Entry, risk_of_bias: Any, asked: Any) -> Outcome:
        assert entry.fit is not None
        own: list[Any] = []
        if len(entry.lines) == 1:
            (line,) = entry.lines
            own = [each for each in (*line.absolutes, line.units, line.imprecision) if each]
        own += asked if isinstance(asked, list | tuple) else [asked]
        return Outcome(entry.fit._page(), Subject(entry.name, self._arms, None, risk_of_bias), own)

    def _methods(self) -> list[Statement]:
        lines = [line for entry in self._entries for line in entry.lines]
        several = [line for entry in self._entries if len(entry.lines) > 1 for line in entry.lines]
        parts = [each for line in several for each in (*line.absolutes, line.imprecision) if each]
        found = [statement for each in parts for statement in each._methods()]
        if any(entry.prevalences for entry in self._entries):
            found.append(Statement("We applied sensitivity and specificity to stated prevalences."))
        tests = filter(None, (layouts.funnel_test(line.fit) for line in lines))
        if names := list(dict.fromkeys(test.name for test in tests)):
            text = "For each result from ten or more studies, the appendix has a test of "
            found.append(Statement(f"{text}small-study effects: {wording.listing(names, 'or')}."))
        if any(line.certainty for line in lines):
            found.append(Statement("We rated the certainty by GRADE.", [grading.REFERENCE]))
        return found

    def _sheets(self) -> dict[str, pd.DataFrame]:
        each = {name: fit._sheets() for name, fit in self._fitted.items()}
        sheets = {"Summary of findings": self.tidy()}
        for name in ("Studies", "Derivations", "Left out", "Notes"):
            tables = {key: found[name] for key, found in each.items() if len(found.get(name, ()))}
            if tables:
                joined = pd.concat(tables, names=["outcome", None])
                sheets[name] = joined.reset_index(level=0, allow_duplicates=True)
        return sheets


def _row(entry: Entry, line: Line) -> dict[str, Any]:
    fit, amounts = line.fit, direct_amounts(line.fit)
    low, high = fit.conf_int()
    row = {
        "outcome": entry.name,
        "measure": fit.data.measure_label,
        "estimate": fit.estimate,
        "conf_low": low,
        "conf_high": high,
        **dict.fromkeys(_ABSOLUTE_COLUMNS, math.nan),
        **fit_facts(fit),
        "certainty": line.certainty,
        "comment": line.comment,
        "method": fit.method_name,
    }
    if fit.whole is not fit:
        people = math.nan if amounts.participants is None else amounts.participants
        row |= {"k": amounts.studies, "n": people, "target": fit.term}
    if line.units is not None:
        limits = dict(
            zip(("difference_low", "difference_high"), line.units.conf_int(), strict=True)
        )
        row |= {"difference": line.units.estimate, **limits}
    if line.imprecision is not None:
        judged = line.imprecision.tidy().iloc[0]
        row |= {name: judged[name] for name in _IMPRECISION_COLUMNS}
    if entry.follow_up:
        row["follow_up"] = entry.follow_up
    return row | {each.domain.replace(" ", "_"): each.word for each in line.judgements}


def summary_of_findings(
    fits: Mapping[str, Any],
    baselines: Mapping[str, Any] | None = None,
    *,
    certainty: Mapping[str, Any] | None = None,
    comments: Mapping[str, Any] | None = None,
    per: float | None = None,
    arms: tuple[str, str] | None = None,
    events_are: Mapping[str, str] | str | None = None,
    thresholds: Mapping[str, Any] | None = None,
    grade: Mapping[str, Any] | None = None,
    follow_up: Mapping[str, str] | None = None,
) -> Findings:
    """GRADE's summary of findings of a review.

    A network gets a table with a row for each comparison, and a test one of its right and wrong
    results. For those, an outcome's certainty, grade, comment or threshold may be a dict by target.

    Parameters
    ----------
    fits : dict
        Each outcome's fit, by the outcome's name; None if no study reported it. In place of a fit,
        ``fit.in_units(sd)`` shows an SMD in familiar units, and ``fit.absolute(...)``, or a list
        of them, gives a baseline with any of its options, such as ``survival=``.
    baselines : dict, optional
        For an outcome, the risk among controls, or a list of risks for a row each; by default
        the studies' median. For a mean difference, the controls' mean. For a test, the
        prevalences; by default the studies' quartiles.
    certainty : dict, optional
        For an outcome, your rating: "high", "moderate", "low" or "very low". The default is high,
        moved by each judgement in `grade`.
    comments : dict, optional
        For an outcome, the text of the last column.
    per : float, optional
        Risks are out of this many people. The default is 1,000, or more for a rare event.
    arms : tuple of str, optional
        The names of the treated and the control arm.
    events_are : dict, optional
        For an outcome, "bad" or "good", which adds the number needed to benefit or to harm.
    thresholds : dict, optional
        For an outcome, the least important effect, as for `Fit.imprecision`.
    grade : dict, optional
        For an outcome, a dict from a domain to your judgement, or to that and its reason, as in
        ``{"risk of bias": ("serious", "two trials were not blinded")}``. Each becomes a footnote.
    follow_up : dict, optional
        For an outcome, a text such as ``"12 months"``.

    Returns
    -------
    Findings
        With ``summary()``, ``tidy()``, ``report(path)`` and ``to_excel(path)``.
    """
    if not (isinstance(fits, Mapping) and fits):
        raise _not_a_fit()
    check_per(per)
    given: dict[str, Any] = {
        "baselines": baselines,
        "certainty": certainty,
        "comments": comments,
        "events_are": events_are,
        "thresholds": thresholds,
        "grade": grade,
        "follow_up": follow_up,
    }
    stated = {key: each for key, each in (given | {"per": per, "arms": arms}).items() if each}
    names = [*map(str, fits)]
    if isinstance(events_are, str):
        given["events_are"] = dict.fromkeys(names, events_are)
    options = {option: _by_outcome(option, value, names) for option, value in given.items()}
    entries = [
        _entry(name, result, {option: each.get(name) for option, each in options.items()}, per)
        for name, result in zip(names, fits.values(), strict=True)
    ]
    levels = {entry.fit.level for entry in entries if entry.fit is not None}
    if not levels:
        raise _not_a_fit()
    if len(levels) > 1:
        raise OptionError("The fits have different levels. Fit every outcome at one level.")
    findings = Findings(entries, Subject(arms=arms).arms, per or USUAL_PER, {})
    return keep(findings, Call(None, "summary_of_findings", (dict(fits),), stated))


def _not_a_fit() -> ArgumentTypeError:
    return ArgumentTypeError(
        "Give each outcome's fit under its name, as in summary_of_findings({'Death': fit})."
    )


def with_unfitted(findings: Findings, reasons: Mapping[str, str]) -> Findings:
    """The table with a warning for each of these outcomes, whose studies could not be fitted."""
    entries = [
        entry._replace(absent=_NOT_ESTIMABLE) if entry.name in reasons else entry
        for entry in findings._entries
    ]
    call = call_of(findings)
    assert call is not None
    return keep(replace(findings, _entries=entries, _unfitted=reasons), call)


def _by_outcome(option: str, given: Any, names: Sequence[str]) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ArgumentTypeError(f"{option}= takes a dict by outcome, as in {{{names[0]!r}: ...}}.")
    found = {str(name): value for name, value in (given or {}).items()}
    for name in found.keys() - set(names):
        raise OptionError(
            f"{option}= names {name!r}, which is no outcome with a result."
            f"{wording.suggestion(name, names)} Use {wording.listing(map(repr, names), 'or')}."
        )
    return found


def _entry(name: str, result: Any, options: dict[str, Any], per: float | None) -> Entry:
    follow_up = str(options.pop("follow_up") or "")
    if options["events_are"] is not None:
        check_choice(f"events_are[{name!r}]", options["events_are"], ("bad", "good"))
    if result is None:
        for option in ("baselines", "certainty", "grade", "thresholds"):
            if options[option] is not None:
                raise OptionError(f"{name!r} has no studies, so take it out of {option}=.")
        return Entry(name, None, [], follow_up, _NO_STUDIES, str(options["comments"] or ""))
    shown = list(result) if isinstance(result, list | tuple) else [result]
    if not isinstance(result, Fit):
        return _entry_as_shown(name, shown, options, follow_up)
    if result.data.lists_coefficients:
        raise NotApplicableError(
            f"{name!r} has moderators, and so no one effect for the table. Give fit.means(column) "
            "for its groups, or fit.contrast(...) for the effect at some values."
        )
    terms = shown_terms(result)
    by_target = _by_target(name, options, terms)
    if is_a_test(result):
        lines = [_line(name, result[term], by_target[term]) for term in terms]
        prevalences, note = _prevalences(name, result, options["baselines"])
        return Entry(name, result, lines, follow_up, prevalences=prevalences, prevalence_note=note)
    lines = [
        _with_baselines(name, _line(name, result[term], by_target[term]), by_target[term], per)
        for term in terms
    ]
    return Entry(name, result, lines, follow_up)


def is_a_test(fit: Fit) -> bool:
    """Whether a fit is of a test's sensitivity and specificity."""
    return {each.label for each in fit.data.targets} >= set(layouts.SIDES)


def shown_terms(fit: Fit) -> list[str]:
    """The targets that have a row in the table."""
    targets = fit.data.targets
    if is_a_test(fit):
        return [each.name for each in targets if each.label in layouts.SIDES]
    # A network's slopes are no comparisons of treatments.
    return [each.name for each in targets if each.is_effect] or [each.name for each in targets]


def _entry_as_shown(name: str, shown: list[Any], options: dict[str, Any], follow_up: str) -> Entry:
    """The entry of an outcome that was given as its absolute effects, or in familiar units."""
    in_units = len(shown) == 1 and isinstance(shown[0], InUnits)
    if not in_units and not (shown and all(isinstance(each, Absolute) for each in shown)):
        raise _not_a_fit()
    fit = shown[0].fit
    if any(each.fit is not fit for each in shown) or options["baselines"] is not None:
        raise OptionError(f"Give {name!r} the absolute effects of one fit, or else baselines=.")
    line = _line(name, fit, options)
    if in_units:
        return Entry(name, fit, [line._replace(units=shown[0])], follow_up)
    if options["events_are"]:
        shown = [replace(each, _events_are=options["events_are"]) for each in shown]
    return Entry(name, fit, [line._replace(absolutes=shown)], follow_up)


def _by_target(name: str, options: dict[str, Any], terms: list[str]) -> dict[str, dict[str, Any]]:
    """Each target's options. One that is not a dict by target holds for all."""
    found: dict[str, dict[str, Any]] = {term: {} for term in terms}
    for option, value in options.items():
        if option == "certainty" and isinstance(value, Summarised):
            table = value._exported().set_index("target")["confidence"]
            value = {term: table[term] for term in terms if term in table}
        is_split = isinstance(value, Mapping)
        if option == "grade" and is_split:
            is_split = any(isinstance(each, Mapping) for each in value.values())
        for key in value if is_split else ():
            check_choice(f"a target of {option}[{name!r}]", key, terms)
        for term in terms:
            found[term][option] = value.get(term) if is_split else value
    return found


def _line(name: str, fit: Fit, options: dict[str, Any]) -> Line:
    judgements = grading.read_judgements(f"grade[{name!r}]", options["grade"] or {})
    rating = grading.certainty_of(f"certainty[{name!r}]", options["certainty"], judgements)
    threshold = options["thresholds"]
    precision = None if threshold is None else imprecision(fit, threshold)
    return Line(fit, rating, judgements, str(options["comments"] or ""), precision)


def _with_baselines(name: str, line: Line, options: dict[str, Any], per: float | None) -> Line:
    fit, stated = line.fit, options["baselines"]
    if stated is not None and layouts.is_mean_difference(fit):
        if not is_number(stated):
            raise OptionError(f"baselines[{name!r}] is the controls' mean, so give one number.")
        return line._replace(control_mean=float(stated))
    if stated is None and not relative_measure(fit):
        return line
    risks = list(stated) if isinstance(stated, list | tuple) else [stated]
    try:
        absolutes = [fit.absolute(risk, per, events_are=options["events_are"]) for risk in risks]
    except NotApplicableError:
        if stated is not None:
            raise
        return line._replace(note=_NO_BASELINE)
    return line._replace(absolutes=absolutes)


def _prevalences(name: str, fit: Fit, stated: Any) -> tuple[list[float], str]:
    if stated is not None:
        each = stated if isinstance(stated, list | tuple) and stated else [stated]
        return [check_fraction(f"baselines[{name!r}]", value) for value in each], ""
    shares = fit.whole.data.prevalences()
    quartiles = np.clip(np.nanpercentile(shares, [25, 50, 75]), 0.0001, 0.99)
    note = "The lower quartile, median and upper quartile of the prevalence in the studies."
    return list(dict.fromkeys(float(f"{each:.2g}") for each in quartiles)), note
