"""One analysis for each of many outcomes, genes or other groups of rows."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.options import check_level
from metaframe._support.parallel import check_jobs, failure_message, map_batches, map_chunks
from metaframe._support.types import Ints
from metaframe._support.wording import count, listing
from metaframe.core.fit import TIDY_COLUMNS
from metaframe.core.kind import data_builder, kind_of
from metaframe.core.strategy import GroupFitter, Inference, run
from metaframe.data.arguments import ZeroCells
from metaframe.data.base import ModelData
from metaframe.data.columns import Study, find_column
from metaframe.data.design import INTERCEPT
from metaframe.data.frame import as_frame, index_labels, plain_column
from metaframe.data.groups import one_spelling
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.data.studies import StudyGroups
from metaframe.designs.advice import strategy_for
from metaframe.designs.studies.kind import STUDIES
from metaframe.errors import FormulaError, OptionError, warn
from metaframe.formula.reading import Reading
from metaframe.formula.screening import screen_groups
from metaframe.formula.syntax import split_formula

COLUMNS = (*TIDY_COLUMNS, "n_studies", "warning", "error")
_NO_RESULT = ("", *[math.nan] * (len(TIDY_COLUMNS) - 1))
_STUDIES_PER_CHUNK = 2**15


class _Group(NamedTuple):
    rows: list[tuple[Any, ...]]
    n_studies: int
    warning: str = ""
    error: str = ""
    formula_failed: bool = False


def in_one_kernel(
    fitter: GroupFitter, groups: StudyGroups, numbers: Ints, transform: bool, threads: int | None
) -> pd.DataFrame:
    """The rows of those groups that `fitter` settles, indexed by the groups' `numbers`."""
    chunk = max(1, _STUDIES_PER_CHUNK * len(numbers) // len(groups.y))
    parts = map_chunks(
        lambda a, b: fitter(groups.part(a, b)), len(numbers), chunk, "Fitting", threads
    )
    done = np.concatenate([part.done for part in parts])
    values, sizes = np.concatenate([part.numbers for part in parts])[done], groups.sizes[done]
    if transform:
        values[:, [0, 4, 5]] = groups.left_side.scale.to_natural(values[:, [0, 4, 5]])
    by_size = {k: text for part in parts for k, text in part.warnings.items() if text}
    warnings = [by_size.get(k, "") for k in sizes.tolist()] if by_size else ""
    columns = zip(COLUMNS, [INTERCEPT, *values.T, sizes, warnings, ""], strict=True)
    return pd.DataFrame(dict(columns), numbers[done])


def model_by_model(
    build: Callable[[pd.DataFrame], ModelData],
    inference: Inference,
    level: float,
    transform: bool,
    frame: pd.DataFrame,
    edges: Ints,
    numbers: Ints,
    n_jobs: int | None,
) -> pd.DataFrame:
    """The rows of some groups of a frame that is sorted by group, indexed by their `numbers`."""

    def pack(batch: range) -> tuple[pd.DataFrame, np.ndarray]:
        spans = [np.arange(edges[i], edges[i + 1]) for i in numbers[batch.start : batch.stop]]
        return frame.iloc[np.concatenate(spans)], np.cumsum([0, *map(len, spans)])

    work = partial(_fit_groups, build, inference, level, transform)
    results = map_batches(work, len(numbers), pack, n_jobs, "Fitting")
    if len(results) == len(edges) - 1 and all(group.formula_failed for group in results):
        raise FormulaError(results[0].error)
    rows = [(*row, g.n_studies, g.warning, g.error) for g in results for row in g.rows]
    return pd.DataFrame(rows, np.repeat(numbers, [len(g.rows) for g in results]), COLUMNS)


def _fit_groups(
    build: Callable[[pd.DataFrame], ModelData],
    inference: Inference,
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
            n_studies = data.n_studies
            fit = run(inference, data, level)
            rows = fit.coefficient_rows()
            if data.has_one_target:
                rows = [row for row in rows if row[0] == fit.term]
            if transform:
                values = np.array([(r[1], r[5], r[6]) for r in rows], dtype=float)
                natural = fit._to_natural([r[0] for r in rows], values).tolist()
                rows = [(r[0], n[0], *r[2:5], *n[1:]) for r, n in zip(rows, natural, strict=True)]
            results.append(_Group(rows, n_studies, warning=" ".join(fit.warnings)))
        except Exception as error:
            in_formula = isinstance(error, FormulaError)
            results.append(_Group([_NO_RESULT], n_studies, "", failure_message(error), in_formula))
    return results


def fit_by(
    formula: str,
    data: Any,
    by: str | Sequence[str],
    inference: Inference | None = None,
    n_jobs: int | None = None,
    *,
    level: float = 0.95,
    transform: bool = False,
    study: Study = None,
    treatment: str | None = None,
    residual: str = "common",
    missing: str = "drop",
    control: object = None,
    correction: float = 0.5,
    correct: str = "zero",
    double_zero: str | None = None,
    rho: float | None = None,
    field: str | None = None,
    estimand: str = "mean",
    scale: str | float | None = None,
    family: str = "gaussian",
    correlation: Any = None,
    imputations: int | None = None,
    seed: int | None = None,
    missing_sd: str | None = None,
) -> pd.DataFrame:
    """Fit one model to each group of rows. A group that fails does not stop the rest.

    Parameters
    ----------
    formula, data, study, treatment, residual, missing, family, correlation
        As for `MetaModel`.
    control, correction, correct, double_zero, rho, imputations, seed, missing_sd
        As for `MetaModel`.
    by : str or sequence of str
        The columns that define the groups. A missing value there is a group of its own, and
        spellings that differ only in case or spacing are one group, unless they are categories.
    inference : Inference, optional
        The default is what `MetaModel.fit` gives each group. `Wald`, `HartungKnapp`, the sign
        tests, and the default on twelve or more estimates fit all the groups at once, which for
        thousands of groups is far quicker.
    n_jobs : int, optional
        Workers, as in joblib: -1 is every core. The default is one, or the setting of an
        enclosing ``joblib.parallel_config``.
    field, estimand, scale : optional
        In place of `inference`: fit each group as `MetaModel.recommended` advises for them.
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
    options = Reading(study, treatment, residual, missing, zero_cells, control, rho)
    options = options._replace(family=family, correlation=correlation, missing_sd=missing_sd)
    options = options._replace(imputations=imputations, seed=seed)
    build, level = data_builder(formula, options), check_level(level)
    check_jobs(n_jobs)
    strategy = strategy_for(inference, field, estimand, scale)
    frame = as_frame(data)
    keys = _group_columns(by, frame)
    given = frame
    frame, edges = _sorted_by_group(given, keys)
    if doubtful := [key for key in keys if _may_be_respelt(frame[key].iloc[edges[:-1]])]:
        respelt = given.assign(**{key: one_spelling(given[key]) for key in doubtful})
        frame, edges = _sorted_by_group(respelt, keys)
    for key in keys:
        if frame[key].dtype.kind == "O":
            heads = frame[[key]].iloc[edges[:-1]]
            refuse_spreadsheet_errors(plain_column(heads[key]), key, index_labels(heads))
    waiting, tables = np.ones(len(edges) - 1, dtype=bool), []

    # A user's subclass may fit in its own way.
    ours = type(strategy).__module__.startswith("metaframe.")
    of_studies = kind_of(split_formula(formula), options) is STUDIES
    fitter = strategy.group_fitter(level, len(waiting)) if ours and of_studies else None
    if fitter and (screened := screen_groups(formula, options, frame, edges)):
        groups, plain = screened
        threads = None if (n_jobs or 1) < 0 else n_jobs or 1
        tables.append(in_one_kernel(fitter, groups, np.flatnonzero(plain), transform, threads))
        waiting[tables[0].index] = False
    if waiting.any():
        rest = frame, edges, np.flatnonzero(waiting)
        tables.append(model_by_model(build, strategy, level, transform, *rest, n_jobs))
    tables = [table for table in tables if len(table)]
    table = tables[0] if len(tables) == 1 else pd.concat(tables).sort_index(kind="stable")

    for verb, column in (("failed", "error"), ("gave a warning", "warning")):
        if n := table.index[table[column].array != ""].nunique():
            share = f"{count(n, 'group', 'groups')} of {len(waiting):,}"
            warn([f"{share} {verb}: see the '{column}' column."])
    firsts, table.index = edges[table.index], pd.RangeIndex(len(table))
    for position, key in enumerate(keys):
        table.insert(position, key, frame[key].iloc[firsts].reset_index(drop=True))
    table.columns.name = "natural scale" if transform else "analysis scale"
    return table


def _may_be_respelt(names: pd.Series) -> bool:
    """A quick screen for `one_spelling`, which takes as long as the fits of many groups."""
    if names.dtype.kind != "O":
        return False
    texts = {name for name in names.tolist() if isinstance(name, str)}
    joined = "\0".join(texts)
    if not joined.isascii() or "_x" in joined:
        return True
    bare = "".join(joined.lower().replace(".", "").split())
    return len(set(bare.split("\0"))) < len(texts)


def _sorted_by_group(frame: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, Ints]:
    """The rows with each group together, in order of first appearance, and the groups' edges."""
    codes = pd.factorize(frame[keys[0]], use_na_sentinel=False)[0]
    for key in keys[1:]:
        within, distinct = pd.factorize(frame[key], use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + within)[0]
    if (codes[1:] < codes[:-1]).any():
        frame = frame.iloc[np.argsort(codes, kind="stable")]
    return frame, np.append(0, np.bincount(codes).cumsum())


def _group_columns(by: Any, frame: pd.DataFrame) -> list[str]:
    keys = [find_column(name, frame) for name in (by if isinstance(by, list | tuple) else [by])]
    if not keys:
        raise OptionError("by= is empty. Name the column that says which group a row is in.")
    clashes = [key for key in keys if key in COLUMNS]
    if clashes:
        raise OptionError(
            f"The result has its own column {listing(map(repr, clashes))}. Rename yours."
        )
    return list(dict.fromkeys(keys))
