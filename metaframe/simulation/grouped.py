"""One analysis for each of many outcomes, genes or other groups of rows."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.batches import failure_message, map_batches
from metaframe._support.options import check_level
from metaframe._support.wording import count, listing
from metaframe.data.base import ModelData
from metaframe.data.columns import find_column
from metaframe.data.frame import as_frame
from metaframe.data.zero_cells import ZeroCells
from metaframe.errors import FormulaError, OptionError, warn
from metaframe.formula.building import Reading, data_builder
from metaframe.inference.base import Inference, check_strategy, run
from metaframe.inference.result import TIDY_COLUMNS
from metaframe.model import default_strategy

_COLUMNS = (*TIDY_COLUMNS, "n_studies", "warning", "error")
_NO_RESULT = ("", *[math.nan] * (len(TIDY_COLUMNS) - 1))


class _Group(NamedTuple):
    rows: list[tuple[Any, ...]]
    n_studies: int
    warning: str = ""
    error: str = ""
    formula_failed: bool = False


def fit_by(
    formula: str,
    data: Any,
    by: str | Sequence[str],
    inference: Inference | None = None,
    n_jobs: int | None = None,
    *,
    level: float = 0.95,
    transform: bool = False,
    study: str | None = None,
    treatment: str | None = None,
    residual: str = "common",
    missing: str = "drop",
    correction: float = 0.5,
    correct: str = "zero",
    double_zero: str = "keep",
    rho: float | None = None,
) -> pd.DataFrame:
    """Fit one model to each group of rows. A group that fails does not stop the rest.

    Parameters
    ----------
    formula, data, study, treatment, residual, missing, correction, correct, double_zero, rho
        As for `MetaModel`.
    by : str or sequence of str
        The columns that define the groups. A missing value there is a group of its own.
    inference : Inference, optional
        The default is that of `MetaModel.fit`.
    n_jobs : int, optional
        Workers, as in joblib: -1 is every core. The default is one, or the setting of an
        enclosing ``joblib.parallel_config``.
    level : float
    transform : bool
        As for `Fit.tidy`: put estimates and limits on the natural scale.

    Returns
    -------
    pandas.DataFrame
        The `by` columns, those of `Fit.tidy`, then ``n_studies``, ``warning`` and ``error``; the
        last two are empty text where there is none. Groups are in order of first appearance, with
        one row each, or one per coefficient if there are moderators. P-values are not adjusted for
        the number of groups.
    """
    zero_cells = ZeroCells(correction, correct, double_zero)
    build = data_builder(formula, Reading(study, treatment, residual, missing, zero_cells, rho))
    if inference is not None:
        check_strategy(inference)
    frame = as_frame(data)
    keys = _group_columns(by, frame)
    grouped = (
        frame[keys].reset_index(drop=True).groupby(keys, sort=False, dropna=False, observed=True)
    )
    codes = pd.factorize(grouped.ngroup())[0]
    order, edges = np.argsort(codes, kind="stable"), np.append(0, np.bincount(codes).cumsum())

    def pack(groups: range) -> tuple[pd.DataFrame, np.ndarray]:
        cuts = edges[groups.start : groups.stop + 1]
        return frame.iloc[order[cuts[0] : cuts[-1]]], cuts - cuts[0]

    work = partial(_fit_groups, build, inference, check_level(level), transform)
    results = map_batches(work, len(edges) - 1, pack, n_jobs, "Fitting")
    if all(group.formula_failed for group in results):
        raise FormulaError(results[0].error)
    failed, warned = sum(bool(g.error) for g in results), sum(bool(g.warning) for g in results)
    warn(
        f"{count(n, 'group', 'groups')} of {len(results):,} {verb}: see the '{column}' column."
        for n, verb, column in ((failed, "failed", "error"), (warned, "gave a warning", "warning"))
        if n
    )
    table = pd.DataFrame(
        [(*row, g.n_studies, g.warning, g.error) for g in results for row in g.rows],
        columns=_COLUMNS,
    )
    firsts = np.repeat(order[edges[:-1]], [len(group.rows) for group in results])
    return pd.concat([frame[keys].iloc[firsts].reset_index(drop=True), table], axis=1)


def _group_columns(by: Any, frame: pd.DataFrame) -> list[str]:
    keys = [find_column(name, frame) for name in (by if isinstance(by, list | tuple) else [by])]
    if not keys:
        raise OptionError("by= is empty. Name the column that says which group a row is in.")
    clashes = [key for key in keys if key in _COLUMNS]
    if clashes:
        raise OptionError(
            f"The result has its own column {listing(map(repr, clashes))}. Rename yours."
        )
    return list(dict.fromkeys(keys))


def _fit_groups(
    build: Callable[[pd.DataFrame], ModelData],
    inference: Inference | None,
    level: float,
    transform: bool,
    batch: tuple[pd.DataFrame, np.ndarray],
) -> list[_Group]:
    frame, cuts = batch
    results = []
    for start, stop in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
        n_studies = 0
        try:
            data = build(frame.iloc[start:stop])
            n_studies = data.k
            fit = run(inference or default_strategy(data), data, level)
            rows = fit.coefficient_rows()
            if not data.has_moderators:
                rows = [row for row in rows if row[0] == fit.term]
            if transform:
                natural = data.scale.to_natural
                rows = [(r[0], natural(r[1]), *r[2:5], natural(r[5]), natural(r[6])) for r in rows]
            results.append(_Group(rows, n_studies, warning=" ".join(fit.warnings)))
        except Exception as error:
            in_formula = isinstance(error, FormulaError)
            results.append(_Group([_NO_RESULT], n_studies, "", failure_message(error), in_formula))
    return results
