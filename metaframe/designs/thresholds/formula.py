"""From ``accuracy(...) ~ threshold(...)`` and a table to checked studies."""

import ast
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import name_studies
from metaframe.data.columns import study_labels
from metaframe.data.long_sheets import named_on_every_row
from metaframe.data.scales import LOG
from metaframe.designs.accuracy.formula import PEOPLE, is_accuracy, read_tables
from metaframe.designs.random_coefficients.calls import Call, read_call
from metaframe.designs.random_coefficients.data import outside_range
from metaframe.designs.thresholds.data import ThresholdData
from metaframe.designs.thresholds.marker import Marker, explained_within_studies, ordered_counts
from metaframe.errors import Caution, DataError, FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts

_LOGS = ("log", "log2", "log10", "np.log", "np.log2", "np.log10")
# Counts worked back from rounded percentages can be out by a person, or by this share of them.
_ROUNDING = 0.02


def build_thresholds(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> ThresholdData:
    """Evaluate and check the formula on a private frame."""
    call = read_call(parts, "threshold", ("at", "scale", "positive"))
    if not is_accuracy(parts.left):
        raise FormulaError(
            "threshold(...) is for a test. Write accuracy(tp, fp, fn, tn) before it."
        )
    column, scale = _column_and_scale(call)
    sign = -1 if call.word("positive", ("high", "low")) == "low" else 1
    frame = named_on_every_row(frame, options.study)
    gaps = column.gaps(frame, study_labels(frame, options.study))
    used, right, sizes = read_tables(parts, options, frame, gaps)
    cuts = column.evaluate(frame.iloc[used.rows], used.labels)
    studies, labels = pd.factorize(np.array(used.labels, dtype=object))
    order = np.lexsort((cuts, studies))
    studies = studies[order]
    cuts = cuts[order]
    _check_cuts(cuts, studies, labels, column.text, scale)
    right, sizes, uneven = _of_the_same_people(right[order], sizes[order], studies, labels)
    _check_order(right, sizes, studies, labels, cuts, sign)
    shown = call.numbers("at") or [float(np.quantile(cuts, 0.5, method="lower"))]
    chosen = scale is None and min(cuts.min(), *shown) > 0
    markers = [Marker.of(cuts, scale == "log" or chosen, sign)]
    if markers[0].is_log and min(shown) <= 0:
        raise FormulaError("The marker is modelled by its log, so at= must be above 0.")
    if chosen:
        markers.append(Marker.of(cuts, False, sign))
    fits = [
        explained_within_studies(ordered_counts(studies, each.rows(cuts), right, sizes))
        for each in markers
    ]
    # With two cut-offs in each study any scale fits, and the log is the likelier for a marker.
    marker = markers[-1] if fits[-1] > fits[0] + 1e-6 * abs(fits[0]) else markers[0]
    outside = outside_range(np.array(shown), marker.low, marker.high, "cut-offs")
    data = ThresholdData(
        formula=parts.text,
        measure="accuracy",
        measure_label="test's accuracy",
        scale=LOG,
        labels=tuple(labels),
        n_given=used.n_studies_given,
        source=frame,
        rows=used.rows[order],
        dropped=used.dropped,
        warnings=(*used.warnings, *uneven, *outside),
        studies=studies,
        right=right,
        sizes=sizes,
        cuts=cuts,
        marker=marker,
        column=column,
        shown=tuple(dict.fromkeys(shown)),
        scale_was_chosen=chosen,
    )
    if problem := data.obstacle():
        raise DataError(
            f"There is no curve to fit: {problem}. Say which rows belong together, as in "
            "study='author'; or keep one table a study, and write ~ 1."
        )
    return data


def _column_and_scale(call: Call) -> tuple[Expression, str | None]:
    """``log(cut)`` is the column on the log scale, so results are still in the marker's units."""
    node = call.first.node
    scale = call.word("scale", ("log", "linear"))
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _LOGS and len(node.args) == 1:
        if scale == "linear" or node.keywords:
            raise FormulaError("Write threshold(log(cut)) or threshold(cut, scale='linear').")
        return Expression(node.args[0], call.first.backticked), "log"
    if scale is None and not isinstance(node, ast.Name):
        return call.first, "linear"
    return call.first, scale


def _check_cuts(
    cuts: Floats, studies: Ints, labels: Sequence[str], header: str, scale: str | None
) -> None:
    repeats = np.flatnonzero((np.diff(cuts) == 0) & (np.diff(studies) == 0))
    if len(repeats):
        raise DataError(
            f"A cut-off is repeated in {_named(labels, studies[repeats])}: '{header}' is "
            f"{cuts[repeats[0]]:g} twice. Keep one table; or, if they are different people, name "
            "the columns that identify them, as in study=['author', 'group']."
        )
    if np.ptp(cuts) == 0:
        raise DataError(f"'{header}' is {cuts[0]:g} in every table. For one cut-off, write ~ 1.")
    if scale == "log" and (cuts <= 0).any():
        raise DataError(
            f"'{header}' is 0 or less in {_named(labels, studies[cuts <= 0])}, so it has no log. "
            "Write threshold(cut, scale='linear')."
        )


def _of_the_same_people(
    right: Floats, sizes: Floats, studies: Ints, labels: Sequence[str]
) -> tuple[Floats, Floats, list[str]]:
    """Each study's tables with its largest totals and their own positives; and a warning."""
    most = np.zeros((len(labels), 2))
    np.maximum.at(most, studies, sizes)
    totals = np.where(sizes > 0, most[studies], 0)
    short = totals - sizes
    if len(far := np.argwhere(short > np.maximum(_ROUNDING * totals, 1))):
        row, side = far[0]
        raise DataError(
            f"The tables of {_named(labels, studies[far[:, 0]])} are not of the same people: one "
            f"has {sizes[row, side]:.0f} {PEOPLE[side]} and another {totals[row, side]:.0f}. "
            "Correct them; or, if they are different groups, name the columns that identify "
            "them, as in study=['author', 'group']."
        )
    if not short.any():
        return right, sizes, []
    text = (
        f"The totals of {_named(labels, studies[short.any(axis=1)])} differ a little between "
        "cut-offs, as from rounding. The largest was used, with each table's own positives."
    )
    return right + short * [0, 1], totals, [Caution(text, "doubtful-values")]


def _check_order(
    right: Floats, sizes: Floats, studies: Ints, labels: Sequence[str], cuts: Floats, sign: int
) -> None:
    positives = np.column_stack([right[:, 0], sizes[:, 1] - right[:, 1]])
    steps = []
    for side in (0, 1):
        own = np.flatnonzero(sizes[:, side])
        changes = sign * np.diff(positives[own, side]) * (np.diff(studies[own]) == 0)
        steps += [(own[i], own[i + 1], side, changes[i]) for i in np.flatnonzero(changes)]
    wrong = [step for step in steps if step[-1] > 0]
    if not wrong:
        return
    first, second, side, _ = wrong[0]
    remedy = "Correct the counts."
    if 2 * len(wrong) > len(steps):
        way = "low" if sign > 0 else "high"
        remedy = f"If {way} values are positive, write threshold(cut, positive='{way}')."
    raise DataError(
        f"Positives {'rise' if sign > 0 else 'fall'} with the cut-off in "
        f"{_named(labels, studies[[step[0] for step in wrong]])}: {('tp', 'fp')[side]} is "
        f"{positives[first, side]:.0f} at {cuts[first]:g} and {positives[second, side]:.0f} at "
        f"{cuts[second]:g}. {remedy}"
    )


def _named(labels: Sequence[str], studies: Ints) -> str:
    return name_studies(dict.fromkeys(labels[i] for i in studies))
