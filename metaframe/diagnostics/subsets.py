"""Fit some of a model's studies, and put the result in a row."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Ints
from metaframe.core.fit import Fit
from metaframe.core.normal import NormalFit
from metaframe.core.strategy import Inference, run
from metaframe.data.base import ModelData
from metaframe.data.design import INTERCEPT
from metaframe.errors import MetaframeError
from metaframe.methods.weighted.wald import Wald

RESULT_COLUMNS = ("estimate", "conf_low", "conf_high", "p_value", "tau2", "i2", "note")


def fit_subset(inference: Inference, data: ModelData, studies: Ints, level: float) -> Fit | str:
    """The fit of the studies at these positions, or the reason why there is none."""
    try:
        subset = data.kind.subset(data, studies)
        if isinstance(subset, str):
            return f"Not fitted: {subset}."
        obstacle = inference.obstacle(subset.for_estimates())
        if obstacle is not None:
            return f"Not fitted by {inference.label}: {obstacle}."
        fit = run(inference, subset, level)
        # Intervals are found on first use, and a failure there belongs to this subset too.
        fit.coefficient_rows()
    except MetaframeError as error:
        return f"Not fitted. {error}"
    return fit


def result_row(fit: Fit | str) -> dict[str, Any]:
    """`RESULT_COLUMNS` for an overall effect, on the natural scale."""
    if isinstance(fit, str):
        return {**dict.fromkeys(RESULT_COLUMNS, math.nan), "note": fit}
    low, high = fit.conf_int()
    p = math.nan if fit.data.scale.null is None else fit.pvalue()
    return {
        "estimate": fit.estimate,
        "conf_low": low,
        "conf_high": high,
        "p_value": p,
        **spread(fit),
    }


def spread(fit: Fit) -> dict[str, Any]:
    """τ² and I², NaN where the fit has none, and the fit's warnings."""
    data = fit.whole.data
    estimable = data.k > 1 if data.as_studies is None else data.as_studies.residual_df > 0
    return {
        "tau2": fit.tau2 if estimable and fit.tau2 is not None else math.nan,
        "i2": getattr(getattr(fit, "heterogeneity", None), "i2", math.nan),
        "note": " ".join(fit.cautions(fit.level)),
    }


def refit_whole(whole: Fit, studies: Ints) -> Fit | str:
    """`fit_subset` of some of a fit's studies, as that fit itself was asked for."""
    if whole.is_recommended and whole.data.people is whole.given:
        # The recommendation is for the participants, of whom the fit holds only a first stage.
        chosen = [whole.data.labels[i] for i in studies]
        own = np.flatnonzero(np.isin(whole.given.labels, chosen))
        return fit_subset(whole.asked, whole.given, own, whole.level)
    return fit_subset(whole.asked, whole.data, studies, whole.level)


def refit_subset(fit: Fit, studies: Ints) -> Fit | str:
    """`refit_whole`, for the fit's own targets."""
    refit = same_result(fit, refit_whole(fit.whole, studies))
    if isinstance(refit, str) and len(studies) == 1 and fit.is_recommended and fit.whole is fit:
        return alone(fit.data, studies, fit.level) or refit
    return refit


def alone(data: ModelData, study: Ints, level: float) -> Fit | None:
    """One study's own estimate, with a normal interval; None if it has none."""
    if not data.has_one_target:
        return None
    y, v = (values[study[0]] for values in data.study_effects())
    if not math.isfinite(y):
        return None
    fit = NormalFit(Wald(), data.take(study) if data.effect_rows else data, level, y, math.sqrt(v))
    fit.title = fit.estimand = f"Effect in {wording.name_studies([data.labels[study[0]]])}"
    return fit


def same_result(fit: Fit, refit: Fit | str) -> Fit | str:
    """What a refit says of the fit's own targets, or the reason why it says nothing."""
    try:
        return refit if isinstance(refit, str) else fit.same_question(refit)
    except MetaframeError:
        return f"These studies give no estimate of '{fit.term}'."


def one_target(fit: Fit | str, name: str) -> Fit | str:
    """A refit's target, or the reason why the refit has none of that name."""
    try:
        return fit if isinstance(fit, str) else fit[name]
    except MetaframeError:
        return f"These studies give no estimate of '{name}'."


def studies_of(fit: Fit) -> int:
    """How many studies count towards a fit's first target."""
    return len(fit.data.studies_behind(fit.data.targets[0]))


def count_cells(table: pd.DataFrame) -> dict[str, list[str]]:
    """The columns from `ModelData.counts_of` as text under their headings."""
    names = {"k": "Clusters", "n_effects": "Effects"} if "n_effects" in table else {"k": "Studies"}
    return {heading: [*map(str, table[column])] for column, heading in names.items()}


def spread_cells(table: pd.DataFrame) -> dict[str, list[str]]:
    """τ² and I² as text under their headings, for the columns that hold anything."""
    cells = {}
    if table["tau2"].notna().any():
        cells["τ²"] = [
            "not estimable" if math.isnan(tau2) else wording.number(tau2, 3)
            for tau2 in table["tau2"]
        ]
    if table["i2"].notna().any():
        cells["I²"] = ["" if math.isnan(i2) else f"{i2:.1f}%" for i2 in table["i2"]]
    return cells


def grouped_notes(prefix: str, labels: Iterable[str], notes: Sequence[str]) -> list[str]:
    """Each distinct note once, after the rows that it concerns."""
    rows: dict[str, dict[str, None]] = {}
    for label, note in zip(labels, notes, strict=True):
        if note:
            rows.setdefault(note, {})[f"'{label}'"] = None
    return [f"{prefix} {wording.listing(names)}: {note}" for note, names in rows.items()]


def one_target_fit(fit: Fit, target: str | None) -> Fit:
    """The target that a plot was asked for; by default the first that is not an intercept."""
    if fit.data.has_one_target and target is None:
        return fit
    if target is None:
        target = next(name for name in fit.targets if name != INTERCEPT)
    return fit[target]


def by_target(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Each target's table, one below the other, after a column that names it."""
    named = [table.assign(target=name) for name, table in tables.items()]
    table = pd.concat(named, ignore_index=True)
    return table[["target", *table.columns.drop("target")]]


def method_of_refits(fit: Fit) -> str:
    """The strategy behind a fit's refits, for a summary."""
    if not fit.is_recommended:
        return fit.inference.label
    return f"as recommended for each set of studies; for all of them, {fit.inference.label}"
