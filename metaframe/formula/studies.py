"""From an aggregate formula and a table to checked studies."""

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe.data.arguments import Arguments
from metaframe.data.columns import study_labels
from metaframe.data.design import check_full_rank
from metaframe.data.measures import Measure
from metaframe.data.missing import complete_rows, dropped_warning
from metaframe.data.studies import StudyData
from metaframe.data.table_checks import label_warnings
from metaframe.errors import DataError
from metaframe.formula.design import build_design, design_variables
from metaframe.formula.expressions import Expression
from metaframe.formula.syntax import FormulaParts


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
