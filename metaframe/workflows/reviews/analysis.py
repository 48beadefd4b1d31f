"""One analysis of a review, ready for any strategy."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe.core.fit import Fit
from metaframe.core.strategy import Inference, run
from metaframe.data.missing import DroppedRow
from metaframe.data.row_checks import DUPLICATE_LABELS
from metaframe.errors import Caution, DataError, MetaframeError, code_of, coded, silenced, warn
from metaframe.io.revman.records import Outcome, Published
from metaframe.methods.revman.pooling import StudyEffects, subgroup_test
from metaframe.methods.revman.strategy import RevMan
from metaframe.model import MetaModel
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.workflows.reviews.forms import FORMS, columns_of, effects_of, unusable
from metaframe.workflows.reviews.settings import Settings

_STORED = ("estimate", "conf_low", "conf_high", "weight")


class Analysis:
    """An analysis of a review, or one of its subgroups.

    Attributes
    ----------
    id : str
        Its number, such as ``"4.1"``, or ``"4.1.2"`` for a subgroup.
    name, comparison : str
    measure : str
        The effect measure in words.
    inference : RevMan
        The strategy that gives the review's own result.
    level : float
    published : Published or None
        The stored total, with ``estimate``, ``conf_low`` and ``conf_high``; None if there is none.
    totals : {"overall", "subgroups", "none"}
        What the review pools: all the rows, each subgroup alone, or nothing.
    assumed : tuple of str
        The settings that the file does not state, each with how it was chosen.
    """

    _is_part = False

    def __init__(self, outcome: Outcome, settings: Settings) -> None:
        self._outcome, self._settings = outcome, settings
        self._form = FORMS[settings.form]
        self.id, self.name, self.comparison = outcome.id, outcome.name, outcome.comparison
        self.inference: RevMan = settings.inference
        self.level, self.totals, self.assumed = settings.level, settings.totals, settings.assumed
        self.published: Published | None = outcome.published if self.totals == "overall" else None
        self.measure = _measure_in_words(outcome, settings)

    def __repr__(self) -> str:
        rows = wording.count(len(self._outcome.rows), "row", "rows")
        return f"<Analysis {self.id}: {self.name}, {rows}>"

    @property
    def table(self) -> pd.DataFrame:
        """Every row: the model's columns, then the result and weight that the file stores.

        Where the review swaps events and non-events, the events here are the swapped ones.
        """
        outcome = self._outcome
        columns = columns_of(outcome.rows, self._settings.swapped)
        names = {index: group.name for index, group in outcome.subgroups.items()}
        absent = ~(columns["conf_low"] < columns["conf_high"])
        return pd.DataFrame(
            {
                "study": [row.study or "(no name)" for row in outcome.rows],
                "subgroup": [names.get(row.subgroup, "") for row in outcome.rows],
                **{name: columns[name] for name in ("year", *self._form.columns)},
                **{f"published_{n}": np.where(absent, math.nan, columns[n]) for n in _STORED},
            }
        )

    @property
    def model(self) -> MetaModel:
        """The model of the rows in the overall total, less those that RevMan cannot use."""
        warn(self._model.data.warnings)
        return self._model

    @cached_property
    def subgroups(self) -> dict[str, Analysis]:
        """Each subgroup as an analysis of its own, by its number."""
        totals = "none" if self.totals == "none" else "overall"
        found, settings = {}, replace(self._settings, totals=totals)
        for index, (name, published) in self._outcome.subgroups.items():
            rows = [
                row._replace(in_overall=True, subgroup=0)
                for row in self._outcome.rows
                if row.subgroup == index and row.in_subgroup
            ]
            number = f"{self.id}.{index}"
            part = replace(
                self._outcome, id=number, name=name, published=published, subgroups={}, rows=rows
            )
            found[number] = Analysis(part, settings)
            found[number]._is_part = True
        return found

    @cached_property
    def subgroup_test(self) -> ModeratorTest | None:
        """RevMan's χ² test for differences; None if fewer than two subgroups have a total."""
        totals = []
        for group in self.subgroups.values():
            if group._effects.estimable.any():
                with silenced():
                    fit = group.fit()
                    # Studies that agree exactly leave Hartung and Knapp's error at 0.
                    if not fit.error_and_statistic()[0] > 0:
                        fit = group.fit(replace(self.inference, hartung_knapp=False))
                totals.append((fit.analysis_estimate(), fit.error_and_statistic()[0] ** 2))
        return subgroup_test(*np.array(totals).T) if len(totals) > 1 else None

    def fit(self, inference: Inference | None = None) -> Fit:
        """Fit the model at the review's level; by default, as the review did."""
        fit = run(inference or self.inference, self.model.data, self.level)
        warn(fit.cautions(self.level))
        return fit

    @cached_property
    def _effects(self) -> StudyEffects:
        settings = self._settings
        return effects_of(settings.form, columns_of(self._outcome.rows, settings.swapped))

    @property
    def _repeated(self) -> dict[str, int]:
        """The studies that are in the total more than once, with their numbers of rows."""
        rows = zip(self._outcome.rows, self._effects.estimable, strict=True)
        counts = Counter(row.study for row, estimable in rows if estimable and row.in_overall)
        return {study: n for study, n in counts.items() if n > 1}

    @property
    def _short(self) -> list[str]:
        """The warning that the stored weights leave room for rows that the file lacks."""
        weights = columns_of(self._outcome.rows)["weight"]
        total = float(np.nansum(weights))
        if self._is_part or self.totals != "overall" or not 0 < total < 99.5 - 0.05 * len(weights):
            return []
        text = (
            f"The stored weights of analysis {self.id} add to {total:.4g}%, so rows may be missing "
            "from the file. Export it again."
        )
        return [Caution(text, "missing-rows")]

    @cached_property
    def _model(self) -> MetaModel:
        rows, (form, swapped) = self._outcome.rows, (self._settings.form, self._settings.swapped)
        reasons = unusable(form, columns_of(rows, swapped))
        table = self.table
        labels = table["study"].tolist()
        used = [i for i, row in enumerate(rows) if row.in_overall and not reasons[i]]
        dropped = tuple(
            DroppedRow(i, labels[i], reason if row.in_overall else "it counts in its subgroup only")
            for i, (row, reason) in enumerate(zip(rows, reasons, strict=True))
            if reason or not row.in_overall
        )
        left_out = _left_out(dropped)
        if not used:
            raise DataError(" ".join([f"Analysis {self.id} has no data to pool.", *left_out]))
        try:
            with silenced():
                model = MetaModel(self._form.formula, table.iloc[used], study="study")
        except MetaframeError as error:
            raise DataError(f"In analysis {self.id}: {error}") from error
        # The model's own warning of repeated labels gives way to one that knows the subgroups.
        others = [text for text in model.data.warnings if code_of(text) != DUPLICATE_LABELS]
        if self.totals != "overall" and len(used) > 1:
            others.append(f"This model pools the rows of analysis {self.id}; the review does not.")
        every_table = replace(
            model.data.for_counts(),
            measure_label=self.measure,
            n_given=len(rows),
            source=table,
            rows=np.array(used),
            dropped=dropped,
            reading=None,
            warnings=(*_repeats(self.id, self._repeated), *left_out, *self._short, *others),
        )
        model.data = every_table.for_estimates()
        return model


def _measure_in_words(outcome: Outcome, settings: Settings) -> str:
    form, named = FORMS[settings.form], outcome.measure
    if form.measure in ("effect", "ratio") and named.lower() not in ("", "other"):
        return " ".join(word.lower() if word.istitle() else word for word in named.split())
    return form.label + " (non-event)" * settings.swapped


@coded("dropped-rows")
def _left_out(dropped: tuple[DroppedRow, ...]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for entry in dropped:
        by_reason.setdefault(entry.reason, []).append(entry.study)
    return [
        f"Left out, as in RevMan, because {reason}: {wording.name_studies(studies)}."
        for reason, studies in by_reason.items()
    ]


@coded("repeated-study")
def _repeats(number: str, counts: dict[str, int]) -> list[str]:
    repeated = [f"'{study}' ({n} rows)" for study, n in counts.items()]
    if not repeated:
        return []
    return [
        f"Analysis {number} counts a study more than once: {wording.listing(repeated, most=5)}. "
        "The review's total treats each row as an independent study. If the rows share "
        "participants, such as one control group, they are counted twice and its interval is too "
        "narrow: use the subtotals, or combine the rows."
    ]
