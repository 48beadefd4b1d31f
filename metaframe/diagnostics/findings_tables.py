"""The layouts of a summary of findings: comparisons, networks, single groups and tests."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from metaframe._support import wording
from metaframe.core.fit import Fit
from metaframe.core.views.spread import i2_in_words, predicts
from metaframe.diagnostics import grade
from metaframe.diagnostics.absolute import Absolute, InUnits, people
from metaframe.diagnostics.amounts import control_means, direct_amounts, increment_of
from metaframe.diagnostics.imprecision import Imprecision
from metaframe.errors import MetaframeError
from metaframe.report import journal
from metaframe.report.blocks import Table
from metaframe.report.journal import Footnotes
from metaframe.report.subject import as_heading

SIDES = ("sensitivity", "specificity")
_SHORT = {
    "odds ratio": "OR",
    "risk ratio": "RR",
    "hazard ratio": "HR",
    "risk difference": "RD",
    "mean difference": "MD",
    "standardised mean difference": "SMD",
}
_INTERVALS = {"CI": "confidence interval", "CrI": "credible interval"}
_OF_NO_COMPARISON = ("correlation", "likelihood ratio", "diagnostic")
_FEWEST_FOR_FUNNEL = 10
_BLANK = "–"


class Line(NamedTuple):
    """One result in the table. `fit` has one target, and `note` is a footnote to its effect."""

    fit: Fit
    certainty: str
    judgements: Sequence[grade.Judgement]
    comment: str
    imprecision: Imprecision | None
    absolutes: Sequence[Absolute] = ()
    units: InUnits | None = None
    control_mean: float | None = None
    note: str = ""


class Entry(NamedTuple):
    """One outcome. With no `fit` it has no result, and `absent` is what the table says instead."""

    name: str
    fit: Fit | None
    lines: Sequence[Line]
    follow_up: str
    absent: str = ""
    comment: str = ""
    prevalences: Sequence[float] = ()
    prevalence_note: str = ""

    @property
    def label(self) -> str:
        """The outcome as the first cell of its row gives it."""
        name = self.label_of(self.lines[0]) if len(self.lines) == 1 else as_heading(self.name)
        return f"{name} (follow-up: {self.follow_up})" if self.follow_up else name

    def label_of(self, line: Line) -> str:
        """The outcome, and the target if it has several."""
        name = as_heading(self.name)
        if step := increment_of(line.fit):
            return f"{name},{step}"
        return name if line.fit.whole is line.fit else f"{name}: {line.fit.term}"


def compares(fit: Fit) -> bool:
    """Whether a fit of one target sets one group against another."""
    label = fit.data.measure_label
    return fit.data.scale.null is not None and not any(each in label for each in _OF_NO_COMPARISON)


def is_mean_difference(fit: Fit) -> bool:
    """Whether a fit of one target is in the units of the outcome itself."""
    return fit.data.measure_label.startswith(("mean difference", "ratio of means"))


def tables(entries: Sequence[Entry], arms: tuple[str, str] | None, per: float) -> list[Table]:
    """The tables that these outcomes need, in the layout that suits each."""
    pairs, singles, own = [], [], []
    for entry in entries:
        if entry.prevalences:
            own.append(_test_table(entry, per))
        elif not all(compares(line.fit) for line in entry.lines):
            singles.append(entry)
        elif len(entry.lines) > 1:
            own.append(_network_table(entry))
        else:
            pairs.append(entry)
    found = [_single_group_table(singles)] if singles else []
    found += own
    if any(entry.lines for entry in pairs):
        return [_pairwise_table(pairs, arms), *found]
    if pairs:
        rest = replace(_pairwise_table(pairs, arms), caption="Outcomes with no result")
        found.append(rest)
    return found


def _interval(fits: Sequence[Fit]) -> str:
    if not fits:
        return "CI"
    names = dict.fromkeys(wording.interval_name(fit.guarantee) for fit in fits)
    return f"{wording.percent(fits[0].level)} {' or '.join(names)}"


def _estimate(fit: Fit) -> str:
    return journal.estimate((fit.estimate, *fit.conf_int()), fit.data.scale.null)


def _effect(fit: Fit) -> str:
    label = fit.data.measure_label
    return f"{_SHORT.get(label, wording.sentence_case(label))} {_estimate(fit)}"


def _size(fit: Fit, notes: Footnotes) -> str:
    amounts = direct_amounts(fit)
    if not amounts.studies:
        return "No direct evidence"
    studies = wording.count(amounts.studies, *fit.whole.data.unit)
    if fit.data.n_studies == 1:
        studies += notes.mark(["One study says nothing of how the effect varies between studies."])
    if amounts.participants is None:
        return studies
    return f"{amounts.participants:,.0f} ({studies})"


def _certainty(line: Line, notes: Footnotes) -> str:
    marks = notes.mark(each.footnote() for each in line.judgements)
    return grade.certainty_cell(line.certainty) + marks


def _effect_marks(line: Line, notes: Footnotes) -> str:
    return notes.mark([line.note, line.imprecision._sentence() if line.imprecision else ""])


def _higher_or_lower(values: wording.Triple, unit: str) -> str:
    words = []
    for value, text in zip(values, journal.numbers(values, 0.0), strict=True):
        words.append((text.removeprefix("−"), "lower" if value < 0 else "higher"))
    centre = " ".join(filter(None, [words[0][0], unit, words[0][1]]))
    return f"{centre} ({' '.join(words[1])} to {' '.join(words[2])})"


def _absolute_cells(line: Line, notes: Footnotes) -> list[list[str]]:
    """For each baseline: the result with control, that with treatment, and their difference."""
    fit = line.fit
    if line.absolutes:
        return [
            [
                each.control_in_words + notes.mark([each.baseline_note]),
                each.treated_in_words + notes.mark([each.cap_note]),
                each.difference_in_words + _number_needed(each, notes),
            ]
            for each in line.absolutes
        ]
    values = fit.estimate, *fit.conf_int()
    if line.units is not None:
        units = line.units
        shown = _higher_or_lower((units.estimate, *units.conf_int()), units.unit)
        source = f"From the pooled effect, {_effect(fit)}, times an SD of {units.sd:g}."
        return [[_BLANK, _BLANK, shown + notes.mark([source])]]
    if fit.data.measure_label == "standardised mean difference":
        return [[_BLANK, _BLANK, _higher_or_lower(values, "SD")]]
    control = _control_mean(line, notes) if is_mean_difference(fit) else _BLANK
    if _is_ratio(fit):
        return [[control, _BLANK, _BLANK]]
    name = "MD " if is_mean_difference(fit) else ""
    return [[control, _BLANK, name + _higher_or_lower(values, "")]]


def _number_needed(absolute: Absolute, notes: Footnotes) -> str:
    if not absolute.nnt_clause:
        return ""
    low, high = absolute.conf_int()
    unbounded = "The interval includes no effect, so the number needed to treat has no upper limit."
    return f"; {absolute.nnt_clause}{notes.mark([unbounded] if low < 0 < high else [])}"


def _control_mean(line: Line, notes: Footnotes) -> str:
    if line.control_mean is not None:
        return wording.typeset(f"Mean {line.control_mean:g}")
    means = control_means(line.fit.data)
    if not len(means):
        return _BLANK
    median, least, most = wording.numbers_alike([np.median(means), means.min(), means.max()])
    if len(means) == 1:
        return wording.typeset(f"Mean {median}")
    source = notes.mark(["The median of the control groups' means, and their range."])
    return wording.typeset(f"Mean {median} ({least} to {most})") + source


def _is_ratio(fit: Fit) -> bool:
    return fit.data.scale.name == "log"


def _comparison_rows(label: str, line: Line, notes: Footnotes) -> list[list[str]]:
    first, *others = _absolute_cells(line, notes)
    relative = _BLANK
    if _is_ratio(line.fit):
        relative = _effect(line.fit) + _effect_marks(line, notes)
    else:
        first[-1] += _effect_marks(line, notes)
    shared = [relative, _size(line.fit, notes), _certainty(line, notes), line.comment]
    return [[label, *first, *shared], *(["", *cells, "", "", "", ""] for cells in others)]


def _comparison_header(lines: Sequence[Line], treated: str, control: str) -> list[str]:
    interval = _interval([line.fit for line in lines])
    quantities = {line.absolutes[0].quantity if line.absolutes else "" for line in lines}
    lead = "With"
    if len(quantities) == 1 and (quantity := quantities.pop()):
        lead = f"{quantity.capitalize()} with"
    return [
        f"{lead} {control}",
        f"{lead} {treated} ({interval})",
        f"Difference ({interval})",
        f"Relative effect ({interval})",
    ]


def _finished(
    header: list[str], rows: list[list[str]], caption: str, lines: Sequence[Line], notes: Footnotes
) -> Table:
    """The table without its empty columns, above its key and footnotes."""
    header = [*header, "Certainty (GRADE)", "Comments"]
    kept = [i for i in range(len(header)) if any(row[i] not in ("", _BLANK) for row in rows)]
    return Table(
        [header[i] for i in kept],
        [[row[i] for i in kept] for row in rows],
        text_columns=len(kept),
        caption=caption,
        notes=[*_key(lines, rows), *notes.lines()],
    )


def _key(lines: Sequence[Line], rows: Sequence[Sequence[str]]) -> list[str]:
    sentences = []
    if any(line.absolutes for line in lines):
        sentences.append(
            "Absolute effects follow from the relative effect and the controls' risk or rate, "
            "which is taken as known."
        )
    words = {word for row in rows for cell in row for word in cell.split()}
    words |= {wording.interval_name(line.fit.guarantee) for line in lines}
    known = {short: name for name, short in _SHORT.items()} | _INTERVALS
    known |= {"NNT": "number needed to treat", "SD": "standard deviation"}
    if used := [f"{short}, {known[short]}" for short in sorted(known) if short in words]:
        sentences.append("; ".join(used) + ".")
    return [" ".join(sentences)] if sentences else []


def _pairwise_table(entries: Sequence[Entry], arms: tuple[str, str] | None) -> Table:
    notes = Footnotes()
    rows = []
    for entry in entries:
        if entry.lines:
            rows += _comparison_rows(entry.label, entry.lines[0], notes)
        else:
            rows.append([entry.label, *[_BLANK] * 4, entry.absent, _BLANK, entry.comment])
    lines = [line for entry in entries for line in entry.lines]
    header = _comparison_header(lines, *(arms or ("treatment", "control")))
    caption = "Summary of findings" + (": {} against {}".format(*arms) if arms else "")
    return _finished(["Outcome", *header, "Participants (studies)"], rows, caption, lines, notes)


def _network_table(entry: Entry) -> Table:
    notes = Footnotes()
    rows = [row for line in entry.lines for row in _comparison_rows(line.fit.term, line, notes)]
    others = {getattr(line.fit.data.targets[0], "versus", "") for line in entry.lines}
    versus = others.pop() if len(others) == 1 else ""
    header = _comparison_header(entry.lines, "treatment", versus or "control")
    data = entry.lines[0].fit.whole.data
    direct = "Participants (studies) in the whole analysis"
    if versus or any(direct_amounts(line.fit).studies < data.n_studies for line in entry.lines):
        direct = "Direct evidence: participants (studies)"
    caption = f"Summary of findings: {entry.label}, from {data.size_in_words}"
    return _finished(["Comparison", *header, direct], rows, caption, entry.lines, notes)


def _single_group_table(entries: Sequence[Entry]) -> Table:
    notes = Footnotes()
    rows = []
    for entry in entries:
        for number, line in enumerate(entry.lines):
            measure = line.fit.data.measure_label
            if len(entry.lines) > 1:
                measure = (
                    line.fit.term if measure in line.fit.term else f"{measure}, {line.fit.term}"
                )
            estimate = _estimate(line.fit) + _effect_marks(line, notes)
            rest = [_size(line.fit, notes), _certainty(line, notes), line.comment]
            rows.append(["" if number else entry.label, as_heading(measure), estimate, *rest])
    lines = [line for entry in entries for line in entry.lines]
    interval = _interval([line.fit for line in lines])
    header = ["Outcome", "Measure", f"Estimate ({interval})", "Participants (studies)"]
    return _finished(header, rows, "Summary of findings", lines, notes)


def rightly_classed(fit: Fit, prevalence: float, per: float) -> tuple[float, wording.Triple]:
    """Of `per` tested: how many are on this side, and how many of those get the right result."""
    total = per * (prevalence if fit.data.measure_label == SIDES[0] else 1 - prevalence)
    low, high = fit.conf_int()
    return total, (total * fit.estimate, total * low, total * high)


def _test_table(entry: Entry, per: float) -> Table:
    notes = Footnotes()
    source = notes.mark([entry.prevalence_note])
    rows = []
    for line in entry.lines:
        fit = line.fit
        names = ("True positives", "False negatives")
        if fit.data.measure_label == SIDES[1]:
            names = ("True negatives", "False positives")
        right, wrong = [], []
        for prevalence in entry.prevalences:
            total, (centre, low, high) = rightly_classed(fit, prevalence, per)
            right.append(_counts((centre, low, high), per))
            wrong.append(_counts((total - centre, total - high, total - low), per))
        measure = f"{as_heading(fit.term)} {_estimate(fit)}{_effect_marks(line, notes)}"
        rest = [_size(fit, notes), _certainty(line, notes), line.comment]
        rows += [[measure, names[0], *right, *rest], ["", names[1], *wrong, "", "", ""]]
    interval = _interval([line.fit for line in entry.lines])
    counts = [
        f"Per {per:,.10g} tested at a prevalence of {100 * prevalence:.3g}% ({interval}){source}"
        for prevalence in entry.prevalences
    ]
    header = [f"Accuracy ({interval})", "Result", *counts, "Participants (studies)"]
    return _finished(header, rows, f"Summary of findings: {entry.label}", entry.lines, notes)


def _counts(values: wording.Triple, per: float) -> str:
    return "{} ({} to {})".format(*(people(value, per) for value in values))


def profile(entries: Sequence[Entry]) -> list[Table]:
    """The judgement on each of GRADE's domains; nothing if none was given."""
    judged = [(entry, line) for entry in entries for line in entry.lines if line.judgements]
    used = {each.domain for _, line in judged for each in line.judgements}
    domains = [each for each in grade.DOMAINS if each in used or each in grade.MAIN_DOMAINS]
    notes = Footnotes()
    rows = []
    for entry, line in judged:
        cells = {
            each.domain: each.word + notes.mark([each.footnote() if each.reason else ""])
            for each in line.judgements
        }
        words = [cells.get(domain, "not rated") for domain in domains]
        rows.append([entry.label_of(line), *words, grade.certainty_cell(line.certainty)])
    header = ["Outcome", *map(wording.sentence_case, domains), "Certainty"]
    caption = "Certainty of the evidence, by GRADE's domains"
    return [Table(header, rows, len(header), caption, notes.lines())] if rows else []


def bearings(entries: Sequence[Entry]) -> list[Table]:
    """The figures from which a reviewer judges inconsistency, imprecision and publication bias."""
    header = [
        "Outcome",
        "Inconsistency",
        "Prediction interval",
        "Interval holds no effect",
        "Events",
        "Small-study effects",
    ]
    rows = [[each.label_of(line), *_bearing(line.fit)] for each in entries for line in each.lines]
    caption = "Figures that bear on certainty, which is the reviewers' judgement"
    return [Table(header, rows, len(header), caption)] if rows else []


def _bearing(fit: Fit) -> list[str]:
    null, amounts = fit.data.scale.null, direct_amounts(fit)
    low, high = fit.conf_int()
    holds = _BLANK
    if null is not None:
        holds = "yes" if low <= null <= high else "no"
    new = _BLANK
    if predicts(fit):
        new = journal.span((fit.estimate, *fit.prediction_interval()), null)
    spread = fit.heterogeneity
    return [
        _BLANK if spread is None or math.isnan(spread.i2) else i2_in_words(spread),
        new,
        holds,
        _BLANK if amounts.events is None else f"{amounts.events:,.0f}",
        _asymmetry(fit, amounts.studies),
    ]


def funnel_test(fit: Fit) -> Any:
    """The test of small-study effects that `bearings` shows; None if it shows none."""
    if direct_amounts(fit).studies < _FEWEST_FOR_FUNNEL:
        return None
    try:
        return fit.small_study_test()
    except MetaframeError:
        return None


def _asymmetry(fit: Fit, studies: int) -> str:
    if studies < _FEWEST_FOR_FUNNEL:
        return f"not tested, with under {_FEWEST_FOR_FUNNEL} studies"
    test = funnel_test(fit)
    if test is None:
        return "no test applies"
    return f"{journal.p_clause(test.pvalue)}, by {test.name}"
