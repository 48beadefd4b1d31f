"""The summary-of-findings table, in Cochrane's layout."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.core.fit import Fit
from metaframe.core.views.summary import fit_facts
from metaframe.diagnostics.absolute import Absolute, people, relative_measure
from metaframe.errors import ArgumentTypeError, MetaframeError, NotApplicableError, OptionError
from metaframe.report.blocks import Block, Paragraph, Table
from metaframe.report.export import Path
from metaframe.report.page import paper_of
from metaframe.report.paper import Paper, Section
from metaframe.report.results import remarks
from metaframe.report.saving import save_report
from metaframe.report.subject import Subject, as_heading
from metaframe.report.summary import Summarised, Summary

_GRADES = {"high": "⊕⊕⊕⊕", "moderate": "⊕⊕⊕⊖", "low": "⊕⊕⊖⊖", "very low": "⊕⊖⊖⊖"}
_SHORT = {
    **{"odds ratio": "OR", "risk ratio": "RR", "hazard ratio": "HR", "risk difference": "RD"},
    **{"mean difference": "MD", "standardised mean difference": "SMD"},
}
_FEWEST_FOR_FUNNEL = 10


class _Outcome(NamedTuple):
    name: str
    fit: Fit
    absolutes: Sequence[Absolute]
    certainty: str
    comment: str
    problem: str


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Summarised):
    """The result of `summary_of_findings`."""

    _outcomes: Sequence[_Outcome]
    _arms: tuple[str, str] | None
    _unfitted: Mapping[str, str]

    def tidy(self) -> pd.DataFrame:
        """One row for each outcome and baseline.

        Returns
        -------
        pandas.DataFrame
            ``outcome, measure, estimate, conf_low, conf_high``; the columns of `Absolute.tidy`,
            with ``difference_low`` and ``difference_high`` for its limits; ``k, n, tau2, i2,
            pred_low, pred_high``; and ``certainty, comment, method``.
        """
        rows = []
        for each in self._outcomes:
            fit, (low, high) = each.fit, each.fit.conf_int()
            lead = {"outcome": each.name, "measure": fit.data.measure_label}
            lead |= {"estimate": fit.estimate, "conf_low": low, "conf_high": high}  # type: ignore[dict-item]
            last = {"certainty": each.certainty, "comment": each.comment, "method": fit.method_name}
            names = {"conf_low": "difference_low", "conf_high": "difference_high"}
            parts = [a.tidy().rename(columns=names).iloc[0].to_dict() for a in each.absolutes]
            empty = dict.fromkeys(_ABSOLUTE_COLUMNS, math.nan)
            rows += [lead | empty | part | fit_facts(fit) | last for part in parts or [{}]]
        return pd.DataFrame(rows)

    def summary(self) -> Summary:
        """The table, then the figures that bear on certainty."""
        treated, control = self._arms or ("treatment", "control")
        fits = [each.fit for each in self._outcomes]
        names = dict.fromkeys(wording.interval_name(fit.guarantee) for fit in fits)
        interval = f"{wording.percent(fits[0].level)} {' or '.join(names)}"
        header = ["Outcome", f"Risk with {control}", f"Risk with {treated} ({interval})"]
        header += [f"Relative effect ({interval})", "Participants (studies)", "Certainty (GRADE)"]
        rows = [row for each in self._outcomes for row in _table_rows(each)]
        width = 7 if any(row[6] for row in rows) else 6
        blocks: list[Block] = [
            Table([*header, "Comments"][:width], [row[:width] for row in rows], width),
            Paragraph(_footnote(self._outcomes, treated, control)),
            Paragraph("Certainty is the reviewers' judgement. These figures bear on it."),
            Table(list(_BEARINGS), [_bearings(each) for each in self._outcomes], len(_BEARINGS)),
        ]
        problems = [f"{each.name}: {each.problem}" for each in self._outcomes if each.problem]
        warnings = [f"{each.name}: {text}" for each in self._outcomes for text in each.fit.warnings]
        warnings += [f"{name} is not in the table. {why}" for name, why in self._unfitted.items()]
        return Summary("Summary of findings", blocks + remarks(problems, warnings))

    def report(self, path: Path = None, *, risk_of_bias: Any = (), include: Any = None) -> str:
        """The table, then each outcome's whole report: Word for a .docx path, and otherwise HTML.

        Parameters
        ----------
        path : str or path, optional
        risk_of_bias : list of str
            Columns of judgements, shown beside each forest plot.
        include : dict, optional
            For an outcome, a list of further results, such as its `Sensitivity`.
        """
        extras = _by_outcome("include", include, [each.name for each in self._outcomes])

        def paper() -> Paper:
            sections = [Section("Summary of findings", self.summary().blocks)]
            for each in self._outcomes:
                subject = Subject(each.name, self._arms, None, risk_of_bias)
                own = paper_of(
                    each.fit._page(), subject, [*each.absolutes, *extras.get(each.name, ())]
                )
                sections.append(
                    Section(as_heading(each.name), [Paragraph(own.opening)], own.sections)
                )
            title = " against ".join(self._arms or ()) or "Results of the review"
            return Paper(as_heading(title), "Meta-analysis report", sections, landscape=True)

        return save_report(paper, path)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        each = {outcome.name: outcome.fit._sheets() for outcome in self._outcomes}
        sheets = {"Summary of findings": self.tidy()}
        for name in ("Studies", "Derivations", "Left out", "Notes"):
            tables = {outcome: found[name] for outcome, found in each.items() if len(found[name])}
            if tables:
                sheets[name] = pd.concat(tables, names=["outcome", None]).reset_index(level=0)
        return sheets


_ABSOLUTE_COLUMNS = (
    *("baseline", "per", "risk", "risk_low", "risk_high"),
    *("difference", "difference_low", "difference_high", "nnt"),
)
_BEARINGS = (
    *(
        "Outcome",
        "Inconsistency: I²",
        "Prediction interval",
        "Imprecision: interval holds no effect",
    ),
    *("Events", "Small-study effects"),
)


def _effect(fit: Fit) -> str:
    texts = wording.result(fit.estimate, *fit.conf_int(), fit.data.scale.null, digits=3)
    name = _SHORT.get(fit.data.measure_label, wording.sentence_case(fit.data.measure_label))
    return name + wording.typeset(" {} ({} to {})".format(*texts))


def _table_rows(each: _Outcome) -> list[list[str]]:
    fit, n = each.fit, each.fit.data.n_participants
    size = f"{'not given' if n is None else f'{n:,.0f}'} ({wording.count(fit.data.k)})"
    grade = (
        f"{_GRADES[each.certainty]} {each.certainty.capitalize()}"
        if each.certainty
        else "not rated"
    )
    is_ratio = fit.data.scale.name == "log" and fit.data.scale.null is not None
    shared = [_effect(fit) if is_ratio else "–", size, grade, each.comment]
    if not each.absolutes:
        return [[each.name, "–", "–" if is_ratio else _effect(fit), *shared]]
    rows = []
    for i, found in enumerate(each.absolutes):
        per, (low, high) = f" per {found.per:,.10g}", map(people, found.risk_interval())
        risks = [
            people(found.per * found.baseline) + per,
            f"{people(found.risk)}{per} ({low} to {high})",
        ]
        risks[1] += f"; {found.difference_in_words.replace(per, '')}"
        rows.append(["" if i else each.name, *risks, *([""] * 4 if i else shared)])
    return rows


def _footnote(outcomes: Sequence[_Outcome], treated: str, control: str) -> str:
    sources = {found._source for each in outcomes for found in each.absolutes}
    sentences = [
        f"The risk with {treated} follows from the relative effect and the risk with {control}, "
        f"which is {wording.listing(sorted(sources), 'or')}."
    ] * bool(sources)
    labels = dict.fromkeys(each.fit.data.measure_label for each in outcomes)
    words = [f"{_SHORT[label]}, {label}" for label in labels if label in _SHORT]
    for name, meaning in (("CI", "confidence interval"), ("CrI", "credible interval")):
        if any(wording.interval_name(each.fit.guarantee) == name for each in outcomes):
            words.append(f"{name}, {meaning}")
    methods = "; ".join(dict.fromkeys(each.fit.method_name for each in outcomes))
    return " ".join([*sentences, f"Method: {methods}.", "; ".join(words) + "."])


def _bearings(each: _Outcome) -> list[str]:
    fit, facts = each.fit, fit_facts(each.fit)
    null, (low, high), rows = fit.data.scale.null, fit.conf_int(), fit.data.effect_rows
    raw = {} if rows is None else rows.as_reported or rows.raw
    events = [raw[name].sum() for name in ("e1", "e0", "events") if name in raw]
    funnel = f"not tested, with under {_FEWEST_FOR_FUNNEL} studies"
    if fit.data.k >= _FEWEST_FOR_FUNNEL:
        try:
            test = fit.small_study_test()
            funnel = f"{wording.p_clause(test.pvalue)}, by {test.name}"
        except MetaframeError:
            funnel = "no test applies"
    new = "{1} to {2}".format(
        *wording.result(math.nan, facts["pred_low"], facts["pred_high"], digits=3)
    )
    return [
        each.name,
        "–" if math.isnan(facts["i2"]) else f"{facts['i2']:.0f}%",
        "–" if math.isnan(facts["pred_low"]) else wording.typeset(new),
        "–" if null is None else "yes" if low <= null <= high else "no",
        f"{sum(events):,.0f}" if events else "–",
        funnel,
    ]


def summary_of_findings(
    fits: Mapping[str, Fit],
    baselines: Mapping[str, Any] | None = None,
    *,
    certainty: Mapping[str, str] | None = None,
    comments: Mapping[str, str] | None = None,
    per: float = 1000,
    arms: tuple[str, str] | None = None,
) -> Findings:
    """The summary-of-findings table of a review, in Cochrane's layout.

    Parameters
    ----------
    fits : dict
        Each outcome's fit, by the outcome's name.
    baselines : dict, optional
        For an outcome, the risk among controls, or a list of risks for a row each. The default is
        the studies' median.
    certainty : dict, optional
        For an outcome, your GRADE rating: "high", "moderate", "low" or "very low".
    comments : dict, optional
        For an outcome, the text of the last column.
    per : float
        Risks are out of this many people.
    arms : tuple of str, optional
        The names of the treated and the control arm.

    Returns
    -------
    Findings
        With ``summary()``, ``tidy()``, ``report(path)`` and ``to_excel(path)``.
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise ArgumentTypeError(
            "Give each outcome's fit under its name, as in summary_of_findings({'Death': fit})."
        )
    if len({fit.level for fit in fits.values()}) > 1:
        raise OptionError("The fits have different levels. Fit every outcome at one level.")
    names, outcomes = [*map(str, fits)], []
    given = {"baselines": baselines, "certainty": certainty, "comments": comments}
    risks, grades, remarked = (_by_outcome(*option, names) for option in given.items())
    for name, fit in zip(names, fits.values(), strict=True):
        fit._require_overall_effect("row in a summary of findings")
        grade = str(grades.get(name, "")).strip().lower()
        if grade:
            check_choice(f"certainty[{name!r}]", grade, _GRADES)
        absolutes, problem, stated = [], "", risks.get(name)
        if stated is not None:
            each = stated if isinstance(stated, list | tuple) else [stated]
            absolutes = [fit.absolute(risk, per) for risk in each]
        elif relative_measure(fit):
            try:
                absolutes = [fit.absolute(None, per)]
            except NotApplicableError as error:
                why = str(error).split(". ")[0]
                problem = f"no absolute effect is shown. {why}; give one in baselines=."
        outcomes.append(_Outcome(name, fit, absolutes, grade, str(remarked.get(name, "")), problem))
    return Findings(outcomes, Subject(arms=arms).arms, {})


def with_unfitted(findings: Findings, reasons: Mapping[str, str]) -> Findings:
    """The table with a warning for each outcome that could not be fitted."""
    return replace(findings, _unfitted=reasons)


def _by_outcome(option: str, given: Any, names: Sequence[str]) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ArgumentTypeError(f"{option}= takes a dict by outcome, as in {{{names[0]!r}: ...}}.")
    found = {str(name): value for name, value in (given or {}).items()}
    for name in found.keys() - set(names):
        raise OptionError(
            f"{option}= names {name!r}, which is no outcome.{wording.suggestion(name, names)} "
            f"Use {wording.listing(map(repr, names), 'or')}."
        )
    return found
