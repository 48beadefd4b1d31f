"""Aggregate data: one estimate and variance per study."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from metaframe import limits
from metaframe._typing import Flags, Floats, Ints
from metaframe.errors import DataError
from metaframe.formula.arguments import Arguments
from metaframe.formula.columns import as_numbers, find_column, study_labels
from metaframe.formula.data import ModelData
from metaframe.formula.design import Design, build_design, check_full_rank, design_variables
from metaframe.formula.expressions import Expression
from metaframe.formula.frame import plain_column
from metaframe.formula.measures import Measure
from metaframe.formula.missing import complete_rows, dropped_warning
from metaframe.formula.syntax import FormulaParts
from metaframe.formula.table_checks import label_warnings
from metaframe.wording import name_studies, numbers_alike


@dataclass(frozen=True, eq=False, repr=False)
class StudyData(ModelData):
    """Aggregate data, as a strategy receives them. The arrays are read-only.

    Attributes
    ----------
    y, v : numpy.ndarray
        Each study's estimate and variance on the analysis scale.
    n : numpy.ndarray or None
        Each study's size, where the formula gives it.
    raw : dict of numpy.ndarray
        The left side's arguments by name, such as ``"e1"``, with no continuity correction.
    corrected : numpy.ndarray of bool
        The studies whose `y` and `v` come from cells with 0.5 added.
    design : Design
        The model matrix of the right side.
    """

    y: Floats
    v: Floats
    n: Floats | None
    raw: dict[str, Floats]
    corrected: Flags
    design: Design

    plot_kinds: ClassVar[tuple[str, ...]] = ("funnel",)

    def __post_init__(self) -> None:
        for array in (self.y, self.v, self.n, self.corrected, self.design.matrix):
            if array is not None:
                array.flags.writeable = False
        for array in self.raw.values():
            array.flags.writeable = False

    @property
    def has_moderators(self) -> bool:
        return not self.design.is_intercept_only

    def column(self, name: str) -> Floats:
        """Another column of the table, as numbers, for the studies in use."""
        header = find_column(name, self.source)
        return as_numbers(plain_column(self.source[header])[self.rows], header, self.labels)

    def correction_notes(self) -> list[str]:
        """What a method that uses `y` and `v` must say about zero cells."""
        if not self.corrected.any():
            return []
        named = name_studies(self.labels[i] for i in np.flatnonzero(self.corrected))
        return [
            f"For an estimate and a variance, 0.5 was added to each cell of {named} (zero cell)."
        ]

    def take(self, studies: Ints) -> Self:
        return replace(
            self,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            rows=self.rows[studies],
            dropped=(),
            warnings=(),
            y=self.y[studies],
            v=self.v[studies],
            n=None if self.n is None else self.n[studies],
            raw={name: values[studies] for name, values in self.raw.items()},
            corrected=self.corrected[studies],
            design=self.design.take(studies),
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        return self.y, self.v

    def display_columns(self) -> dict[str, list[str]]:
        def joined(template: str, *names: str) -> list[str]:
            rows = zip(*(self.raw[name] for name in names), strict=True)
            return [template.format(*row) for row in rows]

        if "e1" in self.raw:
            return {
                "Treated (events/n)": joined("{:.0f}/{:.0f}", "e1", "n1"),
                "Control (events/n)": joined("{:.0f}/{:.0f}", "e0", "n0"),
            }
        if "m1" in self.raw:
            return {
                "Treated: mean (SD), n": joined("{:.5g} ({:.4g}), {:.10g}", "m1", "sd1", "n1"),
                "Control: mean (SD), n": joined("{:.5g} ({:.4g}), {:.10g}", "m0", "sd0", "n0"),
            }
        if "events" in self.raw:
            return {"Events/n": joined("{:.0f}/{:.0f}", "events", "n")}
        columns = {"n": joined("{:.10g}", "n")} if "n" in self.raw else {}
        if "lower" in self.raw:
            columns["Reported interval"] = joined("{:.4g} to {:.4g}", "lower", "upper")
        heading = "SE" if self.scale.name == "identity" else f"SE ({self.scale.name})"
        return {**columns, heading: numbers_alike(np.sqrt(self.v))}


def build_studies(
    parts: FormulaParts,
    measure: Measure,
    expressions: dict[str, Expression],
    frame: pd.DataFrame,
    study: str | None,
    missing: str,
) -> StudyData:
    """Evaluate and check an aggregate formula on a private frame."""
    if len(frame) > limits.MAX_STUDIES:
        raise DataError(
            f"There are {len(frame):,} rows, and the limit is {limits.MAX_STUDIES:,} studies. "
            "Analyse each outcome by itself."
        )
    labels = study_labels(frame, study)
    used = [header for item in expressions.values() for header in item.columns(frame).values()]
    used += design_variables(parts.fixed, frame).values()
    keep, dropped = complete_rows(frame, used, labels, missing)
    rows = np.flatnonzero(keep)
    complete = frame.iloc[rows] if dropped else frame
    labels = [labels[row] for row in rows]

    args = Arguments(
        {name: item.evaluate(complete, labels) for name, item in expressions.items()},
        {name: item.text for name, item in expressions.items()},
        labels,
    )
    with np.errstate(all="ignore"):
        y, v, n, corrected = measure.compute(args)
    # Squares and inverse squares of these must stay inside the range of a float.
    args.refuse(
        ~((abs(y) < 1e60) & (v > 1e-120) & (v < 1e120)),
        list(expressions),
        "these give no usable estimate and variance. Check them, or use another unit.",
    )
    design = build_design(parts.fixed, complete, labels)
    check_full_rank(design)
    return StudyData(
        formula=parts.text,
        measure=measure.name,
        measure_label=measure.label,
        scale=measure.scale,
        labels=tuple(labels),
        n_given=len(frame),
        source=frame,
        rows=rows,
        dropped=dropped,
        warnings=(
            *dropped_warning(dropped),
            *label_warnings(labels, complete),
            *args.warnings,
            *design.warnings,
        ),
        y=y,
        v=v,
        n=n,
        raw=args.values,
        corrected=np.zeros(len(y), dtype=bool) if corrected is None else corrected,
        design=design,
    )
